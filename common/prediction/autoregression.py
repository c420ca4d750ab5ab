"""A vector autoregression, fitted by least squares to many series that share their statistics.

    c[t] ≈ A₁ c[t - 1] + ... + A_p c[t - p]

A window of them is [time, dimension, series]: each series is a vector c in time, and all share the matrices A.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from common.core.types import Complex

_RIDGE = 1e-5
"""Of the window's energy. It keeps the fit well posed where estimates have no noise."""
_REACH = 4
"""A time between two steps is interpolated from this many steps on either side."""
_LEAST_CORRELATION = 0.3
"""Below it the Doppler spectrum is too wide for the steps, and a straight line is the safer interpolation."""


def lag_products(window: Complex, order: int) -> Complex:
    """c[t] c[t + lag]ᴴ summed over the series, [time, dimension, lag, dimension], and zero past the window's end."""
    times, size, series = window.shape
    later = np.zeros(((times + order) * size, series), window.dtype)
    np.conjugate(window.reshape(-1, series), out=later[: times * size])
    products = window @ sliding_window_view(later, (order + 1) * size, axis=0)[::size]
    return np.asarray(products.reshape(times, size, order + 1, size))


def fit(products: Complex, phases: Complex) -> Complex:
    """[A_p ... A₁] as one matrix [dimension, order x dimension], for the window with time t turned by phases[t].

    With z[t] the stack of c[t - p] to c[t - 1], it is (Σ c[t] z[t]ᴴ) (Σ z[t] z[t]ᴴ + ridge)⁻¹, summed over the
    window and over its conjugate run backwards. Every block of those sums is a sum of the window's `lag_products`, so
    another choice of phases needs no second pass over the series.
    """
    times, size, lags, _ = products.shape
    time, lag = np.arange(times), np.arange(lags)[:, None]
    turns = (phases * phases[np.minimum(time + lag, times - 1)].conj()).T.astype(products.dtype)
    in_sum = ((time >= lag) & (time <= lag + times - lags)).astype(products.dtype)
    sums = (in_sum @ (products * turns[:, None, :, None]).reshape(times, -1)).reshape(lags, size, -1)
    past = (lags - 1) * size
    gram = np.empty((past + size, past + size), np.complex128)
    for block in range(lags):
        start = block * size
        row = sums[block, :, : past + size - start]
        gram[start:, start : start + size] = row.conj().T
        gram[start : start + size, start:] = row
    gram += gram.reshape(lags, size, lags, size)[::-1, :, ::-1].conj().reshape(gram.shape)
    ridge = _RIDGE * gram.trace().real / lags + np.finfo(np.float32).tiny
    solution = np.linalg.solve(gram[:past, :past] + ridge * np.eye(past), gram[:past, past:])
    return np.asarray(solution.conj().T, products.dtype)


def correlation(products: Complex, phases: Complex) -> complex:
    """The series' correlation from one time to the next. Its angle is the centre of their Doppler spectrum."""
    powers, overlaps = np.trace(products[:, :, :2], axis1=1, axis2=3).T
    pairs = powers.real.sum() - (powers[0].real + powers[-1].real) / 2
    return complex(np.vdot(overlaps[:-1] * phases[:-1], phases[1:]) / max(pairs, np.finfo(np.float32).tiny))


def extrapolate(matrices: Complex, window: Complex, steps: float, step_correlation: complex) -> Complex:
    """The series `steps` after the window's last time, [dimension, series].

    Whole steps come from running the recursion. Between them a polynomial through the nearest steps, known and
    predicted, interpolates. It turns with `step_correlation`, and so is right for Doppler shifts within about a third
    of a turn a step from the centre of the spectrum.
    """
    _, size, series = window.shape
    order, whole = matrices.shape[1] // size, math.floor(steps)
    reach = _REACH if abs(step_correlation) >= _LEAST_CORRELATION else 1
    reach = 0 if steps == whole else min(reach, len(window) + whole)
    known = window[-max(order, _REACH) :]
    line = np.concatenate([known, np.empty((whole + reach, size, series), window.dtype)])
    for time in range(len(known), len(line)):
        line[time] = matrices @ line[time - order : time].reshape(-1, series)
    if not reach:
        return np.asarray(line[-1])
    nodes = range(whole + 1 - reach, whole + 1 + reach)
    weights = [math.prod((steps - other) / (node - other) for other in nodes if other != node) for node in nodes]
    centring = np.exp(1j * np.angle(step_correlation) * (steps - np.array(nodes)))
    return np.tensordot((weights * centring).astype(window.dtype), line[-2 * reach :], 1)
