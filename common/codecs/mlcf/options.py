"""MLCF's training options, in the paper's symbols."""

from pydantic import Field

from common.codecs.options import MAX_LANDMARKS, MAX_NEIGHBORS, Embedding
from common.codecs.shared.columns import ColumnOptions

DEFAULT_NEIGHBORS = 70
DEFAULT_LANDMARKS = 400


class MlcfOptions(ColumnOptions):
    """None stands for a default that adapts to the data."""

    embedding: Embedding = Field("auto", description="how samples are embedded; auto keeps the better of ltsa and pca")
    neighbors: int | None = Field(
        None, ge=1, le=MAX_NEIGHBORS, description=f"k, the nearest landmarks (default {DEFAULT_NEIGHBORS}, or 2 d)"
    )
    landmarks: int | None = Field(
        None, ge=2, le=MAX_LANDMARKS, description=f"M, the size of a dictionary (default {DEFAULT_LANDMARKS}, or 2 k)"
    )
    locality: float = Field(1e-3, ge=1e-6, le=100, description="the paper's lambda")
    sparsity: float = Field(1e-3, ge=0, le=100, description="the paper's mu")
    iterations: int = Field(30, ge=0, le=500, description="most iterations of Algorithm 1; 0 keeps random landmarks")
