"""The figures of `common.mimo.metrics` for one snapshot and one layer, as kernels.

A BS scores every report that comes with truth. In NumPy that is some forty calls on small arrays, whose overhead is
several times the arithmetic.
"""

import numpy as np

from common.core.jit import inlined, kernel
from common.core.types import Complex, Real
from common.mimo.metrics import subband_directions

_MOST_ROWS = 16
"""Of a subband's matrix. Beyond this, LAPACK's eigensolver is the faster."""
_MOST_SQUARINGS = 60
_PURITY = 1 - 1e-8


def error_and_rho(true: Complex, estimate: Complex) -> tuple[float, float]:
    """`error_ratio` and `cosine_similarity` of one snapshot [rx, subcarrier, tx], whose `true` is not zero."""
    if true.shape != estimate.shape:
        raise ValueError(f"the snapshots have the shapes {true.shape} and {estimate.shape}")
    return _error_and_rho(_as_reals(true), _as_reals(estimate))


def first_layer(channel: Complex, rows: int) -> Complex:
    """`subband_directions` [subband, tx] of one snapshot, up to a phase in each subband."""
    rows = min(rows, channel.shape[1])
    if rows * len(channel) > _MOST_ROWS:
        return np.ascontiguousarray(subband_directions(channel, rows))
    return _first_layer(_as_reals(channel), rows)


@kernel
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
        total, counted = total + product.real**2 + product.imag**2, counted + present
    return total / max(counted, 1)


def _as_reals(channel: Complex) -> Real:
    """[rx, subcarrier, 2 tx], with real and imaginary parts in turn."""
    values = np.ascontiguousarray(channel, np.complex128).view(np.float64)
    return values if values.flags.writeable else values.copy()  # or Numba would compile a second time


@inlined
def _safe_scale(values: Real) -> float:
    """A factor after which the squares of `values` neither overflow nor vanish."""
    total, flat = 0.0, values.ravel()
    for place in range(len(flat)):
        total += abs(flat[place])
    return 1 / total if total > 1e-300 else 1.0


@kernel
def _error_and_rho(true: Real, estimate: Real) -> tuple[float, float]:
    """Σ |h - ĥ|² / Σ |h|², and the mean over the rows that are not null of |ĥ hᴴ| / (‖ĥ‖ ‖h‖)."""
    scale, own_scale = _safe_scale(true), _safe_scale(estimate)
    error, power, cosines, counted = 0.0, 0.0, 0.0, 0
    for rx in range(true.shape[0]):
        for row in range(true.shape[1]):
            h, g = true[rx, row], estimate[rx, row]
            true_power, own_power, real, imag = 0.0, 0.0, 0.0, 0.0
            for antenna in range(len(h) // 2):
                a, b = h[2 * antenna], h[2 * antenna + 1]
                c, d = g[2 * antenna], g[2 * antenna + 1]
                error += ((a - c) * scale) ** 2 + ((b - d) * scale) ** 2
                a, b, c, d = a * scale, b * scale, c * own_scale, d * own_scale
                true_power, own_power = true_power + a * a + b * b, own_power + c * c + d * d
                real, imag = real + a * c + b * d, imag + a * d - b * c
            power, counted = power + true_power, counted + (true_power > 0)
            if true_power * own_power > 0:
                cosines += np.sqrt((real * real + imag * imag) / (true_power * own_power))
    return error / max(power, 1e-300), cosines / max(counted, 1)


@inlined
def _times_own_adjoint(matrix: Real, product: Real) -> float:
    """`product` = M Mᴴ / trace(M Mᴴ), with both as [real or imaginary, row, column]. It gives that trace."""
    trace = 0.0
    for i in range(matrix.shape[1]):
        for j in range(i + 1):
            real, imag = 0.0, 0.0
            for k in range(matrix.shape[2]):
                real += matrix[0, i, k] * matrix[0, j, k] + matrix[1, i, k] * matrix[1, j, k]
                imag += matrix[1, i, k] * matrix[0, j, k] - matrix[0, i, k] * matrix[1, j, k]
            product[0, j, i], product[1, j, i] = real, -imag
            product[0, i, j], product[1, i, j] = real, imag
        trace += product[0, i, i]
    scale, flat = 1 / max(trace, 1e-300), product.ravel()
    for place in range(len(flat)):
        flat[place] *= scale
    return trace


@kernel
def _first_layer(channel: Real, rows: int) -> Complex:
    """v = uᴴ H / ‖uᴴ H‖ for each subband's matrix H, with u the top eigenvector of G = H Hᴴ.

    G ← G² / trace(G²) tends to u uᴴ, and squares the share of all other eigenvectors each time. The trace of G² is 1
    once that share is gone.
    """
    receivers, subcarriers, tx = channel.shape[0], channel.shape[1], channel.shape[2] // 2
    size, scale = rows * receivers, _safe_scale(channel)
    layer = np.zeros(((subcarriers + rows - 1) // rows, tx), np.complex128)
    block, gram, squared = np.empty((2, size, tx)), np.empty((2, size, size)), np.empty((2, size, size))
    for subband in range(len(layer)):
        for i in range(size):
            row, rx = subband * rows + i // receivers, i % receivers
            values, kept = channel[rx, min(row, subcarriers - 1)], scale * (row < subcarriers)
            for antenna in range(tx):
                block[0, i, antenna], block[1, i, antenna] = kept * values[2 * antenna], kept * values[2 * antenna + 1]
        if _times_own_adjoint(block, gram) < 1e-300:
            continue
        for _ in range(_MOST_SQUARINGS):
            purity = _times_own_adjoint(gram, squared)
            gram, squared = squared, gram
            if purity > _PURITY:
                break
        top = 0  # every row of u uᴴ is a multiple of uᴴ, and this is the largest
        for i in range(size):
            top = i if gram[0, i, i] > gram[0, top, top] else top
        direction, power = layer[subband], 0.0
        for i in range(size):
            weight = complex(gram[0, top, i], gram[1, top, i])
            for antenna in range(tx):
                direction[antenna] += weight * complex(block[0, i, antenna], block[1, i, antenna])
        for antenna in range(tx):
            power += direction[antenna].real ** 2 + direction[antenna].imag ** 2
        for antenna in range(tx):
            direction[antenna] *= 1 / np.sqrt(power)
    return layer
