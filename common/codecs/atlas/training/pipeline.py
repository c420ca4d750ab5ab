"""The order of training: symmetries, joint charts if they pay, product charts, then the entropy model."""

from collections.abc import Iterator

import numpy as np

from common.codecs.atlas.charts import Atlas
from common.codecs.atlas.coding import RUNGS, Coding, rung
from common.codecs.atlas.directions import aligned_directions
from common.codecs.atlas.encoder import AtlasEncoder
from common.codecs.atlas.selection import water_level
from common.codecs.atlas.storage import MAX_TURNED
from common.codecs.atlas.training.entropy import default_coding, fit_coding
from common.codecs.atlas.training.joint import add_joint_charts
from common.codecs.atlas.training.material import SYMMETRIES, Material, augment, estimated_bits, fit_products, prepare
from common.codecs.atlas.training.products import chunks
from common.codecs.options import Target
from common.types import Complex, Json, Progress, Step

MODEL_BYTES = 3_900_000
_TABLE_BYTES = 20_000
_HELD_SHARE = 0.1
_SURVEY_SNAPSHOTS = 2000
_JUDGES = 200
_MAX_SNAPSHOTS, _MAX_VALUES = 32_000, 2**26
_FEW_BASES, _MANY_BASES = (16, 32), (96, 256)
_SNAPSHOTS_PER_BASIS = 60
_SNAPSHOTS_PER_JOINT_CHART = 200
_MAX_JOINT_CHARTS = 28
_SAMPLES = 1200

# How often each of the RUNGS is sampled. Large budgets give many coefficients each, so they need few samples.
_CHANNEL_ODDS = (1, 1, 1, 1, 2, 2, 3, 3, 3, 4, 2, 1, 0.6, 0.4, 0.2, 0.15, 0.15)
_DIRECTION_ODDS = (2, 3, 3, 3, 3, 3, 3, 2, 2, 2, 1, 0.5, 0.3, 0.2, 0.15, 0.1, 0.1)


def learn(data: Complex, target: Target, seed: int, progress: Progress) -> tuple[Atlas, Coding, Json]:
    """From snapshots [snapshot, rx, subcarrier, tx] of unit power."""
    rng = np.random.default_rng([seed, 7])
    directions = target == "precoder"
    progress(Step("finding symmetries", 0, 1))
    if directions:
        data = np.concatenate([aligned_directions(data[part]) for part in chunks(data)])
    data = np.ascontiguousarray(data, np.complex64)
    # The last block stays unseen by the charts, or the entropy model would trust them too much.
    cut = len(data) - max(1, round(_HELD_SHARE * len(data)))
    held, layers = data[cut:], data[: max(cut, 1)].reshape(-1, *data.shape[2:])
    budget = min(128 if directions else 600, 4 * layers[0].size)
    atlas, symmetries = _fit_charts(layers, held.reshape(-1, *data.shape[2:]), budget, rng, progress)
    coding = _fit_coding(atlas, held, rng, progress, directions=directions)
    details: Json = {
        "frequency_bases": atlas.products[0],
        "antenna_bases": atlas.products[1],
        "joint_charts": atlas.joint_charts,
        "symmetries": symmetries,
    }
    return atlas, coding, details


def _fit_charts(
    layers: Complex, held: Complex, budget: int, rng: np.random.Generator, progress: Progress
) -> tuple[Atlas, list[str]]:
    room = min(_MAX_SNAPSHOTS, _MAX_VALUES // layers[0].size)
    layers, held = _thin(layers, room), _thin(held, _JUDGES)
    sample = prepare(_thin(layers, _SURVEY_SNAPSHOTS), budget, rng)
    survey = fit_products(sample, _basis_counts(sample, _FEW_BASES), rng)
    water = np.array([water_level(layer.ravel(), budget) for layer in survey.to_common(held)])
    # The mean of error ratios is led by the snapshots that are coded worst.
    weights = np.sqrt(water) / np.sqrt(water).sum()

    def bits(atlas: Atlas, snapshots: Complex = held) -> float:
        return float(weights @ estimated_bits(atlas, snapshots, water))

    plain = bits(survey)
    symmetries = [name for name, turn in SYMMETRIES.items() if bits(survey, turn(held)) < plain + 0.015 * budget]
    symmetries = symmetries[: (room // len(layers)).bit_length() - 1]

    # A mirror can leave both axes' statistics as they were and still change which delay has which angle.
    safe = [name for name in symmetries if name != "mirror"]
    material = prepare(augment(layers, safe), budget, rng)
    best = products = fit_products(material, _basis_counts(material, _FEW_BASES), rng)
    plain = least = bits(products)
    counts = list(_joint_counts(len(material.grids)))
    for done, count in enumerate(counts):
        progress(Step("fitting joint charts", done, len(counts), (least - plain) / budget))
        candidate = add_joint_charts(products, material, count, MODEL_BYTES - _stored_bytes(products), rng)
        if (length := bits(candidate)) < least - 0.005 * budget:
            best, least = candidate, length
    if least < plain - 0.06 * budget:
        return best, safe

    progress(Step("fitting product charts", 0, 1))
    if "mirror" in symmetries:
        material = prepare(augment(layers, symmetries), budget, rng)
    candidate = fit_products(material, _basis_counts(material, _MANY_BASES), rng)
    return (candidate, symmetries) if bits(candidate) < least else (best, safe)


def _thin(snapshots: Complex, count: int) -> Complex:
    if len(snapshots) <= count:
        return snapshots
    return snapshots[np.arange(count) * len(snapshots) // count]


def _basis_counts(material: Material, most: tuple[int, int]) -> tuple[int, int]:
    """As many bases as the data supports, the axes can use and the model has room for."""
    snapshots, rows, columns = material.grids.shape
    room = (MODEL_BYTES - _TABLE_BYTES - sum(common.nbytes for common in material.commons)) // 2

    def count(size: int, limit: int) -> int:
        each = 4 * min(size, MAX_TURNED) ** 2 + 2 * size + 4
        return max(1, min(limit, snapshots // _SNAPSHOTS_PER_BASIS, 16 * (size - 1), room // each))

    return count(rows, most[0]), count(columns, most[1])


def _joint_counts(snapshots: int) -> Iterator[int]:
    yield 1
    if (many := min(_MAX_JOINT_CHARTS, snapshots // _SNAPSHOTS_PER_JOINT_CHART)) > 1:
        yield many


def _stored_bytes(atlas: Atlas) -> int:
    axes = atlas.frequency, atlas.antenna
    return _TABLE_BYTES + sum(
        axis.stored_common.nbytes + axis.stored_bases.nbytes + axis.priors.nbytes for axis in axes
    )


def _fit_coding(
    atlas: Atlas, held: Complex, rng: np.random.Generator, progress: Progress, *, directions: bool
) -> Coding:
    """Encode, fit, and once more: the quantizer follows the tables, and the tables the quantizer."""
    odds = np.array(_DIRECTION_ODDS if directions else _CHANNEL_ODDS)
    coding, loss = default_coding(atlas), None
    most = min(_SAMPLES, 16 * len(held), max(50, _MAX_VALUES // 4 // held[0].size))
    counts = most // 2, most
    for done, count in enumerate(counts):
        progress(Step("fitting the entropy model", done, len(counts), loss))
        encoder, samples = AtlasEncoder(atlas, coding, directions=directions), []
        for at, budget in enumerate(rng.choice(RUNGS, count, p=odds / odds.sum()).tolist()):
            snapshot = held[at % len(held)]
            if directions:
                coded = encoder.code_directions(snapshot, budget)
            else:
                coded = encoder.code_channel(snapshot, budget, rng.random())
            samples.append((rung(budget, len(snapshot)), coded))
        coding, loss = fit_coding(atlas, coding, samples, rng, directions=directions)
    progress(Step("fitting the entropy model", len(counts), len(counts), loss))
    return coding
