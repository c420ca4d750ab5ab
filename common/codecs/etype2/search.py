"""The UE's choice of PMI, which the standard leaves open. This search maximises SGCS.

A subband's precoder is only defined up to a complex gain, and the choice of those gains decides how few taps
describe the band. So the search alternates between the gains and the sparse coefficients, from several starts at
once. It then quantizes every result and keeps the best.

Arrays are [candidate, 2 L, subband] over frequency, and [candidate, 2 L, tap] after a DFT of that axis.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from common.codecs.etype2.codebook import AMPLITUDES, PHASES, REFERENCE_AMPLITUDES, Codebook, Pmi
from common.types import Complex, Integers, Real

_ROTATIONS_TRIED = 4
_ALIGNMENTS_TRIED = 8
_PHASE_ROUNDS = 3
_GAIN_ROUNDS = 4
_TINY = 1e-30


class _Quantized(NamedTuple):
    strongest: Integers
    first_tap: Integers
    reference: Integers
    amplitudes: Integers
    phases: Integers
    values: Complex


def choose_pmi(book: Codebook, wanted: Complex) -> Pmi:
    """The PMI closest to the precoders `wanted` [subband, port], each of unit norm or zero."""
    rotations, beams, projected = _beam_candidates(book, wanted)
    if not projected.any():
        projected[:, 0] = 1  # any PMI will do for a zero channel; this gives the shortest
    targets = _aligned_starts(projected)
    starts = len(targets) // len(projected)

    sparse, taps = _prune(book, np.fft.fft(targets))
    for _ in range(_PHASE_ROUNDS):
        overlap = _inner(targets, np.fft.ifft(sparse))
        sparse, taps = _prune(book, np.fft.fft(targets * np.exp(1j * np.angle(overlap))))
    for _ in range(_GAIN_ROUNDS):
        sparse, taps = _prune(book, np.fft.fft(_ascend(targets, np.fft.ifft(sparse))))

    quantized = _quantize(book, sparse)
    best = _score(targets, np.fft.ifft(quantized.values)).argmax()
    # A common delay changes no direction, so the standard counts taps from the strongest coefficient's.
    shifted = np.sort((taps[best] - quantized.first_tap[best]) % book.subbands)
    columns = (shifted + quantized.first_tap[best]) % book.subbands
    bitmap = quantized.values[best][:, columns] != 0
    return Pmi(
        rotation=int(rotations[best // starts]),
        beams=tuple(beams[best // starts].tolist()),
        taps=tuple(shifted.tolist()),
        strongest=int(quantized.strongest[best]),
        reference=int(quantized.reference[best]),
        bitmap=bitmap,
        amplitudes=quantized.amplitudes[best][:, columns] * bitmap,
        phases=quantized.phases[best][:, columns] * bitmap,
    )


def _power(values: Complex) -> Real:
    return np.asarray(values.real**2 + values.imag**2)


def _inner(left: Complex, right: Complex) -> Complex:
    """leftᴴ right of each subband, [candidate, 1, subband]."""
    return np.asarray(np.sum(left.conj() * right, axis=1, keepdims=True))


def _score(targets: Complex, weights: Complex) -> Real:
    """SGCS times the number of subbands. The beams are orthonormal, so it can be taken on their weights."""
    return np.asarray(np.sum(_power(_inner(targets, weights))[:, 0] / (_power(weights).sum(axis=1) + _TINY), axis=1))


def _beam_candidates(book: Codebook, wanted: Complex) -> tuple[Integers, Integers, Complex]:
    """The best rotations, the L strongest beams [rotation, L] of each, and `wanted` projected on those beams."""
    o1, o2 = book.oversampling
    panel = wanted.T.reshape(2, book.n1, book.n2, book.subbands)
    grid = np.fft.fftn(panel, (o1 * book.n1, o2 * book.n2), axes=(1, 2)) / np.sqrt(book.columns)
    # From [polarization, n1, q1, n2, q2, subband] to [rotation, polarization, beam, subband].
    groups = grid.reshape(2, book.n1, o1, book.n2, o2, -1).transpose(2, 4, 0, 3, 1, 5)
    groups = groups.reshape(book.rotations, 2, book.columns, -1)
    energy = _power(groups).sum(axis=(1, 3))
    beams = np.sort(np.argsort(-energy, axis=1, kind="stable")[:, : book.beams], axis=1)
    rotations = np.argsort(-np.take_along_axis(energy, beams, axis=1).sum(axis=1), kind="stable")[:_ROTATIONS_TRIED]
    projected = np.take_along_axis(groups[rotations], beams[rotations, None, :, None], axis=2)
    return rotations, beams[rotations], projected.reshape(len(rotations), 2 * book.beams, -1)


def _aligned_starts(projected: Complex) -> Complex:
    """Copies of each candidate, with the subbands' phases aligned to the wideband beam or to one strong beam."""
    wideband = np.linalg.eigh(projected @ projected.conj().swapaxes(1, 2))[1][..., -1:]
    strong = np.argsort(-_power(projected).sum(axis=2), axis=1, kind="stable")[:, :_ALIGNMENTS_TRIED, None]
    anchors = np.concatenate([_inner(wideband, projected), np.take_along_axis(projected, strong, axis=1)], axis=1)
    aligned = projected[:, None] * np.exp(-1j * np.angle(anchors))[:, :, None]
    return np.asarray(aligned.reshape(-1, *projected.shape[1:]))


def _ascend(targets: Complex, weights: Complex) -> Complex:
    """A gradient step on Σ_t ||c_t - g_t x_t||² over the weights x, with each subband's gain g_t at its optimum."""
    gains = _inner(weights, targets) / (_power(weights).sum(axis=1, keepdims=True) + _TINY)
    step = 1 / (_power(gains).max(axis=2, keepdims=True) + _TINY)
    return np.asarray(weights + step * gains.conj() * (targets - gains * weights))


def _largest(power: Real, count: int) -> NDArray[np.bool_]:
    """A mask of exactly `count` of the largest entries of each candidate."""
    flat = power.reshape(len(power), -1)
    mask = np.zeros(flat.shape, bool)
    mask[np.arange(len(flat))[:, None], np.argpartition(-flat, count - 1, axis=1)[:, :count]] = True
    return mask.reshape(power.shape)


def _prune(book: Codebook, coefficients: Complex) -> tuple[Complex, Integers]:
    """Zero all but K0 coefficients on M taps. Also give those taps, [candidate, M]."""
    power = _power(coefficients)
    # A tap is worth the coefficients that would be reported; the others only break ties.
    worth = np.where(_largest(power, book.max_coefficients), power, 0.1 * power).sum(axis=1)
    if book.windowed:
        worth = np.where(_best_window(worth, 2 * book.taps), worth, -1)
    kept_taps = _largest(worth, book.taps)
    kept = _largest(np.where(kept_taps[:, None], power, -1), book.max_coefficients)
    return coefficients * kept, np.nonzero(kept_taps)[1].reshape(-1, book.taps)


def _best_window(worth: Real, length: int) -> NDArray[np.bool_]:
    """A mask [candidate, tap] of the cyclic run of `length` taps whose better half is worth most."""
    count = worth.shape[1]
    runs = (np.arange(count)[:, None] + np.arange(length)) % count
    first = [np.partition(row[runs], length // 2, axis=1)[:, length // 2 :].sum(axis=1).argmax() for row in worth]
    return np.asarray((np.arange(count) - np.array(first)[:, None]) % count < length)


def _nearest(table: Real, values: Real) -> Integers:
    return np.asarray(np.searchsorted((table[1:] + table[:-1]) / 2, values))


def _quantize(book: Codebook, sparse: Complex) -> _Quantized:
    """Round to the standard's tables, relative to the strongest coefficient."""
    each = np.arange(len(sparse))
    strongest, first_tap = np.divmod(_power(sparse).reshape(len(sparse), -1).argmax(axis=1), book.subbands)
    peak = sparse[each, strongest, first_tap]
    relative = sparse / np.where(peak != 0, peak, 1)[:, None, None]
    relative[each, strongest, first_tap] = 1
    magnitude = np.abs(relative)

    weaker = (np.arange(2 * book.beams) // book.beams != strongest[:, None] // book.beams)[..., None]
    reference = 1 + _nearest(REFERENCE_AMPLITUDES[1:], (magnitude * weaker).max(axis=(1, 2)))
    level = np.where(weaker, REFERENCE_AMPLITUDES[reference, None, None], 1)
    amplitudes = _nearest(AMPLITUDES, magnitude / level)
    phases = np.rint(np.angle(relative) * len(PHASES) / (2 * np.pi)).astype(np.int64) % len(PHASES)
    nearer_than_zero = magnitude > level * AMPLITUDES[0] / 2
    values = nearer_than_zero * level * AMPLITUDES[amplitudes] * PHASES[phases]
    return _Quantized(strongest, first_tap, reference, amplitudes, phases, values)
