"""A UE's latest estimates, seen as many short vectors over frequency that all change in the same way.

A cluster of rays has one delay and a narrow band of Doppler shifts, and every pair of antennas sees the same clusters.
So the rows of one antenna pair are a vector, the pairs are independent samples of it, and a few principal axes over
frequency hold nearly all of its power.

The axes are taken from vectors that equal their own conjugate mirror image, as a ray's response over evenly spaced rows
does. A ray's coordinates are then real but for one phase, so a conjugated series run backwards is as valid as itself.
"""

from collections.abc import Sequence

import numpy as np

from common.core.types import Complex, Real, Shape, ceil_div

LENGTH = 32
ORDER = 10
_AXES = 12
_WIDEST_BAND = 64
_SAMPLES_PER_UNKNOWN = 3


def band_rows(shape: Shape) -> int:
    """How many neighbouring rows make a vector. With few antennas, narrower bands give the fit enough samples."""
    rx, subcarriers, tx = shape
    for bands in range(ceil_div(subcarriers, _WIDEST_BAND), subcarriers):
        rows = ceil_div(subcarriers, bands)
        if (LENGTH - ORDER) * rx * tx * bands >= _SAMPLES_PER_UNKNOWN * ORDER * min(rows, _AXES):
            return rows
    return 1


class Window:
    """At most LENGTH estimates, each as [row of a band, series]. A series is one band of one antenna pair."""

    def __init__(self, shape: Shape, rows: int) -> None:
        self.shape = shape
        subcarriers = shape[1]
        starts = np.minimum(np.arange(0, subcarriers, rows), subcarriers - rows)  # the last band may overlap
        self._subcarriers = np.add.outer(np.arange(rows), starts)
        self._places = np.unique(self._subcarriers, return_index=True)[1]
        self._estimates: list[Complex] = []
        self._scales: Real = np.empty(0, np.float32)
        """Each estimate is kept at unit power. This is its gain against the last."""
        self._mirrored = ((1 - 1j) / 2 * np.eye(rows) + (1 + 1j) / 2 * np.eye(rows)[::-1]).astype(np.complex64)
        self._covariance = np.zeros((rows, rows))
        self._real_axes: Real = np.eye(rows)
        self.axes: Complex = self._mirrored
        """[row, axis], orthonormal."""

    def __len__(self) -> int:
        return len(self._estimates)

    def __getitem__(self, time: int) -> Complex:
        return self._estimates[time] if time == -1 else self._estimates[time] * self._scales[time]

    def series(self, snapshot: Complex) -> Complex:
        """[rx, subcarrier, tx] as [row of a band, series]."""
        return np.ascontiguousarray(snapshot.swapaxes(0, 1)[self._subcarriers]).reshape(len(self._subcarriers), -1)

    def add(self, estimate: Complex, gain: float) -> None:
        """Take a complex64 estimate of unit power, which is `gain` times as strong as the one before it."""
        series = self.series(estimate)
        self._estimates = [*self._estimates[1 - LENGTH :], series]
        self._scales = np.append(self._scales[1 - LENGTH :] / gain, np.float32(1))
        if len(series) > _AXES:
            parts = (self._mirrored.conj() @ series).view(np.float32)
            self._covariance = (1 - 2 / LENGTH) * self._covariance + parts @ parts.T
            if len(self) == 1:
                self._real_axes = np.linalg.eigh(self._covariance)[1][:, : -_AXES - 1 : -1]

    def refresh_axes(self) -> None:
        """The principal axes move slowly, so one step of orthogonal iteration follows them."""
        if len(self.axes) > _AXES:
            self._real_axes = np.linalg.qr(self._covariance @ self._real_axes)[0]
            self.axes = self._mirrored @ self._real_axes.astype(np.float32)

    def coordinates(self, times: int = LENGTH) -> Complex:
        """The latest estimates along the principal axes, [time, axis, series]."""
        onto_axes, estimates = self.axes.conj().T, self._estimates[-times:]
        result = np.empty((len(estimates), len(onto_axes), self[-1].shape[1]), np.complex64)
        for estimate, scale, out in zip(estimates, self._scales[-times:], result, strict=True):
            np.matmul(onto_axes * scale, estimate, out=out)
        return result

    def likeness(self, guesses: Sequence[Complex], series: Complex) -> Real:
        """Each one's squared cosine with `series`, averaged over subcarriers. It ignores their phases and gains."""
        rx, _, tx = self.shape
        true, guesses = series.reshape(-1, rx * tx), [guess.reshape(-1, rx * tx) for guess in guesses]
        overlaps = np.abs([np.vecdot(guess, true) for guess in guesses]) ** 2
        powers = np.real([np.vecdot(guess, guess) for guess in guesses]) * np.vecdot(true, true).real
        return np.asarray((overlaps / np.maximum(powers, np.finfo(np.float32).tiny))[:, self._places].mean(axis=1))

    def snapshot(self, series: Complex) -> Complex:
        """[row of a band, series] back as [rx, subcarrier, tx]."""
        rx, _, tx = self.shape
        return series.reshape(-1, rx, tx)[self._places].swapaxes(0, 1)
