"""The common bases, and the bases of product charts by hard EM over covariance sketches."""

import numpy as np
from scipy.linalg import toeplitz
from scipy.sparse import csr_array

from common.codecs.atlas.charts import Axis, orthonormal, to_pairs, to_prior, turn_columns, turn_rows
from common.codecs.atlas.selection import Scorer, sketch, unpack_hermitian
from common.codecs.atlas.storage import MAX_RANK, MAX_TURNED
from common.types import Complex, Integers, Real

_COMMON_VALUES = 2**18
_CHUNK_VALUES = 2**20
_PRIOR_LINES = 2
_EXACT_LENGTH = 1024
_EMPHASIS = 0.5
_FLOOR = 0.03
"""Lower than the encoder's, so that clusters also agree in their weak components."""


def chunks(grids: Complex) -> list[slice]:
    size = max(1, _CHUNK_VALUES // max(grids[0].size, MAX_TURNED**2))
    return [slice(start, start + size) for start in range(0, len(grids), size)]


def principal_rows(covariance: Complex) -> tuple[Real, Complex]:
    """Variances and the basis rows that give them, strongest first."""
    variances, vectors = np.linalg.eigh(covariance.astype(np.complex128))
    return np.maximum(variances[..., ::-1], 0), vectors[..., ::-1].conj().swapaxes(-1, -2)


def common_basis(grids: Complex, rng: np.random.Generator) -> Real:
    """The stored common basis for the last axis of `grids` [snapshot, line, value]."""
    length = grids.shape[-1]
    grids = grids[:: max(1, grids.size * length >> 35)]
    covariance = np.zeros((length, length), np.complex64)
    for part in chunks(grids):
        lines = grids[part].reshape(-1, length)
        covariance += lines.T @ lines.conj()
    # Where few lines leave directions unseen, a stationary process with the same spectrum orders them.
    lags = np.array([np.trace(covariance, -lag) for lag in range(length)]) / length
    covariance += min(0.1, (length / grids[..., 0].size) ** 2 / 100) * toeplitz(lags.astype(np.complex64))
    rank = min(length, MAX_RANK, _COMMON_VALUES // length)
    if length <= _EXACT_LENGTH:
        return to_pairs(principal_rows(covariance)[1][:rank])
    span = rng.standard_normal((length, 2 * rank)).astype(np.complex64)
    for _ in range(4):
        span = np.linalg.qr(covariance @ span)[0]
    return to_pairs(principal_rows(span.conj().T @ covariance @ span)[1][:rank] @ span.conj().T)


class Mixture:
    """Covariances for the last axis of grids, each shrunk towards the mean of all."""

    def __init__(self, grids: Complex, water: Real, across: tuple[Complex, Integers] | None = None) -> None:
        """`across` is the other axis's bases and each snapshot's choice, which make the lines less correlated."""
        self.size = min(grids.shape[-1], MAX_TURNED)
        self._sketches = np.empty((len(grids), self.size**2), np.float32)
        self._lines = np.empty(len(grids), np.float32)
        for part in chunks(grids):
            lines = grids[part] if across is None else turn_rows(across[0][across[1][part]], grids[part])
            self._sketches[part], self._lines[part] = sketch(lines, self.size, water[part, None])
        total = self._sketches.sum(axis=0, dtype=np.float64) + 1e-9 * np.eye(self.size).ravel()
        self._mean = total / total.reshape(self.size, self.size).trace()
        # The mean of error ratios is led by the snapshots that are coded worst.
        self._weights = np.minimum(water / np.median(water), 16) ** _EMPHASIS

    def covariances(self, labels: Integers) -> Complex:
        members = csr_array((self._weights, (labels, np.arange(len(labels)))))
        return unpack_hermitian(members @ self._sketches + _PRIOR_LINES * self._mean, self.size)

    def bases(self, labels: Integers) -> Complex:
        return principal_rows(self.covariances(labels))[1].astype(np.complex64)

    def refine(self, labels: Integers, iterations: int) -> Integers:
        """Better labels, numbered without gaps."""
        for _ in range(iterations):
            scores = Scorer(self.covariances(labels), _FLOOR)(self._sketches, self._lines)
            labels = np.unique(scores.argmin(axis=1), return_inverse=True)[1]
        return labels

    def grow(self, count: int, rng: np.random.Generator) -> Integers:
        """Labels of up to `count` clusters, by splitting the heaviest ones along their main direction."""
        labels: Integers = np.zeros(len(self._lines), np.int64)
        for _ in range(count.bit_length() + 1):
            present = int(labels.max()) + 1
            if present >= count:
                break
            mass = np.bincount(labels, self._weights * self._lines)
            for offset, label in enumerate(np.argsort(-mass)[: min(count - present, present)]):
                members = np.flatnonzero(labels == label)
                labels[members[self._halve(members, rng)]] = present + offset
            labels = self.refine(np.unique(labels, return_inverse=True)[1], 2)
        return labels

    def _halve(self, members: Integers, rng: np.random.Generator) -> Integers:
        shapes = self._sketches[members] / (self._lines[members, None] + 1e-6)
        shapes -= shapes.mean(axis=0)
        side = rng.standard_normal(len(members)).astype(np.float32)
        for _ in range(3):
            side = shapes @ (side @ shapes)
            side /= np.abs(side).max() + 1e-20
        return np.flatnonzero(side > np.median(side))


def fit_axes(
    grids: Complex,
    water: Real,
    commons: tuple[Real, Real],
    bases: tuple[Complex, Complex],
    labels: tuple[Integers, Integers],
) -> tuple[Axis, Axis]:
    """Store the bases, and fit the variances whose products best explain the coefficients above the water."""
    stored = to_pairs(bases[0]), to_pairs(bases[1])
    row_bases, column_bases = orthonormal(stored[0]), orthonormal(stored[1])
    energy = np.empty(grids.shape, np.float32)
    for part in chunks(grids):
        turned = turn_columns(column_bases[labels[1][part]], turn_rows(row_bases[labels[0][part]], grids[part]))
        energy[part] = turned.real**2 + turned.imag**2
    members = [csr_array((np.ones(len(chosen), np.float32), (chosen, np.arange(len(chosen))))) for chosen in labels]
    variances = []
    for side in range(2):
        marginal = energy.sum(axis=2 - side) + 1e-9
        sums = members[side] @ marginal + 0.5 * marginal.mean(axis=0)
        variances.append((sums / sums.sum(axis=1, keepdims=True)).astype(np.float32))
    variances[1] *= energy.sum(dtype=np.float64) / len(energy) + 1e-9
    for side in (0, 1, 0, 1):
        seen, expected = np.empty((2, len(grids), grids.shape[1 + side]), np.float32)
        for part in chunks(grids):
            model = variances[0][labels[0][part], :, None] * variances[1][labels[1][part], None, :]
            weight = 1 / (model + water[part, None, None] / 4)
            seen[part] = np.minimum(energy[part] * weight, 16).sum(axis=2 - side)
            expected[part] = (model * weight).sum(axis=2 - side)
        variances[side] *= (members[side] @ seen + 1) / (members[side] @ expected + 1)
    return Axis(commons[0], stored[0], to_prior(variances[0])), Axis(commons[1], stored[1], to_prior(variances[1]))
