"""The UE's choice of PMI, which the standard leaves open. This search maximises the layers' mean SGCS.

A subband's precoder is only defined up to a complex gain, and the choice of those gains decides how few taps
describe the band. So the search alternates between the gains and the sparse coefficients. It first does so for each
layer alone, from many starts. The best starts then settle what the layers share: the coefficients, and the window of
taps. Last, it refines and quantizes them, and keeps the best.

The kernels take each layer of each rotation of each report as one target, [2 L, subband].
"""

from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from common.codecs.nr.etype2 import fitting
from common.codecs.nr.etype2.codebook import Codebook, Indices, beam_groups
from common.codecs.nr.etype2.fitting import Fits, Room
from common.core.lanes import LANES, zeros
from common.core.types import Complex, Integers, Real, ceil_div

Mask = NDArray[np.bool_]

_ROTATIONS_TRIED = 3
_ALIGNMENTS_TRIED = 6
_STARTS_KEPT = 3, 2
"""Of each rotation and layer, after each round on their phases."""
_GAIN_ROUNDS = 4


def best_pmis(book: Codebook, wanted: Complex, total: int | None = None) -> list[Indices]:
    """For each of `wanted` [report, layer, subband, port], of unit norm or zero, a PMI w with a high Σ |wᴴ wanted|².

    Its layers have at most `total` coefficients, by default all that they may. No product or sum spans two reports.
    """
    total = total or book.total_coefficients
    rotations, beams, projected = _beam_candidates(book, wanted)
    targets, room = into_lanes(projected), fitting.room_for(*projected.shape[1:])
    turns = _best_starts(book, targets, total, room)
    counts, windows = _shares(book, projected, turns, total)
    fits = fitting.fits_for(len(turns), turns.shape[1], room)
    fitting.refine(targets, turns, into_lanes(counts), book.taps, into_lanes(windows), _GAIN_ROUNDS, fits, room)

    scores = out_of_lanes(fits.scores, len(projected)).reshape(*rotations.shape, book.rank, -1)
    best = np.arange(len(wanted)), scores.max(axis=3).sum(axis=2).argmax(axis=1)
    group, lane = np.divmod(np.arange(len(projected)).reshape(scores.shape[:3])[best], LANES)
    chosen = Fits._make(field[group, scores[best].argmax(axis=2), ..., lane].astype(np.int64) for field in fits)
    return _indices(book, rotations[best], beams[best], chosen)


def into_lanes(values: NDArray[Any]) -> Real:
    """[group, ..., lane] from `values` [target, ...]. The last target fills the last group."""
    groups = ceil_div(len(values), LANES)
    filled = values.take(np.arange(groups * LANES), axis=0, mode="clip")
    parts = filled.view(filled.real.dtype).reshape(groups, LANES, -1)
    lanes = zeros(groups, parts.shape[2])
    lanes[:] = parts.mT
    return lanes.reshape(groups, *values.shape[1:-1], -1, LANES)


def out_of_lanes(lanes: Real, targets: int) -> Real:
    """The inverse of `into_lanes`, with a complex value as two real ones."""
    return lanes.reshape(len(lanes), -1, LANES).mT.copy().reshape(-1, *lanes.shape[1:-1])[:targets]


def _indices(book: Codebook, rotations: Integers, beams: Integers, fits: Any) -> list[Indices]:
    """From the chosen `fits`, whose fields are [report, layer, ...]."""
    reports, is_used = len(rotations), fits.taps > 0
    taps = is_used.nonzero()[2].reshape(reports, book.rank, book.taps)
    amplitudes, phases = (each.mT[is_used].reshape(-1, book.places) for each in (fits.amplitudes, fits.phases))
    amplitudes[np.arange(len(amplitudes)), fits.strongest.ravel()] = fitting.NOT_REPORTED
    is_sent = amplitudes != fitting.NOT_REPORTED
    report, places = is_sent.reshape(reports, -1).nonzero()
    sent = [each.tolist() for each in (places, amplitudes[is_sent], phases[is_sent])]
    heads = zip(*(each.tolist() for each in (rotations, beams, taps, fits.strongest, fits.references)), strict=True)
    spans = pairwise(report.searchsorted(np.arange(reports + 1)).tolist())
    return [Indices(*head, *(each[a:b] for each in sent)) for head, (a, b) in zip(heads, spans, strict=True)]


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


def _best_starts(book: Codebook, targets: Real, total: int, room: Room) -> Real:
    """The turns of the starts that do best on an equal share of the coefficients, best first, and settled."""
    share = min(ceil_div(total, book.rank), book.places)
    turns = np.zeros((len(targets), 1 + min(_ALIGNMENTS_TRIED, 2 * book.beams), *targets.shape[2:]))
    fitting.align(targets, turns, room)
    for kept in _STARTS_KEPT:
        scores = np.empty((*turns.shape[:2], LANES))
        fitting.settle(targets, turns, share, book.taps, _all_windows(book), scores, room)
        order = (-scores).argsort(axis=1, kind="stable")[:, :kept]
        turns = turns[np.arange(len(turns))[:, None, None], order, :, np.arange(LANES)].mT.copy()
    return turns


def _shares(book: Codebook, projected: Complex, turns: Real, total: int) -> tuple[Integers, Mask]:
    """What the layers of a report share out: each one's coefficients [target, 1], and its taps [target, 1, tap]."""
    most = min(book.max_coefficients, book.places, total)
    counts, windows = np.full(len(projected), most), np.ones((len(projected), book.subbands), bool)
    are_scarce = book.rank * most > total
    if are_scarce or book.windowed:
        best = projected * out_of_lanes(turns[:, :1], len(projected)).view(np.complex128)
        power = np.abs(best @ _dft(book.subbands)).reshape(-1, book.rank, *projected.shape[1:]) ** 2
        counts = _share_coefficients(book, power, most, total) if are_scarce else counts
        windows = _share_window(book, power) if book.windowed else windows
    return counts[:, None], windows[:, None]


@lru_cache(maxsize=4)
def _dft(size: int) -> Complex:
    """A matrix, since an FFT groups rows for its vector units, and so may round a report by its place in the batch."""
    return np.fft.fft(np.eye(size), norm="ortho")


def _share_coefficients(book: Codebook, power: Real, most: int, total: int) -> Integers:
    """The `total` strongest in `power` [rotation, layer, 2 L, tap], from 1 to `most` in a layer."""
    power = np.take_along_axis(power, np.argsort(power.sum(axis=2, keepdims=True))[..., -book.taps :], axis=-1)
    offers = np.sort(power.reshape(len(power), book.rank, -1))[..., -most:]
    offers[..., -1] = np.inf
    taken = np.argsort(-offers.reshape(len(power), -1), kind="stable")[:, :total]
    return np.asarray(np.sum(taken[:, None] // most == np.arange(book.rank)[:, None], axis=-1)).ravel()


def _share_window(book: Codebook, power: Real) -> Mask:
    """Above 19 subbands, the layers may use one run of 2 M taps around tap 0."""
    firsts = np.arange(1 - 2 * book.taps, 1)
    worth = _run_worth(power.sum(axis=-2), firsts, book.taps).sum(axis=1)
    return _run(book, firsts[worth.argmax(axis=-1)]).repeat(book.rank, axis=0)


@lru_cache(maxsize=16)
def _all_windows(book: Codebook) -> Real:
    """[window, tap], alike in all lanes."""
    firsts = np.arange(0, book.subbands, max(1, book.taps // 4))
    windows = _run(book, firsts) if book.windowed else np.ones((1, book.subbands))
    return np.repeat(windows[..., None].astype(np.float64), LANES, axis=-1)


def _run_worth(worth: Real, firsts: Integers, taps: int) -> Real:
    """[..., first]: what the best M taps are worth in each cyclic run of 2 M."""
    runs = (firsts[:, None] + np.arange(2 * taps)) % worth.shape[-1]
    return np.asarray(np.partition(worth[..., runs], taps)[..., taps:].sum(axis=-1))


def _run(book: Codebook, first: Integers) -> Mask:
    return np.asarray((np.arange(book.subbands) - first[..., None]) % book.subbands < 2 * book.taps)
