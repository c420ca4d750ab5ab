"""The UE's choice of PMI, which the standard leaves open. This search maximises the layers' mean SGCS.

A subband's precoder is only defined up to a complex gain, and the choice of those gains decides how few taps
describe the band. So the search alternates between the gains and the sparse coefficients. It first does so for each
layer alone, from many starts. The best starts then settle what the layers share: the coefficients, and the window of
taps. Last, it refines and quantizes them, and keeps the best.

Arrays are [rotation x layer, start, 2 L, subband] over frequency, and [..., 2 L, tap] after a DFT of that axis.
"""

from functools import lru_cache

import numpy as np

from common.codecs.nr.etype2 import sparse
from common.codecs.nr.etype2.codebook import Codebook, Pmi, beam_groups
from common.codecs.nr.etype2.sparse import Mask, Room
from common.core.types import Complex, Integers, Real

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
    rotations, beams, projected = _beam_candidates(book, wanted)
    room = _room(*projected.shape[-2:])
    starts = _best_starts(book, projected.reshape(-1, *projected.shape[-2:]), room)
    counts, windows = _share_coefficients(book, starts), _share_window(book, starts)
    flat, layout = starts.reshape(-1, *starts.shape[2:]), (len(rotations), book.rank, -1)
    fields, scores = np.zeros((len(flat), 4, *flat.shape[1:]), np.int64), np.empty(len(flat))
    sparse.refine(flat, counts, book.taps, windows, _GAIN_ROUNDS, fields, scores, room)

    by_rotation = scores.reshape(layout)
    rotation = int(by_rotation.max(axis=2).sum(axis=1).argmax())
    shared, layers = (int(rotations[rotation]), tuple(beams[rotation].tolist())), []
    for layer, start in enumerate(by_rotation[rotation].argmax(axis=1).tolist()):
        best = fields[(rotation * book.rank + layer) * starts.shape[1] + start]
        [taps], (strongest, reference) = best[3, 0].nonzero(), best[3, 1:3, 0].tolist()
        bitmap, amplitudes, phases = best[:3].take(taps, axis=-1)
        layers.append(Pmi(*shared, tuple(taps.tolist()), strongest, reference, bitmap > 0, amplitudes, phases))
    return layers


@lru_cache(maxsize=4)
def _dft(size: int) -> Real:
    """`Room.dft`, with rows that are padded to whole vectors of the processor."""
    matrices = np.zeros((2, size, 2, -(-size // 16) * 16), np.complex64)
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
    """The best rotations, the L strongest beams [rotation, L] of each, and `wanted` projected on those beams."""
    panels = wanted.astype(np.complex64).reshape(-1, book.columns)
    # [rotation, beam, layer x subband x polarization]
    groups = (_projector(book.n1, book.n2) @ panels.T).reshape(book.rotations, book.columns, -1)
    energy = np.vecdot(groups.view(np.float32), groups.view(np.float32))
    beams = np.sort(np.argsort(-energy, axis=1, kind="stable")[:, : book.beams], axis=1)
    caught = energy[np.arange(book.rotations)[:, None], beams].sum(axis=1)
    rotations = np.argsort(-caught, kind="stable")[:_ROTATIONS_TRIED]
    projected = groups[rotations[:, None], beams[rotations]].reshape(len(rotations), book.beams, book.rank, -1, 2)
    return (
        rotations,
        beams[rotations],
        projected.transpose(0, 2, 4, 1, 3).reshape(len(rotations), book.rank, 2 * book.beams, -1),
    )


def _best_starts(book: Codebook, projected: Complex, room: Room) -> Complex:
    """The starts that do best on an equal share of the coefficients, best first, with their phases settled."""
    share = min(-(-book.total_coefficients // book.rank), 2 * book.beams * book.taps)
    starts = np.empty((len(projected), 1 + min(_ALIGNMENTS_TRIED, 2 * book.beams), *projected.shape[1:]), np.complex64)
    sparse.align(np.ascontiguousarray(projected), starts, room)
    for kept in _STARTS_KEPT:
        scores = np.empty(starts.shape[:2])
        sparse.settle(starts.reshape(-1, *starts.shape[2:]), share, book.taps, _all_windows(book), scores.ravel(), room)
        starts = starts[np.arange(len(starts))[:, None], (-scores).argsort(kind="stable")[:, :kept]]
    return np.ascontiguousarray(starts)


def _tap_powers(book: Codebook, starts: Complex) -> Real:
    """[rotation, layer, 2 L, tap] of each layer's best start."""
    return np.asarray(np.abs(np.fft.fft(starts[:, 0])) ** 2).reshape(-1, book.rank, *starts.shape[2:])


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
