"""Reconstruction quality. CSI is [..., rx, subcarrier, tx], and all scores but `nmse_db` are one value a snapshot."""

import math

import numpy as np

from common.core.types import Complex, Real
from common.mimo.eigen import strongest_layers

SUBBAND_ROWS = 4
"""Rows in a subband, unless a model says otherwise."""
FLOOR = 1e-30
_SNAPSHOT = (-3, -2, -1)
_SAFE_POWER = 1e-250, 1e250


def decibels(ratio: float) -> float:
    """10 log10(ratio), with a floor of -300 dB so that an exact reconstruction stays valid JSON."""
    return 10 * math.log10(max(ratio, FLOOR))


def rms(channel: Complex) -> Real:
    """sqrt(mean |H|²) of each snapshot of `channel` [..., rx, subcarrier, tx], safe from overflow and underflow."""
    values = np.ascontiguousarray(channel, np.complex128).view(np.float64)
    power = np.einsum("...rst,...rst->...", values, values) / max(math.prod(channel.shape[-3:]), 1)
    if ((_SAFE_POWER[0] < power) & (power < _SAFE_POWER[1])).all():
        return np.asarray(np.sqrt(power))
    magnitude = np.abs(channel).astype(np.float64, copy=False)
    peak = magnitude.max(axis=_SNAPSHOT, keepdims=True)
    relative = magnitude / np.where(peak > 0, peak, 1)
    return np.asarray(np.sqrt(np.mean(relative**2, axis=_SNAPSHOT)) * peak[..., 0, 0, 0])


def snapshot_rms(channel: Complex) -> float:
    """`rms` of one snapshot, several times faster at any usual scale."""
    power = float(np.vdot(channel, channel).real) / channel.size
    return math.sqrt(power) if 1e-30 < power < 1e30 and channel.dtype == np.complex128 else float(rms(channel))


def unit_power(channel: Complex) -> Complex:
    """H / rms(H): each snapshot of [..., rx, subcarrier, tx] at unit mean element power. Zero snapshots stay zero."""
    gain = rms(channel)[..., None, None, None]
    return np.asarray(channel * (1 / np.where(gain > 0, gain, 1)))


def error_ratio(true: Complex, estimate: Complex) -> Real:
    """‖H - Ĥ‖² / ‖H‖² of each snapshot. NMSE is `decibels` of its mean. The true snapshots must not be zero."""
    return np.asarray((rms(np.subtract(true, estimate, dtype=np.complex128)) / rms(true)) ** 2)


def nmse_db(true: Complex, estimate: Complex) -> float:
    """The normalised mean squared error in dB, over all snapshots of `true` and `estimate` [..., rx, subcarrier, tx].

        NMSE = 10 log10 mean(‖H - Ĥ‖² / ‖H‖²)

    Every snapshot counts alike, however strong it is. Sending nothing scores 0 dB.
    """
    return decibels(float(error_ratio(true, estimate).mean()))


def cosine_similarity(true: Complex, estimate: Complex) -> Real:
    """The paper's rho: how well each row h of a snapshot, one rx antenna on one subcarrier, keeps its direction.

        rho = mean over rows of |ĥ hᴴ| / (‖ĥ‖ ‖h‖)

    Rows where the true channel is null are left out.
    """
    true, estimate = unit_power(true), unit_power(estimate)
    true_power = np.vecdot(true, true).real
    norms = np.sqrt(true_power * np.vecdot(estimate, estimate).real)
    cosine = np.abs(np.vecdot(true, estimate)) / np.where(norms > 0, norms, 1)
    return np.asarray(cosine.sum(axis=(-2, -1)) / np.maximum((true_power > 0).sum(axis=(-2, -1)), 1))


def subband_layers(channel: Complex, rank: int, rows: int = SUBBAND_ROWS) -> tuple[Complex, Real]:
    """The `rank` strongest eigen-directions of each subband, and their gains.

    Stack the `rows` subcarriers of a subband, at all rx antennas, into one matrix H = Σ_l σ_l u_l v_l. Layer l is the
    unit row v_l, so conj(v_l) is the l-th eigenvector of HᴴH and the beam that serves that layer. The results are
    v [..., layer, subband, tx] and σ [..., layer, subband], the latter for a snapshot of unit power.

    A last, shorter subband counts like the others. A layer that the subband does not have is a zero row.
    """
    layers, gains = strongest_layers(channel, rank, rows)
    scale = np.asarray(snapshot_rms(channel)) if channel.ndim == 3 else rms(channel)[..., None, None]
    return layers, gains / np.where(scale > 0, scale, 1)


def subband_directions(channel: Complex, rows: int = SUBBAND_ROWS) -> Complex:
    """The first layer of `subband_layers`: the unit row [..., subband, tx] that best matches each subband."""
    return subband_layers(channel, 1, rows)[0][..., 0, :, :]


def layer_similarity(true: Complex, estimate: Complex) -> Real:
    """The SGCS [..., layer] between two sets of unit rows [..., layer, subband, tx].

        SGCS_l = mean over subbands of |v_l v̂_lᴴ|²

    It is 1 for the right beam, and 1 / tx on average for a random one. Subbands whose true row is null are left out.
    """
    squared = np.abs(np.vecdot(true, estimate)) ** 2
    return np.asarray(squared.sum(axis=-1) / np.maximum(true.any(axis=-1).sum(axis=-1), 1))


def squared_cosine_similarity(true: Complex, estimate: Complex, rows: int = SUBBAND_ROWS) -> Real:
    """`layer_similarity` of the first layers of two channels, with `rows` subcarriers in a subband."""
    return layer_similarity(subband_layers(true, 1, rows)[0], subband_layers(estimate, 1, rows)[0])[..., 0]
