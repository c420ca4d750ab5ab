"""A PMI as bits, with the field widths of TS 38.212 clause 6.3.2.1.2.

The order is K - 1, i1,1, i1,2, i1,8, i2,3, i1,5, i1,6, i1,7, i2,4, i2,5. A field that each layer has is given for all
layers before the next field. Within a layer, the last three run over the 2 L beams of the first tap, then of the
next. Stored reports depend on this layout.
"""

from collections.abc import Sequence
from functools import lru_cache
from math import comb

from common.codecs.bits import own_bytes
from common.codecs.nr.etype2.codebook import Codebook, Indices
from common.codecs.shared.fields import FieldReader, join_fields, joined, width
from common.core.errors import ReportError

_REFERENCE_BITS = 4
_AMPLITUDE_BITS = 3
_PHASE_BITS = 4


def subset_index(members: Sequence[int], size: int) -> int:
    """Σ_i C(size - 1 - n_i, k - i) for k ascending members n_i of range(size): TS 38.214 clause 5.2.2.2.3."""
    return sum(comb(size - 1 - member, len(members) - place) for place, member in enumerate(members))


@lru_cache(maxsize=4096)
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
    shared = (book.total_coefficients, book.rotations, book.beam_choices, book.windows)
    layer = width(_strongest_choices(book, coefficients)) + _REFERENCE_BITS + width(book.tap_choices) + book.places
    return sum(map(width, shared)) + book.rank * layer + (_AMPLITUDE_BITS + _PHASE_BITS) * (coefficients - book.rank)


def write_pmi(book: Codebook, pmi: Indices) -> tuple[bytes, int]:
    """The payload, and the bits of it that count."""
    count, size = len(pmi.places) + book.rank, book.rank * book.places
    window, tap_indices = _tap_indices(book, pmi.taps)
    marked = [*pmi.places, *(layer * book.places + row for layer, row in enumerate(pmi.strongest))]
    indicators = [sorted(marked).index(pmi.strongest[0])] if book.rank == 1 else pmi.strongest
    fields = [
        (count - 1, width(book.total_coefficients)),
        (pmi.rotation, width(book.rotations)),
        (subset_index(pmi.beams, book.columns), width(book.beam_choices)),
        joined(indicators, width(_strongest_choices(book, count))),
        joined(pmi.references, _REFERENCE_BITS),
        (window, width(book.windows)),
        joined(tap_indices, width(book.tap_choices)),
        (sum(1 << size - 1 - place for place in marked), size),
        joined(pmi.amplitudes, _AMPLITUDE_BITS),
        joined(pmi.phases, _PHASE_BITS),
    ]
    return join_fields(fields), packed_bits(book, count)


def read_pmi(book: Codebook, payload: bytes) -> tuple[Indices, int]:
    """The inverse of `write_pmi`. Raise `ReportError` unless the payload is a valid PMI and at most a spare byte."""
    reader, layers = FieldReader(payload), range(book.rank)
    count = read_count(book, reader)
    own_bytes(payload, bits := packed_bits(book, count))
    rotation = reader.choice(book.rotations, "rotation")
    beams = subset_members(reader.choice(book.beam_choices, "beam index"), book.columns, book.beams)
    indicators = [reader.choice(_strongest_choices(book, count), "strongest coefficient") for _ in layers]
    references = reader.several(book.rank, _REFERENCE_BITS)
    if 0 in references:
        raise ReportError("the PMI's reference amplitude is 0, which is reserved")
    window = reader.choice(book.windows, "tap window")
    taps = [_taps(book, window, reader.choice(book.tap_choices, "tap index")) for _ in layers]
    places = _read_bitmaps(book, reader, count)
    strongest = [places[indicators[0]]] if book.rank == 1 else indicators
    for layer, row in enumerate(strongest):
        if row >= 2 * book.beams or layer * book.places + row not in places:
            raise ReportError("the PMI's strongest coefficient is not at the first tap")
        places.remove(layer * book.places + row)
    amplitudes, phases = reader.several(len(places), _AMPLITUDE_BITS), reader.several(len(places), _PHASE_BITS)
    reader.finish()
    return Indices(rotation, beams, taps, strongest, references, places, amplitudes, phases), bits


def read_count(book: Codebook, reader: FieldReader) -> int:
    """K, from the first field."""
    count = 1 + reader.choice(book.total_coefficients, "number of coefficients")
    if count < book.rank:
        raise ReportError(f"the PMI announces {count} coefficients, fewer than its {book.rank} layers")
    return count


def _read_bitmaps(book: Codebook, reader: FieldReader, count: int) -> list[int]:
    """The places that i1,7 marks."""
    bitmaps = reader.several(book.rank, book.places)
    counts = [bitmap.bit_count() for bitmap in bitmaps]
    if sum(counts) != count:
        raise ReportError(f"the PMI announces {count} coefficients, but its bitmap marks {sum(counts)}")
    if max(counts) > book.max_coefficients:
        raise ReportError(f"the PMI's bitmap marks more than {book.max_coefficients} coefficients in one layer")
    places = []
    for layer, bitmap in enumerate(bitmaps, 1):
        while length := bitmap.bit_length():
            places.append(layer * book.places - length)
            bitmap ^= 1 << length - 1
    return places


def _strongest_choices(book: Codebook, count: int) -> int:
    """At rank 1, i1,8 counts among the reported coefficients. At higher ranks it is one of the 2 L rows."""
    return count if book.rank == 1 else 2 * book.beams


def _tap_indices(book: Codebook, taps: Sequence[Sequence[int]]) -> tuple[int, list[int]]:
    """i1,5, and each layer's i1,6."""
    used = {tap for layer in taps for tap in layer[1:]}
    window = next(window for window in range(book.windows) if used.issubset(_tap_candidates(book, window)))
    candidates = _tap_candidates(book, window)
    return window, [subset_index([candidates.index(tap) for tap in layer[1:]], len(candidates)) for layer in taps]


def _taps(book: Codebook, window: int, index: int) -> list[int]:
    """The inverse of `_tap_indices`, for one layer."""
    candidates = _tap_candidates(book, window)
    return [0] + [candidates[member] for member in subset_members(index, len(candidates), book.taps - 1)]


def _tap_candidates(book: Codebook, window: int) -> Sequence[int]:
    """The taps other than 0 that i1,6 chooses from, ascending. `window` is i1,5: M_initial modulo 2 M."""
    if not book.windowed:
        return range(1, book.subbands)
    first = window - 2 * book.taps if window else 0
    return [*range(1, first + 2 * book.taps), *range(book.subbands + first, book.subbands)]
