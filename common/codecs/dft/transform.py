"""From a channel to its angle-delay bins and back, by a unitary DFT along each axis.

Arrays are [rx, polarization, subcarrier, N1, N2]. A path between two bins leaks into many, so each axis's grid may be
turned by a fraction of a bin, as the standard's codebooks do with beams. An axis may also stay as it is, which suits
antennas that are not correlated. An axis's choice is 0 for that, or 1 + q for

    X[k] = Σ_n x[n] exp(-2πj n (k + q / O) / N) / √N.
"""

from functools import lru_cache

import numpy as np

from common.codecs.shared.panel import OVERSAMPLING
from common.core.types import Complex

_ORDER = (2, 3, 4, 1, 0)
"""Each axis is chosen on the result of those before it, so the ones that concentrate the energy most come first."""
_LARGEST_MATRIX = 64


def choice_counts(shape: tuple[int, ...]) -> list[int]:
    """The number of choices of each axis."""
    return [1 + OVERSAMPLING if size > 1 else 1 for size in shape]


def analyse(channel: Complex) -> tuple[Complex, list[int]]:
    """The bins, and the choices that make them sparsest: those with the least Σ |X|."""
    choices = [0] * channel.ndim
    bins = channel
    for axis in _ORDER:
        if (size := channel.shape[axis]) > 1:
            last = np.moveaxis(bins, axis, -1)
            candidates = [last, *_turned_dfts(last.reshape(-1, size)).reshape(OVERSAMPLING, *last.shape)]
            choices[axis] = int(np.argmin([np.abs(each).sum() for each in candidates]))
            bins = np.moveaxis(candidates[choices[axis]], -1, axis)
    return bins, choices


def synthesise(bins: Complex, choices: list[int]) -> Complex:
    """The inverse of `analyse`."""
    for axis, choice in enumerate(choices):
        if choice:
            last, size = np.moveaxis(bins, axis, -1), bins.shape[axis]
            if size > _LARGEST_MATRIX:
                last = np.fft.ifft(last, norm="ortho") * _ramps(size)[choice - 1].conj()
            else:
                last = np.tensordot(last, _matrices(size, np.complex128)[choice - 1].conj(), (-1, -1))
            bins = np.moveaxis(last, -1, axis)
    return bins


def _turned_dfts(rows: Complex) -> Complex:
    """[q, row, k] of `rows` [row, n]. For short rows a matrix is several times faster than an FFT."""
    size = rows.shape[1]
    if size > _LARGEST_MATRIX:
        return np.fft.fft(rows * _ramps(size)[:, None], norm="ortho")
    return np.asarray(rows @ _matrices(size))


@lru_cache(maxsize=32)
def _matrices(size: int, kind: type = np.complex64) -> Complex:
    return np.fft.fft(np.eye(size) * _ramps(size)[:, None], norm="ortho").astype(kind)


def _ramps(size: int) -> Complex:
    return np.asarray(np.exp(-2j * np.pi * np.outer(np.arange(OVERSAMPLING), np.arange(size)) / (OVERSAMPLING * size)))
