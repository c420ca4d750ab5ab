"""Reconstruction quality. CSI is [..., rx, subcarrier, tx], and all scores but `nmse_db` are one value a snapshot."""

import numpy as np

from common.types import Complex, Real

SUBBAND_ROWS = 4
FLOOR = 1e-30
_SNAPSHOT = (-3, -2, -1)


def decibels(ratio: float) -> float:
    """10 log10, with a floor of -300 dB so that an exact reconstruction stays valid JSON."""
    return float(10 * np.log10(max(ratio, FLOOR)))


def rms(channel: Complex) -> Real:
    """Root mean element power, safe from overflow and underflow at any scale."""
    magnitude = np.abs(channel).astype(np.float64, copy=False)
    peak = magnitude.max(axis=_SNAPSHOT, keepdims=True)
    relative = magnitude / np.where(peak > 0, peak, 1)
    return np.asarray(np.sqrt(np.mean(relative**2, axis=_SNAPSHOT)) * peak[..., 0, 0, 0])


def unit_power(channel: Complex) -> Complex:
    """Each snapshot scaled to unit mean element power. Zero snapshots stay zero."""
    gain = rms(channel)[..., None, None, None]
    return np.asarray(channel / np.where(gain > 0, gain, 1))


def error_ratio(true: Complex, estimate: Complex) -> Real:
    """||H - Ĥ||² / ||H||². NMSE is `decibels` of its mean. The true snapshots must not be zero."""
    return np.asarray((rms(np.subtract(true, estimate, dtype=np.complex128)) / rms(true)) ** 2)


def nmse_db(true: Complex, estimate: Complex) -> float:
    """The paper's NMSE, over all the snapshots given."""
    return decibels(float(error_ratio(true, estimate).mean()))


def cosine_similarity(true: Complex, estimate: Complex) -> Real:
    """The paper's rho: |ĥ hᴴ| / (||ĥ|| ||h||), averaged over the rows where the true channel is not null."""
    true, estimate = unit_power(true), unit_power(estimate)
    true_norm = np.linalg.norm(true, axis=-1)
    norms = true_norm * np.linalg.norm(estimate, axis=-1)
    cosine = np.abs(np.sum(estimate * true.conj(), axis=-1)) / np.where(norms > 0, norms, 1)
    return np.asarray(cosine.sum(axis=(-2, -1)) / np.maximum((true_norm > 0).sum(axis=(-2, -1)), 1))


def subband_directions(channel: Complex, rows: int = SUBBAND_ROWS) -> Complex:
    """The unit row v [..., subband, tx] that best matches each subband: conj(v) is the top eigenvector of HᴴH.

    A last, shorter subband counts like the others. A null subband gives a zero row.
    """
    *lead, rx, subcarriers, tx = channel.shape
    subbands = -(-subcarriers // rows)
    padded = np.zeros((*lead, subbands * rows, rx, tx), np.complex128)
    padded[..., :subcarriers, :, :] = np.swapaxes(unit_power(channel), -3, -2)
    blocks = padded.reshape(*lead, subbands, rows * rx, tx)
    # The small Gram matrix H Hᴴ has the same spectrum and is far cheaper than HᴴH.
    _, vectors = np.linalg.eigh(blocks @ blocks.conj().swapaxes(-1, -2))
    direction = np.einsum("...r,...rt->...t", vectors[..., -1].conj(), blocks)
    norm = np.linalg.norm(direction, axis=-1, keepdims=True)
    return np.asarray(direction / np.where(norm > 0, norm, 1))


def squared_cosine_similarity(true: Complex, estimate: Complex) -> Real:
    """SGCS: |vᴴ v̂|² of the dominant eigenvectors, averaged over the subbands where the true channel is not null."""
    wanted, got = subband_directions(true), subband_directions(estimate)
    squared = np.abs(np.sum(wanted.conj() * got, axis=-1)) ** 2
    return np.asarray(squared.sum(axis=-1) / np.maximum(wanted.any(axis=-1).sum(axis=-1), 1))


def snapshot_scores(true: Complex, estimate: Complex) -> tuple[Real, Real, Real]:
    """The error ratio, rho and SGCS."""
    return error_ratio(true, estimate), cosine_similarity(true, estimate), squared_cosine_similarity(true, estimate)
