"""Eigen zero-forcing with one stream a UE, and the spectral efficiency that it gives.

Each UE's channel is [rx, subcarrier, tx], and the received sample is h @ p. The total power is 1, split equally over
unit-norm beams, and the noise power is 1 / SNR.
"""

from collections.abc import Sequence

import numpy as np

from common.errors import SettingsError
from common.types import Complex, Real

# Directions this much weaker than the strongest count as absent: UEs with one direction then share a beam.
_RANK_TOLERANCE = 1e-12


def dominant_rows(channel: Complex) -> Complex:
    """uᴴ H on each subcarrier, with u the dominant left singular vector: [subcarrier, tx]."""
    if len(channel) == 1:
        return np.asarray(channel[0], np.complex128)
    matrices = np.swapaxes(channel, 0, 1).astype(np.complex128)
    _, vectors = np.linalg.eigh(matrices @ _hermitian(matrices))
    return np.asarray(np.einsum("sr,srt->st", vectors[..., -1].conj(), matrices))


def zero_forcing(channels: Sequence[Complex], *, regularization: float = 0.0) -> Complex:
    """P ∝ Hᴴ (H Hᴴ + regularization I)⁺ as [subcarrier, tx, UE], each beam of norm 1 / sqrt(UEs).

    Regularised zero-forcing takes UEs / SNR. A UE whose channel is zero gets a zero beam.
    """
    rows = np.stack([dominant_rows(channel) for channel in channels], axis=1)
    _, ues, tx = rows.shape
    if ues > tx:
        raise SettingsError(
            f"zero-forcing serves at most {tx} UEs with {tx} antennas, not {ues}: choose or schedule them"
        )
    # Unit rows keep a weak UE above the rank tolerance; the regularisation is rescaled to leave the beams unchanged.
    norms = np.linalg.norm(rows, axis=-1)
    present = norms > 0
    norms = np.where(present, norms, 1)
    rows = rows / norms[..., None]
    gram = rows @ _hermitian(rows)
    if regularization:
        loading = np.clip(regularization / norms**2, ues * _RANK_TOLERANCE, 1e100)
        inverse = np.linalg.inv(gram + loading[..., None] * np.eye(ues))
    else:
        inverse = np.linalg.pinv(gram, rtol=_RANK_TOLERANCE, hermitian=True)
    beams = _hermitian(rows) @ inverse * present[:, None, :]
    lengths = np.linalg.norm(beams, axis=1, keepdims=True)
    return np.asarray(beams / np.where(lengths > 0, lengths * np.sqrt(ues), 1))


def sinr(channels: Sequence[Complex], precoder: Complex, snr_db: Sequence[float]) -> Real:
    """[SNR, UE, subcarrier]. A UE with several antennas combines them by MMSE, knowing its effective channel."""
    noise = 10 ** (-np.asarray(snr_db, float)[:, None, None] / 10)
    result = np.empty((len(snr_db), len(channels), len(precoder)))
    for ue, channel in enumerate(channels):
        received = np.swapaxes(channel, 0, 1) @ precoder
        own, others = received[..., ue], np.delete(received, ue, axis=-1)
        interference, axes = np.linalg.eigh(others @ _hermitian(others))
        signal = np.abs(np.einsum("sra,sr->sa", axes.conj(), own)) ** 2
        result[:, ue] = np.sum(signal / (np.maximum(interference, 0) + noise), axis=-1)
    return result


def precoders(known: Sequence[Complex], snr_db: Sequence[float], *, regularized: bool = False) -> list[Complex]:
    """One precoder for each SNR. Only the regularised ones differ."""
    if not regularized:
        return [zero_forcing(known)] * len(snr_db)
    return [zero_forcing(known, regularization=len(known) * 10 ** (-snr / 10)) for snr in snr_db]


def spectral_efficiency(channels: Sequence[Complex], beams: Sequence[Complex], snr_db: Sequence[float]) -> Real:
    """bit/s/Hz as [SNR, UE]: the mean over subcarriers of log2(1 + SINR), with one precoder for each SNR."""
    if all(precoder is beams[0] for precoder in beams):
        ratios = sinr(channels, beams[0], snr_db)
    else:
        ratios = np.concatenate([sinr(channels, p, [snr]) for p, snr in zip(beams, snr_db, strict=True)])
    return np.asarray(np.log2(1 + ratios).mean(axis=-1))


def _hermitian(matrices: Complex) -> Complex:
    return np.swapaxes(matrices, -1, -2).conj()
