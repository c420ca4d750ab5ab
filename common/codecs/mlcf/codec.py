"""The MLCF codec. Compression and reconstruction are the same step with different dictionary pairs."""

import numpy as np

from common.codecs.base import Arrays, Learned, Role, Spec, require_setting
from common.codecs.mlcf.options import MlcfOptions
from common.codecs.mlcf.weights import Neighborhoods
from common.codecs.options import MAX_LANDMARKS, MAX_NEIGHBORS, FeedbackRate, TrainSettings
from common.codecs.shared.columns import ColumnCodec, Transform, require_floats
from common.core.errors import ModelError
from common.core.types import Complex, Progress, Shape


class MlcfCodec(ColumnCodec):
    """Each half is one dictionary pair: `high` [M, 2 N_f] and `low` [M, d]."""

    summary = "manifold learning with two pairs of landmark dictionaries, as in the paper"
    Options = MlcfOptions

    def train(self, data: Complex, validation: Complex, options: TrainSettings, progress: Progress) -> Learned:
        from common.codecs.mlcf.learning import learn_pairs  # a UE or a serving BS has no use for SciPy

        return learn_pairs(self, data, validation, options, progress)

    def remedy(self, options: TrainSettings) -> str:
        is_curved = options.own(MlcfOptions).embedding in ("ltsa", "lle")
        return "the embedding pca or another codec" if is_curved else super().remedy(options)

    def flops(self, role: Role, spec: Spec, arrays: Arrays, shape: Shape, rate: FeedbackRate) -> int:
        (landmarks, high), low = arrays["high"].shape, arrays["low"].shape[1]
        source, target = (high, low) if role == "encoder" else (low, high)
        return round(shape[0] * shape[2] * transfer_flops(source, target, spec.settings["neighbors"], landmarks))

    def compression(self, spec: Spec, arrays: Arrays, dimension: int) -> Transform:
        return _transfer(spec, arrays, ("high", 2 * spec.subcarriers), ("low", dimension))

    def reconstruction(self, spec: Spec, arrays: Arrays, dimension: int) -> Transform:
        return _transfer(spec, arrays, ("low", dimension), ("high", 2 * spec.subcarriers))


def transfer_flops(source: int, target: int, neighbors: int, landmarks: int) -> float:
    """From one column of `source` values to one of `target` values, as the equations are written."""
    distances = 2 * landmarks * source
    gram = neighbors * (neighbors + 1) * source
    cholesky_solve = neighbors**3 / 3 + 2 * neighbors**2
    weighted_sum = 2 * neighbors * target
    return distances + gram + cholesky_solve + weighted_sum


def _transfer(spec: Spec, arrays: Arrays, source: tuple[str, int], target: tuple[str, int]) -> Transform:
    """Find a sample's weights over the source landmarks, and apply them to the target landmarks."""
    landmarks = require_floats(arrays, source[0], (None, source[1]))
    # As they are stored: half the room in the processor's cache, and the sums are float64 all the same.
    partners = require_floats(arrays, target[0], (len(landmarks), target[1])).astype(np.float32)
    if len(landmarks) > MAX_LANDMARKS:
        raise ModelError(f"the model has {len(landmarks)} landmarks; the limit is {MAX_LANDMARKS}")
    neighborhoods = Neighborhoods(
        landmarks,
        neighbors=require_setting(spec, "neighbors", 1, min(len(landmarks), MAX_NEIGHBORS)),
        locality=require_setting(spec, "locality", 1e-6, 100, whole=False),
    )
    return lambda samples: neighborhoods.weights(samples).combine(partners)
