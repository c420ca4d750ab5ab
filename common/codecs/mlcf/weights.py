"""Local linear weights over the k nearest landmarks: the paper's Theorem 2.

    w = A⁻¹ e / (eᵀ A⁻¹ e),   A = R + λ diag(R) + diag(penalty),   R = (x eᵀ - N)ᵀ (x eᵀ - N)

Samples and landmarks are rows here, where the paper has columns.
"""

import math
from dataclasses import dataclass

import numpy as np

from common.core.jit import in_place, inner_sum
from common.core.lanes import LANES, gather, load, store, zeros
from common.core.types import Integers, Real, ceil_div

# A sample that equals a landmark makes A singular. This much of the data's power on the diagonal settles it.
_RIDGE = 1e-12
_PANEL = 4
_SMALL_PRODUCT = 16
_BLOCK = 1024
"""Samples whose distances to all landmarks are held at once."""


@dataclass(frozen=True)
class Weights:
    """The k non-zero entries of each sample's weight vector, both [sample, k]."""

    index: Integers
    value: Real

    def combine(self, landmarks: Real) -> Real:
        """D W: each sample's weighted sum of `landmarks`, [M, dimension], as float64."""
        result = np.zeros((len(self.index), landmarks.shape[1]))
        _combine(self.index, self.value, landmarks, result)
        return result


class Neighborhoods:
    """A dictionary of landmarks [M, dimension], prepared for finding weights."""

    def __init__(self, landmarks: Real, *, neighbors: int, locality: float) -> None:
        if not 1 <= neighbors <= len(landmarks):
            raise ValueError(f"{neighbors} neighbours cannot be chosen from {len(landmarks)} landmarks")
        self._landmarks = np.array(landmarks, np.float64, order="C")
        aligned = zeros(1, ceil_div(self._landmarks.size, LANES)).ravel()
        self._transposed = aligned[: self._landmarks.size].reshape(self._landmarks.T.shape)
        self._transposed[:] = self._landmarks.T
        self._power = np.sum(self._landmarks**2, axis=1)
        self._neighbors = neighbors
        self._locality = float(locality)
        self._ridge = np.full(len(landmarks), _RIDGE * max(float(self._power.mean()), 1e-100))
        low_rank = 2 * self._landmarks.shape[1] <= neighbors
        self._gram = None if low_rank else self._landmarks @ self._transposed

    def weights(self, samples: Real, penalty: Real | None = None) -> Weights:
        """Weights of `samples` [n, dimension]. `penalty` [M] is μ times the diagonal of G, in training only."""
        samples = np.ascontiguousarray(samples, np.float64)
        diagonal = self._ridge if penalty is None else self._ridge + penalty
        index = np.empty((len(samples), self._neighbors), np.uint32)
        value = np.empty(index.shape)
        k, chosen = self._neighbors, np.zeros(len(self._power) + 1, np.uint32)
        for start in range(0, len(samples), _BLOCK):
            rows = slice(start, start + _BLOCK)
            distance = self._inner_products(samples[rows])
            _nearest(samples[rows], self._power, distance, index[rows], chosen)
            if self._gram is None:
                d = samples.shape[1]
                room = np.ones((d + 1, k)), np.empty(k), np.empty((d + 1, d))  # the extra row of ones is e
                _solve_low_rank(
                    samples[rows], self._landmarks, index[rows], self._locality, diagonal, value[rows], *room
                )
            else:
                # Row k is e, which comes out as L⁻¹ e, and the rest fills the last panel or holds three vectors. An odd
                # width keeps the rows of a panel from meeting in the cache.
                lanes, near = zeros(k + _PANEL - k % _PANEL + 3, k | 1), np.empty((k, LANES), np.intp)
                _solve_full_rank(
                    distance, self._gram.ravel(), index[rows], self._locality, diagonal, value[rows], lanes, near
                )
        return Weights(index, value)

    def _inner_products(self, samples: Real) -> Real:
        """[sample, M]. OpenBLAS first copies the landmarks unless a product is small, so a snapshot goes in parts."""
        if len(samples) % _SMALL_PRODUCT or len(samples) == _BLOCK:
            return samples @ self._transposed
        return (samples.reshape(-1, _SMALL_PRODUCT, samples.shape[1]) @ self._transposed).reshape(len(samples), -1)


@in_place
def _nearest(samples: Real, power: Real, distance: Real, index: Integers, chosen: Integers) -> None:
    """Turn the inner products in `distance` into squared distances, and list each row's k smallest in `index`."""
    k, count = index.shape[1], len(power)
    radius = 0.0
    for sample in range(len(samples)):
        own, total = 0.0, 0.0
        for axis in range(samples.shape[1]):
            own += samples[sample, axis] * samples[sample, axis]
        row = distance[sample]
        for j in range(count):
            row[j] = max(own + power[j] - 2 * row[j], 0.0)
            total += row[j]
        # Counting vectorises and selection does not, so search for the radius that holds exactly k.
        inner, outer = -1e-300, total
        if not 0 < radius < outer:
            radius = total / count
        for _ in range(200):
            inside = 0
            for j in range(count):
                inside += row[j] <= radius
            if inside <= k:
                inner = radius
            if inside >= k:
                outer = radius
            if outer - inner <= 1e-15 * outer:
                break
            radius = min(0.5 * (inner + outer), 2 * radius)
        found = 0
        for j in range(count):
            chosen[np.uint32(found)] = j
            found += row[j] <= inner
        for j in range(count):  # ties at the radius
            if found >= k:
                break
            if inner < row[j] <= outer:
                chosen[found] = j
                found += 1
        for a in range(k):
            index[sample, a] = chosen[a]


@in_place
def _solve_full_rank(
    distance: Real, gram: Real, index: Integers, locality: float, extra: Real, value: Real, lanes: Real, near: Integers
) -> None:
    """w ∝ A⁻¹ e through A = L Lᵀ, for eight samples at a time.

    With the squared distances d and the landmarks' inner products G, no vector of the long dimension is needed:

        A[a, b] = h[a] + h[b] + G[a, b],   h[a] = (d[a] - G[a, a]) / 2,   and λ d[a] + extra[a] more where a = b
    """
    count, k = index.shape
    m, rows = distance.shape[1], len(lanes) - 3
    lower, half, floor, reciprocal = lanes[:rows], lanes[rows:], lanes[rows + 1 :], lanes[rows + 2 :]
    for start in range(0, count, LANES):
        for a in range(k):
            for lane in range(LANES):
                sample = min(start + lane, count - 1)
                j = near[a, lane] = index[sample, a]
                half[0, a, lane] = 0.5 * (distance[sample, j] - gram[j * m + j])
                floor[0, a, lane] = extra[j]
                lower[a, a, lane] = (1 + locality) * distance[sample, j] + extra[j]
                lower[k, a, lane] = 1.0
        for a in range(k):
            own, n = load(half, 0, a), near[a]
            starts = n[0] * m, n[1] * m, n[2] * m, n[3] * m, n[4] * m, n[5] * m, n[6] * m, n[7] * m
            for b in range(a):
                store(lower, a, b, gather(gram, starts, near, b) + own + load(half, 0, b))
        _factorize(lower, floor, reciprocal, k)
        for a in range(k - 1, -1, -1):  # Lᵀ w = L⁻¹ e, in row k
            solved = load(lower, k, a) * load(reciprocal, 0, a)
            store(lower, k, a, solved)
            for b in range(a):
                store(lower, k, b, load(lower, k, b) - load(lower, a, b) * solved)
        for lane in range(min(LANES, count - start)):
            total = 0.0
            for a in range(k):
                total += lower[k, a, lane]
            for a in range(k):
                value[start + lane, a] = lower[k, a, lane] * (1 / total)


@inner_sum
def _factorize(lower: Real, floor: Real, reciprocal: Real, k: int) -> None:
    """Cholesky in place: L[a, b] = (A[a, b] - Σ_{p < b} L[a, p] L[b, p]) / L[b, b], with 1 / L[b, b] in `reciprocal`.

    Four rows go together, so that each L[b, p] that is read serves four sums. Rounding cannot take a pivot below
    `floor`, which is its least value in exact arithmetic.
    """
    for a in range(0, len(lower), _PANEL):
        for b in range(0, a, 2):
            _finish_two_columns(lower, reciprocal, a, b)
        for b in range(a, min(a + _PANEL, k)):
            s0, s1, s2, s3 = load(lower, a, b), load(lower, a + 1, b), load(lower, a + 2, b), load(lower, a + 3, b)
            for p in range(b):
                shared = load(lower, b, p)
                s0, s1 = s0 - load(lower, a, p) * shared, s1 - load(lower, a + 1, p) * shared
                s2, s3 = s2 - load(lower, a + 2, p) * shared, s3 - load(lower, a + 3, p) * shared
            store(reciprocal, 0, b, s0 if b == a else s1 if b == a + 1 else s2 if b == a + 2 else s3)
            for lane in range(LANES):
                reciprocal[0, b, lane] = 1 / math.sqrt(max(reciprocal[0, b, lane], floor[0, b, lane]))
            scale = load(reciprocal, 0, b)
            # The panel's rows above row b get a value right of their diagonal here, which no true entry depends on.
            store(lower, a, b, s0 * scale)
            store(lower, a + 1, b, s1 * scale)
            store(lower, a + 2, b, s2 * scale)
            store(lower, a + 3, b, s3 * scale)


@inner_sum
def _finish_two_columns(lower: Real, reciprocal: Real, a: int, b: int) -> None:
    """L[a : a + 4, b : b + 2], left of the diagonal. With two columns at once, six loads serve eight products."""
    c = b + 1
    s0, s1, s2, s3 = load(lower, a, b), load(lower, a + 1, b), load(lower, a + 2, b), load(lower, a + 3, b)
    t0, t1, t2, t3 = load(lower, a, c), load(lower, a + 1, c), load(lower, a + 2, c), load(lower, a + 3, c)
    for p in range(b):
        x0, x1, x2, x3 = load(lower, a, p), load(lower, a + 1, p), load(lower, a + 2, p), load(lower, a + 3, p)
        y, z = load(lower, b, p), load(lower, c, p)
        s0, s1, s2, s3 = s0 - x0 * y, s1 - x1 * y, s2 - x2 * y, s3 - x3 * y
        t0, t1, t2, t3 = t0 - x0 * z, t1 - x1 * z, t2 - x2 * z, t3 - x3 * z
    first, second, z = load(reciprocal, 0, b), load(reciprocal, 0, c), load(lower, c, b)
    for row, s, t in (a, s0, t0), (a + 1, s1, t1), (a + 2, s2, t2), (a + 3, s3, t3):
        store(lower, row, b, s * first)
        store(lower, row, c, (t - s * first * z) * second)


@in_place
def _solve_low_rank(
    samples: Real,
    landmarks: Real,
    index: Integers,
    locality: float,
    extra: Real,
    value: Real,
    offset: Real,
    inverse: Real,
    lower: Real,
) -> None:
    """A = Zᵀ Z + Λ with Z only d x k, so Woodbury gives A⁻¹ e = Λ⁻¹ (e - Zᵀ (I + Z Λ⁻¹ Zᵀ)⁻¹ Z Λ⁻¹ e)."""
    k, d = index.shape[1], samples.shape[1]
    for sample in range(len(samples)):
        for a in range(k):
            j = index[sample, a]
            squared = 0.0
            for p in range(d):
                offset[p, a] = samples[sample, p] - landmarks[j, p]
                squared += offset[p, a] * offset[p, a]
            inverse[a] = 1 / (locality * squared + extra[j])
        for p in range(d + 1):
            for q in range(min(p + 1, d)):
                entry = 0.0
                for a in range(k):
                    entry += offset[p, a] * offset[q, a] * inverse[a]
                for r in range(q):
                    entry -= lower[p, r] * lower[q, r]
                lower[p, q] = 1 / math.sqrt(max(entry, 0.0) + 1) if p == q else entry * lower[q, q]
        weight = value[sample]
        for a in range(k):
            weight[a] = 1.0
        for p in range(d - 1, -1, -1):
            solved = lower[d, p] * lower[p, p]
            for q in range(p):
                lower[d, q] -= lower[p, q] * solved
            for a in range(k):
                weight[a] -= solved * offset[p, a]
        total = 0.0
        for a in range(k):
            weight[a] *= inverse[a]
            total += weight[a]
        for a in range(k):
            weight[a] /= total


@in_place
def _combine(index: Integers, value: Real, landmarks: Real, result: Real) -> None:
    """result[sample] = Σ_a value[sample, a] landmarks[index[sample, a]], two terms at a time."""
    count, k = index.shape
    for sample in range(count):
        for a in range(0, k - 1, 2):
            i, j, u, v = index[sample, a], index[sample, a + 1], value[sample, a], value[sample, a + 1]
            for axis in range(landmarks.shape[1]):
                result[sample, axis] += u * landmarks[i, axis] + v * landmarks[j, axis]
        if k % 2:
            i, u = index[sample, k - 1], value[sample, k - 1]
            for axis in range(landmarks.shape[1]):
                result[sample, axis] += u * landmarks[i, axis]
