"""The UE's choice of PMI, which the standard leaves open. No product or sum spans two reports.

At rank 1 the codeword of highest SGCS is reported. At higher ranks a codeword's columns are too coarse to follow the
eigenvectors, so the strongest beams are compared by the rate of the receiver that scores them.
"""

import math
from functools import lru_cache

import numpy as np

from common.codecs.nr.type1.codebook import Codebook, Pmi
from common.codecs.nr.type1.rates import largest_first, mmse_rate, respond, sampled_rows, whitened
from common.codecs.shared.panel import beam_powers, dft_beams
from common.core.jit import in_place, inner_sum
from common.core.lanes import LANES, in_each_lane, load, load_complex, store, zeros
from common.core.types import Complex, Integers, Real

_SHORTLIST = 48
_COARSE_SHORTLIST, _COARSE_KEPT = 96, 4
_AROUND = np.indices((3, 3)).reshape(2, -1) - 1


def best_by_sgcs(book: Codebook, wanted: Complex) -> list[Pmi]:
    """The best of all codewords of rank 1, for each of the precoders `wanted` [report, subband, port]."""
    halves = np.ascontiguousarray(wanted, np.complex128).reshape(len(wanted), 2 * book.subbands, -1)
    beams, co_phases = np.zeros(len(wanted), np.int64), np.zeros((len(wanted), book.subbands), np.int64)
    caught = beam_powers(halves.conj(), book.block, book.grid)
    _best_beams(halves, beam_table(book.block, book.grid), caught, beams, co_phases)
    return _pmis(book, beams, np.zeros_like(beams), co_phases)


def best_by_rate(book: Codebook, channels: Complex, subband_rows: int) -> list[Pmi]:
    """The codeword of a shortlist with the highest rate, for each of `channels` [report, rx, subcarrier, port]."""
    rows, subbands = sampled_rows(channels, book.rank, subband_rows)
    if book.refined and book.rank > 2:
        i13, beams = _coarse_then_fine(book, rows, subbands)
    else:
        i13, beams = _shortlist(book, _caught(book, rows), _SHORTLIST)
    rates = _rates(book, rows, subbands, i13, beams)
    best = np.arange(len(rows)), rates.max(axis=2).sum(axis=2).argmax(axis=1)
    return _pmis(book, beams[best], i13[best], rates[best].argmax(axis=1))


@lru_cache(maxsize=8)
def beam_table(block: tuple[int, int], grid: tuple[int, int]) -> Complex:
    """[i1,1 x i1,2, port of a block]"""
    return dft_beams(block, grid, *np.indices(grid).reshape(2, -1))


def _pmis(book: Codebook, beams: Integers, i13: Integers, i2: Integers) -> list[Pmi]:
    i11, i12 = np.divmod(beams, book.grid[1])
    return list(map(Pmi, i11.tolist(), i12.tolist(), i13.tolist(), map(tuple, i2.tolist())))


@lru_cache(maxsize=8)
def _second_beams(book: Codebook) -> Integers:
    """[i1,3, first beam]: the beam of layers 2 and 4."""
    first = np.arange(math.prod(book.grid)).reshape(book.grid)
    return np.array([np.roll(first, -offsets[1], axis=(0, 1)).ravel() for offsets in book.offsets])


def _caught(book: Codebook, rows: Complex) -> Real:
    return beam_powers(rows.reshape(len(rows), -1, math.prod(book.block)), book.block, book.grid)


def _shortlist(book: Codebook, caught: Real, length: int) -> tuple[Integers, Integers]:
    """i1,3 and the first beam [report, candidate]: for each i1,3, the highest products of two `caught` powers."""
    second = _second_beams(book)
    beams = largest_first(caught[:, None] * caught[:, second], length // len(second))
    return np.indices(beams.shape)[1].reshape(len(beams), -1), beams.reshape(len(beams), -1)


def _coarse_then_fine(book: Codebook, rows: Complex, subbands: Integers) -> tuple[Integers, Integers]:
    """A shortlist for mode A at ranks 3 and 4, where power says little of the rate.

    It finds the rates on every second beam of each axis, and lists the neighbours of the best.
    """
    is_coarse = (np.indices(book.grid) % 2 == 0).all(axis=0).ravel()
    i13, beams = _shortlist(book, _caught(book, whitened(rows)) * is_coarse, _COARSE_SHORTLIST)
    rates = _rates(book, rows, subbands, i13, beams).max(axis=2).sum(axis=2)
    best = np.arange(len(rows))[:, None], largest_first(rates, _COARSE_KEPT)
    i11, i12 = np.divmod(beams[best][..., None], book.grid[1])
    around = np.ravel_multi_index((i11 + _AROUND[0], i12 + _AROUND[1]), book.grid, mode="wrap")
    return i13[best].repeat(around.shape[2], axis=1), around.reshape(len(rows), -1)


def _rates(book: Codebook, rows: Complex, subbands: Integers, i13: Integers, beams: Integers) -> Real:
    """[report, candidate, i2, subband] on the `sampled_rows`."""
    (count, candidates), vectors = beams.shape, beam_table(book.block, book.grid)
    blocks = rows.reshape(count, -1, vectors.shape[1])
    in_groups = np.arange(candidates + -candidates % LANES).reshape(-1, LANES) % candidates
    i13, beams = i13[:, in_groups], beams[:, in_groups]
    pairs = np.ascontiguousarray(np.stack([beams, _second_beams(book)[i13, beams]], axis=2))
    factors = book.factors.reshape(len(book.factors), book.co_phases * book.rank, -1).view(np.float64)
    factors = np.ascontiguousarray(factors[i13].transpose(0, 1, 3, 4, 2))
    rates = np.zeros((count, len(in_groups), book.co_phases, book.subbands, LANES))
    room = zeros(2, 2 * blocks.shape[1]), zeros(1, 2 * blocks.shape[2]), zeros(book.rank, 2 * rows.shape[2])
    _add_rates(blocks, vectors, pairs, factors, subbands, rates, *room, zeros(book.rank + 1, 2 * book.rank))
    return rates.transpose(0, 1, 4, 2, 3).copy().reshape(count, -1, *rates.shape[2:4])[:, :candidates]


@in_place
def _best_beams(halves: Complex, vectors: Complex, caught: Real, beams: Integers, co_phases: Integers) -> None:
    """With a = vᴴ w and b = vᴴ w' in the two polarizations, a codeword scores Σ |a + φ* b|² over the subbands.

    That is at least the power Σ |a|² + |b|² that its beam has `caught`, and at most twice it. So few beams can win.
    """
    for report in range(len(halves)):
        best = 0.0
        for power in caught[report]:
            best = max(best, power)
        best *= 1 - 1e-9
        for beam in range(len(vectors)):
            if 2 * caught[report, beam] > best:
                score = _score(halves[report], vectors[beam], co_phases[report])
                if score > best:
                    best, beams[report] = score, beam
        _score(halves[report], vectors[beams[report]], co_phases[report])


@inner_sum
def _score(halves: Complex, vector: Complex, co_phases: Integers) -> float:
    """One beam's score with the best `co_phases`, which it writes."""
    score = 0.0
    for subband in range(len(co_phases)):
        a, b = 0j, 0j
        for port in range(len(vector)):
            a += vector[port].conjugate() * halves[2 * subband, port]
            b += vector[port].conjugate() * halves[2 * subband + 1, port]
        cross, best = a.conjugate() * b, -1.0
        for i2 in range(4):
            if cross.real > best:
                best, co_phases[subband] = cross.real, i2
            cross = complex(cross.imag, -cross.real)
        score += (a * a.conjugate() + b * b.conjugate()).real + 2 * best
    return score


@in_place
def _add_rates(
    blocks: Complex,
    vectors: Complex,
    pairs: Integers,
    factors: Real,
    subbands: Integers,
    rates: Real,
    responses: Real,
    room: Real,
    columns: Real,
    a: Real,
) -> None:
    """`rates` [report, group, i2, subband], of codewords with the `factors` [report, group, i2 x layer, block]."""
    rank, rx, per_antenna = len(columns), columns.shape[1] // 2, factors.shape[3] // 2
    for report in range(len(blocks)):
        for group in range(factors.shape[1]):
            own_factors, own_rates = factors[report, group], rates[report, group]
            for beam in range(2):
                respond(blocks[report], vectors, pairs[report, group, beam], responses[beam:], room)
            for i2 in range(len(own_rates)):
                for row in range(len(subbands)):
                    for layer in range(rank):
                        for antenna in range(rx):
                            total = in_each_lane(0j)
                            for block in range(per_antenna):
                                response = load_complex(
                                    responses, layer & 1, (row * rx + antenna) * per_antenna + block
                                )
                                total += response * load_complex(own_factors, i2 * rank + layer, block)
                            store(columns, layer, antenna, total)
                    store(
                        own_rates, i2, subbands[row], load(own_rates, i2, subbands[row]) + mmse_rate(columns, rank, a)
                    )
