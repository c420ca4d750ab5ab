"""Confidence intervals of a mean by the circular block bootstrap, which keeps neighbours in time together."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from common.core.types import Integers, Json, Real
from emulator import intervals
from emulator.intervals import LEAST_FOR_PERCENTILE, Resampled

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
    means = np.concatenate([times @ series / times.sum(axis=1) for times in _times_drawn(count, block, seed)])
    mean = scale(float(series.mean()))
    low, high = intervals.bootstrap_interval(mean, means, count // block, scale)
    return {"mean": mean, "low": low, "high": high, "block": block}


def paired_means(series: Real, seed: int) -> list[Resampled]:
    """The weighted mean of each of `series` [series, 2, time], which holds sums and their weights, resampled alike.

    What all series share can hide how long their differences stay alike, so blocks are long enough for those too.
    """
    sums, weights = series.swapaxes(0, 1)
    means = sums.sum(axis=1) / weights.sum(axis=1)
    deviations = sums - means[:, None] * weights
    count, block = sums.shape[1], max(map(block_length, [*deviations, *(deviations[:-1] - deviations[-1])]))
    with np.errstate(invalid="ignore"):
        drawn = [times @ sums.T / (times @ weights.T) for times in _times_drawn(count, block, seed)]
    return [Resampled(draws, count // block) for draws in np.vstack([means, *drawn]).T]


def percentile(groups: Real, percent: float, seed: int) -> Resampled:
    """Of all values in `groups` [time, member]."""
    count, block = len(groups), block_length(groups.min(axis=1))
    draws = [np.percentile(groups, percent)]
    for times in _times_drawn(count, block, seed) if groups.size >= LEAST_FOR_PERCENTILE else ():
        drawn = np.tile(groups, (len(times), 1)).repeat(times.ravel(), axis=0)
        draws.extend(np.percentile(drawn.reshape(len(times), -1), percent, axis=1))
    return Resampled(np.array(draws), count // block)


def _times_drawn(count: int, block: int, seed: int) -> Iterator[Integers]:
    """How often each of `count` values is in each resample, in batches [resample, value]."""
    rng = np.random.default_rng([seed, 3])
    for _ in range(_RESAMPLES // _BATCH):
        starts = rng.integers(count, size=(_BATCH, count // block, 1))
        places = (starts + np.arange(block)) % count + count * np.arange(_BATCH)[:, None, None]
        yield np.bincount(places.ravel(), minlength=_BATCH * count).reshape(_BATCH, count)
