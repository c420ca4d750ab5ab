"""Eigen zero-forcing over the layers of several UEs, and the spectral efficiency that it gives.

On one subcarrier, UE k with the channel H_k [rx, tx] receives

    y_k = H_k P s + n_k

s holds one symbol of unit power for each layer, and P [tx, layer] one beam for each. The total power is 1, split
equally over the layers, and the noise power at each rx antenna is 1 / SNR. A UE's layers lie next to each other, in the
order of the UEs. `ranks` says how many each UE has, and is 1 for everyone if it is left out.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np

from common.core.errors import SettingsError
from common.core.jit import for_kernel
from common.core.types import Complex, Integers, Real
from common.mimo.eigen import strongest_layers
from common.mimo.solvers import mmse_sinr, regularized_beams

# Directions this much weaker than the strongest count as absent: UEs with one direction then share a beam.
_RANK_TOLERANCE = 1e-12
# With unit rows, an inverse whose entries stay below this is far from that tolerance.
_SAFE_INVERSE = 1e8

_UNIT_NOISE = np.ones(1)

Ranks = Sequence[int] | None
Snrs = float | Sequence[float]


def layer_rows(channel: Complex, rank: int) -> Complex:
    """u_lᴴ H = σ_l v_l on each subcarrier, for the `rank` strongest singular values: [layer, subcarrier, tx].

    This is the channel that layer l meets if the UE listens along the left singular vector u_l.
    """
    if len(channel) == 1 == rank:
        return np.asarray(channel, np.complex128)
    if rank > len(channel):
        raise SettingsError(f"rank {rank} needs {rank} antennas at the UE, but its channel has {len(channel)}")
    layers, gains = strongest_layers(channel, rank, 1)
    return layers * gains[..., None]


def zero_forcing(channels: Sequence[Complex], *, regularization: float = 0.0, ranks: Ranks = None) -> Complex:
    """The precoder [subcarrier, tx, layer] for UEs with `channels` [rx, subcarrier, tx]: see `zero_force_layers`."""
    return zero_force_layers(stack_layers(channels, ranks), regularization)


def stack_layers(channels: Sequence[Complex], ranks: Ranks = None) -> Complex:
    """The `layer_rows` of all UEs, [layer, subcarrier, tx]."""
    return np.concatenate([layer_rows(h, rank) for h, rank in zip(channels, _or_ones(ranks, channels), strict=True)])


def zero_force_layers(layers: Complex, regularization: float = 0.0) -> Complex:
    """Beams that null every other layer. With the rows of `layers` [layer, subcarrier, tx] stacked into H,

        P = Hᴴ (H Hᴴ + regularization I)⁺

    and each column is then scaled to the norm 1 / sqrt(layers). The result is [subcarrier, tx, layer]. Regularised
    zero-forcing takes layers / SNR. A layer whose row is zero gets a zero beam.
    """
    count, _, tx = layers.shape
    if count > tx:
        raise SettingsError(
            f"zero-forcing serves at most {tx} UEs or layers with {tx} antennas, not {count}: choose or schedule them"
        )
    if regularization:
        return regularized_beams(for_kernel(layers), float(regularization), count * _RANK_TOLERANCE)
    # Unit rows keep a weak UE above the rank tolerance.
    power = np.vecdot(layers, layers).real.T
    present = power > 0
    rows = layers.swapaxes(0, 1) * (1 / np.sqrt(np.where(present, power, 1)))[..., None]
    inverse = _pseudo_inverse(rows @ _hermitian(rows))
    beams = _hermitian(inverse) @ rows
    lengths = np.sqrt(count * np.vecdot(beams, beams).real)
    beams *= (present / np.where(lengths > 0, lengths, 1))[..., None]
    return _hermitian(beams)


def layer_precoders(layers: Complex, snr_db: Snrs, *, regularized: bool = False) -> list[Complex]:
    """`zero_force_layers` for each SNR. Only the regularised precoders, which take layers / SNR, differ."""
    noises = _noise_powers(snr_db)
    if not regularized:
        return [zero_force_layers(layers)] * len(noises)
    return [zero_force_layers(layers, len(layers) * noise) for noise in noises]


def sinr(channels: Sequence[Complex], precoder: Complex, snr_db: Snrs, ranks: Ranks = None) -> Real:
    """The SINR [SNR, layer, subcarrier] behind a linear MMSE receiver that knows its effective channel G = H_k P.

        SINR_l = g_lᴴ (Σ_{m ≠ l} g_m g_mᴴ + I / SNR)⁻¹ g_l

    The sum runs over all other layers, so a UE's own layers disturb each other like anyone's.
    """
    ranks, noises = _or_ones(ranks, channels), _noise_powers(snr_db)
    if len(ranks) != len(channels) or min(ranks, default=1) < 1 or sum(ranks) > precoder.shape[-1]:
        raise SettingsError(f"the precoder has {precoder.shape[-1]} beams, which does not fit the ranks {list(ranks)}")
    antennas = np.concatenate(channels, dtype=np.complex128)
    received = np.ascontiguousarray(antennas.swapaxes(0, 1) @ precoder, np.complex128)
    last_antennas = np.repeat(np.cumsum([len(channel) for channel in channels]), ranks)
    counts = np.repeat([len(channel) for channel in channels], ranks)
    listeners = np.stack([np.arange(len(counts)), last_antennas - counts, counts], axis=1)
    silence = np.zeros((1, counts.max(), counts.max()), np.complex128)
    return mmse_sinr(received, received.shape[2], listeners, silence, len(received), noises)


def irc_sinr(received: Complex, own: range, interference: Complex, rows: int = 1, layers: int | None = None) -> Real:
    """The SINR [layer, subcarrier] of one UE's `own` layers behind an MMSE-IRC receiver, in noise of power 1.

        SINR_l = g_lᴴ (Σ_{m ≠ l} g_m g_mᴴ + R + I)⁻¹ g_l

    `received` is G = H P [subcarrier, rx, layer] for all layers of its cell, or has them as its first `layers`.
    `interference` is the covariance R [subcarrier, rx, rx] of what other cells send, or one for each so many `rows`.
    """
    listeners = _listeners(own, received.shape[1])
    return np.asarray(mmse_sinr(received, layers or received.shape[2], listeners, interference, rows, _UNIT_NOISE)[0])


@lru_cache(maxsize=256)
def _listeners(own: range, rx: int) -> Integers:
    return np.array([(layer, 0, rx) for layer in own])


def spectral_efficiency(
    channels: Sequence[Complex], beams: Sequence[Complex], snr_db: Snrs, ranks: Ranks = None
) -> Real:
    """Each UE's rate in bit/s/Hz as [SNR, UE], with one precoder of `beams` for each SNR.

    SE_k = Σ over its layers of the mean over subcarriers of log2(1 + SINR_l)
    """
    if all(precoder is beams[0] for precoder in beams):
        ratios = sinr(channels, beams[0], snr_db, ranks)
    else:
        pairs = zip(beams, np.atleast_1d(snr_db), strict=True)
        ratios = np.concatenate([sinr(channels, precoder, snr, ranks) for precoder, snr in pairs])
    first_layers = np.cumsum([0, *_or_ones(ranks, channels)[:-1]])
    return np.asarray(np.add.reduceat(np.log2(1 + ratios).mean(axis=-1), first_layers, axis=1))


def _or_ones(ranks: Ranks, channels: Sequence[Complex]) -> Sequence[int]:
    return [1] * len(channels) if ranks is None else ranks


def _noise_powers(snr_db: Snrs) -> Real:
    return np.asarray(10 ** (-np.asarray(snr_db, float).reshape(-1) / 10))


def _hermitian(matrices: Complex) -> Complex:
    return np.swapaxes(matrices, -1, -2).conj()


def _pseudo_inverse(gram: Complex) -> Complex:
    """A batched solve, and the slower eigendecomposition only on subcarriers that have lost rank."""
    inverse = np.full_like(gram, np.nan)
    with suppress(np.linalg.LinAlgError):
        inverse = np.linalg.inv(gram)
    doubtful = ~(np.abs(inverse.view(np.float64)).max(axis=(1, 2)) < _SAFE_INVERSE)
    if doubtful.any():
        inverse[doubtful] = np.linalg.pinv(gram[doubtful], rtol=_RANK_TOLERANCE, hermitian=True)
    return inverse
