"""To and from a model's arrays. The kernels check no bounds, so everything that they index by is checked here."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from common.codecs.atlas.centring import Centring, PortOrder
from common.codecs.atlas.charts import Atlas, Axis, Mixers, reflector_values
from common.codecs.atlas.coding import RUNGS, Coding
from common.codecs.atlas.context import (
    FEATURES,
    HIDDEN,
    HIGHEST_PRIOR,
    LOWEST_PRIOR,
    MAX_WEIGHT,
    WIDE_FEATURES,
    WIDE_HIDDEN,
)
from common.codecs.atlas.directions import subbands
from common.codecs.atlas.memory import HINTS, WEIGHTS
from common.codecs.atlas.rangecoder import TOTAL
from common.codecs.atlas.stream import MAX_LEVEL, MIN_LEVEL
from common.codecs.atlas.symbols import CLASSES, ESCAPE
from common.codecs.atlas.trellis import CENTROIDS, MANY_STATES, STATES
from common.codecs.base import Arrays, Spec, require_array, require_setting
from common.core.errors import ModelError
from common.core.types import Json
from common.mimo import layers as mimo

FORMAT = 3
"""Only a centred model has it, so that all others serve the UEs of earlier releases."""

MAX_RANK = 256
"""The components that a common basis keeps."""

MAX_TURNED = 64
"""The leading components that a chart turns."""

MAX_BASES = 1024
MAX_WIDTH = 2048
"""The coefficients that a mixer takes."""

_GENERAL, _LAYERED, MEMORY = "general_", "layered_", "memory_"
_ONLY_CHART = np.array([TOTAL], np.int32)


def store(atlas: Atlas, coding: Coding) -> tuple[Json, Arrays]:
    """The settings and the arrays. Both halves of a model hold the same."""
    settings = {"format": 1, "joint_charts": atlas.joint_charts, "joint_depth": atlas.mixers.depth}
    arrays = _chart_arrays("", atlas) | _coding_arrays("", coding)
    if atlas.general:
        settings |= {"format": FORMAT if atlas.centring else 2, "layers": atlas.layers}
        arrays |= _chart_arrays(_GENERAL, atlas.general)
        for prefix, part in ((_GENERAL, coding.general), (_LAYERED, coding.layered), (MEMORY, coding.memory)):
            arrays |= _coding_arrays(prefix, part) if part else {}
    if atlas.centring:
        arrays |= {"port_order": np.array(atlas.centring.order, np.int32), "centre_counts": atlas.centring.frequencies}
    return settings, arrays


def load(spec: Spec, arrays: Arrays) -> tuple[Atlas, Coding]:
    """The inverse of `store`, for any format. Raises `ModelError` for anything that training cannot have made."""
    version = require_setting(spec, "format", 1, 2**31)
    if version > FORMAT:
        raise ModelError(f"the atlas model has format {version}; upgrade mlcf-link")
    if spec.tx is None:
        raise ModelError("an atlas model must state its number of tx antennas")
    directions = spec.target == "precoder"
    shape = subbands(spec.subcarriers, spec.subband_rows) if directions else spec.subcarriers, spec.tx
    joint = require_setting(spec, "joint_charts", 0, MAX_BASES)
    if version == 1:
        atlas = _atlas(spec, arrays, "", shape, joint, 1)
        return atlas, _coding(arrays, "", atlas, FEATURES)
    layers = require_setting(spec, "layers", 1, mimo.MAX_RANK if directions else 1)
    atlas = _atlas(spec, arrays, "", shape, joint, layers)
    general = _atlas(spec, arrays, _GENERAL, shape, 0, general_layers(spec.tx, directions=directions))
    centring = _centring(arrays, spec.tx) if version == FORMAT else None
    return replace(atlas, general=general, centring=centring), replace(
        _coding(arrays, "", atlas, WIDE_FEATURES),
        general=_coding(arrays, _GENERAL, general, WIDE_FEATURES),
        layered=_coding(arrays, _LAYERED, atlas, WIDE_FEATURES) if layers > 1 else None,
        memory=_coding(arrays, MEMORY, None, WIDE_FEATURES + HINTS) if spec.memory else None,
    )


def general_layers(tx: int, *, directions: bool) -> int:
    """How many layers the general charts have variances for, whatever the training set had."""
    return min(tx, mimo.MAX_RANK) if directions else 1


def no_mixers() -> Mixers:
    """The mixers of an atlas without joint charts."""
    return Mixers(np.zeros((0, 0), np.int32), np.zeros((0, 2, 0), np.float16), np.zeros((0, 0, 0), np.int16), 0)


def _chart_arrays(prefix: str, atlas: Atlas) -> dict[str, NDArray[Any]]:
    arrays: dict[str, NDArray[Any] | None] = {}
    for name, axis in (("frequency", atlas.frequency), ("antenna", atlas.antenna)):
        arrays[f"{name}_common"] = axis.stored_common
        arrays[f"{name}_bases"] = axis.stored_bases
        arrays[f"{name}_priors"] = axis.priors
        arrays[f"{name}_later_priors"] = axis.later_priors
    if atlas.joint_charts:
        arrays["joint_support"] = atlas.mixers.support
        arrays["joint_reflectors"] = atlas.mixers.stored_reflectors
        arrays["joint_priors"] = atlas.mixers.priors
        arrays["joint_later_priors"] = atlas.mixers.later_priors
    return {prefix + name: array for name, array in arrays.items() if array is not None}


def _coding_arrays(prefix: str, coding: Coding) -> dict[str, NDArray[Any]]:
    arrays = {
        "index_counts": coding.indices,
        "network": coding.network,
        "offsets": coding.offsets,
        "levels": coding.levels,
    }
    if coding.weights is None:
        arrays |= {"joint_counts": coding.joint, "frequency_counts": coding.frequency, "antenna_counts": coding.antenna}
    else:
        arrays["weight_counts"] = coding.weights
    return {prefix + name: array for name, array in arrays.items()}


def _coding(arrays: Arrays, prefix: str, atlas: Atlas | None, features: int) -> Coding:
    """Without an `atlas` it is the model for memory, whose reports name weights and no chart."""
    units, states = (HIDDEN, STATES) if features == FEATURES else (WIDE_HIDDEN, MANY_STATES)
    coding = Coding(
        _counts(arrays, f"{prefix}joint_counts", (atlas.joint_charts + 1,)) if atlas else _ONLY_CHART,
        _counts(arrays, f"{prefix}frequency_counts", (atlas.products[0],)) if atlas else _ONLY_CHART,
        _counts(arrays, f"{prefix}antenna_counts", (atlas.products[1],)) if atlas else _ONLY_CHART,
        _counts(arrays, f"{prefix}index_counts", (CLASSES, 2, ESCAPE + 1)),
        _integers(arrays, f"{prefix}network", (units + 1, features + 2), -MAX_WEIGHT, MAX_WEIGHT),
        _fractions(arrays, f"{prefix}offsets", (CLASSES, CENTROIDS + 1)),
        _integers(arrays, f"{prefix}levels", (len(RUNGS), 2), MIN_LEVEL, MAX_LEVEL),
        states,
        weights=None if atlas else _counts(arrays, f"{prefix}weight_counts", (len(WEIGHTS), len(WEIGHTS))),
    )
    _require(bool((coding.levels[:, 1] >= 0).all()), f"{prefix}levels")
    _require(not coding.offsets[:, 0].any(), f"{prefix}offsets")
    return coding


def _atlas(spec: Spec, arrays: Arrays, prefix: str, shape: tuple[int, int], joint: int, layers: int) -> Atlas:
    frequency = _axis(arrays, f"{prefix}frequency", shape[0], joint, layers)
    antenna = _axis(arrays, f"{prefix}antenna", shape[1], joint, layers)
    grid = frequency.priors.shape[1], antenna.priors.shape[1]
    return Atlas(frequency, antenna, _mixers(spec, arrays, joint, grid, layers) if joint else no_mixers())


def _centring(arrays: Arrays, tx: int) -> Centring:
    order = PortOrder(*_integers(arrays, "port_order", (len(PortOrder._fields),), 1, tx).tolist())
    _require(math.prod(order) == tx, "port_order")
    return Centring(order, _counts(arrays, "centre_counts", (math.prod(order.grid),)))


def _axis(arrays: Arrays, name: str, length: int, joint: int, layers: int) -> Axis:
    common = _fractions(arrays, f"{name}_common", (None, length, 2))
    _require(len(common) <= min(length, MAX_RANK), f"{name}_common")
    turned = min(len(common), MAX_TURNED)
    bases = _fractions(arrays, f"{name}_bases", (None, turned, turned, 2))
    _require(joint < len(bases) <= MAX_BASES, f"{name}_bases")
    return Axis(common, bases, *_priors(arrays, name, len(bases), layers, (len(common),)))


def _mixers(spec: Spec, arrays: Arrays, joint: int, grid: tuple[int, int], layers: int) -> Mixers:
    support = _integers(arrays, "joint_support", (joint, None), 0, grid[0] * grid[1] - 1)
    width = support.shape[1]
    _require(width <= MAX_WIDTH and bool(np.diff(np.sort(support)).all()), "joint_support")
    depth = require_setting(spec, "joint_depth", 1, width)
    reflectors = _fractions(arrays, "joint_reflectors", (joint, 2, reflector_values(width, depth)))
    first, later = _priors(arrays, "joint", joint, layers, grid)
    return Mixers(support, reflectors, first, depth, later)


def _priors(
    arrays: Arrays, name: str, count: int, layers: int, shape: tuple[int, ...]
) -> tuple[NDArray[Any], NDArray[Any] | None]:
    """Those of the first layer, and those of the later ones if there are any."""

    def read(suffix: str, *lead: int) -> NDArray[Any]:
        return _integers(arrays, f"{name}_{suffix}", (*lead, *shape), LOWEST_PRIOR, HIGHEST_PRIOR).astype(np.int16)

    return read("priors", count), read("later_priors", count, layers - 1) if layers > 1 else None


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
