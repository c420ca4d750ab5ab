"""What the values of an array say about its axes.

Neighbouring subcarriers are nearly equal. Along an antenna array the phase advances by a step that depends on the
UE's direction. Independent snapshots have nothing in common. Noise, and uncorrelated fading, say nothing.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from common.core.types import Complex, Real
from common.files.csi.storage import StoredArray
from common.files.csi.variables import read_box

_SAMPLE_VALUES = 2**16
_MOST_ALONG_AN_AXIS = 64
JUDGED_LENGTH = 6
"""A shorter axis looks ordered by chance."""


def middle_of(parts: Sequence[StoredArray]) -> Complex:
    """A box from the middle of an array, away from guard bands, at a scale that cannot overflow."""
    shape = parts[0].shape
    sizes = [min(size, _MOST_ALONG_AN_AXIS) for size in shape]
    while math.prod(sizes) > _SAMPLE_VALUES:
        sizes[sizes.index(max(sizes))] = 3 * max(sizes) // 4
    box = tuple(slice((size - kept) // 2, (size + kept) // 2) for size, kept in zip(shape, sizes, strict=True))
    with np.errstate(all="ignore"):
        values = np.nan_to_num(read_box(parts, box).astype(np.complex128), nan=0, posinf=0, neginf=0)
        return np.asarray(values / max(np.abs(values.real).max(), np.abs(values.imag).max(), 1e-300))


class Evidence:
    """Measures of each axis of complex `values`. With c = Σ x[i+1] x[i]* / Σ |x|² for each line x along the axis:

    `smooth` is |mean c|, near 1 for subcarriers. `ordered` is how far mean |c| lies above chance, from 0 to 1.
    """

    def __init__(self, values: Complex) -> None:
        self._values = values
        measures = [self._measure(axis) for axis in range(values.ndim)]
        self.smooth = [smooth for smooth, _ in measures]
        self.ordered = [ordered for _, ordered in measures]
        self.speaks = any(
            ordered > 0.3 and size >= JUDGED_LENGTH and values.size >= 8 * size
            for ordered, size in zip(self.ordered, values.shape, strict=True)
        )
        self.kinship = cache(self._kinship)

    def _measure(self, axis: int) -> tuple[float, float]:
        length = self._values.shape[axis]
        lines = np.moveaxis(self._values, axis, -1).reshape(-1, length)
        power = np.sum(np.abs(lines[:, 1:]) ** 2 + np.abs(lines[:, :-1]) ** 2, axis=1) / 2
        if not power.any():
            return 0.0, 0.0
        steps = np.sum(lines[:, 1:] * lines[:, :-1].conj(), axis=1)[power > 0] / power[power > 0]
        chance = math.sqrt(math.pi / 4 / max(length - 0.7, 1.3))  # mean |c| of white noise
        return float(abs(steps.mean())), float((np.abs(steps).mean() - chance) / (1 - chance))

    def _kinship(self, axis: int, tx_axis: int) -> float | None:
        """Whether neighbours along `axis` share their angles, as one UE's antennas do: near 1 if so, 0 if not.

        None if all lines along `tx_axis` have the same angles, or none has any.
        """
        spectra = np.abs(np.fft.fft(np.moveaxis(self._values, (axis, tx_axis), (0, -1))))
        spectra = _standardized(spectra)
        anyone = float(np.sum(spectra.reshape(-1, spectra.shape[-1]).mean(axis=0) ** 2))
        if anyone > 0.5 or self.ordered[tx_axis] < 0.3 or spectra.shape[-1] < 8:
            return None
        return (float(np.sum(spectra[1:] * spectra[:-1], axis=-1).mean()) - anyone) / (1 - anyone)


def _standardized(lines: Real) -> Real:
    lines = lines - lines.mean(axis=-1, keepdims=True)
    return np.asarray(lines / np.maximum(np.linalg.norm(lines, axis=-1, keepdims=True), 1e-300))
