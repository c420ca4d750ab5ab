"""Arithmetic that gives the same bits on every machine.

Arrays here are doubles that hold whole numbers. While every product and partial sum stays below 2^53, nothing is ever
rounded, so neither the order of a sum nor a fused multiply-add can change a result, and any BLAS may do the work.
"""

from math import isqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from common.codecs.atlas.symbols import OCTAVE
from common.core.jit import bit_length, in_place, inner
from common.core.types import Complex, Integers, Real

ONE_BITS = 22
ONE = 1 << ONE_BITS
"""A unitary matrix is held as whole multiples of 1 / ONE."""

_DOUBLE_BITS = 52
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
    _take_logarithms(doubles.reshape(-1), logs.reshape(-1))
    return logs


@in_place
def _take_logarithms(values: Real, logs: Integers) -> None:
    for at in range(len(values)):
        logs[at] = log_of(values[at])


@inner
def log_of(value: float) -> int:
    """`logarithm` of one number below 2^55, for kernels."""
    whole = max(int(value), 1)
    length = bit_length(whole)
    return int(_MANTISSA_LOGS[whole << 8 >> length] + OCTAVE * length)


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
    turn, turned = np.empty((2, *covariance.shape), np.complex128)
    _diagonalise(
        covariance, np.zeros((2, len(turn), 2 * len(turn)), np.int64), turn, turned, np.empty(len(turn), np.int64)
    )
    return turn, turned


@in_place
def _diagonalise(covariance: Complex, work: Integers, turn: Complex, turned: Complex, places: Integers) -> None:
    size, real, imaginary, unit = len(covariance), work[0], work[1], 2.0 ** (ONE_BITS - _ANGLE_BITS)
    for i in range(size):
        real[i, size + i] = 1 << _ANGLE_BITS
        for j in range(size):
            real[i, j], imaginary[i, j] = covariance[i, j].real, covariance[i, j].imag
    _sweep(real, imaginary)
    for i in range(size):
        places[i] = 0
        for j in range(size):
            places[i] += real[j, j] > real[i, i] or (real[j, j] == real[i, i] and j < i)
    for i in range(size):
        for j in range(size):
            turned[places[i], places[j]] = complex(real[i, j], imaginary[i, j])
            turn[places[i], j] = complex(np.rint(real[i, size + j] * unit), np.rint(imaginary[i, size + j] * unit))


def reorthonormalised(basis: Complex) -> Complex:
    """One Newton step, U <- (3 I - U Uᴴ) U / 2, so that rounding cannot pile up over a long call."""
    excess = shifted(basis @ basis.conj().T, ONE_BITS)
    excess.flat[:: len(basis) + 1] -= ONE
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


@inner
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
