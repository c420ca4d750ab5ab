"""The confidence interval that a bootstrap gives."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtri, stdtrit

from common.core.types import Real

CONFIDENCE = 0.95


def bootstrap_interval(
    mean: float, resampled: Real, units: int, scale: Callable[[float], float] = float
) -> list[float]:
    """[low, high] around `mean`, from its `resampled` values over so many independent `units`.

    `scale` must be increasing. It is applied to the resampled values, and `mean` is on that scale already.
    """
    upper = (1 + CONFIDENCE) / 2
    low, high = map(scale, np.quantile(resampled, [1 - upper, upper]).tolist())
    # Few units understate the spread: widen by Bessel's factor and to Student's quantile.
    widening = float(math.sqrt(units / (units - 1)) * stdtrit(units - 1, upper) / ndtri(upper))
    return [mean - widening * max(mean - low, 0), mean + widening * max(high - mean, 0)]
