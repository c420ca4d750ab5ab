"""Training snapshots in the common bases, and how well an atlas suits them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from common.codecs.atlas.charts import Atlas, orthonormal
from common.codecs.atlas.selection import Selector, water_level
from common.codecs.atlas.storage import MAX_TURNED, no_mixers
from common.codecs.atlas.training.products import Mixture, chunks, common_basis, fit_axes
from common.core.types import Complex, Real

Symmetry = Callable[[Complex], Complex]


def _mirrored(layers: Complex, height: int) -> Complex:
    if layers.shape[-1] % height:
        return layers
    return layers.reshape(*layers.shape[:-1], -1, height)[..., ::-1, :].reshape(layers.shape)


SYMMETRIES: dict[str, Symmetry] = {
    # Keeps every path's delay and angle on a uniform array and band, and changes only its phase.
    "reversal": lambda layers: layers[..., ::-1, ::-1].conj(),
    # These exchange left and right, on an array whose columns have 1, 2 or 4 ports that lie side by side.
    "mirror": lambda layers: _mirrored(layers, 1),
    "mirror-2": lambda layers: _mirrored(layers, 2),
    "mirror-4": lambda layers: _mirrored(layers, 4),
    # On an array whose second half is the other polarisation, these exchange the two, and negate one.
    "exchange": lambda layers: np.roll(layers, layers.shape[-1] // 2, axis=-1),
    "sign": lambda layers: np.where(np.arange(layers.shape[-1]) < layers.shape[-1] // 2, layers, -layers),
}
"""Changes that may turn a snapshot into one that is just as likely. Training tests which do."""

MODEL_BYTES = 3_900_000
"""The room for the learned charts and their tables."""

ROOM = MODEL_BYTES - 20_000
FEW_BASES = 16, 32
SURVEY_SNAPSHOTS = 2000
"""Enough to tell which symmetries hold, and whether centring pays."""

_COMMON_SNAPSHOTS = 16_000  # a common basis learns no more from more
_ROUNDS = 4  # of EM after the last split: more gain nothing on held-out snapshots


@dataclass(frozen=True)
class TrainingSet:
    """What charts are fitted to."""

    commons: tuple[Real, Real]
    """The stored common bases of frequency and antennas."""
    grids: Complex
    """[grid, row, column] in those bases. Every rx antenna of a whole channel is a snapshot here."""
    water: Real
    """For each grid, the error that a typical budget leaves in a coefficient."""
    layers: int = 1
    """Each so many grids in a row are the MIMO layers of one snapshot."""

    def __iter__(self) -> Iterator[Any]:
        """The commons, the grids and the water."""
        return iter((self.commons, self.grids, self.water))


def augment(layers: Complex, symmetries: Sequence[str]) -> Complex:
    """The snapshots under every combination of `symmetries`, each of which doubles their number."""
    for name in symmetries:
        layers = np.concatenate([layers, SYMMETRIES[name](layers)])
    return layers


def prepare(layers: Complex, budget: int, rng: np.random.Generator, symmetries: Sequence[str] = ()) -> TrainingSet:
    """From snapshots [snapshot, row, column] or [snapshot, layer, row, column]. `budget` is for one layer."""
    snapshots, copies = layers.reshape(len(layers), -1, *layers.shape[-2:]), 1 << len(symmetries)
    firsts = augment(snapshots[:: max(1, len(snapshots) * copies // _COMMON_SNAPSHOTS), 0], symmetries)
    commons = common_basis(firsts.swapaxes(-1, -2), rng), common_basis(firsts, rng)
    rows, columns = orthonormal(commons[0]), orthonormal(commons[1])
    grids = np.empty((copies, *snapshots.shape[:2], len(rows), len(columns)), np.complex64)
    for part in chunks(snapshots):
        grids[:, part] = (rows @ augment(snapshots[part], symmetries) @ columns.T).reshape(grids[:, part].shape)
    water = np.array([water_level(grid.ravel(), budget) for grid in grids[0, :, 0]], np.float32)
    count = snapshots.shape[1]
    return TrainingSet(commons, grids.reshape(-1, *grids.shape[-2:]), np.tile(water, copies).repeat(count), count)


def typical_budget(values: int, *, directions: bool) -> int:
    """The bits for one layer of so many `values` at which charts are fitted and judged."""
    return min(128 if directions else 600, 4 * values)


def stored_bytes(size: int, layers: int) -> int:
    """What one basis of an axis of `size` components takes in a model, with its variances and its odds."""
    return 4 * min(size, MAX_TURNED) ** 2 + 2 * size * layers + 8


def basis_counts(samples: TrainingSet, most: tuple[int, int], room: int, snapshots_each: int = 60) -> tuple[int, int]:
    """As many frequency and antenna bases as the data supports, the axes can use and `room` bytes hold."""
    grids, rows, columns = samples.grids.shape
    room -= sum(common.nbytes for common in samples.commons)

    def count(size: int, limit: int, room: int) -> int:
        supported = grids // samples.layers // snapshots_each
        return max(1, min(limit, supported, 16 * (size - 1), room // stored_bytes(size, samples.layers)))

    frequency = count(rows, most[0], room // 2)
    return frequency, count(columns, most[1], room - frequency * stored_bytes(rows, samples.layers))


def fit_products(material: TrainingSet, counts: tuple[int, int], rng: np.random.Generator) -> Atlas:
    """An atlas of at most `counts` frequency and antenna bases. The layers of a snapshot share their bases."""
    (commons, grids, water), layers = material, material.layers
    mixture = Mixture(grids, water, None, layers)
    columns = mixture.refine(mixture.grow(counts[1], rng), _ROUNDS)
    column_bases = mixture.sharp_bases(columns)
    mixture = Mixture(grids.swapaxes(-1, -2), water, (column_bases, columns), layers)
    rows = mixture.refine(mixture.grow(counts[0], rng), _ROUNDS)
    bases = mixture.sharp_bases(rows), column_bases
    del mixture
    fits = [fit_axes(grids[layer::layers], water[::layers], commons, bases, (rows, columns)) for layer in range(layers)]
    frequency, antenna = (
        replace(first, later_priors=np.stack([axis.priors for axis in later], axis=1) if later else None)
        for first, *later in zip(*fits, strict=True)
    )
    return Atlas(frequency, antenna, no_mixers())


def survey_atlas(snapshots: Complex, budget: int, rng: np.random.Generator) -> Atlas:
    """A few product charts, which are quick to fit."""
    sample = prepare(thin(snapshots, SURVEY_SNAPSHOTS), budget, rng)
    return fit_products(sample, basis_counts(sample, FEW_BASES, ROOM), rng)


def thin(values: NDArray[Any], count: int) -> NDArray[Any]:
    """At most `count` of `values`, evenly spread."""
    return values if len(values) <= count else values[np.arange(count) * len(values) // count]


def judge_weights(water: Real) -> Real:
    """What each snapshot counts, since the mean of error ratios is led by those that are coded worst."""
    return np.asarray(np.sqrt(water) / np.sqrt(water).sum())


def estimated_bits(atlas: Atlas, layers: Complex, water: Real) -> Real:
    """Each snapshot's code length at a given error, up to a constant."""
    joint, frequency, antenna = (np.full(count, np.log2(count)) for count in (atlas.joint_charts + 1, *atlas.products))
    selector = Selector(atlas, (joint, frequency, antenna))
    bits = np.empty(len(layers))
    for at, (layer, level) in enumerate(zip(layers, water.tolist(), strict=True)):
        grid = atlas.to_common(np.ascontiguousarray(layer.reshape(-1, *layer.shape[-2:])))
        lost = max(float(np.vdot(layer, layer).real - np.vdot(grid, grid).real), 0) if grid.size < layer.size else 0
        bits[at] = selector.candidates(grid, level)[0].bits + lost / level
    return bits
