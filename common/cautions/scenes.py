"""Snapshots that show the same few places over and over, whatever phases and timing the radio gave them."""

import numpy as np

from common.cautions.giveaway import MIN_SNAPSHOTS
from common.core.types import Complex, Real
from common.mimo.metrics import unit_power

_ALIKE = 0.9
_LEAST_FREEDOM = 16
"""The fewest independent values in which a pattern of fading can identify a place."""
_LEAST_RIPPLE = 1e-3
"""Of a snapshot's power. Less is rounding, or the faint ripple of a line of sight."""


def repeated_share(sample: Complex) -> float:
    """The share of the later half of snapshots [n, rx, subcarrier, tx] whose fading repeats one of the earlier half.

    Two snapshots repeat each other if their `_fading` correlates by over 0.9. A small or narrow channel has so few
    patterns that this happens by chance, but then it meets a pattern's negative just as often, so four times the
    share of those is taken off.
    """
    _, rx, subcarriers, tx = sample.shape
    if len(sample) < 2 * MIN_SNAPSHOTS or (subcarriers - 1) * (rx * tx - 1) < _LEAST_FREEDOM:
        return 0.0
    earlier, later = np.array_split(_fading(sample), 2)
    correlations = later @ earlier.T
    alike, by_chance = (np.mean((sign * correlations).max(axis=1) > _ALIKE) for sign in (1, -1))
    return max(float(alike - 4 * by_chance), 0.0)


def _fading(sample: Complex) -> Real:
    """|H| less the product of its means over subcarriers and over antennas, as unit rows [n, value].

    Magnitudes know no phase or delay, and the product takes out filters, guard bins and the antennas' gains.
    """
    magnitude = np.abs(unit_power(sample))
    product = magnitude.mean(axis=2, keepdims=True) * magnitude.mean(axis=(1, 3), keepdims=True)
    ripple = (magnitude - product / magnitude.mean(axis=(1, 2, 3), keepdims=True)).reshape(len(sample), -1)
    power = np.mean(ripple**2, axis=1, keepdims=True)
    return np.asarray(ripple / np.sqrt(np.where(power > _LEAST_RIPPLE, power * ripple.shape[1], np.inf)))
