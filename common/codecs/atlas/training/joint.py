"""Joint charts: for each cluster of snapshots, the principal components of its strongest product coefficients."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.blas import zherk

from common.codecs.atlas.charts import (
    Atlas,
    Axis,
    Mixers,
    orthonormal,
    reflector_values,
    to_pairs,
    to_prior,
    turn_columns,
    turn_rows,
)
from common.codecs.atlas.exact import energy
from common.codecs.atlas.storage import MAX_TURNED
from common.codecs.atlas.training.products import Mixture, chunks, principal_rows
from common.codecs.atlas.training.samples import TrainingSet
from common.core.types import Complex, Integers, Real

MAX_WIDTH, MAX_DEPTH = 640, 256
"""Larger mixers gain little, and decoding has to read all of one."""
_SHRINKAGE = 0.3
"""Snapshots' worth of belief that the product coefficients are uncorrelated."""

_LAYER_WEIGHTS = np.array([1, 0.02, 0.01, 0.01])
"""A mixer resolves components far below the strongest, so later layers of any weight would crowd out the first's."""

PILOT = 6
_ASPECT = 3
"""Width over depth, where room is short."""


class JointChart(NamedTuple):
    """One joint chart's part of each stored array."""

    row_basis: Real
    column_basis: Real
    row_prior: Integers
    column_prior: Integers
    support: Integers
    reflectors: Real
    prior: Integers
    later_priors: Integers | None = None


def mixer_size(values: int, places: int, snapshots: int) -> tuple[int, int]:
    """The width and depth of a mixer of at most `values` complex numbers."""
    width = max(1, min(places, MAX_WIDTH, 2 * snapshots, int(_ASPECT * math.sqrt(values / (_ASPECT - 0.5)))))
    depth = min(width, MAX_DEPTH, snapshots)
    while depth > 1 and reflector_values(width, depth) > values:
        depth -= 1
    return width, depth


def fit_joint_chart(grids: Complex, water: Real, width: int, depth: int, layers: int = 1) -> JointChart:
    """One pair of bases for a cluster, and `depth` principal components of its `width` strongest coefficients.

    Each `layers` grids in a row are one snapshot. They share the chart, and each layer gets variances of its own.
    """
    row_basis, row_prior = _basis(grids[::layers].swapaxes(-1, -2), water[::layers])
    column_basis, column_prior = _basis(grids[::layers], water[::layers])
    count, shares = len(grids) // layers, _LAYER_WEIGHTS[:layers] / _LAYER_WEIGHTS[:layers].sum()
    rows, columns = orthonormal(row_basis), orthonormal(column_basis)

    def coefficients() -> Iterator[Complex]:
        """[layer, snapshot, place], a few snapshots at a time."""
        for part in chunks(snapshots := grids.reshape(count, layers, *grids.shape[1:])):
            turned = turn_columns(columns, turn_rows(rows, snapshots[part]))
            yield turned.reshape(len(turned), layers, -1).swapaxes(0, 1)

    variances = sum((energy(flat).sum(axis=1, dtype=np.float64) for flat in coefficients()), np.zeros(1)) / count
    support = np.argsort(-shares @ variances, kind="stable")[:width]
    covariances = np.asarray(_SHRINKAGE * variances[:, support, None] * np.eye(width), np.complex128)
    for flat in coefficients():
        covariances += [_outer_products(each) for each in flat.take(support, axis=-1).astype(np.complex128)]
    covariances /= count
    spectrum, components = eigh(np.tensordot(shares, covariances, 1), subset_by_index=(width - depth, width - 1))
    spectrum = np.maximum(spectrum, 0)
    vectors, turned = find_reflectors(components[:, ::-1], covariances)
    # Weak components look weaker on the snapshots that chose them than they will on new ones.
    leverage = (spectrum / (spectrum + (shares @ turned)[:, None] + 1e-30)).sum(axis=1) / count
    variances[:, support] = turned / (1 - np.minimum(leverage * shares[:, None], 0.8)) ** 2
    priors = to_prior(variances).reshape(layers, *grids.shape[1:])
    reflectors = to_pairs(np.concatenate([vectors[k, k:] for k in range(depth)])).T
    return JointChart(
        row_basis, column_basis, row_prior, column_prior, support.astype(np.int32), reflectors, priors[0], priors[1:]
    )


def _outer_products(rows: Complex) -> Complex:
    """`rows.T @ rows.conj()` in half the time, since the result is Hermitian."""
    upper = zherk(1, rows.T)
    return np.asarray(upper + np.triu(upper, 1).conj().T)


def find_reflectors(components: Complex, covariance: Complex) -> tuple[Complex, Real]:
    """Unit reflectors that take component k to coordinate k, and the variance of every coordinate after them."""
    width, depth = components.shape
    remaining = components.T.copy()
    vectors = np.zeros((depth, width), np.complex128)
    for k in range(depth):
        vector = remaining[k, k:].copy()
        vector[0] += np.exp(1j * np.angle(vector[0])) * np.linalg.norm(vector)
        vectors[k, k:] = vector = vector / np.linalg.norm(vector)
        remaining[k:, k:] -= np.outer(remaining[k:, k:] @ vector.conj(), 2 * vector)
    # The product of the reflections in one step: I - Vᵀ T⁻¹ conj(V), with T the lower half of their Gram matrix.
    triangle = np.tril(vectors.conj() @ vectors.T, -1) + np.eye(depth) / 2
    product = np.eye(width) - vectors.T @ np.linalg.solve(triangle, vectors.conj())
    return vectors, np.maximum(((product @ covariance) * product.conj()).sum(axis=-1).real, 0)


def _basis(grids: Complex, water: Real) -> tuple[Real, Integers]:
    """For the last axis. Weak lines are raised, so that the basis and its quick score heed them too."""
    turned = min(grids.shape[-1], MAX_TURNED)
    lines = grids.reshape(-1, grids.shape[-1])
    lines = lines * ((np.vecdot(lines, lines).real + turned * np.repeat(water, grids.shape[1])) ** -0.5)[:, None]
    variances = np.zeros(lines.shape[1])
    variances[turned:] = (np.abs(lines[:, turned:]) ** 2).sum(axis=0, dtype=np.float64)
    variances[:turned], rows = principal_rows(lines[:, :turned].T @ lines[:, :turned].conj())
    return to_pairs(rows), to_prior(variances / (variances.sum() + 1e-30))


def add_joint_charts(
    atlas: Atlas,
    material: TrainingSet,
    count: int,
    room: int,
    rng: np.random.Generator,
    promising: Callable[[Atlas], bool] | None = None,
) -> Atlas:
    """An atlas of product charts, with up to `count` joint charts that take `room` bytes in all.

    They are slow to fit. So one in PILOT comes first, and the others only if that atlas is `promising`.
    """
    (_, grids, water), layers = material, material.layers
    rows, columns = atlas.grid
    bases = 4 * (min(rows, MAX_TURNED) ** 2 + min(columns, MAX_TURNED) ** 2)
    fixed = bases + 4 * MAX_WIDTH + 2 * layers * (rows + 1) * (columns + 1)
    count = min(count, room // (2 * fixed))
    if count < 1:
        return atlas
    labels: Integers = np.zeros(len(grids) // layers, np.int64)
    if count > 1:
        mixture = Mixture(grids, water, None, layers)
        labels = mixture.refine(mixture.grow(count, rng), 15)
    clusters = [np.flatnonzero(labels.repeat(layers) == label) for label in range(labels.max() + 1)]
    width, depth = mixer_size((room // len(clusters) - fixed) // 4, rows * columns, max(map(len, clusters)))

    def fit(members: Integers) -> JointChart:
        own = grids if len(members) == len(grids) else grids[members]  # a copy of all would double the memory
        return fit_joint_chart(own, water[members], width, depth, layers)

    charts = [fit(members) for members in clusters[::PILOT]]
    if not promising or promising(_extended(atlas, charts, depth)):
        charts += [fit(members) for at, members in enumerate(clusters) if at % PILOT]
    return _extended(atlas, charts, depth)


def _extended(atlas: Atlas, charts: list[JointChart], depth: int) -> Atlas:
    row_bases, column_bases, row_priors, column_priors, support, reflectors, priors, later = (
        np.stack(field) for field in zip(*charts, strict=True)
    )

    def extend(axis: Axis, bases: Real, priors: Integers) -> Axis:
        bases, extended = np.concatenate([axis.stored_bases, bases]), np.concatenate([axis.priors, priors])
        if axis.later_priors is None:
            return Axis(axis.stored_common, bases, extended)
        alike = priors[:, None].repeat(atlas.layers - 1, axis=1)
        return Axis(axis.stored_common, bases, extended, np.concatenate([axis.later_priors, alike]))

    return Atlas(
        extend(atlas.frequency, row_bases, row_priors),
        extend(atlas.antenna, column_bases, column_priors),
        Mixers(support, np.ascontiguousarray(reflectors), priors, depth, later if later.size else None),
    )
