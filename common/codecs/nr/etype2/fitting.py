"""The kernels of the search, which fit a few coefficients to eight layers at once, one in each lane.

A target c is a layer's precoders on its beams, as complex lanes [2 L, subband]. A start is a target with each subband
turned by a phase of its own. The kernels' arrays have one more axis in front, for the groups of eight.
"""

from typing import Any, NamedTuple

import numpy as np

from common.codecs.nr.etype2.codebook import AMPLITUDES, PHASES, REFERENCE_AMPLITUDES
from common.core.jit import bit_length, in_place, inner_sum
from common.core.lanes import (
    LANES,
    conjugate,
    if_less,
    in_each_lane,
    largest,
    load,
    load_complex,
    magnitude,
    real,
    root,
    store,
    truncated,
    zeros,
)
from common.core.types import Real

NOT_REPORTED = -1
"""In place of an amplitude's index."""
_TINY = 1e-20
_BARRED = 1e-30
"""The power of what may not be chosen."""
_FIRST_GUESS = 1 / 64
"""The last coefficient that is kept seldom has less of the first one's power than this."""
_SINGLE_PRECISION = 24
_POWER_STEPS, _MOST_BISECTIONS = 3, 64
_FORWARD, _INVERSE = -1j, 1j


class Room(NamedTuple):
    """The DFT, and the lanes that the kernels work in."""

    roots: Real
    """[k, n, 2]: the cosine and sine of 2π k n / N3 over √N3, for k and n up to N3 / 2."""
    folded: Real
    start: Real
    spectrum: Real
    weights: Real
    gains: Real
    power: Real
    keys: Real
    worth: Real
    masked: Real
    taps: Real


class Fits(NamedTuple):
    """What `refine` finds, as lanes. The first two are [group, start, 2 L, tap] and the others [group, start, ...]."""

    amplitudes: Real
    phases: Real
    taps: Real
    """1 for each of the M taps, and 0 for the others."""
    strongest: Real
    references: Real
    scores: Real


def room_for(beams: int, subbands: int) -> Room:
    """For targets of so many rows and columns."""
    half = np.arange(subbands // 2 + 1)
    roots = np.exp(2j * np.pi * np.outer(half, half) / subbands)[..., None].view(np.float64) / np.sqrt(subbands)
    wide, narrow = zeros(3 * beams + 3, 2 * subbands), zeros(2 * beams + 3, subbands)
    start, spectrum, weights = wide[3:].reshape(3, beams, *wide.shape[1:])
    power, keys = narrow[3:].reshape(2, beams, *narrow.shape[1:])
    return Room(roots, wide[:2], start, spectrum, weights, wide[2:3], power, keys, narrow[:1], narrow[1:2], narrow[2:3])


def fits_for(groups: int, starts: int, room: Room) -> Fits:
    """Memory for the results of `refine`."""
    amplitudes, phases = np.empty((2, groups, starts, *room.power.shape))
    strongest, references, scores = np.empty((3, groups, starts, LANES))
    return Fits(amplitudes, phases, np.empty((groups, starts, *room.taps.shape[1:])), strongest, references, scores)


@in_place
def align(targets: Real, turns: Real, room: Room) -> None:
    """The `turns` [start, subband] that give one beam the same phase in all subbands.

    The first takes the wideband beam, which a few steps of the power method find. The others take the strongest beams.
    """
    beams, subbands = room.power.shape[:2]
    for group in range(len(targets)):
        target, anchors = targets[group], turns[group]
        for beam in range(beams):
            power = in_each_lane(0)
            for subband in range(subbands):
                power += _power(load_complex(target, beam, subband))
            store(room.power, beam, 0, power)
        for start in range(len(anchors)):
            strongest = _strongest_at_tap_0(room.power)
            for beam in range(beams):
                away = magnitude(strongest - beam)
                if start:
                    store(room.power, beam, 0, if_less(away, 1, -1, load(room.power, beam, 0)))
                for subband in range(subbands):
                    own, other = load_complex(target, beam, subband), load_complex(anchors, start, subband)
                    store(anchors, start, subband, if_less(away, 1, own, other))
        for _ in range(_POWER_STEPS):
            for beam in range(beams):
                total = in_each_lane(0j)
                for subband in range(subbands):
                    total += conjugate(load_complex(target, beam, subband)) * load_complex(anchors, 0, subband)
                store(room.weights, beam, 0, total)
            for subband in range(subbands):
                total = in_each_lane(0j)
                for beam in range(beams):
                    total += load_complex(room.weights, beam, 0) * load_complex(target, beam, subband)
                store(anchors, 0, subband, total)
        for start in range(len(anchors)):
            for subband in range(subbands):
                store(anchors, start, subband, _unit(conjugate(load_complex(anchors, start, subband))))


@in_place
def settle(targets: Real, turns: Real, count: int, taps: int, windows: Real, scores: Real, room: Room) -> None:
    """Score each start on its best `count` coefficients, and change its `turns` towards what those give.

    A common delay changes no direction, so the standard counts taps from the strongest coefficient's. Each start is
    delayed so that this is tap 0.
    """
    beams, subbands = room.power.shape[:2]
    for group in range(len(targets)):
        own = turns[group]
        for start in range(len(own)):
            _turn(targets[group], own, start, room.start)
            _transform(room.start, room.spectrum, _FORWARD, room)
            _measure(room)
            peak, step = in_each_lane(0), in_each_lane(1 + 0j)
            for tap in range(subbands):
                power = in_each_lane(0)
                for beam in range(beams):
                    power = _larger(power, load(room.power, beam, tap))
                peak, step = _larger(peak, power), if_less(peak, power, _root_of_unity(tap, room), step)
            _prune(count, taps, windows, in_each_lane(0), room)
            _transform(room.spectrum, room.weights, _INVERSE, room)
            store(scores, group, start, _compare(room))
            ramp = in_each_lane(1 + 0j)
            for subband in range(subbands):
                turn = _unit(load_complex(room.gains, 0, subband)) * ramp
                store(own, start, subband, load_complex(own, start, subband) * turn)
                ramp *= conjugate(step)


@in_place
def refine(
    targets: Real, turns: Real, counts: Real, taps: int, windows: Real, rounds: int, fits: Fits, room: Room
) -> None:
    """Fit so many coefficients to each start as `counts` [group, 1] says, quantize them, and score the result."""
    for group in range(len(targets)):
        for start in range(turns.shape[1]):
            _turn(targets[group], turns[group], start, room.start)
            for done in range(rounds + 1):
                _transform(room.weights if done else room.start, room.spectrum, _FORWARD, room)
                whole = _measure(room)
                strongest = _strongest_at_tap_0(room.power)
                for beam in range(len(room.power)):  # this one is kept, whatever else is
                    store(
                        room.power,
                        beam,
                        0,
                        load(room.power, beam, 0) + if_less(magnitude(strongest - beam), 1, whole, 0),
                    )
                _prune(load(counts, group, 0), taps, windows[group], 2 * whole, room)
                if done == rounds:
                    store(fits.strongest, group, start, strongest)
                    reference = _quantize(strongest, fits.amplitudes[group, start], fits.phases[group, start], room)
                    store(fits.references, group, start, reference)
                _transform(room.spectrum, room.weights, _INVERSE, room)
                store(fits.scores, group, start, _compare(room))
                _descend(room)
            for tap in range(room.taps.shape[1]):
                store(fits.taps[group], start, tap, load(room.taps, 0, tap))


@inner_sum
def _power(value: Any) -> Any:
    return real(value * conjugate(value))


@inner_sum
def _larger(first: Any, second: Any) -> Any:
    return if_less(first, second, second, first)


@inner_sum
def _unit(value: Any) -> Any:
    size = root(_power(value))
    return if_less(_TINY, size, value / size, 1)


@inner_sum
def _root_of_unity(tap: int, room: Room) -> complex:
    """exp(2πj tap / N3)."""
    mirror = room.power.shape[1] - tap
    cosine, sine = room.roots[min(tap, mirror), 1, 0], room.roots[min(tap, mirror), 1, 1]
    return complex(cosine, sine if tap < mirror else -sine) / room.roots[0, 0, 0] if tap else 1 + 0j


@inner_sum
def _strongest_at_tap_0(power: Real) -> Any:
    peak, strongest = in_each_lane(-1), in_each_lane(0)
    for beam in range(len(power)):
        own = load(power, beam, 0)
        peak, strongest = _larger(peak, own), if_less(peak, own, beam, strongest)
    return strongest


@inner_sum
def _turn(target: Real, turns: Real, start: int, turned: Real) -> None:
    for beam in range(len(target)):
        for subband in range(target.shape[1] // 2):
            store(turned, beam, subband, load_complex(target, beam, subband) * load_complex(turns, start, subband))


@inner_sum
def _transform(source: Real, result: Real, sign: complex, room: Room) -> None:
    """The unitary DFT of each row, X_k = Σ_n x_n exp(2π sign k n / N3) / √N3. N3 is often prime, so it is no FFT.

    x_n and x_-n share a cosine and a sine, and so do X_k and X_-k. That saves three products in four.
    """
    roots, folded, length = room.roots, room.folded, room.power.shape[1]
    for beam in range(len(source)):
        for n in range(1, len(roots)):
            own, mirror = load_complex(source, beam, n), load_complex(source, beam, length - n)
            store(folded, 0, n, own + mirror if 2 * n < length else own)
            store(folded, 1, n, sign * (own - mirror))
        first = roots[0, 0, 0] * load_complex(source, beam, 0)
        for k in range(len(roots)):
            even, odd = first, in_each_lane(0j)
            for n in range(1, len(roots)):
                even += roots[k, n, 0] * load_complex(folded, 0, n)
                odd += roots[k, n, 1] * load_complex(folded, 1, n)
            store(result, beam, length - k if k else 0, even - odd)
            store(result, beam, k, even + odd)


@inner_sum
def _measure(room: Room) -> Any:
    """Write the power of each coefficient of the spectrum, and give their sum."""
    whole = in_each_lane(0)
    for beam in range(len(room.power)):
        row = in_each_lane(0)
        for tap in range(room.power.shape[1]):
            power = _power(load_complex(room.spectrum, beam, tap)) + _TINY
            store(room.power, beam, tap, power)
            row += power
        whole += row
    return whole


@inner_sum
def _compare(room: Room) -> Any:
    """Σ_t |c_tᴴ x_t|² / ‖x_t‖² for the weights x: SGCS times the subbands. The gains become c_tᴴ x_t / ‖x_t‖²."""
    score = in_each_lane(0)
    for subband in range(room.power.shape[1]):
        overlap, power = in_each_lane(0j), in_each_lane(_TINY)
        for beam in range(len(room.power)):
            weight = load_complex(room.weights, beam, subband)
            overlap += conjugate(load_complex(room.start, beam, subband)) * weight
            power += _power(weight)
        inverse = 1 / power
        score += _power(overlap) * inverse
        store(room.gains, 0, subband, overlap * inverse)
    return score


@inner_sum
def _descend(room: Room) -> None:
    """A gradient step of the weights x on Σ_t ‖c_t - g_t x_t‖², with each subband's gain g_t at its optimum."""
    steepest = in_each_lane(_TINY)
    for subband in range(room.power.shape[1]):
        steepest = _larger(steepest, _power(load_complex(room.gains, 0, subband)))
    for subband in range(room.power.shape[1]):
        gain = load_complex(room.gains, 0, subband)
        step, kept = gain * (1 / steepest), 1 - _power(gain) * (1 / steepest)
        for beam in range(len(room.power)):
            weight = load_complex(room.weights, beam, subband)
            store(room.weights, beam, subband, kept * weight + step * load_complex(room.start, beam, subband))


@inner_sum
def _prune(count: Any, taps: int, windows: Real, favour: Any, room: Room) -> None:
    """Zero all of the spectrum but `count` coefficients on `taps` taps of one of the `windows` [choice, tap].

    Tap 0 is worth `favour` more than its coefficients. The taps that stay are marked.
    """
    power, keys, worth, masked = room.power, room.keys, room.worth, room.masked
    beams, length = power.shape[:2]
    # A tap is worth the coefficients that would be reported; the others only break ties.
    least = _least_kept(power, keys, count)
    for tap in range(length):
        total = in_each_lane(0) if tap else favour
        for beam in range(beams):
            total += if_less(load(keys, beam, tap), least, 0.1, 1) * load(power, beam, tap)
        store(worth, 0, tap, total)
    best = in_each_lane(-1)
    for window in range(len(windows)):
        for tap in range(length):
            store(masked, 0, tap, if_less(0, load(windows, window, tap), load(worth, 0, tap), _BARRED))
        least, caught = _least_kept(masked, keys, taps), in_each_lane(0)
        for tap in range(length):
            caught += if_less(load(keys, 0, tap), least, 0, load(masked, 0, tap))
        for tap in range(length):
            is_kept = if_less(load(keys, 0, tap), least, 0, 1)
            store(room.taps, 0, tap, if_less(best, caught, is_kept, load(room.taps, 0, tap)))
        best = _larger(best, caught)
    for beam in range(beams):
        for tap in range(length):
            store(power, beam, tap, if_less(0, load(room.taps, 0, tap), load(power, beam, tap), _BARRED))
    least = _least_kept(power, keys, count)
    for beam in range(beams):
        for tap in range(length):
            value = load_complex(room.spectrum, beam, tap)
            store(room.spectrum, beam, tap, if_less(load(keys, beam, tap), least, 0, value))


@inner_sum
def _least_kept(values: Real, keys: Real, count: Any) -> Any:
    """Write `keys` that order the positive `values` with no ties, and bisect for a level that just `count` reach.

    A key is a value in single precision whose last bits are replaced, so that the first of two equal values wins.
    """
    rows, columns = values.shape[:2]
    digits, high = _SINGLE_PRECISION - bit_length(rows * columns), in_each_lane(0)
    for row in range(rows):
        highest = in_each_lane(0)
        for column in range(columns):
            precedence = 1 - (row * columns + column) / (2 << _SINGLE_PRECISION)
            key = truncated(load(values, row, column), digits) * precedence
            store(keys, row, column, key)
            highest = _larger(highest, key)
        high = _larger(high, highest)
    low, level = in_each_lane(_BARRED / 2), high * _FIRST_GUESS
    for _ in range(_MOST_BISECTIONS):
        surplus = in_each_lane(0) - count
        for row in range(rows):
            reached = in_each_lane(0)
            for column in range(columns):
                reached = if_less(load(keys, row, column), level, reached, reached + 1)
            surplus += reached
        if largest(magnitude(surplus)) == 0:
            break
        low, high = if_less(0, surplus, level, low), if_less(surplus, 0, level, high)
        level = if_less(0, magnitude(surplus), _larger(root(low * high), high * _FIRST_GUESS), level)
    return level


@inner_sum
def _quantize(strongest: Any, amplitudes: Real, phases: Real, room: Room) -> Any:
    """Round the spectrum to the standard's tables, relative to the coefficient of the row `strongest` at tap 0.

    It writes the indices of the `amplitudes` and `phases`, and gives that of the reference amplitude.
    """
    spectrum, (beams, length) = room.spectrum, room.power.shape[:2]
    peak, weaker_peak = in_each_lane(0j), in_each_lane(0)
    for beam in range(beams):
        peak = if_less(magnitude(strongest - beam), 1, load_complex(spectrum, beam, 0), peak)
    factor, middle = if_less(_TINY, _power(peak), conjugate(peak) / _power(peak), 0), (beams - 1) / 2
    for beam in range(beams):
        side = (strongest - middle) * (beam - middle)  # negative in the weaker polarization
        for tap in range(length):
            value = if_less(magnitude(strongest - beam) + tap, 1, 1, load_complex(spectrum, beam, tap) * factor)
            store(spectrum, beam, tap, value)
            weaker_peak = _larger(weaker_peak, if_less(side, 0, _power(value), 0))
    reference, weaker_level = _nearest(REFERENCE_AMPLITUDES[1:], root(weaker_peak))
    for beam in range(beams):
        level = if_less((strongest - middle) * (beam - middle), 0, weaker_level, 1)
        for tap in range(length):
            value = load_complex(spectrum, beam, tap)
            size = root(_power(value)) / level
            (amplitude, rounded), (phase, turn) = _nearest(AMPLITUDES, size), _nearest_phase(value)
            store(amplitudes, beam, tap, if_less(AMPLITUDES[0] / 2, size, amplitude, NOT_REPORTED))
            store(phases, beam, tap, phase)
            store(spectrum, beam, tap, if_less(AMPLITUDES[0] / 2, size, level * rounded * turn, 0))
    return reference + 1


@inner_sum
def _nearest(table: Real, value: Any) -> tuple[Any, Any]:
    """The index and the entry of an ascending `table` that are nearest to `value`."""
    index, entry = in_each_lane(0), in_each_lane(table[0])
    for at in range(1, len(table)):
        border = (table[at - 1] + table[at]) / 2
        index, entry = if_less(border, value, at, index), if_less(border, value, table[at], entry)
    return index, entry


@inner_sum
def _nearest_phase(value: Any) -> tuple[Any, Any]:
    index, entry, best = in_each_lane(0), in_each_lane(1 + 0j), real(value)
    for at in range(1, len(PHASES)):
        along = real(value * PHASES[at].conjugate())
        index, entry = if_less(best, along, at, index), if_less(best, along, PHASES[at], entry)
        best = _larger(best, along)
    return index, entry
