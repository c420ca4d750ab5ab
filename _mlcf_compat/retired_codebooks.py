"""The released functions of 5G's codebooks, which took one report or one layer, over today's, which take batches."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from common.codecs.bits import require_length
from common.codecs.nr.etype2 import fitting, packing
from common.codecs.nr.etype2.codebook import FULL_AMPLITUDE, Codebook, Indices, beam_groups, precoders
from common.codecs.nr.etype2.search import Mask, best_pmis, into_lanes, out_of_lanes
from common.codecs.nr.type1 import codebook as type1
from common.codecs.nr.type1.search import best_by_rate, best_by_sgcs
from common.codecs.shared.fields import FieldReader
from common.core.types import Complex, Integers, Real

__all__ = ["Mask"]


@dataclass(frozen=True, eq=False)
class Pmi:
    """One layer of an eType II report. The arrays are [2 L, M], and hold the strongest coefficient too."""

    rotation: int
    beams: tuple[int, ...]
    taps: tuple[int, ...]
    strongest: int
    reference: int
    bitmap: NDArray[np.bool_]
    amplitudes: Integers
    phases: Integers


def _layers(book: Codebook, pmi: Indices) -> list[Pmi]:
    fields = np.zeros((3, book.rank * book.places), np.int64)
    fields[:, pmi.places] = [[1] * len(pmi.places), pmi.amplitudes, pmi.phases]
    fields[:2, np.arange(book.rank) * book.places + pmi.strongest] = [[1], [FULL_AMPLITUDE]]
    marks, amplitudes, phases = fields.reshape(3, book.rank, book.taps, -1).mT
    each = zip(map(tuple, pmi.taps), pmi.strongest, pmi.references, marks > 0, amplitudes, phases, strict=True)
    return [Pmi(pmi.rotation, tuple(pmi.beams), *own) for own in each]


def _indices(*layers: Pmi) -> Indices:
    taps, strongest, references = zip(*((each.taps, each.strongest, each.reference) for each in layers), strict=True)
    marks, amplitudes, phases = np.array([[each.bitmap, each.amplitudes, each.phases] for each in layers]).mT.swapaxes(
        0, 1
    )
    marks[range(len(layers)), 0, strongest] = 0
    sent = (each.tolist() for each in (np.flatnonzero(marks), amplitudes[marks > 0], phases[marks > 0]))
    return Indices(layers[0].rotation, layers[0].beams, taps, strongest, references, *sent)


def beam_vectors(book: Codebook, rotation: int, beams: tuple[int, ...]) -> Complex:
    return np.asarray(beam_groups(book.n1, book.n2)[rotation].take(beams, axis=0))


def precoder(book: Codebook, pmi: Pmi) -> Complex:
    return np.asarray(precoders(book, [_indices(*[pmi] * book.rank)])[0, 0])


def announced_bits(book: Codebook, payload: bytes) -> int:
    return packing.packed_bits(book, packing.read_count(book, FieldReader(payload)))


def payload_bits(book: Codebook, payload: bytes) -> int:
    require_length(payload, bits := announced_bits(book, payload))
    return bits


def pack(book: Codebook, pmi: Pmi, *further: Pmi) -> bytes:
    return packing.write_pmi(book, _indices(pmi, *further))[0]


def unpack(book: Codebook, payload: bytes) -> Pmi:
    return unpack_layers(book, payload)[0]


def unpack_layers(book: Codebook, payload: bytes) -> list[Pmi]:
    payload_bits(book, payload)
    return _layers(book, packing.read_pmi(book, payload)[0])


def choose_pmi(book: Codebook, wanted: Complex) -> Pmi:
    return choose_layers(book, wanted[None])[0]


def choose_layers(book: Codebook, wanted: Complex) -> list[Pmi]:
    return choose_many(book, wanted[None])[0]


def choose_many(book: Codebook, wanted: Complex) -> list[list[Pmi]]:
    return [_layers(book, pmi) for pmi in best_pmis(book, wanted)]


class Room(NamedTuple):
    """The memory that `align`, `settle` and `refine` worked in. They now bring their own."""

    dft: Real
    row: Real
    spectrum: Complex
    weights: Complex
    power: Real
    keys: Integers
    worth: Real
    taps: Mask


def align(projected: Complex, starts: Complex, room: Room) -> None:
    turns = into_lanes(np.zeros_like(starts[:, :, 0]))
    fitting.align(into_lanes(projected), turns, fitting.room_for(*projected.shape[1:]))
    starts[:] = projected[:, None] * out_of_lanes(turns, len(starts)).view(complex)[:, :, None]


def settle(starts: Complex, count: int, taps: int, windows: Mask, scores: Real, room: Room) -> None:
    turns, found = into_lanes(np.ones_like(starts[:, :1])), into_lanes(scores[:, None])
    own_room = fitting.room_for(*starts.shape[1:])
    fitting.settle(into_lanes(starts), turns, count, taps, into_lanes(windows[None])[0], found, own_room)
    starts *= out_of_lanes(turns, len(starts)).view(complex)
    scores[:] = out_of_lanes(found, len(starts))[:, 0]


def refine(
    starts: Complex, counts: Integers, taps: int, windows: Mask, rounds: int, fields: Integers, scores: Real, room: Room
) -> None:
    turns, own_room = into_lanes(np.ones_like(starts[:, :1])), fitting.room_for(*starts.shape[1:])
    fits, own_windows = fitting.fits_for(len(turns), 1, own_room), windows[np.arange(len(starts)) % len(windows)]
    shares = into_lanes(counts[:, None]), taps, into_lanes(own_windows)
    fitting.refine(into_lanes(starts), turns, *shares, rounds, fits, own_room)
    found: Any = fitting.Fits(*(out_of_lanes(each, len(starts))[:, 0] for each in fits))
    marks = found.amplitudes != fitting.NOT_REPORTED
    fields[:, 0], fields[:, 1], fields[:, 2] = marks, marks * found.amplitudes, marks * found.phases
    fields[:, 3, 0], fields[:, 3, 1, 0], fields[:, 3, 2, 0] = found.taps, found.strongest, found.references
    scores[:] = found.scores


def type1_precoder(book: type1.Codebook, pmi: type1.Pmi) -> Complex:
    return np.asarray(type1.precoders(book, [pmi])[0])


def choose_type1_pmi(book: type1.Codebook, wanted: Complex, gains: Real) -> type1.Pmi:
    return choose_by_rate(book, wanted.conj() * gains[..., None], 1) if book.rank > 1 else best_by_sgcs(book, wanted)[0]


def choose_by_rate(book: type1.Codebook, channel: Complex, subband_rows: int) -> type1.Pmi:
    return best_by_rate(book, channel[None], subband_rows)[0]
