"""Confidence intervals of a mean by the circular block bootstrap, which keeps neighbours in time together."""

import math
from collections.abc import Callable

import numpy as np

from common.core.types import Json, Real
from emulator import intervals

CONFIDENCE = intervals.CONFIDENCE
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
    mean = scale(float(series.mean()))
    low, high = intervals.bootstrap_interval(mean, means, blocks, scale)
    return {"mean": mean, "low": low, "high": high, "block": block}
