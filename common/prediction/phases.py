"""Taking a random common phase out of a window of estimates.

The phases are factors [time] of modulus 1 that turn each estimate into the frame of the last, whose own factor is 1.
"""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from common.core.types import Complex
from common.prediction import autoregression

_ORDER = 2
"""Low, because an autoregression of high order learns the phases' errors as if they were the channel's."""
_DAMPING = 1e-3


def extend(phases: Complex, expected: Complex, estimate: Complex) -> Complex:
    """The phases with one more time, whose `estimate` is turned to agree with what was `expected` for it."""
    turn = np.angle(np.vdot(expected, estimate))
    return np.asarray(np.exp(1j * np.append(np.angle(phases) + turn, 0)), np.complex64)


def refine(phases: Complex, window: Complex, products: Complex) -> Complex:
    """Phases under which `window` [time, dimension, series] is better predicted. `products` are its lag products.

    With the window turned by u, the whitened errors of an autoregression have the energy uᴴ M u. This takes one
    Gauss-Newton step on the angles of u. Without it, an early mistake of `extend` can keep itself alive.
    """
    times, size, _ = window.shape
    if times < 2 * _ORDER:
        return phases
    turned, fitted, lags = window * phases[:, None, None], times - _ORDER, _ORDER + 1
    taps = np.hstack([-autoregression.fit(products[:, :, :lags], phases), np.eye(size, dtype=window.dtype)])
    errors = taps @ sliding_window_view(turned.reshape(times * size, -1), lags * size, axis=0)[::size].mT
    covariance = _damped((errors @ errors.conj().mT).sum(axis=0))
    weights = (taps.conj().T @ np.linalg.inv(covariance / covariance.trace().real) @ taps).reshape(
        lags, size, lags, size
    )
    # Each pair of taps adds its weights against the lag product of its two times, so M needs no pass over the series.
    energy = np.zeros((times, times), np.complex128)
    for first, second in combinations_with_replacement(range(lags), 2):
        time, lag = np.arange(first, first + fitted), second - first
        sums = products[time, :, lag].reshape(fitted, -1).conj() @ weights[first, :, second].ravel()
        energy[time, time + lag] += sums * phases[time].conj() * phases[time + lag]
    energy += np.triu(energy, 1).conj().T
    step = np.linalg.solve(_damped(energy.real), -energy.imag.sum(axis=1))
    return np.asarray(phases * np.exp(1j * (step - step[-1])), np.complex64)


def _damped(matrix: NDArray[Any]) -> NDArray[Any]:
    level = _DAMPING * float(matrix.trace().real) / len(matrix) + float(np.finfo(np.float32).tiny)
    return np.asarray(matrix + level * np.eye(len(matrix)))
