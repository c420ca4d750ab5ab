"""The UE's choice of a PMI in mode B, with the aims of `search`. No product or sum spans two reports.

Above rank 1, each lane tries one group of beams. It adds one layer after another, each with the beam and co-phases that
raise the rate most, and then chooses each layer again beside all the others. The layers stay orthogonal: two may share
a beam only with opposite co-phases.
"""

from typing import Any, NamedTuple

import numpy as np

from common.codecs.nr.type1 import codebook, search
from common.codecs.nr.type1.rates import largest_first, mmse_rate, respond, sampled_rows, whitened
from common.codecs.nr.type1.scheme_b import CO_PHASES, Codebook, Pmi
from common.codecs.shared.panel import beam_powers
from common.core.jit import in_place, inner_sum
from common.core.lanes import LANES, if_less, in_each_lane, load, load_complex, magnitude, store, zeros
from common.core.types import Complex, Integers, Real

_BEAMS_TRIED = 8
"""The strongest of each group."""
_ROUNDS = 2
_BARRED = -1e30


class _Room(NamedTuple):
    responses: Real
    """H v of each beam that is tried: [beam, row x rx x polarization]."""
    columns: Real
    """H w of the layers so far: [row, layer, rx]."""
    rates: Real
    """[co-phase, subband] of one beam."""
    best_co_phases: Real
    vector: Real
    sweep: Real


def best_by_sgcs(book: Codebook, wanted: Complex) -> list[Pmi]:
    """At rank 1 the codewords are those of mode A, under other indices."""
    pmis = search.best_by_sgcs(codebook.Codebook(book.n1, book.n2, book.subbands), wanted)
    places = book.beams.argsort(axis=None)[[pmi.i11 * book.grid[1] + pmi.i12 for pmi in pmis]]
    i11, i12 = (each.tolist() for each in np.divmod(places, book.n1 * book.n2))
    return [Pmi(rotation, [beam], [[c] for c in pmi.i2]) for rotation, beam, pmi in zip(i11, i12, pmis, strict=True)]


def best_by_rate(book: Codebook, channels: Complex, subband_rows: int) -> list[Pmi]:
    """A codeword of high rate for each of `channels` [report, rx, subcarrier, port]."""
    (count, rx), panel = channels.shape[:2], (book.n1, book.n2)
    rows, subbands = sampled_rows(channels, book.rank, subband_rows)
    blocks = rows.reshape(count, -1, book.n1 * book.n2)
    judged = whitened(rows).reshape(blocks.shape) if book.rank > 2 else blocks
    i11, i12 = _shortlist(book, beam_powers(judged, panel, book.grid)[:, book.beams])
    tried = np.ascontiguousarray(book.beams[i11[..., None], i12].mT)
    room = _Room(
        zeros(tried.shape[1], 2 * blocks.shape[1]),
        zeros(len(subbands) * book.rank, 2 * rx).reshape(len(subbands), book.rank, -1, LANES),
        zeros(len(CO_PHASES), book.subbands),
        zeros(1, book.subbands),
        zeros(1, 2 * blocks.shape[2]),
        zeros(book.rank + 1, 2 * book.rank),
    )
    beams, co_phases = np.zeros((count, book.rank, 1, LANES)), np.zeros((count, book.rank, book.subbands, LANES))
    rates = np.zeros((count, 1, LANES))
    _choose_layers(blocks, search.beam_table(panel, book.grid), tried, subbands, beams, co_phases, rates, room)
    reports, lane = np.arange(count), rates[:, 0].argmax(axis=1)
    chosen = np.take_along_axis(i12[reports, lane], beams[reports, :, 0, lane].astype(int), axis=1)
    i2 = co_phases[reports, :, :, lane].mT.astype(int)
    return list(map(Pmi, i11[reports, lane].tolist(), chosen.tolist(), i2.tolist()))


def _shortlist(book: Codebook, caught: Real) -> tuple[Integers, Integers]:
    """The best i1,1 [report, lane] and their best i1,2 [report, lane, beam], by the power that each has `caught`."""
    i12 = largest_first(caught, _BEAMS_TRIED)
    worth = np.take_along_axis(caught, i12[..., : book.rank], axis=-1) @ 0.5 ** np.arange(min(book.rank, i12.shape[2]))
    i11 = largest_first(worth, LANES).take(np.arange(LANES), axis=1, mode="wrap")
    return i11, i12[np.arange(len(i11))[:, None], i11]


@in_place
def _choose_layers(
    blocks: Complex,
    vectors: Complex,
    tried: Integers,
    subbands: Integers,
    beams: Real,
    co_phases: Real,
    rates: Real,
    room: _Room,
) -> None:
    """Write the layers' `beams`, as places in `tried` [report, beam, lane], their `co_phases`, and the `rates`."""
    rank = beams.shape[1]
    for report in range(len(blocks)):
        for beam in range(tried.shape[1]):
            respond(blocks[report], vectors, tried[report, beam], room.responses[beam:], room.vector)
        for step in range(_ROUNDS * rank):
            rate = _choose_layer(step % rank, min(step + 1, rank), subbands, beams[report], co_phases[report], room)
            store(rates, report, 0, rate)


@inner_sum
def _choose_layer(layer: int, layers: int, subbands: Integers, beams: Real, co_phases: Real, room: _Room) -> Any:
    """Give `layer` the beam and co-phases with which the first `layers` have the highest rate, and return that."""
    best = in_each_lane(_BARRED)
    for beam in range(len(room.responses)):
        for c in range(len(CO_PHASES)):
            for subband in range(co_phases.shape[1]):
                store(room.rates, c, subband, _penalty(layer, layers, beam, c, subband, beams, co_phases))
            for row in range(len(subbands)):
                _put_column(layer, row, beam, in_each_lane(CO_PHASES[c]), in_each_lane(0), room)
                rate = mmse_rate(room.columns[row], layers, room.sweep)
                store(room.rates, c, subbands[row], load(room.rates, c, subbands[row]) + rate)
        total = in_each_lane(0)
        for subband in range(co_phases.shape[1]):
            peak, choice = load(room.rates, 0, subband), in_each_lane(0)
            for c in range(1, len(CO_PHASES)):
                rate = load(room.rates, c, subband)
                peak, choice = if_less(peak, rate, rate, peak), if_less(peak, rate, c, choice)
            store(room.best_co_phases, 0, subband, choice)
            total += peak
        for subband in range(co_phases.shape[1]):
            new, old = load(room.best_co_phases, 0, subband), load(co_phases, layer, subband)
            store(co_phases, layer, subband, if_less(best, total, new, old))
        store(beams, layer, 0, if_less(best, total, beam, load(beams, layer, 0)))
        best = if_less(best, total, total, best)
    for row in range(len(subbands)):
        factor = in_each_lane(0j)
        for c in range(len(CO_PHASES)):
            factor = if_less(load(co_phases, layer, subbands[row]), c, factor, CO_PHASES[c])
        for beam in range(len(room.responses)):
            _put_column(layer, row, beam, factor, magnitude(load(beams, layer, 0) - beam), room)
    return best


@inner_sum
def _penalty(layer: int, layers: int, beam: int, c: int, subband: int, beams: Real, co_phases: Real) -> Any:
    """0, unless another layer has this beam with a co-phase that is not the opposite of `c`."""
    penalty = in_each_lane(0)
    for other in range(layers):
        if other != layer:
            clash = if_less(magnitude(load(co_phases, other, subband) - (c + 2) % 4), 1, penalty, _BARRED)
            penalty = if_less(magnitude(load(beams, other, 0) - beam), 1, clash, penalty)
    return penalty


@inner_sum
def _put_column(layer: int, row: int, beam: int, co_phase: Any, skip: Any, room: _Room) -> None:
    """H (v, φ v) becomes the layer's column in this `row`, in the lanes where `skip` is 0."""
    columns = room.columns[row]
    rx = columns.shape[1] // 2
    for antenna in range(rx):
        at = 2 * (row * rx + antenna)
        column = load_complex(room.responses, beam, at) + co_phase * load_complex(room.responses, beam, at + 1)
        store(columns, layer, antenna, if_less(skip, 1, column, load_complex(columns, layer, antenna)))
