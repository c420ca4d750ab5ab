"""The Karhunen-Loève transform of whole images: the best linear codec, and where every network starts."""

import numpy as np
from scipy import linalg

from common.core.types import Complex, Real, ceil_div

_MOST_IMAGES = 20_000
_MOST_EXACT = 2048
"""Above this many complex inputs, the covariance matrix is too costly to form and to decompose."""
_SPARE_AXES, _ITERATIONS = 32, 3


def klt_axes(images: Real, values: int) -> Real:
    """The orthonormal rows A [value, input] that minimise E ‖x - Aᵀ A x‖², strongest first.

    x is one of `images` [image, re/im, tap, angle], flattened. A channel is as likely at any common phase, so its mean
    is zero, and each eigenvector u of the complex covariance gives two rows: those that read Re(uᴴx) and Im(uᴴx).
    """
    parts = images[:: ceil_div(len(images), _MOST_IMAGES)].reshape(-1, 2, images[0, 0].size)
    u = _eigenvectors(parts[:, 0] + np.complex64(1j) * parts[:, 1], ceil_div(values, 2)).T
    pairs = np.stack([np.hstack([u.real, u.imag]), np.hstack([-u.imag, u.real])], axis=1)
    return np.asarray(pairs.reshape(2 * len(u), -1)[:values], np.float32)


def _eigenvectors(rows: Complex, count: int) -> Complex:
    """As columns, the `count` strongest of Σ x xᴴ over the `rows` x."""
    length = rows.shape[1]
    if length <= _MOST_EXACT:
        return _strongest(rows, count)
    basis: Complex = np.random.default_rng(0).standard_normal((length, count + _SPARE_AXES)).astype(np.complex64)
    for _ in range(_ITERATIONS):  # subspace iteration
        basis = np.asarray(linalg.qr(rows.T @ (rows @ basis.conj()).conj(), mode="economic")[0], np.complex64)
    return np.asarray(basis @ _strongest(rows @ basis.conj(), count))


def _strongest(rows: Complex, count: int) -> Complex:
    covariance = np.zeros((rows.shape[1],) * 2, np.complex128)
    for first in range(0, len(rows), 2048):
        part = rows[first : first + 2048].astype(np.complex128)
        covariance += part.T @ part.conj()
    return np.asarray(np.linalg.eigh(covariance).eigenvectors[:, : -count - 1 : -1])
