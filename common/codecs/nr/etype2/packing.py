"""A PMI as bits, with the field widths of TS 38.212 clause 6.3.2.1.2.

The order is K - 1, i1,1, i1,2, i1,8, i2,3, i1,5, i1,6, i1,7, i2,4, i2,5. A field that each layer has is given for all
layers before the next field. Within a layer, the last three run over the 2 L beams of the first tap, then of the
next. Stored reports depend on this layout.
"""

from collections.abc import Sequence
from math import comb

import numpy as np
from numpy.typing import NDArray

from common.codecs.bits import byte_length, require_length
from common.codecs.nr.etype2.codebook import AMPLITUDES, Codebook, Pmi
from common.codecs.shared.fields import FieldReader, join_fields, width
from common.core.errors import ReportError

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
    """The length of a PMI with K = `coefficients` in all its layers: Tables 6.3.2.1.2-1A and 6.3.2.1.2-8."""
    shared = (book.total_coefficients, book.rotations, comb(book.columns, book.beams), _windows(book))
    layer = width(_strongest_choices(book, coefficients)) + _REFERENCE_BITS + width(_tap_choices(book))
    bitmap = 2 * book.beams * book.taps
    values = (_AMPLITUDE_BITS + _PHASE_BITS) * (coefficients - book.rank)
    return sum(map(width, shared)) + book.rank * (layer + bitmap) + values


def announced_bits(book: Codebook, payload: bytes) -> int:
    """The length that a payload's first field announces."""
    reader = FieldReader(payload[: byte_length(width(book.total_coefficients))])
    return packed_bits(book, _read_count(book, reader))


def payload_bits(book: Codebook, payload: bytes) -> int:
    """`announced_bits`, checked against the payload's bytes."""
    bits = announced_bits(book, payload)
    require_length(payload, bits)
    return bits


def pack(book: Codebook, pmi: Pmi, *further: Pmi) -> bytes:
    """The payload of a report's layers, of which there must be `book.rank`."""
    layers = (pmi, *further)
    count = sum(int(layer.bitmap.sum()) for layer in layers)
    taps = {tap for layer in layers for tap in layer.taps[1:]}
    window = next(i for i in range(_windows(book)) if taps <= set(_tap_candidates(book, i)))
    candidates = _tap_candidates(book, window)
    tap_indices = [subset_index([candidates.index(tap) for tap in each.taps[1:]], len(candidates)) for each in layers]
    strongest = [layer.strongest for layer in layers]
    bitmaps = np.array([layer.bitmap.T for layer in layers])
    sent = _sent(bitmaps, strongest)
    if book.rank == 1:
        strongest = [int(pmi.bitmap[: pmi.strongest, 0].sum())]
    fields = [
        ([count - 1], width(book.total_coefficients)),
        ([pmi.rotation], width(book.rotations)),
        ([subset_index(pmi.beams, book.columns)], width(comb(book.columns, book.beams))),
        (strongest, width(_strongest_choices(book, count))),
        ([layer.reference for layer in layers], _REFERENCE_BITS),
        ([window], width(_windows(book))),
        (tap_indices, width(_tap_choices(book))),
        (bitmaps.ravel().tolist(), 1),
        (np.array([layer.amplitudes.T for layer in layers])[sent].tolist(), _AMPLITUDE_BITS),
        (np.array([layer.phases.T for layer in layers])[sent].tolist(), _PHASE_BITS),
    ]
    return join_fields((value, bits) for values, bits in fields for value in values)


def unpack(book: Codebook, payload: bytes) -> Pmi:
    """The first layer of `unpack_layers`."""
    return unpack_layers(book, payload)[0]


def unpack_layers(book: Codebook, payload: bytes) -> list[Pmi]:
    """The inverse of `pack`. Raise `ReportError` unless the payload is exactly one valid PMI."""
    payload_bits(book, payload)
    reader, layers = FieldReader(payload), range(book.rank)
    count = _read_count(book, reader)
    rotation = reader.choice(book.rotations, "rotation")
    beams = subset_members(reader.choice(comb(book.columns, book.beams), "beam index"), book.columns, book.beams)
    indicators = [reader.choice(_strongest_choices(book, count), "strongest coefficient") for _ in layers]
    references = [reader.read(_REFERENCE_BITS) for _ in layers]
    if 0 in references:
        raise ReportError("the PMI's reference amplitude is 0, which is reserved")
    candidates = _tap_candidates(book, reader.choice(_windows(book), "tap window"))
    tap_indices = [reader.choice(_tap_choices(book), "tap index") for _ in layers]
    taps = [(0, *(candidates[n] for n in subset_members(i, len(candidates), book.taps - 1))) for i in tap_indices]

    bitmaps = _read_bitmaps(book, reader, count)
    strongest = _strongest_rows(bitmaps, indicators)
    sent = _sent(bitmaps, strongest)
    amplitudes, phases = np.zeros((2, *bitmaps.shape), np.int64)
    amplitudes[bitmaps & ~sent] = len(AMPLITUDES) - 1
    amplitudes[sent] = [reader.read(_AMPLITUDE_BITS) for _ in range(count - book.rank)]
    phases[sent] = [reader.read(_PHASE_BITS) for _ in range(count - book.rank)]
    reader.finish()
    return [
        Pmi(rotation, beams, taps[i], strongest[i], references[i], bitmaps[i].T, amplitudes[i].T, phases[i].T)
        for i in layers
    ]


def _read_count(book: Codebook, reader: FieldReader) -> int:
    count = 1 + reader.choice(book.total_coefficients, "number of coefficients")
    if count < book.rank:
        raise ReportError(f"the PMI announces {count} coefficients, fewer than its {book.rank} layers")
    return count


def _read_bitmaps(book: Codebook, reader: FieldReader, count: int) -> NDArray[np.bool_]:
    """i1,7 as [layer, tap, 2 L]."""
    marks = [reader.read(1) for _ in range(book.rank * book.taps * 2 * book.beams)]
    bitmaps = np.array(marks, bool).reshape(book.rank, book.taps, -1)
    if sum(marks) != count:
        raise ReportError(f"the PMI announces {count} coefficients, but its bitmap marks {sum(marks)}")
    if bitmaps.sum(axis=(1, 2)).max() > book.max_coefficients:
        raise ReportError(f"the PMI's bitmap marks more than {book.max_coefficients} coefficients in one layer")
    return bitmaps


def _strongest_choices(book: Codebook, count: int) -> int:
    """At rank 1, i1,8 counts among the reported coefficients. At higher ranks it is one of the 2 L rows."""
    return count if book.rank == 1 else 2 * book.beams


def _strongest_rows(bitmaps: NDArray[np.bool_], indicators: list[int]) -> list[int]:
    rows = np.flatnonzero(bitmaps[0, 0])[indicators[0] :][:1].tolist() if len(bitmaps) == 1 else indicators
    if not rows or not bitmaps[range(len(bitmaps)), 0, rows].all():
        raise ReportError("the PMI's strongest coefficient is not at the first tap")
    return rows


def _sent(bitmaps: NDArray[np.bool_], strongest: list[int]) -> NDArray[np.bool_]:
    """The coefficients whose amplitude and phase are in the payload: all but each layer's strongest."""
    sent = bitmaps.copy()
    sent[range(len(sent)), 0, strongest] = False
    return sent


def _tap_choices(book: Codebook) -> int:
    return comb((2 * book.taps if book.windowed else book.subbands) - 1, book.taps - 1)


def _windows(book: Codebook) -> int:
    return 2 * book.taps if book.windowed else 1


def _tap_candidates(book: Codebook, window: int) -> list[int]:
    """The taps other than 0 that i1,6 chooses from, ascending. `window` is i1,5: M_initial modulo 2 M."""
    if not book.windowed:
        return list(range(1, book.subbands))
    first = window - 2 * book.taps if window else 0
    return sorted(tap % book.subbands for tap in range(first, first + 2 * book.taps) if tap)
