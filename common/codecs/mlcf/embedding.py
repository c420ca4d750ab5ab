"""Step 13 of Algorithm 1: the low-dimensional embedding Y of the training samples."""

import numpy as np

from common.codecs.mlcf.weights import Neighborhoods
from common.codecs.shared.columns import principal_axes
from common.core.errors import TrainingError
from common.core.messages import setting
from common.core.types import Integers, Real

MAX_ANCHORS = 2000
"""LTSA and LLE solve a dense eigenproblem that is cubic in the samples, so they see at most this many."""

_MAX_NEIGHBORS = 70
_PRUNING_ROUNDS = 10


def embed(samples: Real, method: str, *, dimension: int, neighbors: int, locality: float) -> Real:
    """[sample, dimension] at unit mean power, so that μ means the same in both spaces. Samples come shuffled."""
    if method == "pca":
        mean, axes = principal_axes(samples, dimension)
        embedded: Real = (samples - mean) @ axes
    else:
        embedded = _embed_locally(samples, method, dimension, neighbors, locality)
    power = np.mean(embedded**2)
    if not np.isfinite(power):
        raise TrainingError(
            f"the {method} embedding is not finite on these channels: try {setting('embedding', 'pca')}"
        )
    return np.asarray(embedded / np.sqrt(power) if power > 0 else embedded)


def _embed_locally(samples: Real, method: str, dimension: int, neighbors: int, locality: float) -> Real:
    from sklearn.manifold import locally_linear_embedding

    count = min(len(samples), MAX_ANCHORS)
    neighbors = max(min(neighbors, _MAX_NEIGHBORS, count - 1), dimension + 2)
    if neighbors >= count:
        raise TrainingError(
            f"{method} needs more than d + 2 = {neighbors} samples and has {count}: "
            f"use a smaller {setting('ratio')} or {setting('embedding', 'pca')}"
        )
    chosen = _well_connected(samples[:count], neighbors) if method == "ltsa" else np.arange(count)
    anchors = samples[chosen]
    try:
        embedded, _ = locally_linear_embedding(
            anchors,
            n_neighbors=neighbors,
            n_components=dimension,
            method="ltsa" if method == "ltsa" else "standard",
            eigen_solver="dense",
        )
    except (ValueError, np.linalg.LinAlgError) as error:
        raise TrainingError(
            f"{method} failed on these channels ({error}): try {setting('embedding', 'pca')}"
        ) from error
    embedded = np.ascontiguousarray(embedded)
    # The other samples keep their local weights over the anchors, as new CSI does over the landmarks.
    weights = Neighborhoods(anchors, neighbors=neighbors, locality=locality).weights(samples)
    result = weights.combine(embedded.astype(np.float32))  # as in a model, so that one kernel serves both
    result[chosen] = embedded
    return result


def _well_connected(samples: Real, neighbors: int) -> Integers:
    """LTSA does not constrain a sample that lies in nobody's neighbourhood, and spends a whole coordinate on it."""
    from sklearn.neighbors import NearestNeighbors

    kept = np.arange(len(samples))
    for _ in range(_PRUNING_ROUNDS):
        nearest = NearestNeighbors(n_neighbors=neighbors).fit(samples[kept]).kneighbors(return_distance=False)
        connected = np.bincount(nearest.ravel(), minlength=len(kept)) > neighbors // 20
        if connected.all() or connected.sum() <= neighbors:
            break
        kept = kept[connected]
    return kept
