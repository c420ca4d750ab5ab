"""To and from a model's arrays. The kernels check no bounds, so everything that they index by is checked here."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from common.codecs.atlas.charts import Atlas, Axis, Mixers, reflector_values
from common.codecs.atlas.coding import RUNGS, Coding
from common.codecs.atlas.context import FEATURES, HIDDEN, HIGHEST_PRIOR, LOWEST_PRIOR, MAX_WEIGHT
from common.codecs.atlas.directions import subbands
from common.codecs.atlas.rangecoder import TOTAL
from common.codecs.atlas.stream import MAX_LEVEL, MIN_LEVEL
from common.codecs.atlas.symbols import CLASSES, ESCAPE
from common.codecs.atlas.trellis import CENTROIDS
from common.codecs.base import Arrays, Spec, require_array, require_setting
from common.errors import ModelError
from common.types import Json

FORMAT = 1
MAX_RANK = 256
MAX_TURNED = 64
MAX_BASES = 1024
MAX_WIDTH = 2048


def store(atlas: Atlas, coding: Coding) -> tuple[Json, Arrays]:
    """The settings and the arrays. Both halves of a model hold the same."""
    arrays: dict[str, NDArray[Any]] = {
        "joint_counts": coding.joint,
        "frequency_counts": coding.frequency,
        "antenna_counts": coding.antenna,
        "index_counts": coding.indices,
        "network": coding.network,
        "offsets": coding.offsets,
        "levels": coding.levels,
    }
    for name, axis in (("frequency", atlas.frequency), ("antenna", atlas.antenna)):
        arrays[f"{name}_common"] = axis.stored_common
        arrays[f"{name}_bases"] = axis.stored_bases
        arrays[f"{name}_priors"] = axis.priors
    if atlas.joint_charts:
        arrays["joint_support"] = atlas.mixers.support
        arrays["joint_reflectors"] = atlas.mixers.stored_reflectors
        arrays["joint_priors"] = atlas.mixers.priors
    return {"format": FORMAT, "joint_charts": atlas.joint_charts, "joint_depth": atlas.mixers.depth}, arrays


def load(spec: Spec, arrays: Arrays) -> tuple[Atlas, Coding]:
    if require_setting(spec, "format", 1, 2**31) != FORMAT:
        raise ModelError(f"the atlas model has format {spec.settings['format']}; upgrade mlcf-link")
    if spec.tx is None:
        raise ModelError("an atlas model must state its number of tx antennas")
    joint = require_setting(spec, "joint_charts", 0, MAX_BASES)
    rows = subbands(spec.subcarriers) if spec.target == "precoder" else spec.subcarriers
    frequency, antenna = _axis(arrays, "frequency", rows, joint), _axis(arrays, "antenna", spec.tx, joint)
    atlas = Atlas(
        frequency, antenna, _mixers(spec, arrays, joint, (frequency.priors.shape[1], antenna.priors.shape[1]))
    )
    coding = Coding(
        _counts(arrays, "joint_counts", (joint + 1,)),
        _counts(arrays, "frequency_counts", (atlas.products[0],)),
        _counts(arrays, "antenna_counts", (atlas.products[1],)),
        _counts(arrays, "index_counts", (CLASSES, 2, ESCAPE + 1)),
        _integers(arrays, "network", (HIDDEN + 1, FEATURES + 2), -MAX_WEIGHT, MAX_WEIGHT),
        _fractions(arrays, "offsets", (CLASSES, CENTROIDS + 1)),
        _integers(arrays, "levels", (len(RUNGS), 2), MIN_LEVEL, MAX_LEVEL),
    )
    _require(bool((coding.levels[:, 1] >= 0).all()), "levels")
    _require(not coding.offsets[:, 0].any(), "offsets")
    return atlas, coding


def no_mixers() -> Mixers:
    return Mixers(np.zeros((0, 0), np.int32), np.zeros((0, 2, 0), np.float16), np.zeros((0, 0, 0), np.int16), 0)


def _axis(arrays: Arrays, name: str, length: int, joint: int) -> Axis:
    common = _fractions(arrays, f"{name}_common", (None, length, 2))
    _require(len(common) <= min(length, MAX_RANK), f"{name}_common")
    turned = min(len(common), MAX_TURNED)
    bases = _fractions(arrays, f"{name}_bases", (None, turned, turned, 2))
    _require(joint < len(bases) <= MAX_BASES, f"{name}_bases")
    priors = _integers(arrays, f"{name}_priors", (len(bases), len(common)), LOWEST_PRIOR, HIGHEST_PRIOR)
    return Axis(common, bases, priors.astype(np.int16))


def _mixers(spec: Spec, arrays: Arrays, joint: int, grid: tuple[int, int]) -> Mixers:
    if not joint:
        return no_mixers()
    support = _integers(arrays, "joint_support", (joint, None), 0, grid[0] * grid[1] - 1)
    width = support.shape[1]
    _require(width <= MAX_WIDTH and bool(np.diff(np.sort(support)).all()), "joint_support")
    depth = require_setting(spec, "joint_depth", 1, width)
    reflectors = _fractions(arrays, "joint_reflectors", (joint, 2, reflector_values(width, depth)))
    priors = _integers(arrays, "joint_priors", (joint, *grid), LOWEST_PRIOR, HIGHEST_PRIOR)
    return Mixers(support, reflectors, priors.astype(np.int16), depth)


def _integers(arrays: Arrays, name: str, shape: tuple[int | None, ...], low: int, high: int) -> NDArray[Any]:
    array = require_array(arrays, name, shape, "iu")
    _require(low <= int(array.min()) and int(array.max()) <= high, name)
    return np.array(array, np.int32, order="C")


def _counts(arrays: Arrays, name: str, shape: tuple[int, ...]) -> NDArray[Any]:
    counts = _integers(arrays, name, shape, 1, TOTAL)
    _require(bool((counts.sum(axis=-1) == TOTAL).all()), name)
    return counts


def _fractions(arrays: Arrays, name: str, shape: tuple[int | None, ...]) -> NDArray[Any]:
    array = require_array(arrays, name, shape)
    _require(array.dtype.itemsize == 2 and float(np.abs(array).max()) <= 1, name)
    return array


def _require(condition: bool, name: str) -> None:
    if not condition:
        raise ModelError(f"the model's array '{name}' holds values that training cannot have made")
