"""The UE's choice of PMI, which the standard leaves open.

At rank 1 every codeword is tried, and the one of highest SGCS is reported. At higher ranks a codeword's columns are
too coarse to follow the eigenvectors, so the strongest beams are compared by the rate of the receiver that scores them.
"""

import math
from functools import lru_cache

import numpy as np

from common.codecs.nr.type1.codebook import Codebook, Pmi
from common.codecs.shared.panel import dft_beams
from common.core.jit import in_place, inner
from common.core.types import Complex, Integers, Real
from common.mimo.metrics import snapshot_rms

_SHORTLIST = 48
_LEAST_ROWS = 13
"""So many subcarriers, and one of each subband, stand for all."""
_NOMINAL_SNR = 10.0
"""10 dB before beamforming. An encoder is not told the SNR of its link."""


def choose_pmi(book: Codebook, wanted: Complex, gains: Real) -> Pmi:
    """The best PMI for the precoders `wanted` [layer, subband, port], of singular values `gains` [layer, subband]."""
    if book.rank > 1:
        return choose_by_rate(book, wanted.conj() * gains[..., None], 1)
    # vᴴ wanted as [subband, polarization, beam], and then wᴴ wanted as [subband, i2, beam]
    responses = wanted[0].astype(np.complex64).reshape(book.subbands, 2, -1) @ _beams(book).conj().T
    overlaps = book.factors[0, :, 0].conj().astype(np.complex64) @ responses
    scores = overlaps.real**2 + overlaps.imag**2
    best = int(scores.max(axis=1).sum(axis=0).argmax())
    return Pmi(*divmod(best, book.grid[1]), 0, tuple(scores[:, :, best].argmax(axis=1).tolist()))


def choose_by_rate(book: Codebook, channel: Complex, subband_rows: int) -> Pmi:
    """The PMI W with the highest rate on `channel` H [rx, subcarrier, port], behind a linear MMSE receiver:

    rate = Σ over subcarriers and layers l of -ln [(I + SNR Wᴴ Hᴴ H W / rank)⁻¹]_ll
    """
    rx, subcarriers, tx = channel.shape
    step = min(subband_rows, max(1, subcarriers // _LEAST_ROWS))
    rows = np.minimum(np.arange(0, subcarriers, step) + step // 2, subcarriers - 1)
    scale = math.sqrt(_NOMINAL_SNR / (book.rank * tx)) / max(snapshot_rms(channel), 1e-300)
    beams = _beams(book)
    blocks = (channel.swapaxes(0, 1)[rows] * scale).astype(np.complex64).reshape(-1, beams.shape[1])

    i13, pairs = _shortlist(book, np.vecdot(beams, beams @ (blocks.T @ blocks.conj())).real)
    used, places = np.unique(pairs, return_inverse=True)
    responses = (beams[used] @ blocks.T).reshape(len(used), len(rows), rx, -1)
    rates = np.zeros((len(i13), book.co_phases, book.subbands))
    room = np.empty((book.rank + 1, book.rank + rx), np.complex128)
    _add_rates(responses, places.reshape(pairs.shape), book.factors[i13], rows // subband_rows, rates, room)
    best = rates.max(axis=1).sum(axis=1).argmax()
    return Pmi(*divmod(int(pairs[best, 0]), book.grid[1]), int(i13[best]), tuple(rates[best].argmax(axis=0).tolist()))


@lru_cache(maxsize=8)
def _beams(book: Codebook) -> Complex:
    """[i1,1 x i1,2, port of a block]"""
    return dft_beams(book.block, book.grid, *np.indices(book.grid).reshape(2, -1)).astype(np.complex64)


@lru_cache(maxsize=8)
def _second_beams(book: Codebook) -> Integers:
    """[i1,3, first beam]: the beam of layers 2 and 4."""
    first = np.arange(math.prod(book.grid)).reshape(book.grid)
    return np.array([np.roll(first, -offsets[1], axis=(0, 1)).ravel() for offsets in book.offsets])


def _shortlist(book: Codebook, caught: Real) -> tuple[Integers, Integers]:
    """i1,3 and the two beams [candidate, 2] whose `caught` powers have the highest product, for each i1,3."""
    second = _second_beams(book)
    first = np.argsort(-caught * caught[second], kind="stable")[:, : _SHORTLIST // len(second)]
    i13 = np.arange(len(second)).repeat(first.shape[1])
    return i13, np.stack([first.ravel(), second[i13, first.ravel()]], axis=1)


@in_place
def _add_rates(
    responses: Complex, beams: Integers, factors: Complex, subbands: Integers, rates: Real, room: Complex
) -> None:
    """`rates` [candidate, i2, subband], from `responses` H v [beam, subcarrier, rx, block]."""
    candidates, co_phases, rank, blocks = factors.shape
    rx = responses.shape[2]
    for candidate in range(candidates):
        for i2 in range(co_phases):
            for row in range(len(subbands)):
                for layer in range(rank):
                    beam = beams[candidate, layer & 1]
                    for antenna in range(rx):
                        total = 0j
                        for block in range(blocks):
                            total += responses[beam, row, antenna, block] * factors[candidate, i2, layer, block]
                        room[layer, rank + antenna] = total
                rates[candidate, i2, subbands[row]] += _mmse_rate(room)


@inner
def _mmse_rate(room: Complex) -> float:
    """-Σ ln (A⁻¹)_ll for A = I + Gᴴ G, by sweeping A's lower triangle. Gᵀ lies right of the room for A."""
    rank = len(room) - 1
    for i in range(rank):
        for j in range(i + 1):
            total = 1 + 0j if i == j else 0j
            for antenna in range(rank, room.shape[1]):
                total += room[i, antenna] * room[j, antenna].conjugate()
            room[i, j] = total
    # Codewords that hold the same columns in another order have one rate, and the strongest layer is to come first.
    column, product = room[rank], 1 + 1e-5 / math.sqrt(room[0, 0].real)
    for k in range(rank):
        inverse = 1 / room[k, k].real
        for i in range(rank):
            column[i] = room[i, k] if i >= k else room[k, i].conjugate()
        for i in range(rank):
            scaled = complex(inverse * column[i].real, inverse * column[i].imag)
            for j in range(i + 1):
                if i == k:
                    room[i, j] = -inverse if j == k else inverse * column[j].conjugate()
                else:
                    room[i, j] = scaled if j == k else room[i, j] - scaled * column[j].conjugate()
    for k in range(rank):
        product *= -room[k, k].real
    return -math.log(product)
