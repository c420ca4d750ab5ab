"""Plain PCA of the antenna columns, with MLCF's quantizer: the baseline that the paper leaves out."""

import numpy as np

from common.codecs.base import Arrays, Learned, Role, Spec
from common.codecs.options import FeedbackRate, TrainSettings
from common.codecs.shared.columns import (
    DEFAULT_SAMPLES,
    ColumnCodec,
    ColumnOptions,
    Transform,
    choose_dimension,
    draw_columns,
    principal_axes,
    require_floats,
    spread_of,
)
from common.core.types import Complex, Progress, Real, Shape


class PcaCodec(ColumnCodec):
    """y = Aᵀ (x - mean) for each antenna's column x, where A holds the d directions of most variance."""

    summary = "plain PCA of each antenna's column, with the quantizer of MLCF"

    def train(self, data: Complex, validation: Complex, options: TrainSettings, progress: Progress) -> Learned:
        own = options.own(ColumnOptions)
        dimension, notes = choose_dimension(own.ratio, data.shape[2])
        samples = draw_columns(data, own.samples or DEFAULT_SAMPLES, np.random.default_rng(options.seed))
        mean, axes = principal_axes(samples, dimension)
        half = {
            "mean": mean.astype(np.float32),
            "axes": axes.astype(np.float32),
            "spread": spread_of((samples - mean) @ axes),
        }
        spec = Spec("pca", data.shape[2], None, settings={"dimension": dimension})
        return Learned(spec, half, half, {"samples": len(samples), "parameters": mean.size + axes.size}, notes)

    def flops(self, role: Role, spec: Spec, arrays: Arrays, shape: Shape, rate: FeedbackRate) -> int:
        return 2 * shape[0] * shape[2] * arrays["axes"].size

    def compression(self, spec: Spec, arrays: Arrays, dimension: int) -> Transform:
        mean, axes = _basis(spec, arrays, dimension)
        return lambda columns: (columns - mean) @ axes

    def reconstruction(self, spec: Spec, arrays: Arrays, dimension: int) -> Transform:
        mean, axes = _basis(spec, arrays, dimension)
        return lambda values: values @ axes.T + mean


def _basis(spec: Spec, arrays: Arrays, dimension: int) -> tuple[Real, Real]:
    length = 2 * spec.subcarriers
    return require_floats(arrays, "mean", (length,)), require_floats(arrays, "axes", (length, dimension))
