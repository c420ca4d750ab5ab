"""The UE's choice of PMI, which the standard leaves open. No product or sum spans two reports.

At rank 1 the codeword of highest SGCS is reported. At higher ranks a codeword's columns are too coarse to follow the
eigenvectors, so the strongest beams are compared by the rate of the receiver that scores them.
"""

import math
from functools import lru_cache

import numpy as np

from common.codecs.nr.type1.codebook import Codebook, Pmi
from common.codecs.nr.type1.rates import largest_first, mmse_rate, respond, sampled_rows
from common.codecs.shared.panel import beam_powers, dft_beams
from common.core.jit import in_place, inner_sum
from common.core.lanes import LANES, in_each_lane, load, load_complex, store, zeros
from common.core.types import Complex, Integers, Real

_SHORTLIST = 48


def best_by_sgcs(book: Codebook, wanted: Complex) -> list[Pmi]:
    """The best of all codewords of rank 1, for each of the precoders `wanted` [report, subband, port]."""
    halves = np.ascontiguousarray(wanted, np.complex128).reshape(len(wanted), 2 * book.subbands, -1)
    beams, co_phases = np.zeros(len(wanted), np.int64), np.zeros((len(wanted), book.subbands), np.int64)
    caught = beam_powers(halves.conj(), book.block, book.grid)
    _best_beams(halves, beam_table(book.block, book.grid), caught, beams, co_phases)
    return _pmis(book, beams, np.zeros_like(beams), co_phases)


def best_by_rate(book: Codebook, channels: Complex, subband_rows: int) -> list[Pmi]:
    """The codeword of a shortlist with the highest rate, for each of `channels` [report, rx, subcarrier, port]."""
    (count, rx), vectors = channels.shape[:2], beam_table(book.block, book.grid)
    rows, subbands = sampled_rows(channels, book.rank, subband_rows)
    blocks = rows.reshape(count, -1, vectors.shape[1])
    i13, pairs = _shortlist(book, beam_powers(blocks, book.block, book.grid))
    factors = np.ascontiguousarray(book.factors[i13].reshape(*i13.shape, -1).view(np.float64).mT)
    rates = np.zeros((count, len(i13), book.co_phases, book.subbands, LANES))
    room = zeros(2, 2 * blocks.shape[1]), zeros(1, 2 * blocks.shape[2]), zeros(book.rank, 2 * rx)
    factors = factors.reshape(len(i13), book.co_phases * book.rank, -1, LANES)
    _add_rates(blocks, vectors, pairs, factors, subbands, rates, *room, zeros(book.rank + 1, 2 * book.rank))
    group, lane = np.divmod(rates.max(axis=2).sum(axis=2).reshape(count, -1).argmax(axis=1), LANES)
    reports = np.arange(count)
    return _pmis(
        book, pairs[reports, group, 0, lane], i13[group, lane], rates[reports, group, :, :, lane].argmax(axis=1)
    )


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


def _shortlist(book: Codebook, caught: Real) -> tuple[Integers, Integers]:
    """For each i1,3, the pairs of beams whose `caught` powers [report, beam] have the highest product.

    It gives i1,3 [group, lane] and the beams [report, group, 2, lane]. The first candidates also fill the last group.
    """
    second = _second_beams(book)
    best = largest_first(caught[:, None] * caught[:, second], _SHORTLIST // len(second))
    i13, place = np.divmod(np.arange(best[0].size + -best[0].size % LANES) % best[0].size, best.shape[2])
    first = best[:, i13, place].reshape(len(best), -1, LANES)
    i13 = i13.reshape(-1, LANES)
    return i13, np.ascontiguousarray(np.stack([first, second[i13, first]], axis=2))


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
    """`rates` [report, group, i2, subband], of codewords with the `factors` [group, i2 x layer, block]."""
    rank, rx, per_antenna = len(columns), columns.shape[1] // 2, factors.shape[2] // 2
    for report in range(len(blocks)):
        for group in range(len(factors)):
            own_factors, own_rates = factors[group], rates[report, group]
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
