"""The UE's choice of PMI, which the standard leaves open. This search maximises the layers' mean SGCS.

A subband's precoder is only defined up to a complex gain, and the choice of those gains decides how few taps
describe the band. So the search alternates between the gains and the sparse coefficients. It first does so for each
layer alone, from many starts. The best starts then settle what the layers share: the coefficients, and the window of
taps. Last, it refines and quantizes them, and keeps the best.

Arrays are [rotation, layer, start, 2 L, subband] over frequency, and [..., 2 L, tap] after a DFT of that axis.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from common.codecs.nr.etype2.codebook import AMPLITUDES, PHASES, REFERENCE_AMPLITUDES, Codebook, Pmi
from common.codecs.shared.panel import beam_responses
from common.core.types import Complex, Integers, Real

Mask = NDArray[np.bool_]

_ROTATIONS_TRIED = 4
_ALIGNMENTS_TRIED = 8
_STARTS_REFINED = 4
_PHASE_ROUNDS = 3
_GAIN_ROUNDS = 5
_TINY = 1e-20


class _Quantized(NamedTuple):
    strongest: Integers
    reference: Integers
    amplitudes: Integers
    phases: Integers
    values: Complex


def choose_pmi(book: Codebook, wanted: Complex) -> Pmi:
    """`choose_layers` at rank 1, for `wanted` [subband, port]."""
    return choose_layers(book, wanted[None])[0]


def choose_layers(book: Codebook, wanted: Complex) -> list[Pmi]:
    """The PMI w with a high Σ |wᴴ wanted|² over the precoders `wanted` [layer, subband, port], of unit norm or zero."""
    rotations, beams, projected = _beam_candidates(book, wanted)
    targets = _best_starts(book, _aligned_starts(projected))

    spectra = _to_taps(targets)
    counts, allowed = _share_coefficients(book, spectra), _share_window(book, spectra)
    sparse, taps = _prune(book, spectra, counts, allowed)
    for _ in range(_GAIN_ROUNDS):
        sparse, taps = _prune(book, _to_taps(_ascend(targets, _to_subbands(sparse))), counts, allowed)

    quantized = _quantize(book, sparse)
    scores = _score(targets, _to_subbands(quantized.values))
    rotation = int(scores.max(axis=2).sum(axis=1).argmax())
    layers = []
    for layer, start in enumerate(scores[rotation].argmax(axis=1).tolist()):
        best = rotation, layer, start
        bitmap = quantized.values[best][:, taps[best]] != 0
        pmi = Pmi(
            rotation=int(rotations[rotation]),
            beams=tuple(beams[rotation].tolist()),
            taps=tuple(np.flatnonzero(taps[best]).tolist()),
            strongest=int(quantized.strongest[best]),
            reference=int(quantized.reference[best]),
            bitmap=bitmap,
            amplitudes=quantized.amplitudes[best][:, taps[best]] * bitmap,
            phases=quantized.phases[best][:, taps[best]] * bitmap,
        )
        layers.append(pmi)
    return layers


@lru_cache(maxsize=4)
def _dft(size: int) -> Complex:
    return np.fft.fft(np.eye(size), norm="ortho").astype(np.complex64)


def _to_taps(weights: Complex) -> Complex:
    """The unitary DFT of the last axis. At a codebook's sizes, often prime, a matrix is faster than an FFT."""
    size = weights.shape[-1]
    if size > 64:
        return np.fft.fft(weights, norm="ortho")
    return np.asarray(weights.reshape(-1, size) @ _dft(size)).reshape(weights.shape)


def _to_subbands(coefficients: Complex) -> Complex:
    return _to_taps(coefficients.conj()).conj()


def _power(values: Complex) -> Real:
    return np.asarray(values.real**2 + values.imag**2)


def _inner(left: Complex, right: Complex) -> Complex:
    """leftᴴ right of each subband, [..., 1, subband]."""
    return np.asarray(np.einsum("...bt,...bt->...t", left.conj(), right))[..., None, :]


def _score(targets: Complex, weights: Complex) -> Real:
    """SGCS times the number of subbands. The beams are orthonormal, so it can be taken on their weights."""
    return np.asarray(np.sum(_power(_inner(targets, weights)) / (_inner(weights, weights).real + _TINY), axis=(-2, -1)))


def _turned(targets: Complex, overlap: Complex) -> Complex:
    """Each subband turned by the phase of its `overlap`."""
    size = np.abs(overlap)
    return np.asarray(targets * np.where(size > _TINY, overlap / (size + _TINY), 1))


def _beam_candidates(book: Codebook, wanted: Complex) -> tuple[Integers, Integers, Complex]:
    """The best rotations, the L strongest beams [rotation, L] of each, and `wanted` projected on those beams."""
    o1, o2 = book.oversampling
    panels = wanted.astype(np.complex64).reshape(-1, book.n1, book.n2)
    grid = beam_responses(panels, (o1 * book.n1, o2 * book.n2))
    # From [layer, subband, polarization, n1, q1, n2, q2] to [rotation, beam, layer, polarization, subband].
    groups = grid.reshape(book.rank, -1, 2, book.n1, o1, book.n2, o2).transpose(4, 6, 5, 3, 0, 2, 1)
    groups = groups.reshape(book.rotations, book.columns, book.rank, 2, -1)
    energy = _power(groups).sum(axis=(2, 3, 4))
    beams = np.sort(np.argsort(-energy, axis=1, kind="stable")[:, : book.beams], axis=1)
    rotations = np.argsort(-np.take_along_axis(energy, beams, axis=1).sum(axis=1), kind="stable")[:_ROTATIONS_TRIED]
    projected = groups[rotations[:, None], beams[rotations]].transpose(0, 2, 3, 1, 4)
    return rotations, beams[rotations], projected.reshape(len(rotations), book.rank, 2 * book.beams, -1)


def _aligned_starts(projected: Complex) -> Complex:
    """Copies of each layer, with the subbands' phases aligned to the wideband beam or to one strong beam."""
    wideband = np.linalg.eigh(projected @ projected.conj().swapaxes(-1, -2))[1][..., -1:]
    strong = np.argsort(-_power(projected).sum(axis=-1), kind="stable")[..., :_ALIGNMENTS_TRIED, None]
    anchors = [wideband.conj().swapaxes(-1, -2) @ projected, np.take_along_axis(projected, strong, axis=-2)]
    return _turned(projected[:, :, None], np.concatenate(anchors, axis=-2).conj()[..., None, :])


def _best_starts(book: Codebook, targets: Complex) -> Complex:
    """The starts that do best on an equal share of the coefficients, best first, with their phases settled.

    A common delay changes no direction, so the standard counts taps from the strongest coefficient's. Each start is
    delayed so that this is tap 0.
    """
    share = np.full((1, 1, 1), min(-(-book.total_coefficients // book.rank), 2 * book.beams * book.taps))
    for _ in range(_PHASE_ROUNDS):
        spectra = _to_taps(targets)
        weights = _to_subbands(_prune(book, spectra, share, None)[0])
        targets = _turned(targets, _inner(targets, weights))
    order = np.argsort(-_score(targets, weights), kind="stable")[..., :_STARTS_REFINED, None, None]
    targets = np.take_along_axis(targets, order, axis=2)
    first_tap = _power(_to_taps(targets)).max(axis=-2, keepdims=True).argmax(axis=-1, keepdims=True)
    turns = first_tap * np.arange(book.subbands) / book.subbands
    return np.asarray(targets * np.exp(-2j * np.pi * turns), np.complex64)


def _share_coefficients(book: Codebook, spectra: Complex) -> Integers:
    """Each layer's number of coefficients, [rotation, layer, 1]: the strongest of all, from 1 to K0 in a layer."""
    most = min(book.max_coefficients, 2 * book.beams * book.taps)
    if book.rank * most <= book.total_coefficients:
        return np.full((1, 1, 1), most)
    power = _power(_prune(book, spectra[:, :, :1], np.full((1, 1, 1), most), None)[0])
    offers = np.sort(power.reshape(len(power), book.rank, -1))[..., -most:]
    offers[..., -1] = np.inf
    taken = _largest(offers.reshape(len(power), -1), np.full(1, book.total_coefficients))
    return np.asarray(taken.reshape(offers.shape).sum(axis=-1, keepdims=True))


def _share_window(book: Codebook, spectra: Complex) -> Mask:
    """The taps that the layers may use, [rotation, 1, 1, tap]: above 19 subbands, one run of 2 M around tap 0."""
    if not book.windowed:
        return np.ones(book.subbands, bool)
    firsts = np.arange(1 - 2 * book.taps, 1)
    worth = _run_worth(_power(spectra[:, :, 0]).sum(axis=-2), firsts, book.taps).sum(axis=1)
    return _run(book, firsts[worth.argmax(axis=-1)])[:, None, None]


def _run_worth(worth: Real, firsts: Integers, taps: int) -> Real:
    """[..., first]: what the best M taps are worth in each cyclic run of 2 M."""
    runs = (firsts[:, None] + np.arange(2 * taps)) % worth.shape[-1]
    return np.asarray(np.partition(worth[..., runs], taps)[..., taps:].sum(axis=-1))


def _run(book: Codebook, first: Integers) -> Mask:
    return np.asarray((np.arange(book.subbands) - first[..., None]) % book.subbands < 2 * book.taps)


def _ascend(targets: Complex, weights: Complex) -> Complex:
    """A gradient step on Σ_t ||c_t - g_t x_t||² over the weights x, with each subband's gain g_t at its optimum."""
    gains = _inner(weights, targets) / (_inner(weights, weights).real + _TINY)
    step = 1 / (_power(gains).max(axis=-1, keepdims=True) + _TINY)
    return np.asarray(weights + step * gains.conj() * (targets - gains * weights))


def _largest(values: Real, counts: Integers) -> Mask:
    """A mask of exactly `counts` [...] of the largest `values` [..., n]."""
    place = values.shape[-1] - np.broadcast_to(counts, values.shape[:-1])[..., None]
    least = np.take_along_axis(np.sort(values), place, axis=-1)
    mask = values >= least
    if np.count_nonzero(mask) > place.size * values.shape[-1] - place.sum():  # ties, of which the first are kept
        mask = np.argsort(np.argsort(-values, kind="stable")) < counts[..., None]
    return np.asarray(mask)


def _prune(book: Codebook, coefficients: Complex, counts: Integers, allowed: Mask | None) -> tuple[Complex, Mask]:
    """Zero all but `counts` coefficients on M taps. Also give those taps, as a mask.

    With `allowed`, the taps are among those, and tap 0 keeps a coefficient. Without, any window will do.
    """
    power = _power(coefficients)
    flat = (*power.shape[:-2], -1)
    if allowed is not None:
        first = power[..., 0]
        first[first == first.max(axis=-1, keepdims=True)] += power.max()
    # A tap is worth the coefficients that would be reported; the others only break ties.
    reported = _largest(power.reshape(flat), counts).reshape(power.shape)
    worth = np.einsum("...bt->...t", np.where(reported, power, 0.1 * power))
    if allowed is not None:
        worth = np.where(allowed, worth, -1)
        worth[..., 0] = np.inf
    elif book.windowed:
        firsts = np.arange(0, book.subbands, max(1, book.taps // 8))
        worth = np.where(_run(book, firsts[_run_worth(worth, firsts, book.taps).argmax(axis=-1)]), worth, -1)
    taps = _largest(worth, np.full(1, book.taps))
    kept = _largest(np.where(taps[..., None, :], power, -1).reshape(flat), counts).reshape(power.shape)
    return coefficients * kept, taps


def _nearest(table: Real, values: Real) -> Integers:
    return np.asarray(np.searchsorted((table[1:] + table[:-1]) / 2, values))


def _quantize(book: Codebook, sparse: Complex) -> _Quantized:
    """Round to the standard's tables, relative to the strongest coefficient of tap 0."""
    strongest = _power(sparse[..., :1]).argmax(axis=-2, keepdims=True)
    peak = np.take_along_axis(sparse[..., :1], strongest, axis=-2)
    relative = np.where(np.abs(peak) > _TINY, sparse / (peak + _TINY), 0)
    np.put_along_axis(relative[..., :1], strongest, 1, axis=-2)
    magnitude = np.abs(relative)

    weaker = np.arange(2 * book.beams)[:, None] // book.beams != strongest // book.beams
    reference = 1 + _nearest(REFERENCE_AMPLITUDES[1:], (magnitude * weaker).max(axis=(-2, -1)))
    level = np.where(weaker, REFERENCE_AMPLITUDES[reference][..., None, None], 1)
    amplitudes = _nearest(AMPLITUDES, magnitude / level)
    phases = np.rint(np.angle(relative) * len(PHASES) / (2 * np.pi)).astype(np.int64) % len(PHASES)
    nearer_than_zero = magnitude > level * AMPLITUDES[0] / 2
    values = nearer_than_zero * level * AMPLITUDES[amplitudes] * PHASES[phases]
    return _Quantized(strongest[..., 0, 0], reference, amplitudes, phases, values)
