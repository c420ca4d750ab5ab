"""What the values of an array say about its axes. Noise, and uncorrelated fading, say nothing."""

import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from common.core.types import Complex, Real
from common.files.csi.storage import StoredArray
from common.files.csi.variables import read_box

_SAMPLE_VALUES, _SAMPLE_LINES = 2**16, 2**10
_MOST_ALONG_AN_AXIS = 64
_FEWEST_VALUES = 256
JUDGED_LENGTH = 6
"""A shorter axis looks ordered by chance."""


def middle_of(parts: Sequence[StoredArray], whole: int | None = None) -> Complex:
    """A box from the middle of an array, away from guard bands, at a scale that cannot overflow.

    It has all of the axis `whole`, and then few values of the others.
    """
    shape = parts[0].shape
    sizes = [1 if axis == whole else min(size, _MOST_ALONG_AN_AXIS) for axis, size in enumerate(shape)]
    while math.prod(sizes) > (_SAMPLE_VALUES if whole is None else _SAMPLE_LINES):
        sizes[sizes.index(max(sizes))] = 3 * max(sizes) // 4
    sizes = [shape[axis] if axis == whole else size for axis, size in enumerate(sizes)]
    box = tuple(slice((size - kept) // 2, (size + kept) // 2) for size, kept in zip(shape, sizes, strict=True))
    with np.errstate(all="ignore"):
        values = np.nan_to_num(read_box(parts, box).astype(np.complex128), nan=0, posinf=0, neginf=0)
        return np.asarray(values / max(np.abs(values.real).max(), np.abs(values.imag).max(), 1e-300))


class Measures(NamedTuple):
    """Of one axis, with c = Σ x[i+1] x[i]* / Σ |x|² for each line x along it."""

    smooth: float
    """|mean Re c|. Neighbouring subcarriers are nearly equal."""
    ordered: float
    """How far mean |c| lies above chance. Along an array the phase advances by a step that depends on the UE."""
    one_sided: float
    """|mean Im c| / mean |Im c|. Every delay turns the phase the same way, and Doppler shifts turn it both ways."""
    alike: float
    """How the magnitudes of neighbours correlate, which no random phase disturbs. It is 0 for independent drops."""

    @property
    def close(self) -> float:
        """Beside a line of sight the magnitudes show little but noise, and a random phase leaves nothing smooth."""
        return max(self.alike, self.smooth)


class Evidence:
    """Measures of the axes of complex `values`, a box of an array. `along` gives a box with all of one axis."""

    def __init__(self, values: Complex, along: Callable[[int], Complex] | None = None) -> None:
        self._values, self._along = values, along or (lambda _: values)
        self.shape = values.shape
        self.measures = cache(self._measures)
        self.kinship = cache(self._kinship)
        self.overlap = cache(self._overlap)
        self.has_equal_norms = cache(self._has_equal_norms)

    @cached_property
    def speaks(self) -> bool:
        long = [axis for axis, size in enumerate(self.shape) if size >= JUDGED_LENGTH]
        shown = (max(self.measures(axis).ordered, self.measures(axis).alike) for axis in long)
        return self._values.size >= _FEWEST_VALUES and max(shown, default=0) > 0.3

    def change(self, axis: int, *, far: bool = False) -> float:
        """1 - the correlation of the magnitudes one step apart along `axis`, or with `far` half its length apart."""
        if axis >= self._values.ndim or (length := self.shape[axis]) < 2:
            return 1.0
        patterns = _standardized(np.moveaxis(self._fading, axis, 0).reshape(length, -1))
        patterns = patterns[patterns.any(axis=1)]
        lag = len(patterns) // 2 if far else 1
        return 1 - float(np.vecdot(patterns[lag:], patterns[:-lag]).mean()) if len(patterns) > 1 else 1.0

    def level_step_db(self, axis: int, within: tuple[int, ...]) -> float | None:
        """The usual step in dB between neighbours along `axis`, of the power summed over the axes `within`."""
        power = np.moveaxis(np.sum(np.abs(self._values) ** 2, axis=within, keepdims=True), axis, 0)
        steps = np.abs(np.diff(10 * np.log10(np.maximum(power, 1e-30)), axis=0))[(power[1:] + power[:-1]) > 0]
        return float(np.minimum(steps, 30).mean()) if steps.size else None

    @cached_property
    def _fading(self) -> Real:
        """The magnitudes without what belongs to one axis alone: path loss, filters, and the antennas' gains."""
        power = np.abs(self._values) ** 2
        for axis in np.argsort(power.shape)[::-1]:
            others = tuple(other for other in range(power.ndim) if other != axis)
            power = power / np.maximum(power.mean(axis=others, keepdims=True), 1e-100)
        return np.asarray(np.sqrt(power))

    def _measures(self, axis: int) -> Measures:
        length = self.shape[axis]
        lines = np.moveaxis(self._values, axis, -1).reshape(-1, length)
        power = np.sum(np.abs(lines[:, 1:]) ** 2 + np.abs(lines[:, :-1]) ** 2, axis=1) / 2
        if not power.any():
            return Measures(0, 0, 0, 0)
        steps = np.vecdot(lines[:, :-1], lines[:, 1:])[power > 0] / power[power > 0]
        chance = math.sqrt(math.pi / 4 / max(length - 0.7, 1.3))  # mean |c| of white noise
        return Measures(
            smooth=abs(steps.real.mean()),
            ordered=(np.abs(steps).mean() - chance) / (1 - chance),
            one_sided=abs(steps.imag.mean()) / max(np.abs(steps.imag).mean(), 1e-9),
            alike=1 - self.change(axis),
        )

    def _has_equal_norms(self, axis: int) -> bool:
        """Whether all lines along `axis` that are not zero have one norm, as eigenvectors have."""
        magnitudes = np.abs(self._along(axis))
        norms = np.linalg.norm(magnitudes, axis=axis)
        norms = norms[norms > 0]
        # Single rays have one magnitude in a whole snapshot, so all lines across snapshots are the same.
        lines = np.moveaxis(magnitudes, axis, -1).reshape(-1, magnitudes.shape[axis])
        return len(norms) >= 8 and bool(np.ptp(norms) < 0.004 * norms.max() and lines.std(axis=0).max() > 0.001)

    def _overlap(self, axis: int, tx_axis: int) -> tuple[float, float]:
        """Mean |u vᴴ|² of the unit rows along `tx_axis`: for neighbours along `axis`, and for any two rows."""
        rows = np.moveaxis(self._along(tx_axis), (axis, tx_axis), (0, -1))
        rows = rows / np.maximum(np.linalg.norm(rows, axis=-1, keepdims=True), 1e-100)
        flat = rows.reshape(-1, rows.shape[-1])
        neighbours = np.abs(np.vecdot(rows[1:], rows[:-1])) ** 2
        return float(neighbours.sum() / max(neighbours.size, 1)), float(
            np.linalg.norm(flat.conj().T @ flat / len(flat)) ** 2
        )

    def _kinship(self, axis: int, tx_axis: int) -> float | None:
        """Whether neighbours along `axis` share their angles, as one UE's antennas do: near 1 if so, 0 if not.

        None if all lines along `tx_axis` have the same angles, or none has any.
        """
        lines = np.moveaxis(self._values, (axis, tx_axis), (0, -1))
        if len(lines) < 2 or lines.shape[-1] < 8 or self.measures(tx_axis).ordered < 0.3:
            return None
        # Each half by itself, since the phase between two polarizations differs from one rx antenna to the next.
        halves = np.array_split(lines, 2, axis=-1)
        spectra = _standardized(np.sqrt(sum(np.abs(np.fft.fft(half, lines.shape[-1])) ** 2 for half in halves)))
        anyone = float(np.sum(spectra.reshape(-1, spectra.shape[-1]).mean(axis=0) ** 2))
        if anyone > 0.5:
            return None
        return (float(np.sum(spectra[1:] * spectra[:-1], axis=-1).mean()) - anyone) / (1 - anyone)


def evidence_of(parts: Sequence[StoredArray], pair: int | None) -> Evidence:
    """The evidence if the axis `pair` holds the real and the imaginary part. That axis stays, with the length 1."""

    def box(whole: int | None = None) -> Complex:
        values = middle_of(parts, whole) if parts[0].shape else np.zeros((), complex)
        if pair is None or values.shape[pair : pair + 1] != (2,):
            return values
        # An offset would make every axis smooth. Eigenvectors have none, and would lose their norm.
        real, imaginary = np.split(values - (values.mean() if whole is None else 0), 2, axis=pair)
        return np.asarray(real + 1j * imaginary)

    return Evidence(box(), cache(box))


def _standardized(lines: Real) -> Real:
    lines = lines - lines.mean(axis=-1, keepdims=True)
    norms = np.linalg.norm(lines, axis=-1, keepdims=True)
    return np.asarray(lines / np.where(norms > 1e-5, norms, np.inf))
