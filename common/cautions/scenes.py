"""Snapshots that show the same few places over and over, whatever phases the radio gave them."""

import math

import numpy as np

from common.cautions.giveaway import MIN_SNAPSHOTS, spread_indices
from common.core.types import Complex, Real, Snapshots, track_length
from common.mimo.metrics import unit_power

_ALIKE = 0.9
_LEAST_FREEDOM = 16
"""The fewest independent values in which a pattern of fading can identify a place."""
_LEAST_RIPPLE = 1e-3
"""Of a snapshot's power. Less is rounding, or the faint ripple of a line of sight."""
_CHECKED_TRACKS = 16
_FROZEN, _MOST_NOISE = 1e-5, 0.25
"""Shares of a snapshot's power."""


def stillness(data: Snapshots) -> str | None:
    """A warning if `data` holds tracks and most of them end as they begin, but for a gain, a phase and noise."""
    times = track_length(data) or 1
    if times < 2 or math.prod(data.shape[1:]) < _LEAST_FREEDOM:
        return None
    starts = times * spread_indices(len(data) // times, _CHECKED_TRACKS)
    first, *later = (unit_power(data[starts + time]) for time in (0, 1, times // 2, times - 1))
    step, *far = (1 - np.abs(np.mean(first * each.conj(), axis=(1, 2, 3))) ** 2 for each in later)
    whole = max(far, key=np.mean)
    # Motion adds up along a track, and noise does not.
    is_noise = times >= MIN_SNAPSHOTS and whole.mean() < min(_MOST_NOISE, 1.05 * step.mean())
    if np.median(whole) > _FROZEN and not is_noise:
        return None
    return (
        f"the tracks do not move: after {times} times a channel is as it was at the start. A delay then costs nothing, "
        "and prediction and memory gain more than they would for any moving UE. Give the UEs a speed, or longer tracks"
    )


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
