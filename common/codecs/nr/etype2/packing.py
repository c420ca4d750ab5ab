"""A PMI as bits, with the field widths of TS 38.212 clause 6.3.2.1.2.

The order is K - 1, i1,1, i1,2, i1,8, i2,3, i1,5, i1,6, and then the coefficients. A field that each layer has is given
for all layers before the next field. Stored reports depend on both layouts of the coefficients:

- Without a budget, i1,7, i2,4 and i2,5 each run over the layers, within a layer over its taps, and then over the rows.
- With a budget, the payload is the standard's very sequence of Table 6.3.2.1.2-5A, and ends with the last group that
  fits. Each group has its share of i2,4, i2,5 and i1,7, in the order of their priority: TS 38.214 clause 5.2.3.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate
from math import comb

from common.codecs.bits import own_bytes
from common.codecs.nr.etype2.codebook import FULL_REFERENCE, Codebook, Indices
from common.codecs.shared.fields import FieldReader, join_fields, joined, width
from common.core.errors import ReportError
from common.core.types import ceil_div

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


def group_bits(book: Codebook, coefficients: int) -> tuple[int, int, int, int]:
    """The bits in CSI part 1 and in groups 0, 1 and 2 of part 2, for K = `coefficients` in all layers.

    These are Tables 6.3.2.1.2-8, -1A and -5A.
    """
    (early, early_marks), (late, late_marks) = _shares(book, coefficients)
    beams = width(book.rotations) + width(book.beam_choices) + book.rank * width(_strongest_choices(book, coefficients))
    taps = width(book.windows) + book.rank * (_REFERENCE_BITS + width(book.tap_choices))
    value = _AMPLITUDE_BITS + _PHASE_BITS
    return width(book.total_coefficients), beams, taps + value * early + early_marks, value * late + late_marks


@lru_cache(maxsize=1024)
def packed_bits(book: Codebook, coefficients: int) -> int:
    """The length of a whole PMI with K = `coefficients`."""
    return sum(group_bits(book, coefficients))


def write_pmi(book: Codebook, pmi: Indices, budget: int | None = None) -> tuple[bytes, int]:
    """The payload, and the bits of it that count. A `budget` must hold at least group 0."""
    count, size = len(pmi.places) + book.rank, book.rank * book.places
    window, tap_indices = _tap_indices(book, pmi.taps)
    marked = {*pmi.places, *(layer * book.places + row for layer, row in enumerate(pmi.strongest))}
    indicators = [sorted(marked).index(pmi.strongest[0])] if book.rank == 1 else pmi.strongest
    fields = [
        (count - 1, width(book.total_coefficients)),
        (pmi.rotation, width(book.rotations)),
        (subset_index(pmi.beams, book.columns), width(book.beam_choices)),
        joined(indicators, width(_strongest_choices(book, count))),
    ]
    groups, bits = _groups_that_fit(book, count, budget)
    if groups > 1:
        fields += joined(pmi.references, _REFERENCE_BITS), (window, width(book.windows))
        fields.append(joined(tap_indices, width(book.tap_choices)))
    if budget is None:
        fields.append((sum(1 << size - 1 - place for place in marked), size))
        fields += joined(pmi.amplitudes, _AMPLITUDE_BITS), joined(pmi.phases, _PHASE_BITS)
    else:
        order = _by_priority(book, pmi.taps)
        values = dict(zip(pmi.places, zip(pmi.amplitudes, pmi.phases, strict=True), strict=True))
        sent, marks = [values[place] for place in order if place in values], [place in marked for place in order]
        for own, own_marks in _shares(book, count)[: groups - 1]:
            fields.append(joined([amplitude for amplitude, _ in sent[:own]], _AMPLITUDE_BITS))
            fields += joined([phase for _, phase in sent[:own]], _PHASE_BITS), joined(marks[:own_marks], 1)
            sent, marks = sent[own:], marks[own_marks:]
    return join_fields(fields), bits


def read_pmi(book: Codebook, payload: bytes, budget: int | None = None) -> tuple[Indices, int]:
    """The inverse of `write_pmi`. Raise `ReportError` unless the payload is a valid PMI and at most a spare byte.

    A coefficient whose group is missing counts as 0, which is its mean.
    """
    reader, layers = FieldReader(payload), range(book.rank)
    count = read_count(book, reader)
    groups, bits = _groups_that_fit(book, count, budget)
    own_bytes(payload, bits)
    rotation = reader.choice(book.rotations, "rotation")
    beams = subset_members(reader.choice(book.beam_choices, "beam index"), book.columns, book.beams)
    indicators = [reader.choice(_strongest_choices(book, count), "strongest coefficient") for _ in layers]
    if groups == 1:
        reader.finish()
        taps, strongest = [list(range(book.taps))] * book.rank, _likeliest_rows(book, indicators)
        return Indices(rotation, beams, taps, strongest, [FULL_REFERENCE] * book.rank, [], [], []), bits
    references = reader.several(book.rank, _REFERENCE_BITS)
    if 0 in references:
        raise ReportError("the PMI's reference amplitude is 0, which is reserved")
    window = reader.choice(book.windows, "tap window")
    taps = [_taps(book, window, reader.choice(book.tap_choices, "tap index")) for _ in layers]
    if budget is None:
        places = _marked(reader.read(book.rank * book.places), book.rank * book.places)
        amplitudes = reader.several(count - book.rank, _AMPLITUDE_BITS)
        phases, unknown = reader.several(count - book.rank, _PHASE_BITS), []
    else:
        unknown, places, amplitudes, phases = _by_priority(book, taps), [], [], []
        for own, marks in _shares(book, count)[: groups - 1]:
            amplitudes += reader.several(own, _AMPLITUDE_BITS)
            phases += reader.several(own, _PHASE_BITS)
            places += [unknown[at] for at in _marked(reader.read(marks), marks)]
            unknown = unknown[marks:]
    _require_counts(book, count, places, len(unknown))
    strongest = _take_strongest(book, indicators, places, unknown)
    reader.finish()
    return Indices(rotation, beams, taps, strongest, references, places[: len(phases)], amplitudes, phases), bits


def read_count(book: Codebook, reader: FieldReader) -> int:
    """K, from the first field."""
    count = 1 + reader.choice(book.total_coefficients, "number of coefficients")
    if count < book.rank:
        raise ReportError(f"the PMI announces {count} coefficients, fewer than its {book.rank} layers")
    return count


def _shares(book: Codebook, count: int) -> tuple[tuple[int, int], tuple[int, int]]:
    """For groups 1 and 2: how many amplitudes and phases they hold, and how many marks of the bitmaps."""
    first = max(0, ceil_div(count, 2) - book.rank), book.rank * book.places - count // 2
    return first, (min(count - book.rank, count // 2), count // 2)


def _groups_that_fit(book: Codebook, count: int, budget: int | None) -> tuple[int, int]:
    """How many of the groups 0, 1 and 2 a payload holds, and its bits."""
    if budget is None:
        return 3, packed_bits(book, count)
    _, *lengths = accumulate(group_bits(book, count))
    groups = 1 + sum(length <= budget for length in lengths[1:])
    return groups, lengths[groups - 1]


def _by_priority(book: Codebook, taps: Sequence[Sequence[int]]) -> list[int]:
    """All places by Pri(l, i, f) = 2 L v π(f) + v i + l, for v layers and π(f) = min(2 n3, 2 (N3 - n3) - 1)."""
    rows, rank = 2 * book.beams, book.rank
    priorities = [
        rows * rank * min(2 * tap, 2 * (book.subbands - tap) - 1) + rank * row + layer
        for layer in range(rank)
        for tap in taps[layer]
        for row in range(rows)
    ]
    return sorted(range(len(priorities)), key=priorities.__getitem__)


def _marked(bitmap: int, bits: int) -> list[int]:
    """Where the ones are, from the most significant of so many `bits`."""
    places = []
    while length := bitmap.bit_length():
        places.append(bits - length)
        bitmap ^= 1 << length - 1
    return places


def _require_counts(book: Codebook, count: int, places: list[int], unknown: int) -> None:
    if not len(places) <= count <= len(places) + unknown:
        raise ReportError(f"the PMI announces {count} coefficients, but its bitmap marks {len(places)}")
    layers = [place // book.places for place in places] if count > book.max_coefficients else []
    if layers and max(map(layers.count, range(book.rank))) > book.max_coefficients:
        raise ReportError(f"the PMI's bitmap marks more than {book.max_coefficients} coefficients in one layer")


def _take_strongest(book: Codebook, indicators: list[int], places: list[int], unknown: list[int]) -> list[int]:
    """Each layer's strongest row, whose place leaves the marked `places`.

    With a single tap, its mark may be among the `unknown` ones. At rank 1 those are then taken for ones.
    """
    rows = [(places + unknown)[indicators[0]]] if book.rank == 1 else indicators
    for layer, row in enumerate(rows):
        place = layer * book.places + row
        if row >= 2 * book.beams or not (place in places or place in unknown):
            raise ReportError("the PMI's strongest coefficient is not at the first tap")
        if place in places:
            places.remove(place)
    return rows


def _likeliest_rows(book: Codebook, indicators: list[int]) -> list[int]:
    """Each layer's strongest row, from group 0 alone.

    At rank 1, i1,8 only counts the marked rows before it, but most rows of tap 0 are marked. At higher ranks a row that
    an earlier layer has gives way to the other polarization or the next beam, so that the layers stay apart.
    """
    size = 2 * book.beams
    if book.rank == 1:
        return [min(indicators[0], size - 1)]
    rows: list[int] = []
    for row in indicators:
        choices = ((row + beam + side) % size for beam in range(book.beams) for side in (0, book.beams))
        rows.append(next(choice for choice in choices if choice not in rows))
    return rows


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
