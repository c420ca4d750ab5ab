"""Arithmetic that gives the same bits on every machine.

Arrays here are doubles that hold whole numbers. While every product and partial sum stays below 2^53, nothing is ever
rounded, so neither the order of a sum nor a fused multiply-add can change a result, and any BLAS may do the work.
"""

from math import isqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from common.codecs.atlas.symbols import OCTAVE
from common.core.jit import in_place, inner, kernel
from common.core.types import Complex, Integers, Real

ONE_BITS = 22
ONE = 1 << ONE_BITS
"""A unitary matrix is held as whole multiples of 1 / ONE."""

_DOUBLE_BITS, _EXPONENT_OF_ONE = 52, 1023
_ANGLE_BITS = 28
_WEAK_BITS = 7
"""Two coordinates with a squared correlation below 2^-7 are left alone: parting them saves a hundredth of a bit."""


def exact_power_of_two(part: int, parts: int) -> float:
    """2^(part / parts) for 0 <= part < parts, rounded to the nearest double by integer roots. `parts` is 2^n."""
    root = 1 << (part + (_DOUBLE_BITS + 1) * parts)
    for _ in range(parts.bit_length() - 1):
        root = isqrt(root)
    return ((root + 1) >> 1) / (1 << _DOUBLE_BITS)


MAX_LOG = 40 * OCTAVE
POWERS = np.array(
    [round(exact_power_of_two(log % OCTAVE, OCTAVE) * 2 ** (log // OCTAVE)) for log in range(MAX_LOG + 1)], np.float64
)
"""The whole number nearest to 2^(log / OCTAVE), for each log up to MAX_LOG."""

_MANTISSAS = 256
_MANTISSA_LOGS = np.array(
    [((2 * at + 1) ** (2 * OCTAVE)).bit_length() // 2 - 9 * OCTAVE for at in range(_MANTISSAS)], np.int32
)


def logarithm(values: Real | float) -> Integers:
    """About OCTAVE log2 of whole numbers, from their leading 8 bits. Zero counts as one."""
    doubles = np.array(values, np.float64, order="C")
    logs = np.empty(doubles.shape, np.int32)
    _take_logarithms(doubles.reshape(-1).view(np.int64), logs.reshape(-1))
    return logs


@in_place
def _take_logarithms(patterns: Integers, logs: Integers) -> None:
    """From the doubles' exponents and mantissas, as `frexp` would give them."""
    for at in range(len(patterns)):
        pattern = max(patterns[at], _EXPONENT_OF_ONE << _DOUBLE_BITS)
        leading = _MANTISSAS // 2 + (pattern >> _DOUBLE_BITS - 7) % (_MANTISSAS // 2)
        logs[at] = _MANTISSA_LOGS[leading] + OCTAVE * ((pattern >> _DOUBLE_BITS) - _EXPONENT_OF_ONE + 1)


def shifted(values: NDArray[Any], bits: int) -> NDArray[Any]:
    """values / 2^bits, rounded to whole real and imaginary parts."""
    parts = np.ascontiguousarray(values).view(np.float64) * (1 / (1 << bits) if bits >= 0 else 1 << -bits)
    return np.rint(parts, out=parts).view(values.dtype)


def energy(values: Complex) -> Real:
    """|values|², without the square root that `abs` takes."""
    return np.asarray(values.real**2 + values.imag**2)


def diagonalise(covariance: Complex) -> tuple[Complex, Complex]:
    """A unitary R, in units of 1 / ONE, that brings R C Rᴴ nearer to a falling diagonal, and that matrix.

    C is Hermitian, with whole entries below 2^29. One sweep is enough to follow a covariance that changes slowly.
    """
    size = len(covariance)
    work = np.zeros((2, size, 2 * size), np.int64)
    work[0, :, :size], work[1, :, :size] = covariance.real, covariance.imag
    work[0, :, size:] = np.eye(size) * (1 << _ANGLE_BITS)
    _sweep(work[0], work[1])
    order = np.argsort(-work[0].diagonal(), kind="stable")
    turned = (work[0] + 1j * work[1])[order]
    return shifted(turned[:, size:], _ANGLE_BITS - ONE_BITS), turned.take(order, axis=1)


def reorthonormalised(basis: Complex) -> Complex:
    """One Newton step, U <- (3 I - U Uᴴ) U / 2, so that rounding cannot pile up over a long call."""
    excess = shifted(basis @ basis.conj().T, ONE_BITS) - ONE * np.eye(len(basis))
    return np.asarray(basis - shifted(excess @ basis, ONE_BITS + 1))


@inner
def _root(value: int) -> int:
    """floor(sqrt(value)). Floating point only makes the first guess."""
    root = int(np.sqrt(value))
    while root * root > value:
        root -= 1
    while (root + 1) * (root + 1) <= value:
        root += 1
    return root


@inner
def _givens(gap: int, real: int, imaginary: int) -> tuple[int, int, int]:
    """The cosine and complex sine that diagonalise [[a, b], [conj(b), d]], for gap = (a - d) / 2 and b not zero.

    (cosine, sine) is the unit vector along (|gap| + sqrt(gap² + |b|²), sign(gap) b).
    """
    if gap < 0:
        gap, real, imaginary = -gap, -real, -imaginary
    while max(gap, abs(real), abs(imaginary)) < 1 << _ANGLE_BITS:
        gap, real, imaginary = 2 * gap, 2 * real, 2 * imaginary
    square = real * real + imaginary * imaginary
    along = gap + _root(gap * gap + square)
    length = _root(along * along + square)
    return (along << _ANGLE_BITS) // length, (real << _ANGLE_BITS) // length, (imaginary << _ANGLE_BITS) // length


@kernel
def _sweep(real: Integers, imaginary: Integers) -> None:
    """Jacobi's method on [C | R] in place: for each pair of rows, C <- G C Gᴴ and R <- G R, where G zeroes C[i, j]."""
    size, half = len(real), 1 << _ANGLE_BITS - 1
    for i in range(size):
        for j in range(i + 1, size):
            a, d, b_real, b_imaginary = real[i, i], real[j, j], real[i, j], imaginary[i, j]
            square = b_real * b_real + b_imaginary * b_imaginary
            if square <= (abs(a) + 1) * (abs(d) + 1) >> _WEAK_BITS:
                continue
            gap = (a - d) >> 1
            c, s, t = _givens(gap, b_real, b_imaginary)
            for k in range(2 * size):
                u, v, x, y = real[i, k], imaginary[i, k], real[j, k], imaginary[j, k]
                real[i, k] = (c * u + s * x - t * y + half) >> _ANGLE_BITS
                imaginary[i, k] = (c * v + s * y + t * x + half) >> _ANGLE_BITS
                real[j, k] = (c * x - s * u - t * v + half) >> _ANGLE_BITS
                imaginary[j, k] = (c * y - s * v + t * u + half) >> _ANGLE_BITS
            for k in range(size):
                real[k, i], imaginary[k, i] = real[i, k], -imaginary[i, k]
                real[k, j], imaginary[k, j] = real[j, k], -imaginary[j, k]
            moved = (_root(gap * gap + square) - abs(gap)) * (-1 if gap < 0 else 1)
            real[i, i], real[j, j] = a + moved, d - moved
            real[i, j] = real[j, i] = imaginary[i, j] = imaginary[j, i] = imaginary[i, i] = imaginary[j, j] = 0
