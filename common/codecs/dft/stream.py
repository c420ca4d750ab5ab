"""A channel as a payload of a given size, and back.

The payload is the octave of the strongest bin, then one number that holds the layout of the antennas and each axis's
choice of grid, and then the bins of `planes`. Stored reports depend on this layout.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from common.codecs.dft.planes import PHASE_BITS, PLANES, Bins, code_planes
from common.codecs.dft.transform import analyse, choice_counts, synthesise
from common.codecs.shared.fields import width
from common.core.errors import ReportError
from common.core.types import Complex, Integers, Shape

Layout = tuple[int, int, int]
"""(polarizations, N1, N2)."""

MIN_BITS = 32
"""The longest header fits: 19 bits of gain and 12 of grid."""
_OCTAVE_ORDER = 2
_MAX_OCTAVE = 1000
_FIRST_CENTROID, _LATER_CENTROID = 0.4, 0.47
"""Where in its interval a magnitude is put. Small values are the likelier, above all in a bin's first octave."""


def encode(channel: Complex, layouts: Sequence[Layout], bits: int) -> bytes:
    """Exactly `bits` >= MIN_BITS for a channel [rx, subcarrier, tx], in the layout that makes it sparsest."""
    rx, subcarriers, tx = channel.shape
    peak = max(np.abs(channel.real).max(), np.abs(channel.imag).max())
    scale = min(max(math.frexp(peak)[1], -_MAX_OCTAVE), _MAX_OCTAVE)
    scaled = (channel * 2.0**-scale).astype(np.complex64)
    tried = [analyse(scaled.reshape(rx, subcarriers, *layout).swapaxes(1, 2)) for layout in layouts]
    layout = int(np.argmin([np.abs(bins).sum() for bins, _ in tried]))
    bins, choices = tried[layout]
    values = np.ascontiguousarray(bins.reshape(-1, subcarriers, math.prod(bins.shape[3:])).transpose(1, 2, 0))

    magnitudes = np.abs(values).astype(np.float64)
    octave = scale + math.frexp(magnitudes.max())[1] - _usual_octave(channel.size) if peak else 0
    octave = min(max(octave, -_MAX_OCTAVE), _MAX_OCTAVE)
    grid = int(np.ravel_multi_index(choices, choice_counts(bins.shape)))
    grids = _grid_counts((rx, subcarriers, tx), layouts)
    header = _octave_code(octave) + _binary(sum(grids[:layout]) + grid, width(sum(grids)))

    steps = magnitudes * 2.0 ** (PLANES + scale - octave - _usual_octave(channel.size))
    polar = Bins(
        np.minimum(steps, 2**PLANES - 1).astype(np.int64),
        np.floor(np.angle(values) * (2**PHASE_BITS / (2 * np.pi))).astype(np.int64) & 2**PHASE_BITS - 1,
        *np.zeros((2, *values.shape), np.int64),
    )
    digits = np.zeros(bits, np.int64)
    digits[: len(header)] = header
    code_planes(digits[len(header) :], True, polar, _neighbours(*layouts[layout][1:]))
    return np.packbits(digits.astype(np.uint8)).tobytes()


def decode(payload: bytes, shape: Shape, layouts: Sequence[Layout], bits: int) -> Complex:
    """The channel of `shape` from a payload of `bits` bits. Only a damaged header raises `ReportError`."""
    rx, subcarriers, _ = shape
    digits = np.unpackbits(np.frombuffer(payload, np.uint8), count=bits).astype(np.int64)
    octave, start = _read_octave(digits)
    grids = _grid_counts(shape, layouts)
    grid, start = _read(digits, start, width(sum(grids)))
    if grid >= sum(grids):
        raise ReportError("the payload's choice of DFT grid is out of range")
    layout = int(np.searchsorted(np.cumsum(grids), grid, side="right"))
    polarizations, n1, n2 = layouts[layout]
    axes = (rx, polarizations, subcarriers, n1, n2)
    choices = [int(choice) for choice in np.unravel_index(grid - sum(grids[:layout]), choice_counts(axes))]

    polar = Bins(*np.zeros((4, subcarriers, n1 * n2, rx * polarizations), np.int64))
    code_planes(digits[start:], False, polar, _neighbours(n1, n2))
    channel = synthesise(_centroids(polar).transpose(2, 0, 1).reshape(axes), choices).swapaxes(1, 2).reshape(shape)
    return np.asarray(channel * 2.0 ** (octave + _usual_octave(channel.size) - PLANES))


def _centroids(polar: Bins) -> Complex:
    """The mean of the values that each bin's known bits allow. An uncertain phase shortens it by a sinc."""
    known = polar.phase_bits > 0
    magnitudes, phases, magnitude_bits, phase_bits = (field[known] for field in polar)
    step, arc = 2.0 ** (PLANES - magnitude_bits), 2.0**-phase_bits
    radius = magnitudes + step * np.where(magnitudes == step, _FIRST_CENTROID, _LATER_CENTROID)
    values = np.zeros(known.shape, np.complex128)
    values[known] = radius * np.sinc(arc) * np.exp(2j * np.pi * (phases / 2**PHASE_BITS + arc / 2))
    return values


def _usual_octave(values: int) -> int:
    """That of the strongest bin of a channel of unit power, which is the cheapest to send."""
    return (values.bit_length() - 1) // 2


def _grid_counts(shape: Shape, layouts: Sequence[Layout]) -> list[int]:
    return [math.prod(choice_counts((*shape[:2], *layout))) for layout in layouts]


@lru_cache(maxsize=16)
def _neighbours(n1: int, n2: int) -> Integers:
    """[beam, up to 4]: the beams one step away along N1 or N2. Both wrap around."""
    beams = np.arange(n1 * n2).reshape(n1, n2)
    rolled = [np.roll(beams, step, axis).ravel() for axis in (0, 1) for step in (1, -1)[: beams.shape[axis] - 1]]
    return np.ascontiguousarray(np.array(rolled, np.int64).reshape(-1, n1 * n2).T)


def _binary(value: int, bits: int) -> list[int]:
    return [value >> shift & 1 for shift in reversed(range(bits))]


def _octave_code(octave: int) -> list[int]:
    """The exponential Golomb code of order 2, of the octave's place in 0, -1, 1, -2, 2 and so on."""
    number = 2 * abs(octave) - (octave < 0) + 2**_OCTAVE_ORDER
    return _binary(number, 2 * number.bit_length() - _OCTAVE_ORDER - 1)


def _read_octave(digits: Integers) -> tuple[int, int]:
    zeros = int(np.append(digits[:MIN_BITS], 1).argmax())
    number, end = _read(digits, zeros, zeros + _OCTAVE_ORDER + 1)
    place = number - 2**_OCTAVE_ORDER
    if end > len(_octave_code(_MAX_OCTAVE)) or place > 2 * _MAX_OCTAVE:
        raise ReportError("the payload's gain is out of range")
    return -(place + 1) // 2 if place % 2 else place // 2, end


def _read(digits: Integers, start: int, bits: int) -> tuple[int, int]:
    return sum(int(digit) << shift for shift, digit in enumerate(digits[start : start + bits][::-1])), start + bits
