"""The UE's choice of PMI, which the standard leaves open.

At rank 1 every codeword is tried, and the one of highest SGCS is reported. At higher ranks a codeword's columns are
too coarse to follow the eigenvectors one by one, so the most promising codewords are compared by the rate they give.
"""

import numpy as np

from common.codecs.nr.type1.codebook import Codebook, Pmi
from common.codecs.shared.panel import beam_responses
from common.core.types import Complex, Integers, Real

_SHORTLIST = 8
_NOMINAL_SNR = 10.0
"""10 dB before beamforming. An encoder is not told the SNR of its link."""


def choose_pmi(book: Codebook, wanted: Complex, gains: Real) -> Pmi:
    """The best PMI for the precoders `wanted` [layer, subband, port], of singular values `gains` [layer, subband].

    Above rank 1, a subband's codeword W scores ln det(I + SNR Wᴴ Hᴴ H W / rank) plus the sum of its layers' SGCS,
    where H is the part of the channel that lies in the wanted layers.
    """
    blocks = wanted.astype(np.complex64).reshape(book.rank, book.subbands, -1, *book.block)
    # [i1,1, i1,2, layer, subband, block]
    responses = np.ascontiguousarray(beam_responses(blocks, book.grid).transpose(3, 4, 0, 1, 2))
    candidates = np.indices((1, *book.grid)).reshape(3, -1) if book.rank == 1 else _shortlist(book, responses, gains)
    i13, i11, i12 = candidates
    k1, k2 = book.offsets[i13].transpose(2, 0, 1)
    seen = responses[(i11[:, None] + k1) % book.grid[0], (i12[:, None] + k2) % book.grid[1]]
    factors = book.factors[i13].conj().astype(np.complex64) / blocks.shape[2] ** 0.5
    # wᴴ wanted, as [candidate, i2, subband, column, layer]
    overlaps = np.einsum("cnwb,cwlsb->cnswl", factors, seen, optimize=True)
    scores = np.sum(np.abs(np.diagonal(overlaps, axis1=-2, axis2=-1)) ** 2, axis=-1)
    if book.rank > 1:
        received = overlaps * _amplitudes(book, gains).T[:, None]
        scores = scores + np.linalg.slogdet(np.eye(book.rank) + received @ received.conj().swapaxes(-1, -2))[1]
    best = scores.max(axis=1).sum(axis=1).argmax()
    return Pmi(int(i11[best]), int(i12[best]), int(i13[best]), tuple(scores[best].argmax(axis=0).tolist()))


def _amplitudes(book: Codebook, gains: Real) -> Real:
    """The gains, scaled so that a subband's layers together have the nominal SNR times the array's gain."""
    relative = gains / (gains.max() or 1)
    mean_power = np.sum(relative**2, axis=0).mean() or 1
    return np.asarray(relative * np.sqrt(_NOMINAL_SNR * 2 * book.n1 * book.n2 / mean_power))


def _shortlist(book: Codebook, responses: Complex, gains: Real) -> Integers:
    """(i1,3, i1,1, i1,2) of the beams that do best for each i1,3, by Σ_layers ln(1 + the power that they catch)."""
    caught = np.sum(responses.real**2 + responses.imag**2, axis=-1) * _amplitudes(book, gains) ** 2
    listed = []
    for i13, offsets in enumerate(book.offsets):
        merit = np.log1p((caught + np.roll(caught, -offsets[1], axis=(0, 1))) / 2).sum(axis=(-2, -1))
        best = np.argsort(-merit, axis=None, kind="stable")[:_SHORTLIST]
        listed.append([np.full(len(best), i13), *np.unravel_index(best, book.grid)])
    return np.concatenate(listed, axis=1)
