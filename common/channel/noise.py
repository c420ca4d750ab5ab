"""The errors of the UE's channel estimate."""

import numpy as np

from common.core.errors import DataError, SettingsError
from common.core.types import Complex
from common.mimo.metrics import rms

MAX_SNR_DB = 200


def add_estimation_noise(channel: Complex, snr_db: float, rng: np.random.Generator) -> Complex:
    """H + N for CSI [..., rx, subcarrier, tx] or [subcarrier, tx], in the same shape and precision.

    N is white circular Gaussian noise, `snr_db` below each snapshot's own mean element power.
    """
    if not abs(snr_db) <= MAX_SNR_DB:
        raise SettingsError(f"the estimation SNR must be from -{MAX_SNR_DB} to {MAX_SNR_DB} dB; got {snr_db}")
    snapshots = _as_snapshots(channel)
    deviation = rms(snapshots)[..., None, None, None] * 10 ** (-snr_db / 20) / np.sqrt(2)
    noise = rng.standard_normal((*snapshots.shape, 2)).view(np.complex128)[..., 0]
    noisy = (snapshots + deviation * noise).reshape(channel.shape)
    return np.asarray(noisy, np.result_type(channel.dtype, np.complex64))


def add_random_phase(channel: Complex, rng: np.random.Generator) -> Complex:
    """H exp(jθ) for CSI [..., rx, subcarrier, tx] or [subcarrier, tx], in the same shape and precision.

    θ is uniform, and drawn anew for each snapshot: the oscillators of a real BS and UE drift apart between estimates.
    It changes no precoder, but it hides the Doppler shifts from a naive predictor.
    """
    snapshots = _as_snapshots(channel)
    turned = snapshots * np.exp(2j * np.pi * rng.random((*snapshots.shape[:-3], 1, 1, 1)))
    return np.asarray(turned.reshape(channel.shape), np.result_type(channel.dtype, np.complex64))


def _as_snapshots(channel: Complex) -> Complex:
    if channel.ndim < 2 or 0 in channel.shape[-3:]:
        raise DataError(f"CSI must be [..., rx, subcarrier, tx] or [subcarrier, tx]; got the shape {channel.shape}")
    return channel[None] if channel.ndim == 2 else channel
