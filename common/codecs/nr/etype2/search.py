"""The UE's choice of PMI, which the standard leaves open. This search maximises the layers' mean SGCS.

A subband's precoder is only defined up to a complex gain, and the choice of those gains decides how few taps
describe the band. So the search alternates between the gains and the sparse coefficients. It first does so for each
layer alone, from many starts. The best starts then settle what the layers share: the coefficients, and the window of
taps. Last, it refines and quantizes them, and keeps the best.

Arrays are [report x rotation x layer, start, 2 L, subband] over frequency, and [..., 2 L, tap] after a DFT.
"""

from functools import lru_cache

import numpy as np

from common.codecs.nr.etype2 import sparse
from common.codecs.nr.etype2.codebook import Codebook, Pmi, beam_groups
from common.codecs.nr.etype2.sparse import Mask, Room
from common.core.types import Complex, Integers, Real, ceil_div

_ROTATIONS_TRIED = 3
_ALIGNMENTS_TRIED = 6
_STARTS_KEPT = 3, 2
"""Of each rotation and layer, after each round on their phases."""
_GAIN_ROUNDS = 4


def choose_pmi(book: Codebook, wanted: Complex) -> Pmi:
    """`choose_layers` at rank 1, for `wanted` [subband, port]."""
    return choose_layers(book, wanted[None])[0]


def choose_layers(book: Codebook, wanted: Complex) -> list[Pmi]:
    """The PMI w with a high Σ |wᴴ wanted|² over the precoders `wanted` [layer, subband, port], of unit norm or zero."""
    return choose_many(book, wanted[None])[0]


def choose_many(book: Codebook, wanted: Complex) -> list[list[Pmi]]:
    """`choose_layers` for each of `wanted` [report, layer, subband, port]. No product or sum spans two reports."""
    rotations, beams, projected = _beam_candidates(book, wanted)
    room = _room(*projected.shape[-2:])
    starts = _best_starts(book, projected, room)
    counts, windows = _share_coefficients(book, starts), _share_window(book, starts)
    flat, layout = starts.reshape(-1, *starts.shape[2:]), (*rotations.shape, book.rank, -1)
    fields, scores = np.zeros((len(flat), 4, *flat.shape[1:]), np.int64), np.empty(len(flat))
    sparse.refine(flat, counts, book.taps, windows, _GAIN_ROUNDS, fields, scores, room)

    scores, fields = scores.reshape(layout), fields.reshape(*layout, *fields.shape[1:])
    reports = []
    for report, rotation in enumerate(scores.max(axis=3).sum(axis=2).argmax(axis=1).tolist()):
        at = report, rotation
        shared, starts = (int(rotations[at]), tuple(beams[at].tolist())), scores[at].argmax(axis=1).tolist()
        reports.append([_pmi(*shared, fields[*at, layer, start]) for layer, start in enumerate(starts)])
    return reports


def _pmi(rotation: int, beams: tuple[int, ...], fields: Integers) -> Pmi:
    """From what `sparse.refine` wrote for one start."""
    [taps], (strongest, reference) = fields[3, 0].nonzero(), fields[3, 1:3, 0].tolist()
    bitmap, amplitudes, phases = fields[:3].take(taps, axis=-1)
    return Pmi(rotation, beams, tuple(taps.tolist()), strongest, reference, bitmap > 0, amplitudes, phases)


@lru_cache(maxsize=4)
def _dft(size: int) -> Real:
    """`Room.dft`, with rows that are padded to whole vectors of the processor."""
    matrices = np.zeros((2, size, 2, ceil_div(size, 16) * 16), np.complex64)
    forward = np.fft.fft(np.eye(size), norm="ortho")
    matrices[..., :size] = np.array([forward, forward.conj()])[:, :, None] * [[1], [1j]]
    return matrices.view(np.float32)


def _room(beams: int, subbands: int) -> Room:
    dft, (spectrum, weights) = _dft(subbands), np.empty((2, beams, subbands), np.complex64)
    power, keys = np.empty(beams * subbands, np.float32), np.empty(beams * subbands, np.int32)
    row, worth = np.empty(dft.shape[-1], np.float32), np.empty((2, subbands), np.float32)
    return Room(dft, row, spectrum, weights, power, keys, worth, np.empty(subbands, bool))


@lru_cache(maxsize=4)
def _projector(n1: int, n2: int) -> Complex:
    return np.asarray(beam_groups(n1, n2).reshape(-1, n1 * n2).conj() / np.sqrt(n1 * n2), np.complex64)


def _beam_candidates(book: Codebook, wanted: Complex) -> tuple[Integers, Integers, Complex]:
    """Each report's best rotations, their L strongest beams [report, rotation, L], and `wanted` projected on those."""
    count, subbands = len(wanted), wanted.shape[2]
    panels = wanted.astype(np.complex64).reshape(count, -1, book.columns)
    # [report, rotation, beam, layer x subband x polarization]
    groups = (_projector(book.n1, book.n2) @ panels.mT).reshape(count, book.rotations, book.columns, -1)
    energy = np.vecdot(groups.view(np.float32), groups.view(np.float32))
    reports = np.arange(count)[:, None, None]
    beams = np.sort(np.argsort(-energy, kind="stable")[..., : book.beams])
    caught = energy[reports, np.arange(book.rotations)[:, None], beams].sum(axis=-1)
    rotations = np.argsort(-caught, kind="stable")[:, :_ROTATIONS_TRIED]
    beams = beams[reports[..., 0], rotations]
    projected = groups[reports, rotations[..., None], beams].reshape(-1, book.beams, book.rank, subbands, 2)
    return rotations, beams, projected.transpose(0, 2, 4, 1, 3).reshape(-1, 2 * book.beams, subbands)


def _best_starts(book: Codebook, projected: Complex, room: Room) -> Complex:
    """The starts that do best on an equal share of the coefficients, best first, with their phases settled."""
    share = min(ceil_div(book.total_coefficients, book.rank), 2 * book.beams * book.taps)
    starts = np.empty((len(projected), 1 + min(_ALIGNMENTS_TRIED, 2 * book.beams), *projected.shape[1:]), np.complex64)
    sparse.align(np.ascontiguousarray(projected), starts, room)
    for kept in _STARTS_KEPT:
        scores = np.empty(starts.shape[:2])
        sparse.settle(starts.reshape(-1, *starts.shape[2:]), share, book.taps, _all_windows(book), scores.ravel(), room)
        starts = starts[np.arange(len(starts))[:, None], (-scores).argsort(kind="stable")[:, :kept]]
    return np.ascontiguousarray(starts)


def _tap_powers(book: Codebook, starts: Complex) -> Real:
    """[rotation, layer, 2 L, tap] of each layer's best start."""
    # Not an FFT, which groups rows for its vector units, and so may round a report by its place in the batch.
    forward = _dft(book.subbands).view(np.complex64)[0, :, 0, : book.subbands]
    return np.asarray(np.abs(starts[:, 0] @ forward) ** 2).reshape(-1, book.rank, *starts.shape[2:])


def _share_coefficients(book: Codebook, starts: Complex) -> Integers:
    """Each start's number of coefficients, which is its layer's: the strongest of all, from 1 to K0 in a layer."""
    most = min(book.max_coefficients, 2 * book.beams * book.taps)
    if book.rank * most <= book.total_coefficients:
        return np.full(len(starts) * starts.shape[1], most)
    power = _tap_powers(book, starts)
    power = np.take_along_axis(power, np.argsort(power.sum(axis=2, keepdims=True))[..., -book.taps :], axis=-1)
    offers = np.sort(power.reshape(len(power), book.rank, -1))[..., -most:]
    offers[..., -1] = np.inf
    taken = np.argsort(-offers.reshape(len(power), -1), kind="stable")[:, : book.total_coefficients]
    return np.asarray(np.sum(taken[:, None] // most == np.arange(book.rank)[:, None], axis=-1)).repeat(starts.shape[1])


def _share_window(book: Codebook, starts: Complex) -> Mask:
    """The taps that the layers may use, [start or 1, 1, tap]: above 19 subbands, one run of 2 M around tap 0."""
    if not book.windowed:
        return _all_windows(book)[None]
    firsts = np.arange(1 - 2 * book.taps, 1)
    worth = _run_worth(_tap_powers(book, starts).sum(axis=-2), firsts, book.taps).sum(axis=1)
    return (
        _run(book, firsts[worth.argmax(axis=-1)])
        .repeat(book.rank * starts.shape[1], axis=0)
        .reshape(-1, 1, book.subbands)
    )


@lru_cache(maxsize=16)
def _all_windows(book: Codebook) -> Mask:
    """[window, tap]"""
    if not book.windowed:
        return np.ones((1, book.subbands), bool)
    return _run(book, np.arange(0, book.subbands, max(1, book.taps // 4)))


def _run_worth(worth: Real, firsts: Integers, taps: int) -> Real:
    """[..., first]: what the best M taps are worth in each cyclic run of 2 M."""
    runs = (firsts[:, None] + np.arange(2 * taps)) % worth.shape[-1]
    return np.asarray(np.partition(worth[..., runs], taps)[..., taps:].sum(axis=-1))


def _run(book: Codebook, first: Integers) -> Mask:
    return np.asarray((np.arange(book.subbands) - first[..., None]) % book.subbands < 2 * book.taps)
