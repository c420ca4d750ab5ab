"""The kernels of the search. Each works on one start at a time: complex64 [2 L, subband], or [2 L, tap] after a DFT."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from common.codecs.nr.etype2.codebook import AMPLITUDES, PHASES, REFERENCE_AMPLITUDES
from common.core.jit import bit_length, in_place, inner
from common.core.types import Complex, Integers, Real

Mask = NDArray[np.bool_]

_TINY = 1e-20
_FIRST_GUESS = 6 << 23
"""The last coefficient that is kept is seldom more than 6 octaves of power below the first."""
_POWER_STEPS = 3


class Room(NamedTuple):
    """The DFT, and the memory that the kernels work in."""

    dft: Real
    """[forward or inverse, n, real or imaginary input, 2 k]: what an input adds to each output's two parts."""
    row: Real
    spectrum: Complex
    weights: Complex
    power: Real
    keys: Integers
    worth: Real
    """[2, tap]"""
    taps: Mask


@in_place
def align(projected: Complex, starts: Complex, room: Room) -> None:
    """`starts` [layer, start, ...] from `projected` [layer, ...], with the subbands' phases aligned to a beam.

    The first takes the wideband beam, which a few steps of the power method find. The others take the strongest beams.
    """
    layers, beams, subbands = projected.shape
    anchor, power = room.weights[0], room.power
    for layer in range(layers):
        target = projected[layer]
        for beam in range(beams):
            power[beam] = _inner_product(target[beam], target[beam]).real
        for start in range(starts.shape[1]):
            strongest = 0
            for beam in range(beams):
                strongest = beam if power[beam] > power[strongest] else strongest
            power[strongest] = -1 if start else power[strongest]
            for subband in range(subbands):
                anchor[subband] = target[strongest, subband]
            for _ in range(0 if start else _POWER_STEPS):
                scale = 1 / (_inner_product(anchor, anchor).real + _TINY)
                for beam in range(beams):
                    room.spectrum[beam, 0] = _inner_product(target[beam], anchor) * scale
                for subband in range(subbands):
                    anchor[subband] = _inner_product(room.spectrum[:, 0], target[:, subband], True)
            for subband in range(subbands):
                turn = _unit(anchor[subband].conjugate())
                for beam in range(beams):
                    starts[layer, start, beam, subband] = target[beam, subband] * turn


@in_place
def settle(starts: Complex, count: int, taps: int, windows: Mask, scores: Real, room: Room) -> None:
    """Score each of `starts` on its best `count` coefficients, and turn its subbands towards what those give.

    A common delay changes no direction, so the standard counts taps from the strongest coefficient's. Each start is
    delayed so that this is tap 0.
    """
    subbands = starts.shape[2]
    for start in range(len(starts)):
        target = starts[start]
        _transform(target, room.spectrum, 0, room)
        delay = _prune(count, taps, windows, False, room) % subbands
        _transform(room.spectrum, room.weights, 1, room)
        scores[start] = _compare(target, room)
        for subband in range(subbands):
            ramp = complex(room.dft[0, delay, 0, 2 * subband], room.dft[0, delay, 0, 2 * subband + 1])
            turn = _unit(room.spectrum[0, subband]) * _unit(ramp)
            for beam in range(len(target)):
                target[beam, subband] *= turn


@in_place
def refine(
    starts: Complex, counts: Integers, taps: int, windows: Mask, rounds: int, fields: Integers, scores: Real, room: Room
) -> None:
    """Fit each start's coefficients, quantize them into `fields` [start, ...], and score the result.

    A round is a gradient step of the weights x on Σ_t ‖c_t - g_t x_t‖², with each subband's gain g_t at its optimum.
    """
    gains, weights = room.spectrum[0], room.weights
    for start in range(len(starts)):
        target = starts[start]
        for done in range(rounds + 1):
            _transform(weights if done else target, room.spectrum, 0, room)
            _prune(counts[start], taps, windows[start % len(windows)], True, room)
            if done == rounds:
                _quantize(fields[start], room)
            _transform(room.spectrum, weights, 1, room)
            scores[start], largest = _compare(target, room), _TINY
            for gain in gains:
                largest = max(largest, gain.real * gain.real + gain.imag * gain.imag)
            for subband in range(len(gains)):
                step, gain = np.complex64(gains[subband] * (1 / largest)), gains[subband].conjugate()
                for beam in range(len(target)):
                    weights[beam, subband] += step * (target[beam, subband] - gain * weights[beam, subband])


@inner
def _inner_product(left: Complex, right: Complex, plain: bool = False) -> complex:
    """leftᴴ right, or leftᵀ right if `plain`."""
    total = 0j
    for at in range(len(left)):
        total += (left[at] if plain else left[at].conjugate()) * right[at]
    return total


@inner
def _unit(value: complex) -> complex:
    size = math.sqrt(value.real * value.real + value.imag * value.imag)
    return complex(value.real / size, value.imag / size) if size > _TINY else 1 + 0j


@inner
def _transform(source: Complex, result: Complex, inverse: int, room: Room) -> None:
    """The unitary DFT of each row. At a codebook's sizes, often prime, a matrix is faster than an FFT."""
    row, dft = room.row, room.dft[inverse]
    for beam in range(len(source)):
        for k in range(len(row)):
            row[k] = 0
        for n in range(source.shape[1]):
            real, imag = source[beam, n].real, source[beam, n].imag
            if real or imag:
                for k in range(len(row)):
                    row[k] += real * dft[n, 0, k] + imag * dft[n, 1, k]
        for n in range(source.shape[1]):
            result[beam, n] = complex(row[2 * n], row[2 * n + 1])


@inner
def _compare(target: Complex, room: Room) -> float:
    """Σ_t |c_tᴴ x_t|² / ‖x_t‖² for the weights x: SGCS times the subbands. c_tᴴ x_t / ‖x_t‖² goes to spectrum[0]."""
    score = 0.0
    for subband in range(target.shape[1]):
        overlap, power = np.complex64(0), np.float32(_TINY)
        for beam in range(len(target)):
            weight = room.weights[beam, subband]
            overlap += target[beam, subband].conjugate() * weight
            power += weight.real * weight.real + weight.imag * weight.imag
        score += float((overlap.real * overlap.real + overlap.imag * overlap.imag) / power)
        room.spectrum[0, subband] = complex(overlap.real / power, overlap.imag / power)
    return score


@inner
def _prune(count: int, taps: int, windows: Mask, anchored: bool, room: Room) -> int:
    """Zero all of the spectrum but `count` coefficients on `taps` taps of one of `windows` [choice, tap].

    If `anchored`, tap 0 keeps a coefficient. It marks the taps, and gives the strongest coefficient's place.
    """
    (beams, length), power, keys = room.spectrum.shape, room.power, room.keys
    worth, masked = room.worth[0], room.worth[1]
    whole, first, strongest = np.float32(0), 0, 0
    for beam in range(beams):
        for tap in range(length):
            value, at = room.spectrum[beam, tap], beam * length + tap
            power[at] = value.real * value.real + value.imag * value.imag + np.float32(_TINY)
            whole, strongest = whole + power[at], at if power[at] > power[strongest] else strongest
        first = beam * length if power[beam * length] > power[first] else first
    power[first] += whole * anchored
    # A tap is worth the coefficients that would be reported; the others only break ties.
    least = _least_kept(power, keys, count)
    for tap in range(length):
        total = 2 * whole * (anchored and tap == 0)
        for at in range(tap, len(power), length):
            total += power[at] if keys[at] >= least else np.float32(0.1) * power[at]
        worth[tap] = total
    best = -1.0
    for window in range(len(windows)):
        for tap in range(length):
            masked[tap] = worth[tap] if windows[window, tap] else 0
        least, caught = _least_kept(masked, keys, taps), 0.0
        for tap in range(length):
            caught += masked[tap] if keys[tap] >= least else 0
        for tap in range(length if caught > best else 0):
            room.taps[tap] = keys[tap] >= least
        best = max(best, caught)
    for beam in range(beams):
        for tap in range(length):
            power[beam * length + tap] *= room.taps[tap]
    least = _least_kept(power, keys, count)
    for beam in range(beams):
        for tap in range(length):
            room.spectrum[beam, tap] = room.spectrum[beam, tap] if keys[beam * length + tap] >= least else 0
    return strongest


@inner
def _least_kept(values: Real, keys: Integers, count: int) -> int:
    """Write `keys` that order the float32 `values` with no ties, and give one that exactly `count` of them reach.

    Floats that are not negative sort as their bits do. Bisection by counting vectorises, where sorting mispredicts.
    """
    patterns, places = values.view(np.int32), np.int32((1 << bit_length(len(values))) - 1)
    top = 0
    for at in range(len(values)):
        keys[at] = patterns[at] & ~places | places - at
        top = max(top, int(keys[at]))
    low, high = 0, top + 1
    middle = max(high - _FIRST_GUESS, high // 2)
    while high - low > 1:
        reached, key = np.int32(0), np.int32(middle)
        for at in range(len(values)):
            reached = np.int32(reached + (keys[at] >= key))
        if reached == count:
            return middle
        low, high = (middle, high) if reached > count else (low, middle)
        middle = (low + high) // 2
    return low


@inner
def _quantize(fields: Integers, room: Room) -> None:
    """Round the spectrum to the standard's tables, relative to the strongest coefficient of tap 0.

    `fields` [4, 2 L, tap] get the bitmap, the amplitudes and the phases. Row 0 of the last marks the taps, and the next
    rows start with the strongest row and the reference amplitude.
    """
    spectrum, (beams, length) = room.spectrum, room.spectrum.shape
    strongest = 0
    for beam in range(beams):
        strongest = beam if room.power[beam * length] > room.power[strongest * length] else strongest
    peak = spectrum[strongest, 0]
    energy = peak.real * peak.real + peak.imag * peak.imag
    factor, weaker_peak = peak.conjugate() * (1 / energy if energy > _TINY else 0.0), 0.0
    for beam in range(beams):
        for tap in range(length):
            spectrum[beam, tap] = value = 1 + 0j if beam == strongest and tap == 0 else spectrum[beam, tap] * factor
            if (2 * beam < beams) != (2 * strongest < beams):
                weaker_peak = max(weaker_peak, value.real * value.real + value.imag * value.imag)
    reference = max(1, _nearest(REFERENCE_AMPLITUDES, math.sqrt(weaker_peak)))
    for beam in range(beams):
        level = 1.0 if (2 * beam < beams) == (2 * strongest < beams) else REFERENCE_AMPLITUDES[reference]
        for tap in range(length):
            value, fields[3, 0, tap] = spectrum[beam, tap], room.taps[tap]
            size, spectrum[beam, tap] = math.sqrt(value.real * value.real + value.imag * value.imag) / level, 0
            if size > AMPLITUDES[0] / 2:
                amplitude = _nearest(AMPLITUDES, size)
                phase = int(math.atan2(value.imag, value.real) * len(PHASES) / math.tau + len(PHASES) + 0.5) % len(
                    PHASES
                )
                fields[0, beam, tap], fields[1, beam, tap], fields[2, beam, tap] = 1, amplitude, phase
                spectrum[beam, tap] = level * AMPLITUDES[amplitude] * PHASES[phase]
    fields[3, 1, 0], fields[3, 2, 0] = strongest, reference


@inner
def _nearest(table: Real, value: float) -> int:
    index = 0
    while index + 1 < len(table) and 2 * value > table[index] + table[index + 1]:
        index += 1
    return index
