"""The bins as an embedded bit stream: strongest first, and ever finer, until the budget is spent.

A threshold starts at the strongest bin's octave and halves with each plane. In a plane, every bin not yet found says
whether it reaches the threshold, and if so gives 3 bits of phase. Every bin found earlier gives one more bit of phase
and one of magnitude. So the budget alone decides how many bins are sent, and how finely.

Paths come in clusters, so a bin near those found is likely to be next, and its position is cheap. With the weight w of
each bin found, which grows with its size, the odds that a bin reaches the threshold are

    (Σ w · closeness in delay · closeness in angle  +  a little of Σ w at its delay  +  a floor) · its group's share.

Arrays are [delay, beam, group], where a group is one rx antenna and polarization. Everything here is in integers, and
stored reports depend on every constant.
"""

from typing import NamedTuple

import numpy as np

from common.codecs.dft.coder import CERTAIN, EVEN, SPENT, START, Window, carry, decide
from common.core.jit import in_place, inner
from common.core.types import Integers

PLANES = 22
PHASE_BITS = PLANES + 2
_FIRST_PHASE_BITS = 3
_WEIGHTS = (2, 7, 10, 16)
"""Of a bin found in this plane, one plane ago, two, or more."""
_SAME, _NEXT_DELAY, _NEXT_BEAM = 16, 2, 9
"""Closeness."""
_NEAR_ODDS, _DELAY_ODDS, _FLOOR_ODDS = 448, 8192, 2048
"""Odds, in parts of CERTAIN, for a unit of each term. The last two are spread over the beams and over all bins."""
_GROUP_PRIOR = 16
_SHARE_BITS = 12
_SWEEPS = (CERTAIN // 2, CERTAIN // 8, CERTAIN // 128, 0)
"""A plane tests its bins in sweeps of these least odds: where the stream ends, the bits that buy most have gone."""
_UPPER_HALF = 3 * CERTAIN // 8
"""The chance of a 1 in a magnitude's second bit."""


class Bins(NamedTuple):
    """Polar integers. A writer gives `magnitudes` and `phases`; a reader gives zeros, and gets their leading bits."""

    magnitudes: Integers
    """Below 2**PLANES."""
    phases: Integers
    """In turns of 2**PHASE_BITS."""
    magnitude_bits: Integers
    """How many leading bits are known: 0 for a bin not found. Both ends give zeros."""
    phase_bits: Integers


class _Found(NamedTuple):
    near: Integers
    at_delay: Integers
    in_group: Integers
    shares: Integers


def code_planes(digits: Integers, writing: bool, bins: Bins, neighbours: Integers) -> None:
    """Write `bins` to `digits`, which start as zeros, or read them. `neighbours` [beam, n] lie next to each beam."""
    delays, beams, groups = bins.magnitudes.shape
    counts = np.zeros((2, groups), np.int64)
    found = _Found(np.zeros((delays, beams), np.int64), np.zeros(delays, np.int64), counts[0], counts[1])
    tested = np.full(bins.magnitudes.shape, -1, np.int8)
    # Delay, beam, group and plane of the bins found, in order.
    order = np.empty((min(bins.magnitudes.size, len(digits)), 4), np.int64)
    _code_planes(digits, writing, bins, neighbours, found, tested, order)


@in_place
def _code_planes(
    digits: Integers, writing: bool, bins: Bins, neighbours: Integers, found: _Found, tested: Integers, order: Integers
) -> None:
    window, count = START, 0
    _share(found)
    for plane in range(PLANES):
        earlier = count
        for sweep in range(len(_SWEEPS)):
            if sweep == 1:
                window = _refine(digits, writing, window, bins, order[:earlier], plane)
            window, count = _sweep(
                digits, writing, window, bins, neighbours, found, tested, order, count, plane, _SWEEPS[sweep]
            )
        if window[0] == 1 and window[1] == len(digits):
            break
        for place in range(count):
            age = plane + 1 - order[place, 3]
            if age < len(_WEIGHTS):
                growth = _WEIGHTS[age] - _WEIGHTS[age - 1]
                _add(found, neighbours, order[place, 0], order[place, 1], order[place, 2], growth)
        _share(found)
    if writing:
        carry(digits)


@inner
def _sweep(
    digits: Integers,
    writing: bool,
    window: Window,
    bins: Bins,
    neighbours: Integers,
    found: _Found,
    tested: Integers,
    order: Integers,
    count: int,
    plane: int,
    least: int,
) -> tuple[Window, int]:
    """Test the bins that this plane has not tested, at every delay and beam whose odds are at least `least`."""
    delays, beams, groups = tested.shape
    magnitudes, shift = bins.magnitudes, PLANES - 1 - plane
    floor = (CERTAIN + 4 * _FLOOR_ODDS * count) // tested.size + 1
    for delay in range(delays):
        along_delay = floor + found.at_delay[delay] * _DELAY_ODDS // (beams * groups)
        for beam in range(beams):
            cell = along_delay + found.near[delay, beam] * _NEAR_ODDS // groups
            if cell < least:
                continue
            for group in range(groups):
                if tested[delay, beam, group] >= plane:
                    continue
                tested[delay, beam, group] = plane
                odds = cell * found.shares[group] >> _SHARE_BITS
                chance = 1 + odds * CERTAIN // (CERTAIN + 3 * odds // 2)
                bit, window = decide(digits, writing, window, min(magnitudes[delay, beam, group] >> shift, 1), chance)
                if bit == SPENT:
                    return window, count
                if bit:
                    tested[delay, beam, group] = PLANES
                    magnitudes[delay, beam, group] |= 1 << shift
                    bins.magnitude_bits[delay, beam, group] = plane + 1
                    for _ in range(_FIRST_PHASE_BITS):
                        window = _phase_bit(digits, writing, window, bins, delay, beam, group)
                    order[count, 0], order[count, 1], order[count, 2], order[count, 3] = delay, beam, group, plane
                    count += 1
                    _add(found, neighbours, delay, beam, group, _WEIGHTS[0])
                    _share(found)
    return window, count


@inner
def _refine(digits: Integers, writing: bool, window: Window, bins: Bins, order: Integers, plane: int) -> Window:
    """One more bit of phase and one of magnitude for each bin that an earlier plane found."""
    shift = PLANES - 1 - plane
    for place in range(len(order)):
        delay, beam, group = order[place, 0], order[place, 1], order[place, 2]
        window = _phase_bit(digits, writing, window, bins, delay, beam, group)
        chance = _UPPER_HALF if order[place, 3] == plane - 1 else EVEN
        bit, window = decide(digits, writing, window, bins.magnitudes[delay, beam, group] >> shift & 1, chance)
        if bit == SPENT:
            break
        bins.magnitudes[delay, beam, group] |= bit << shift
        bins.magnitude_bits[delay, beam, group] = plane + 1
    return window


@inner
def _phase_bit(
    digits: Integers, writing: bool, window: Window, bins: Bins, delay: int, beam: int, group: int
) -> Window:
    """Halve the sector in which a bin's phase is known to lie."""
    shift = PHASE_BITS - 1 - bins.phase_bits[delay, beam, group]
    bit, window = decide(digits, writing, window, bins.phases[delay, beam, group] >> shift & 1, EVEN)
    if bit != SPENT:
        bins.phases[delay, beam, group] |= bit << shift
        bins.phase_bits[delay, beam, group] += 1
    return window


@inner
def _add(found: _Found, neighbours: Integers, delay: int, beam: int, group: int, weight: int) -> None:
    """Count a found bin towards the contexts of its group, its delay and its neighbours."""
    found.in_group[group] += weight
    found.at_delay[delay] += weight
    for step in range(-1, 2):
        row, along = (delay + step) % len(found.at_delay), weight * (_NEXT_DELAY if step else _SAME)
        found.near[row, beam] += along * _SAME
        for place in range(neighbours.shape[1]):
            found.near[row, neighbours[beam, place]] += along * _NEXT_BEAM


@inner
def _share(found: _Found) -> None:
    """Each group's weight over the mean of all, so that a silent antenna soon costs nothing."""
    total = 0
    for weight in found.in_group:
        total += weight + _GROUP_PRIOR
    for group in range(len(found.shares)):
        found.shares[group] = ((found.in_group[group] + _GROUP_PRIOR) * len(found.shares) << _SHARE_BITS) // total
