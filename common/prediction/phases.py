"""Taking a random common phase out of a window of estimates.

The phases are factors [time] of modulus 1 that turn each estimate into the frame of the last, whose own factor is 1.
"""

from typing import Any

import numpy as np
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
    turned, fitted = window * phases[:, None, None], times - _ORDER
    taps = np.hstack([-autoregression.fit(products[:, :, : _ORDER + 1], phases), np.eye(size, dtype=window.dtype)])
    # terms[t, k] is what time t + k adds to the error at time t + _ORDER.
    terms = np.stack([tap @ turned[k : k + fitted] for k, tap in enumerate(np.hsplit(taps, _ORDER + 1))], axis=1)
    errors = terms.sum(axis=1)
    covariance = _damped((errors @ errors.conj().swapaxes(1, 2)).sum(axis=0))
    weighted = np.linalg.inv(covariance / covariance.trace().real).astype(window.dtype) @ terms
    blocks = terms.reshape(fitted, _ORDER + 1, -1).conj() @ weighted.reshape(fitted, _ORDER + 1, -1).swapaxes(1, 2)
    energy = np.zeros((times, times), np.complex128)
    for time, block in enumerate(blocks):
        energy[time : time + _ORDER + 1, time : time + _ORDER + 1] += block
    step = np.linalg.solve(_damped(energy.real), -energy.imag.sum(axis=1))
    return np.asarray(phases * np.exp(1j * (step - step[-1])), np.complex64)


def _damped(matrix: NDArray[Any]) -> NDArray[Any]:
    level = _DAMPING * float(matrix.trace().real) / len(matrix) + float(np.finfo(np.float32).tiny)
    return np.asarray(matrix + level * np.eye(len(matrix)))
