"""How much of a set of snapshots is the same in all of them, and so costs a codec nothing."""

import math
from dataclasses import dataclass

import numpy as np

from common.core.types import Complex, Integers, Json, Snapshots
from common.mimo.metrics import decibels, unit_power

MIN_SNAPSHOTS = 8
"""Fewer snapshots cannot tell what is fixed from what agrees by chance."""
_SAMPLE_SNAPSHOTS = 256
_SAMPLE_VALUES = 2**18
_DELAYS_A_TAP = 16
_ROUNDS = 4


def spread_indices(count: int, most: int) -> Integers:
    """At most `most` of `count` positions, one from each of as many equal stretches, and always the same ones.

    Even steps could meet a period of the data, such as the users of a frame, and see one user only.
    """
    if count <= most:
        return np.arange(count)
    edges = np.arange(most + 1) * count // most
    return np.random.default_rng(0).integers(edges[:-1], edges[1:])


def sample_of(data: Snapshots) -> Complex:
    """A few megabytes of snapshots from all over `data`, without any that is zero or not finite."""
    most = min(_SAMPLE_SNAPSHOTS, max(2 * MIN_SNAPSHOTS, _SAMPLE_VALUES // math.prod(data.shape[1:])))
    sample = data[spread_indices(len(data), most)]
    return np.asarray(sample[sample.any(axis=(1, 2, 3)) & np.isfinite(sample).all(axis=(1, 2, 3))])


@dataclass(frozen=True)
class Giveaway:
    """The NMSE of two schemes that learn from one half of the snapshots, and are scored on the other."""

    mean_nmse_db: float
    """Of sending nothing but each snapshot's gain: the BS takes the mean snapshot."""
    pattern_nmse_db: float
    """Of sending one complex gain and one delay: the BS applies them to one fixed pattern."""

    @property
    def share(self) -> float:
        """The share of the power that the fixed pattern explains."""
        return float(1 - 10 ** (min(self.mean_nmse_db, self.pattern_nmse_db, 0) / 10))

    def as_dict(self) -> Json:
        return {"share": self.share, "mean_nmse_db": self.mean_nmse_db, "pattern_nmse_db": self.pattern_nmse_db}


def measure_giveaway(sample: Complex) -> Giveaway | None:
    """`trivial_errors` in dB of snapshots [n, rx, subcarrier, tx], with each half learning for the other."""
    if len(sample) < MIN_SNAPSHOTS:
        return None
    first, second = np.array_split(sample, 2)
    mean, pattern = np.mean([trivial_errors(first, second), trivial_errors(second, first)], axis=0)
    return Giveaway(decibels(mean), decibels(pattern))


def trivial_errors(learning: Complex, scored: Complex) -> tuple[float, float]:
    """Mean ‖H - Ĥ‖² / ‖H‖² over `scored` of two schemes that learn from `learning`, both [n, rx, subcarrier, tx].

    The first decodes the mean snapshot. The second decodes Ĥ[r, k, t] = g exp(-2πj k τ) P[r, k, t] with a fixed pattern
    P and the best g and τ for each snapshot, since a radio adds a phase and a timing error even where nothing moves.
    """
    learning, scored = (unit_power(part).astype(np.complex64) for part in (learning, scored))
    pattern = fixed_pattern(learning)
    fitted = _gains_and_delays(scored, pattern)[:, None, :, None] * pattern
    return float(np.mean(np.abs(scored - learning.mean(axis=0)) ** 2)), float(np.mean(np.abs(scored - fitted) ** 2))


def fixed_pattern(snapshots: Complex) -> Complex:
    """The P [rx, subcarrier, tx] that best explains unit-power snapshots, by alternating least squares."""
    pattern = snapshots[len(snapshots) // 2]
    for _ in range(_ROUNDS):
        turns = _gains_and_delays(snapshots, pattern)
        pattern = unit_power(np.einsum("nk,nrkt->rkt", turns.conj(), snapshots)).astype(snapshots.dtype)
    return np.asarray(pattern)


def _gains_and_delays(snapshots: Complex, pattern: Complex) -> Complex:
    """g exp(-2πj k τ), [n, subcarrier]. τ is the peak of the correlation with the pattern, on a fine grid."""
    subcarriers = pattern.shape[1]
    match = np.einsum("nrkt,rkt->nk", snapshots, pattern.conj()) / pattern.size
    spectrum = np.fft.fft(match, _DELAYS_A_TAP * subcarriers)
    peak = np.abs(spectrum).argmax(axis=1)[:, None]
    ramp = np.exp(2j * np.pi * peak * np.arange(subcarriers) / spectrum.shape[1])
    return np.asarray(np.take_along_axis(spectrum, peak, axis=1) * ramp, snapshots.dtype)


def estimate_offset(snapshots: Complex) -> complex:
    """The constant c that was added to every value of snapshots [n, rx, subcarrier, tx].

    It is the mean of the snapshots' means, each weighted by 1 / mean |H - c|². Weak snapshots show c most exactly,
    and they also suffer most from what is left of it.
    """
    values = snapshots[snapshots.any(axis=(1, 2, 3)) & np.isfinite(snapshots).all(axis=(1, 2, 3))]
    if not len(values):
        return 0j
    scale = float(np.abs(values).max())
    values = values.reshape(len(values), -1).astype(np.complex128) / scale
    means, variances = values.mean(axis=1), values.var(axis=1)
    offset = complex(np.median(means.real), np.median(means.imag))
    # With few values, the one snapshot that happens to lie nearest would take all the weight.
    for _ in range(_ROUNDS if values.shape[1] >= MIN_SNAPSHOTS else 0):
        offset = complex(np.average(means, weights=1 / (variances + np.abs(means - offset) ** 2 + 1e-30)))
    return offset * scale


def offset_text(offset: complex, digits: int = 4) -> str:
    """One number if the real and the imaginary parts have the same offset, to the digits shown."""
    if abs(offset.real - offset.imag) <= 10 ** (1 - digits) * abs(offset) / 2:
        return f"{(offset.real + offset.imag) / 2 + 0.0:.{max(digits, 3)}g}"
    return f"{offset.real + 0.0:.{max(digits, 3)}g}{offset.imag + 0.0:+.{max(digits, 3)}g}j"
