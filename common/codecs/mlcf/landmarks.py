"""Landmark selection: the paper's Algorithm 1. Samples and landmarks are rows here."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse

from common.codecs.mlcf.weights import Neighborhoods, Weights
from common.core.types import Real

TOLERANCE = 2e-3
"""Stop when the loss has fallen by less than this share in each of two iterations running."""

PARTNER_RIDGE = 1e-4
"""Of the mean diagonal of W Wᵀ. Without it a landmark that few samples use gets an arbitrarily large partner."""

_UNUSED = 1e-12


@dataclass(frozen=True)
class Selection:
    """What Algorithm 1 gives: the landmarks [M, length], and the samples' weights over them."""

    landmarks: Real
    weights: Weights
    """As new CSI gets them, with μ = 0. Fitting the partners to the penalised weights costs about 2 dB."""
    losses: list[float]
    """The objective divided by N: for the random landmarks, then after each iteration."""


def select_landmarks(
    samples: Real,
    *,
    count: int,
    neighbors: int,
    locality: float,
    sparsity: float,
    iterations: int,
    rng: np.random.Generator,
    on_loss: Callable[[int, float], None] = lambda iteration, loss: None,
) -> Selection:
    """Minimise ||X - D W||² + λ Σ w²ⱼᵢ ||xᵢ - dⱼ||² + μ ||W||₂,₁ by turns in D and W.

    Neighbour sets change between turns, so the loss can rise. The iterate with the least loss is returned.
    """
    landmarks = samples[rng.choice(len(samples), count, replace=False)]
    best, penalty = landmarks, None
    losses: list[float] = []
    while True:
        weights = Neighborhoods(landmarks, neighbors=neighbors, locality=locality).weights(samples, penalty)
        moments = Moments.of(samples, weights, count, locality)
        losses.append(moments.objective(landmarks, sparsity) / len(samples))
        on_loss(len(losses) - 1, losses[-1])
        if losses[-1] <= min(losses):
            best = landmarks
        if len(losses) > iterations or _has_settled(losses):
            return Selection(best, Neighborhoods(best, neighbors=neighbors, locality=locality).weights(samples), losses)
        penalty = sparsity / (2 * np.sqrt(np.maximum(np.diag(moments.overlap), _UNUSED)))
        landmarks = moments.sweep(landmarks)


def _has_settled(losses: list[float]) -> bool:
    return len(losses) > 3 and all(losses[i] > (1 - TOLERANCE) * min(losses[:i]) for i in (-1, -2))


@dataclass(frozen=True)
class Moments:
    """All that the objective and the dictionary update need of X and W, so that E is never formed."""

    overlap: Real
    """W Wᵀ"""
    pull: Real
    """(W + λ W∘W) Xᵀ"""
    constant: float
    """The terms of the objective without D or μ"""
    locality: float

    @classmethod
    def of(cls, samples: Real, weights: Weights, count: int, locality: float) -> "Moments":
        squared = weights.value**2
        pull = _matrix(weights, weights.value + locality * squared, count).T @ samples
        constant = np.einsum("ij,ij->i", samples, samples) @ (1 + locality * squared.sum(axis=1))
        return cls(_overlap(weights, count), pull, float(constant), locality)

    def objective(self, landmarks: Real, sparsity: float) -> float:
        usage = np.diag(self.overlap)
        quadratic = self.overlap @ landmarks + self.locality * usage[:, None] * landmarks
        return float(self.constant + np.vdot(landmarks, quadratic - 2 * self.pull) + sparsity * np.sqrt(usage).sum())

    def sweep(self, landmarks: Real) -> Real:
        """Theorem 1 for each landmark in turn. A landmark that no sample uses stays."""
        landmarks = landmarks.copy()
        for j, usage in enumerate(np.diag(self.overlap)):
            if usage > _UNUSED:
                others = self.overlap[j] @ landmarks - usage * landmarks[j]
                landmarks[j] = (self.pull[j] - others) / ((1 + self.locality) * usage)
        return landmarks


def partner_landmarks(targets: Real, selection: Selection, *, ridge: float = PARTNER_RIDGE) -> Real:
    """The same landmarks in the other space: Y Wᵀ (W Wᵀ + ε I)⁻¹."""
    count = len(selection.landmarks)
    overlap = _overlap(selection.weights, count)
    overlap[np.diag_indices(count)] += ridge * np.trace(overlap) / count
    correlation = _matrix(selection.weights, selection.weights.value, count).T @ targets
    return np.ascontiguousarray(scipy.linalg.solve(overlap, correlation, assume_a="pos"))


def _matrix(weights: Weights, values: Real, count: int) -> "scipy.sparse.csr_array[np.float64]":
    """Wᵀ [sample, M], with `values` in the places of the weights."""
    samples, k = weights.index.shape
    starts = np.arange(0, samples * k + 1, k)
    return scipy.sparse.csr_array((values.ravel(), weights.index.ravel().astype(np.int32), starts), (samples, count))


def _overlap(weights: Weights, count: int, block: int = 2048) -> Real:
    """W Wᵀ. W is too full for a sparse product to beat dense blocks."""
    overlap = np.zeros((count, count))
    for start in range(0, len(weights.index), block):
        index = weights.index[start : start + block]
        dense = np.zeros((len(index), count))
        np.put_along_axis(dense, index, weights.value[start : start + block], axis=1)
        overlap += dense.T @ dense
    return overlap
