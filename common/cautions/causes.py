"""Why data gives a figure away: an offset, a missing phase, constant subcarriers or antennas, or too few scenes.

A line of sight from one direction is also much the same in every snapshot. It is a true channel, so it gets no warning.
"""

import itertools
import math

import numpy as np

from common.cautions.giveaway import MIN_SNAPSHOTS, Giveaway, estimate_offset, fixed_pattern, offset_text
from common.cautions.scenes import repeated_share
from common.core.messages import Message, setting
from common.core.types import Complex, Integers, Real
from common.mimo.metrics import unit_power

_STILL_SHARE = 0.9
_FROZEN_SHARE = 0.999
"""No scattering leaves less than a thousandth of the power, not even beside a line of sight."""
_REPEATED_SHARE = 0.4
_LEAST_FADING, _MOST_FADING = 0.02, 1.5
"""The deviation of ln(power) over the snapshots. Scattering lies between them: one Rayleigh path has 1.28."""
_RAY_FLATNESS = 0.97
"""(mean |P|)² / mean |P|² is 1 for a single ray, and π/4 for rich multipath."""


def likely_cause(
    sample: Complex,
    giveaway: Giveaway | None,
    *,
    from_delays: bool = False,
    numbers: Integers | None = None,
    removed: complex | None = None,
) -> str | None:
    """A warning with its remedy, if snapshots [n, rx, subcarrier, tx] would flatter any codec.

    The keywords say how a file was read: whether it holds delays, each subcarrier's number in it, and what offset
    was removed already.
    """
    if not len(sample):
        return None
    sample = sample.astype(np.complex128)
    numbers = np.arange(sample.shape[2]) if numbers is None else numbers
    if cause := _offset(sample, from_delays, removed):
        return cause
    if giveaway is None:
        return None
    if not sample.imag.any():
        return (
            "every imaginary part is zero, so there is half as much to code as in a channel, which flatters any codec. "
            "If these are magnitudes or real parts, save the complex values"
        )
    unit, scaled = unit_power(sample), sample / np.abs(sample).max()
    power = np.mean(np.abs(unit) ** 2, axis=(0, 1, 3))
    junk = _constant_rows(scaled) | _constant_rows(unit)
    fault = "are the same in every snapshot"
    if not junk.any() and giveaway.share >= _STILL_SHARE:
        junk, fault = power > 20 * np.median(power[power > 0]), "stand far above the others"
    if (share := power[junk].sum() / power.sum()) >= 0.05:
        listed, missing = ranges(numbers[junk]), np.setdiff1d(np.arange(numbers[-1]), numbers)
        return Message(
            f"subcarriers {listed} (counting from 0) {fault} and hold {percent(share)} of the "
            "power, which flatters any codec. If they are guard or DC bins, leave them out with "
            f"{setting('drop_subcarriers', ranges(np.union1d(numbers[junk], missing)))}"
        )
    stuck = _constant_rows(scaled.mT)
    if (share := np.sum(np.abs(unit[..., stuck]) ** 2) / unit.size) >= 0.5:  # less may be a reference antenna
        return Message(
            f"tx antennas {ranges(np.flatnonzero(stuck))} (counting from 0) are the same in every snapshot and hold "
            f"{percent(share)} of the power, which flatters any codec. Save the file without them, or see "
            f"{setting('axes')} if "
            "they are subcarriers"
        )
    frozen = giveaway.share >= _FROZEN_SHARE and sample[0].size >= 32 and sample.shape[3] > 1
    if frozen or (giveaway.share >= _STILL_SHARE and not _is_one_ray(fixed_pattern(unit.astype(np.complex64)))):
        return (
            f"the scene hardly moves: {percent(giveaway.share)} of the power is one fixed pattern, and sending only "
            f"its gain and delay scores {giveaway.pattern_nmse_db:.1f} dB. That flatters any codec: judge a result "
            "against this figure, or use snapshots from many places"
        )
    if (share := repeated_share(sample)) >= _REPEATED_SHARE:
        return (
            f"the same scenes come back: {percent(share)} of the later snapshots fade as an earlier one does, so a "
            "codec is scored on places that it has learned, which flatters it. Use snapshots from many places, and "
            "keep those of one place together"
        )
    return None


def _offset(sample: Complex, from_delays: bool, removed: complex | None) -> str | None:
    scale = float(np.abs(sample).max())
    stored = np.fft.ifft(sample / scale, axis=2, norm="ortho") if from_delays else sample / scale
    offset = estimate_offset(stored)
    values = stored.reshape(len(stored), -1)
    rest = values - offset
    if values.size < 32 or not rest.any():
        return None
    power, rest_power = (np.maximum(np.mean(np.abs(x) ** 2, axis=1), 1e-300) for x in (values, rest))
    # Scaling each snapshot to [0, 1] by itself leaves each its own constant, the same in both parts.
    own = rest.mean(axis=1) / np.sqrt(rest_power)
    common, apart = np.mean((own.real + own.imag) ** 2) / 2, np.mean((own.real - own.imag) ** 2) / 2
    if len(own) >= MIN_SNAPSHOTS and common > max(0.2, 30 * apart):
        return Message(
            f"each snapshot has a constant of its own in every value, and these hold "
            f"{percent(1 - np.mean(values.var(axis=1) / power))} of the power, which flatters any codec. "
            f"If each was scaled to [0, 1] by itself, remove them with {setting('offset', 'each')}"
        )
    share = 1 - float(np.mean(rest_power / power))
    if share < min(0.9, 0.1 + MIN_SNAPSHOTS / len(values)):
        return None
    # A line of sight at broadside is a constant too. Simulators give it the phase 0, or one that drifts.
    same_in_both_parts = abs(offset.real - offset.imag) < 0.1 * abs(offset)
    steady = np.var(rest.mean(axis=1)) < 0.05 * rest_power.mean() < 0.1 * rest.var(axis=0).mean()
    # A ray also keeps its ratio to the scattering but for the fading, and has no reason to be a round number.
    error = float(np.std(rest.mean(axis=1).real)) / math.sqrt(len(rest))
    added = not _LEAST_FADING < np.std(np.log(rest_power)) < _MOST_FADING or (
        _is_round(offset * scale, error * scale) and abs(math.log(power.mean()) + 2 * math.log(scale)) > 0.1
    )
    unlike_a_ray = share >= 0.995 or added or (steady and abs(offset.imag) > 0.2 * abs(offset))
    if not (from_delays or same_in_both_parts or (unlike_a_ray and len(values) >= MIN_SNAPSHOTS)):
        return None
    centre, digits = offset * scale + (removed or 0), 2 - math.floor(math.log10(abs(offset) * scale))
    centre = complex(round(centre.real, digits), round(centre.imag, digits))
    taken, found = offset_text(removed or 0), offset_text(centre, 2)
    fact = f"the values are not centred on {taken} but on {found}"
    if taken == found:
        fact = f"once {taken} is removed, the values still have an offset of {offset_text(offset * scale, 2)}"
    return Message(
        f"{fact}. That offset holds {percent(share)} of the power, which flatters any codec: remove it with "
        f"{setting('offset', 'auto')}"
    )


def _is_round(offset: complex, error: float) -> bool:
    """Whether it is a number of one digit or a power of two, to within three times an `error` that is small."""
    size = abs(offset.real)
    if not size > 200 * error:
        return False
    nearest = float(f"{size:.0e}"), 2.0 ** round(math.log2(size))
    return any(abs(size - number) <= 3 * error for number in nearest)


def _constant_rows(snapshots: Complex) -> np.ndarray[tuple[int], np.dtype[np.bool]]:
    """The rows of snapshots [n, rx, row, column] that keep their values while the others change."""
    power = np.mean(np.abs(snapshots) ** 2, axis=(0, 1, 3))
    fixed = np.mean(np.abs(snapshots.mean(axis=0)) ** 2, axis=(0, 2))
    constant = fixed > 0.98 * power
    return np.asarray(constant & (fixed[~constant].sum() < 0.5 * power[~constant].sum()))


def _is_one_ray(pattern: Complex) -> bool:
    """A ray has one magnitude on all subcarriers, and on all ports of a polarization."""
    magnitude: Real = np.abs(pattern[:, pattern.any(axis=(0, 2))])
    rx, subcarriers, tx = magnitude.shape
    groupings = [magnitude[:, :, None]]
    if tx >= 4 and tx % 2 == 0:
        groupings += [magnitude.reshape(rx, subcarriers, 2, -1), magnitude.reshape(rx, subcarriers, -1, 2).mT]
    return any(np.mean(m.mean(axis=(1, 3)) ** 2) >= _RAY_FLATNESS * np.mean(m**2) for m in groupings)


def percent(share: float) -> str:
    """With enough digits that nearly all does not read as all."""
    return f"{share:.0%}" if share < 0.99 else f"{share:.1%}" if share < 0.999 else "over 99.9%"


def ranges(numbers: Integers) -> str:
    """Ascending numbers as --drop-subcarriers takes them, such as 0,1,30:33."""
    words: list[str] = []
    for _, pairs in itertools.groupby(enumerate(numbers.tolist()), lambda pair: pair[1] - pair[0]):
        run = [number for _, number in pairs]
        words += [f"{run[0]}:{run[-1] + 1}"] if len(run) > 2 else map(str, run)
    return ",".join(words)
