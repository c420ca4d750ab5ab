"""A PMI as bits, with the field widths of TS 38.212 clause 6.3.2.1.2.

The order is K - 1, i1,1, i1,2, i1,8, i2,3, i1,5, i1,6, i1,7, i2,4, i2,5. The last three run over the 2 L beams of
the first tap, then of the next. Stored reports depend on this layout.
"""

from collections.abc import Sequence
from math import comb

import numpy as np

from common.codecs.bits import byte_length, require_length
from common.codecs.etype2.codebook import AMPLITUDES, Codebook, Pmi
from common.errors import ReportError

_REFERENCE_BITS = 4
_AMPLITUDE_BITS = 3
_PHASE_BITS = 4


def subset_index(members: Sequence[int], size: int) -> int:
    """Σ_i C(size - 1 - n_i, k - i) for k ascending members n_i of range(size): TS 38.214 clause 5.2.2.2.3."""
    return sum(comb(size - 1 - member, len(members) - place) for place, member in enumerate(members))


def subset_members(index: int, size: int, count: int) -> tuple[int, ...]:
    """The inverse of `subset_index`, for an index below C(size, count)."""
    members: list[int] = []
    for candidate in range(size):
        if len(members) < count and (term := comb(size - 1 - candidate, count - len(members))) <= index:
            members.append(candidate)
            index -= term
    return tuple(members)


def packed_bits(book: Codebook, coefficients: int) -> int:
    """The length of a PMI with K = `coefficients`."""
    choices = (
        book.max_coefficients,
        book.rotations,
        comb(book.columns, book.beams),
        coefficients,
        _windows(book),
        comb(len(_tap_candidates(book, 0)), book.taps - 1),
    )
    values = _REFERENCE_BITS + (_AMPLITUDE_BITS + _PHASE_BITS) * (coefficients - 1)
    return sum(map(_width, choices)) + 2 * book.beams * book.taps + values


def payload_bits(book: Codebook, payload: bytes) -> int:
    """The length that a payload's first field announces, checked against its bytes."""
    reader = _Reader(payload[: byte_length(_width(book.max_coefficients))])
    bits = packed_bits(book, 1 + reader.choice(book.max_coefficients, "number of coefficients"))
    require_length(payload, bits)
    return bits


def pack(book: Codebook, pmi: Pmi) -> bytes:
    count = int(pmi.bitmap.sum())
    window = next(i for i in range(_windows(book)) if set(pmi.taps[1:]) <= set(_tap_candidates(book, i)))
    candidates = _tap_candidates(book, window)
    tap_index = subset_index([candidates.index(tap) for tap in pmi.taps[1:]], len(candidates))
    sent = pmi.bitmap.T.copy()
    sent[0, pmi.strongest] = False
    fields = [
        (count - 1, _width(book.max_coefficients)),
        (pmi.rotation, _width(book.rotations)),
        (subset_index(pmi.beams, book.columns), _width(comb(book.columns, book.beams))),
        (int(pmi.bitmap[: pmi.strongest, 0].sum()), _width(count)),
        (pmi.reference, _REFERENCE_BITS),
        (window, _width(_windows(book))),
        (tap_index, _width(comb(len(candidates), book.taps - 1))),
        *((bit, 1) for bit in pmi.bitmap.T.ravel().tolist()),
        *((amplitude, _AMPLITUDE_BITS) for amplitude in pmi.amplitudes.T[sent].tolist()),
        *((phase, _PHASE_BITS) for phase in pmi.phases.T[sent].tolist()),
    ]
    number = length = 0
    for value, width in fields:
        number, length = number << width | value, length + width
    return (number << -length % 8).to_bytes(byte_length(length))


def unpack(book: Codebook, payload: bytes) -> Pmi:
    """Raise `ReportError` unless the payload is exactly one valid PMI."""
    payload_bits(book, payload)
    reader = _Reader(payload)
    count = 1 + reader.choice(book.max_coefficients, "number of coefficients")
    rotation = reader.choice(book.rotations, "rotation")
    beams = subset_members(reader.choice(comb(book.columns, book.beams), "beam index"), book.columns, book.beams)
    strongest_rank = reader.choice(count, "strongest coefficient")
    reference = reader.read(_REFERENCE_BITS)
    if reference == 0:
        raise ReportError("the PMI's reference amplitude is 0, which is reserved")
    candidates = _tap_candidates(book, reader.choice(_windows(book), "tap window"))
    tap_index = reader.choice(comb(len(candidates), book.taps - 1), "tap index")
    taps = (0, *(candidates[place] for place in subset_members(tap_index, len(candidates), book.taps - 1)))

    bitmap = np.array([reader.read(1) for _ in range(2 * book.beams * book.taps)], bool).reshape(book.taps, -1)
    if bitmap.sum() != count:
        raise ReportError(f"the PMI announces {count} coefficients, but its bitmap marks {bitmap.sum()}")
    if strongest_rank >= bitmap[0].sum():
        raise ReportError("the PMI's strongest coefficient is not at the first tap")
    strongest = int(np.flatnonzero(bitmap[0])[strongest_rank])
    sent = bitmap.copy()
    sent[0, strongest] = False
    amplitudes, phases = np.zeros((2, *bitmap.shape), np.int64)
    amplitudes[0, strongest] = len(AMPLITUDES) - 1
    amplitudes[sent] = [reader.read(_AMPLITUDE_BITS) for _ in range(count - 1)]
    phases[sent] = [reader.read(_PHASE_BITS) for _ in range(count - 1)]
    if reader.read(reader.left):
        raise ReportError("the bits after the PMI are not zero")
    return Pmi(rotation, beams, taps, strongest, reference, bitmap.T, amplitudes.T, phases.T)


def _width(choices: int) -> int:
    """⌈log2 choices⌉."""
    return (choices - 1).bit_length()


def _windows(book: Codebook) -> int:
    return 2 * book.taps if book.windowed else 1


def _tap_candidates(book: Codebook, window: int) -> list[int]:
    """The taps other than 0 that i1,6 chooses from, ascending. `window` is i1,5: M_initial modulo 2 M."""
    if not book.windowed:
        return list(range(1, book.subbands))
    first = window - 2 * book.taps if window else 0
    return sorted(tap % book.subbands for tap in range(first, first + 2 * book.taps) if tap)


class _Reader:
    def __init__(self, payload: bytes) -> None:
        self._number = int.from_bytes(payload)
        self.left = 8 * len(payload)

    def read(self, width: int) -> int:
        if width > self.left:
            raise ReportError("the payload is too short to be a PMI")
        self.left -= width
        return self._number >> self.left & (1 << width) - 1

    def choice(self, choices: int, name: str) -> int:
        value = self.read(_width(choices))
        if value >= choices:
            raise ReportError(f"the PMI's {name} is out of range")
        return value
