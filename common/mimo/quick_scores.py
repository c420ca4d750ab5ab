"""The figures of `common.mimo.metrics` for one snapshot and one layer, as kernels.

A BS scores every report that comes with truth. In NumPy that is some forty calls on small arrays, whose overhead is
several times the arithmetic.
"""

import math

import numpy as np

from common.core.jit import in_place, inlined
from common.core.types import Complex, Real, ceil_div


def error_and_rho(true: Complex, estimate: Complex) -> tuple[float, float]:
    """`error_ratio` and `cosine_similarity` of one snapshot [rx, subcarrier, tx], whose `true` is not zero."""
    if true.shape != estimate.shape:
        raise ValueError(f"the snapshots have the shapes {true.shape} and {estimate.shape}")
    return _error_and_rho(_as_reals(true), _as_reals(estimate), true.shape[0] * true.shape[1], 1)


def rho_of_directions(true: Complex, rows: Complex, subband_rows: int) -> float:
    """The rho of an estimate that holds the directions `rows` [subband, tx] at every rx antenna."""
    if rows.shape != (ceil_div(true.shape[1], subband_rows), true.shape[2]):
        raise ValueError(f"the snapshot has the shape {true.shape}, and its directions {rows.shape}")
    return _error_and_rho(_as_reals(true), _as_reals(rows), true.shape[1], subband_rows)[1]


@in_place
def mean_similarity(true: Complex, estimate: Complex) -> float:
    """`layer_similarity` of one layer: the mean of |v v̂ᴴ|² over the unit rows [subband, tx] whose v is not null."""
    if true.shape != estimate.shape:
        raise ValueError("the directions differ in shape")
    total, counted = 0.0, 0
    for subband in range(len(true)):
        product, present = 0j, False
        for antenna in range(true.shape[1]):
            product += true[subband, antenna].conjugate() * estimate[subband, antenna]
            present |= true[subband, antenna] != 0
        total, counted = total + product.real * product.real + product.imag * product.imag, counted + present
    return total / max(counted, 1)


def _as_reals(channel: Complex) -> Real:
    """[row, 2 tx], with real and imaginary parts in turn."""
    values = np.ascontiguousarray(channel, np.complex128).view(np.float64).reshape(-1, 2 * channel.shape[-1])
    return values if values.flags.writeable else values.copy()  # or Numba would compile a second time


@inlined
def _safe_scale(values: Real) -> float:
    """A factor after which the squares of `values` neither overflow nor vanish."""
    total = 0.0
    for row in range(len(values)):
        for place in range(values.shape[1]):
            total += abs(values[row, place])
    return 1 / total if total > 1e-300 else 1.0


@in_place
def _error_and_rho(true: Real, estimate: Real, period: int, step: int) -> tuple[float, float]:
    """Σ |h - ĥ|² / Σ |h|², and the mean over the rows that are not null of |ĥ hᴴ| / (‖ĥ‖ ‖h‖).

    A row of `estimate` stands for `step` rows of `true`, and all of them for `period` rows.
    """
    scale, own_scale = _safe_scale(true), _safe_scale(estimate)
    error, power, cosines, counted = 0.0, 0.0, 0.0, 0
    for row in range(len(true)):
        h, g = true[row], estimate[row % period // step]
        true_power, own_power, real, imag = 0.0, 0.0, 0.0, 0.0
        for antenna in range(len(h) // 2):
            a, b = h[2 * antenna], h[2 * antenna + 1]
            c, d = g[2 * antenna], g[2 * antenna + 1]
            real_error, imag_error = (a - c) * scale, (b - d) * scale
            error += real_error * real_error + imag_error * imag_error
            a, b, c, d = a * scale, b * scale, c * own_scale, d * own_scale
            true_power, own_power = true_power + a * a + b * b, own_power + c * c + d * d
            real, imag = real + a * c + b * d, imag + a * d - b * c
        power, counted = power + true_power, counted + (true_power > 0)
        if true_power * own_power > 0:
            cosines += math.sqrt((real * real + imag * imag) / (true_power * own_power))
    return error / max(power, 1e-300), cosines / max(counted, 1)
