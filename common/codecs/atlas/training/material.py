"""Training snapshots in the common bases, and how well an atlas suits them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from common.codecs.atlas.charts import Atlas, orthonormal
from common.codecs.atlas.selection import Selector, water_level
from common.codecs.atlas.storage import no_mixers
from common.codecs.atlas.training.products import Mixture, chunks, common_basis, fit_axes
from common.types import Complex, Real

Symmetry = Callable[[Complex], Complex]

SYMMETRIES: dict[str, Symmetry] = {
    # Keeps every path's delay and angle on a uniform array and band, and changes only its phase.
    "reversal": lambda layers: layers[..., ::-1, ::-1].conj(),
    # Exchanges left and right.
    "mirror": lambda layers: layers[..., ::-1],
}


class Material(NamedTuple):
    commons: tuple[Real, Real]
    grids: Complex
    """[snapshot, row, column]: every rx antenna is a snapshot here."""
    water: Real


def augment(layers: Complex, symmetries: Sequence[str]) -> Complex:
    for name in symmetries:
        layers = np.concatenate([layers, SYMMETRIES[name](layers)])
    return layers


def prepare(layers: Complex, budget: int, rng: np.random.Generator) -> Material:
    commons = common_basis(layers.swapaxes(-1, -2), rng), common_basis(layers, rng)
    rows, columns = orthonormal(commons[0]), orthonormal(commons[1])
    grids = np.concatenate([rows @ layers[part] @ columns.T for part in chunks(layers)])
    return Material(commons, grids, np.array([water_level(grid.ravel(), budget) for grid in grids], np.float32))


def fit_products(material: Material, counts: tuple[int, int], rng: np.random.Generator) -> Atlas:
    """An atlas of at most `counts` frequency and antenna bases."""
    commons, grids, water = material
    mixture = Mixture(grids, water)
    columns = mixture.refine(mixture.grow(counts[1], rng), 6)
    column_bases = mixture.bases(columns)
    mixture = Mixture(grids.swapaxes(-1, -2), water, (column_bases, columns))
    rows = mixture.refine(mixture.grow(counts[0], rng), 6)
    return Atlas(*fit_axes(grids, water, commons, (mixture.bases(rows), column_bases), (rows, columns)), no_mixers())


def estimated_bits(atlas: Atlas, layers: Complex, water: Real) -> Real:
    """Each snapshot's code length at a given error, up to a constant."""
    joint, frequency, antenna = (np.full(count, np.log2(count)) for count in (atlas.joint_charts + 1, *atlas.products))
    selector = Selector(atlas, (joint, frequency, antenna))
    bits = np.empty(len(layers))
    for at, (layer, level) in enumerate(zip(layers, water.tolist(), strict=True)):
        grid = atlas.to_common(np.ascontiguousarray(layer[None]))
        lost = max(float(np.vdot(layer, layer).real - np.vdot(grid, grid).real), 0) if grid.size < layer.size else 0
        bits[at] = selector.candidates(grid, level)[0].bits + lost / level
    return bits
