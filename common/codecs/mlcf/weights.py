"""Local linear weights over the k nearest landmarks: the paper's Theorem 2.

    w = A⁻¹ e / (eᵀ A⁻¹ e),   A = R + λ diag(R) + diag(penalty),   R = (x eᵀ - N)ᵀ (x eᵀ - N)

Samples and landmarks are rows here, where the paper has columns.
"""

from dataclasses import dataclass

import numpy as np

from common.jit import kernel
from common.types import Integers, Real

# A sample that equals a landmark makes A singular. This much of the data's power on the diagonal settles it.
_RIDGE = 1e-12
_LANES = 32
_BLOCK = 1024


@dataclass(frozen=True)
class Weights:
    """The k non-zero entries of each sample's weight vector, both [sample, k]."""

    index: Integers
    value: Real

    def combine(self, landmarks: Real) -> Real:
        """D W: each sample's weighted sum of `landmarks`, float64 [M, dimension]."""
        return _combine(self.index, self.value, landmarks)


class Neighborhoods:
    """A dictionary of landmarks [M, dimension], prepared for finding weights."""

    def __init__(self, landmarks: Real, *, neighbors: int, locality: float) -> None:
        if not 1 <= neighbors <= len(landmarks):
            raise ValueError(f"{neighbors} neighbours cannot be chosen from {len(landmarks)} landmarks")
        self._landmarks = np.array(landmarks, np.float64, order="C")
        self._transposed = np.ascontiguousarray(self._landmarks.T)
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
        for start in range(0, len(samples), _BLOCK):
            rows = slice(start, start + _BLOCK)
            distance = samples[rows] @ self._transposed
            _nearest(samples[rows], self._power, distance, index[rows])
            if self._gram is None:
                _solve_low_rank(samples[rows], self._landmarks, index[rows], self._locality, diagonal, value[rows])
            else:
                _solve_full_rank(distance, self._gram, index[rows], self._locality, diagonal, value[rows])
        return Weights(index, value)


@kernel
def _nearest(samples: Real, power: Real, distance: Real, index: Integers) -> None:
    """Turn the inner products in `distance` into squared distances, and list each row's k smallest in `index`."""
    k, count = index.shape[1], len(power)
    chosen = np.zeros(count + 1, np.uint32)
    radius = 0.0
    for sample in range(len(samples)):
        own, total = 0.0, 0.0
        for axis in range(samples.shape[1]):
            own += samples[sample, axis] ** 2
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


@kernel
def _solve_full_rank(distance: Real, gram: Real, index: Integers, locality: float, extra: Real, value: Real) -> None:
    """Cholesky factorisations side by side: the innermost loops run across samples, so that they vectorise."""
    count, k = index.shape
    lanes = min(_LANES, count)
    # Packed rows of the lower triangle. Row k is the right-hand side e, which comes out as L⁻¹ e.
    lower = np.empty(((k + 1) * (k + 2) // 2, lanes))
    reciprocal, half = np.empty((k, lanes)), np.empty((k, lanes))
    near = np.empty((k, lanes), np.uint32)
    rest = np.empty(lanes)
    last = k * (k + 1) // 2
    for start in range(0, count, lanes):
        first = min(start, count - lanes)
        for a in range(k):
            for lane in range(lanes):
                j = index[first + lane, a]
                near[a, lane] = j
                half[a, lane] = 0.5 * (distance[first + lane, j] - gram[j, j])
                own = (1 + locality) * distance[first + lane, j] + extra[j]
                lower[a * (a + 3) // 2, lane] = own
        for a in range(k):
            row = a * (a + 1) // 2
            for b in range(a):
                for lane in range(lanes):
                    lower[row + b, lane] = half[a, lane] + half[b, lane] + gram[near[a, lane], near[b, lane]]
        lower[last:] = 1.0
        for a in range(k + 1):
            own_row = np.uint64(a * (a + 1) // 2)  # unsigned indices spare Numba's check for negative ones
            for b in range(min(a + 1, k)):
                other, entry = np.uint64(b * (b + 1) // 2), own_row + np.uint64(b)
                for lane in range(lanes):
                    rest[lane] = lower[entry, lane]
                for p in range(0, b - 3, 4):
                    x, y = own_row + np.uint64(p), other + np.uint64(p)
                    x1, x2, x3 = x + np.uint64(1), x + np.uint64(2), x + np.uint64(3)
                    y1, y2, y3 = y + np.uint64(1), y + np.uint64(2), y + np.uint64(3)
                    for lane in range(lanes):
                        rest[lane] -= (lower[x, lane] * lower[y, lane] + lower[x1, lane] * lower[y1, lane]) + (
                            lower[x2, lane] * lower[y2, lane] + lower[x3, lane] * lower[y3, lane]
                        )
                for p in range(b - b % 4, b):
                    x, y = own_row + np.uint64(p), other + np.uint64(p)
                    for lane in range(lanes):
                        rest[lane] -= lower[x, lane] * lower[y, lane]
                if a == b:
                    for lane in range(lanes):
                        reciprocal[b, lane] = 1 / np.sqrt(max(rest[lane], extra[near[b, lane]]))
                else:
                    for lane in range(lanes):
                        lower[entry, lane] = rest[lane] * reciprocal[b, lane]
        total = np.zeros(lanes)
        for a in range(k - 1, -1, -1):
            row = a * (a + 1) // 2
            for lane in range(lanes):
                rest[lane] = lower[last + a, lane] * reciprocal[a, lane]
                total[lane] += rest[lane]
                half[a, lane] = rest[lane]
            for b in range(a):
                for lane in range(lanes):
                    lower[last + b, lane] -= lower[row + b, lane] * rest[lane]
        for lane in range(lanes):
            for a in range(k):
                value[first + lane, a] = half[a, lane] / total[lane]


@kernel
def _solve_low_rank(samples: Real, landmarks: Real, index: Integers, locality: float, extra: Real, value: Real) -> None:
    """A = Zᵀ Z + Λ with Z only d x k, so Woodbury gives A⁻¹ e = Λ⁻¹ (e - Zᵀ (I + Z Λ⁻¹ Zᵀ)⁻¹ Z Λ⁻¹ e)."""
    k, d = index.shape[1], samples.shape[1]
    offset, inverse = np.ones((d + 1, k)), np.empty(k)  # the extra row of ones is e
    lower = np.empty((d + 1, d))
    for sample in range(len(samples)):
        for a in range(k):
            j = index[sample, a]
            squared = 0.0
            for p in range(d):
                offset[p, a] = samples[sample, p] - landmarks[j, p]
                squared += offset[p, a] ** 2
            inverse[a] = 1 / (locality * squared + extra[j])
        for p in range(d + 1):
            for q in range(min(p + 1, d)):
                entry = 0.0
                for a in range(k):
                    entry += offset[p, a] * offset[q, a] * inverse[a]
                for r in range(q):
                    entry -= lower[p, r] * lower[q, r]
                lower[p, q] = 1 / np.sqrt(max(entry, 0.0) + 1) if p == q else entry * lower[q, q]
        weight = value[sample]
        weight[:] = 1.0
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


@kernel
def _combine(index: Integers, value: Real, landmarks: Real) -> Real:
    count, k = index.shape
    result = np.zeros((count, landmarks.shape[1]))
    for sample in range(count):
        for a in range(0, k - 1, 2):
            i, j, u, v = index[sample, a], index[sample, a + 1], value[sample, a], value[sample, a + 1]
            for axis in range(landmarks.shape[1]):
                result[sample, axis] += u * landmarks[i, axis] + v * landmarks[j, axis]
        if k % 2:
            i, u = index[sample, k - 1], value[sample, k - 1]
            for axis in range(landmarks.shape[1]):
                result[sample, axis] += u * landmarks[i, axis]
    return result
