"""Fitting the context model's network in floating point, and rounding it to the integers that are stored."""

import numpy as np

from common.codecs.atlas.context import FEATURES, HIDDEN, MAX_WEIGHT, WEIGHT_BITS
from common.codecs.atlas.symbols import OCTAVE
from common.core.types import Integers, Real

_BATCH = 512
_TAIL = 8  # half the degrees of freedom of Student's t: lighter tails than within a chart, as the context is known
_BLUR = 0.5  # squared steps: variances well below the quantizer's error all cost the same
_STEPS = 8000


def default_network(inputs: int = FEATURES, units: int = HIDDEN) -> Integers:
    """The prior, moved part of the way by each ratio of seen to expected energy."""
    network = np.zeros((units + 1, inputs + 2))
    trust = np.array([0.4, 0.4, 0.0, 0.15, 0.1])
    network[0, 0:10:2], network[0, 1:10:2], network[0, 10], network[0, -1] = trust, -trust, 1, 1
    network[0, 15] = 0.3
    return _rounded(network)


def fit_network(
    features: Integers, energy: Real, rng: np.random.Generator, units: int = HIDDEN
) -> tuple[Integers, float]:
    """Adam on a heavy-tailed likelihood of `energy`, in squared steps. Also returns the last loss, in nats:

        log(v + 1/2) + 9 log(1 + (energy + 1/2) / (8 (v + 1/2))),    with log2 v the network's output

    It starts from the default, and takes fewer steps on fewer samples so as to stay near it.
    """
    count = len(features)
    inputs = np.ascontiguousarray(features.T, np.float32) / OCTAVE
    baseline = default_network(count)[0, :count].astype(np.float32) / 2**WEIGHT_BITS
    start, centre, spread = inputs @ baseline, inputs.mean(axis=0), inputs.std(axis=0) + 0.5
    inputs = np.column_stack([(inputs - centre) / spread, np.ones(len(inputs), np.float32)])
    target = (energy + _BLUR).astype(np.float32)

    weights = np.zeros((units + 1, count + 2), np.float32)
    weights[1:, :-1], weights[0, -1] = rng.standard_normal((units, count + 1)) / np.sqrt(count), 1
    weights[:, :count] *= features.min(axis=1) < features.max(axis=1)
    mean, square, gradient = np.zeros((3, *weights.shape), np.float32)
    steps, loss = min(_STEPS, 10 + 12 * len(inputs) // _BATCH), 0.0
    for step in range(1, steps + 1):
        chosen = rng.integers(len(inputs), size=_BATCH)
        batch = inputs.take(chosen, axis=0)
        hidden = batch @ weights[:, :-1].T
        active = hidden > 0
        active[:, 0] = True
        hidden *= active
        variance = np.exp2(np.clip(start[chosen] + hidden @ weights[:, -1], -20, 60))
        ratio = target[chosen] / (variance + _BLUR)
        slope = (1 - (_TAIL + 1) * ratio / (_TAIL + ratio)) * variance / (variance + _BLUR) / _BATCH
        gradient[:, :-1] = (active * slope[:, None]).T @ batch * weights[:, -1:]
        gradient[1:, -1] = slope @ hidden[:, 1:]
        gradient += weights * (10 / len(inputs))
        gradient[0, -1] = 0
        mean += 0.1 * (gradient - mean)
        square += 0.01 * (gradient**2 - square)
        weights -= 0.015 * (1 - step / steps) * mean / (np.sqrt(square / (1 - 0.99**step)) + 1e-7)
        if step == steps:
            loss = float(np.mean(np.log(variance + _BLUR) + (_TAIL + 1) * np.log1p(ratio / _TAIL)))

    network = weights.astype(np.float64)
    network[:, :count] /= spread
    network[:, count] -= network[:, :count] @ centre
    network[0, :count] += baseline
    return _rounded(network), loss


def _rounded(network: Real) -> Integers:
    return np.asarray(np.clip(np.rint(network * 2**WEIGHT_BITS), -MAX_WEIGHT, MAX_WEIGHT), np.int16)
