"""The confidence interval that a bootstrap gives."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from common.core.types import Json, Real

CONFIDENCE = 0.95
LEAST_FOR_PERCENTILE = 100
"""With fewer values, a 5th percentile is one of the very lowest, and resampling cannot show what lies below them."""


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


class Resampled(NamedTuple):
    """A figure as it was measured, `draws[0]`, and then in each resample of its independent `units`.

    Two figures that were resampled alike are paired: what is computed from their `draws` is free of the luck that they
    share. A figure that rests on too little for an interval has no resamples.
    """

    draws: Real
    units: int

    @property
    def value(self) -> float:
        return float(self.draws[0])

    def interval(self, least: float = -math.inf, most: float = math.inf) -> list[float] | None:
        """[low, high], within the `least` and the `most` that the figure can be."""
        if len(self.draws) == 1 or not np.isfinite(self.draws).all():
            return None
        low, high = bootstrap_interval(self.value, self.draws[1:], self.units)
        return [max(low, least), min(high, max(most, self.value))]

    def gain_over(self, other: "Resampled") -> Json:
        """The `gain` as a share of the other's value, and its `interval`."""
        with np.errstate(divide="ignore", invalid="ignore"):
            gain = Resampled(self.draws / other.draws - 1, self.units)
        return {"gain": gain.value, "interval": gain.interval(least=-1)}
