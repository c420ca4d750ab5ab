"""The common bases, and the bases of product charts by hard EM over covariance sketches."""

import numpy as np
from scipy.linalg import toeplitz
from scipy.sparse import csr_array

from common.codecs.atlas.charts import Axis, orthonormal, to_pairs, to_prior, turn_columns, turn_rows
from common.codecs.atlas.selection import Scorer, pack_hermitian, sketch, unpack_hermitian
from common.codecs.atlas.storage import MAX_RANK, MAX_TURNED
from common.core.types import Complex, Integers, Real

LAYER_WEIGHTS = np.array([1, 0.6, 0.3, 0.2], np.float32)
"""What each layer counts in a chart's covariance: a report of any rank has the first, and few have the fourth."""

_COMMON_VALUES = 2**18  # the size of a common basis: 1 MB in half precision
_CHUNK_VALUES = 2**20  # large enough for BLAS, small enough for the cache
_PRIOR_LINES = 2  # lines' worth of belief that a cluster has the mean covariance
_EXACT_LENGTH = 1024  # longer axes find their leading components by subspace iteration
_EMPHASIS = 0.5  # a snapshot counts as its error to this power
_MANY_CLUSTERS = 64  # beyond this a round of EM is dear, and one after each split is enough
_SPLIT_SNAPSHOTS = 1000  # enough to find the direction in which a cluster varies most
_NEIGHBOURS = np.array([1, 0.6, 0.4, 0.3], np.float32)  # a snapshot's weight in its best clusters
_CLUSTERS_PER_NEIGHBOUR = 80  # with fewer clusters the next best is too far away
_SHARPENING_SNAPSHOTS = 2000  # more do not improve a basis
_SHARPENING_ROUNDS = 6
_SHARPENING_TRUST = (
    0.5  # the weight of a cluster's variances against a snapshot's own, which the context model learns late
)
_FLOOR = 0.01
"""Lower than the encoder's, so that clusters also agree in their weak components."""


def chunks(grids: Complex) -> list[slice]:
    """Slices of the first axis that keep the work arrays small."""
    size = max(1, _CHUNK_VALUES // max(grids[0].size, MAX_TURNED**2))
    return [slice(start, start + size) for start in range(0, len(grids), size)]


def principal_rows(covariance: Complex) -> tuple[Real, Complex]:
    """Variances and the basis rows that give them, strongest first."""
    variances, vectors = np.linalg.eigh(covariance.astype(np.complex128))
    return np.maximum(variances[..., ::-1], 0), vectors[..., ::-1].conj().swapaxes(-1, -2)


def common_basis(grids: Complex, rng: np.random.Generator) -> Real:
    """The principal components of the last axis of `grids` [snapshot, line, value], as they are stored."""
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

    def __init__(
        self, grids: Complex, water: Real, across: tuple[Complex, Integers] | None = None, layers: int = 1
    ) -> None:
        """Each `layers` grids in a row are one snapshot, and share a label.

        `across` is the other axis's bases and each snapshot's choice, which make the lines less correlated.
        """
        self.size, water = min(grids.shape[-1], MAX_TURNED), water[::layers]
        self._sketches = np.zeros((len(water), self.size**2), np.float32)
        self._lines = np.zeros(len(water), np.float32)
        for layer, weight in enumerate(LAYER_WEIGHTS[:layers]):
            for part in chunks(own := grids[layer::layers]):
                lines = own[part] if across is None else turn_rows(across[0][across[1][part]], own[part])
                packed, count = sketch(lines, self.size, water[part, None])
                self._sketches[part] += weight * packed
                self._lines[part] += weight * count
        total = self._sketches.sum(axis=0, dtype=np.float64) + 1e-9 * np.eye(self.size).ravel()
        self._mean = total / total.reshape(self.size, self.size).trace()
        # The mean of error ratios is led by the snapshots that are coded worst.
        self._weights = np.minimum(water / np.median(water), 16) ** _EMPHASIS

    def covariances(self, labels: Integers) -> Complex:
        """The sum of each cluster's sketches."""
        members = csr_array((self._weights, (labels, np.arange(len(labels)))))
        return unpack_hermitian(members @ self._sketches + _PRIOR_LINES * self._mean, self.size)

    def bases(self, labels: Integers) -> Complex:
        """Each cluster's principal components [cluster, component, value]."""
        return principal_rows(self.covariances(labels))[1].astype(np.complex64)

    def sharp_bases(self, labels: Integers) -> Complex:
        """A basis for each cluster in which its single snapshots are concentrated in few components: see `sharpen`.

        A cluster has few snapshots of its own, so each snapshot also counts, less, in the clusters that suit it next.
        """
        score, count = Scorer(self.covariances(labels), _FLOOR), int(labels.max()) + 1
        nearest = np.zeros((len(labels), min(len(_NEIGHBOURS), 1 + count // _CLUSTERS_PER_NEIGHBOUR)), np.int16)
        for part in chunks(self._sketches):
            scores = score(self._sketches[part], self._lines[part])
            for place in nearest[part].T:
                place[:] = scores.argmin(axis=1)
                scores[np.arange(len(scores)), place] = np.inf
        bases = np.empty((count, self.size, self.size), np.complex64)
        for label in range(count):
            members, places = np.nonzero(nearest == label)
            every = 1 + len(members) // _SHARPENING_SNAPSHOTS
            members, weights = members[::every], _NEIGHBOURS[places[::every]]
            sketches, lines = self._sketches[members], self._lines[members]
            covariance = (weights * self._weights[members]) @ sketches + _PRIOR_LINES * self._mean
            start = principal_rows(unpack_hermitian(covariance, self.size))[1].astype(np.complex64)
            bases[label] = sharpen(start, sketches * weights[:, None], lines * weights) if len(members) else start
        return bases

    def refine(self, labels: Integers, iterations: int) -> Integers:
        """Better labels, numbered without gaps: each snapshot moves to the covariance that codes it most briefly."""
        for _ in range(iterations):
            score = Scorer(self.covariances(labels), _FLOOR)
            best = [score(self._sketches[part], self._lines[part]).argmin(axis=1) for part in chunks(self._sketches)]
            labels = np.unique(np.concatenate(best), return_inverse=True)[1]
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
            labels = self.refine(np.unique(labels, return_inverse=True)[1], 2 if present < _MANY_CLUSTERS else 1)
        return labels

    def _halve(self, members: Integers, rng: np.random.Generator) -> Integers:
        """The half of `members` that lies on one side along their main direction, which power iteration finds."""
        some = members[:: 1 + len(members) // _SPLIT_SNAPSHOTS]
        shapes = self._sketches[some] / (self._lines[some, None] + 1e-6)
        shapes -= shapes.mean(axis=0)
        direction = rng.standard_normal(len(some)).astype(np.float32) @ shapes
        for _ in range(2):
            direction = (shapes @ (direction / (np.abs(direction).max() + 1e-20))) @ shapes
        along = np.concatenate(
            [self._sketches[part] @ direction for part in np.array_split(members, 1 + len(members) // _SPLIT_SNAPSHOTS)]
        )
        side = along / (self._lines[members] + 1e-6)
        return np.flatnonzero(side > np.median(side))


def sharpen(basis: Complex, sketches: Real, lines: Real) -> Complex:
    """The rows u of `basis`, turned towards the least  sum_n lines_n sum_u log(u (S_n / lines_n + S / 2) uᴴ).

    S_n is the sketch of snapshot n, and S their mean. Principal components decorrelate only S, and where its variances
    are nearly equal they are arbitrary mixtures of beams. This objective is the code length when the context model
    learns each snapshot's own variances, and it prefers the beams themselves. Each round takes one Newton step for
    the angle between every pair of rows, and applies them together as a Cayley transform, which is unitary.
    """
    size, mean = len(basis), sketches.sum(axis=0) / (lines.sum() + 1e-9)
    blended = sketches + lines[:, None] * (
        _SHARPENING_TRUST * mean + _FLOOR / size * np.eye(size, dtype=np.float32).ravel()
    )
    identity = np.eye(size, dtype=np.complex64)
    for _ in range(_SHARPENING_ROUNDS):
        projectors = pack_hermitian(basis.conj()[:, :, None] * basis[:, None])
        weighted = (lines[:, None] / (blended @ projectors.T + 1e-20)).T @ blended
        slopes = (basis[:, None] @ unpack_hermitian(weighted, size))[:, 0] @ basis.conj().T
        energies = weighted @ projectors.T - (weighted * projectors).sum(axis=1, keepdims=True)
        angles = (slopes.conj().T - slopes) / (np.maximum(energies + energies.T, 0) + 0.01 * lines.sum() + 1e-9)
        basis = np.linalg.solve(identity - angles / 2, identity + angles / 2) @ basis
    variances = pack_hermitian(basis.conj()[:, :, None] * basis[:, None]) @ mean
    return basis[np.argsort(-variances, kind="stable")]


def fit_axes(
    grids: Complex,
    water: Real,
    commons: tuple[Real, Real],
    bases: tuple[Complex, Complex],
    labels: tuple[Integers, Integers],
) -> tuple[Axis, Axis]:
    """Store the bases, and fit the variances whose products best explain the coefficients above the water.

    The variances a_r b_c start as the mean energies of rows and columns. Then each side in turn is multiplied by
    sum(e / (v + D / 4)) / sum(v / (v + D / 4)), the energy seen over the energy expected.
    """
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
