"""Confidence intervals of a mean by the circular block bootstrap, which keeps neighbours in time together."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtri, stdtrit

from common.core.types import Json, Real

CONFIDENCE = 0.95
_RESAMPLES, _BATCH = 2000, 100
_MIN_BLOCKS = 4


def block_length(series: Real) -> int:
    """Three times the run of lags at which the series is clearly correlated, plus 1. It leaves at least 4 blocks."""
    centred = series - series.mean()
    noise = 2 / math.sqrt(len(series)) * (centred @ centred)
    longest = max(1, len(series) // _MIN_BLOCKS)
    lags = 0
    while 3 * lags + 1 < longest and centred[lags + 1 :] @ centred[: -lags - 1] > noise:
        lags += 1
    return min(3 * lags + 1, longest)


def estimate(series: Real, seed: int, scale: Callable[[float], float] = float) -> Json:
    """The mean of two or more values in time order, its interval and the block length. `scale` must be increasing."""
    count, block = len(series), block_length(series)
    blocks = count // block
    sums = np.cumsum(np.concatenate([[0], series, series[: block - 1]]))
    block_means = (sums[block:] - sums[:-block]) / block
    rng = np.random.default_rng([seed, 3])
    draws = (rng.integers(count, size=(_BATCH, blocks)) for _ in range(_RESAMPLES // _BATCH))
    means = np.concatenate([block_means[starts].mean(axis=1) for starts in draws])
    upper = (1 + CONFIDENCE) / 2
    low, high = map(scale, np.quantile(means, [1 - upper, upper]).tolist())
    # Few blocks understate the spread, as few samples do: widen by Bessel's factor and to Student's quantile.
    widening = float(math.sqrt(blocks / (blocks - 1)) * stdtrit(blocks - 1, upper) / ndtri(upper))
    mean = scale(float(series.mean()))
    return {
        "mean": mean,
        "low": mean - widening * max(mean - low, 0),
        "high": mean + widening * max(high - mean, 0),
        "block": block,
    }
