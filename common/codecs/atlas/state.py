"""A `Memory` as the bytes that the UE and the BS's store hold: little-endian integers, with no padding."""

import math
import struct

import numpy as np

from common.codecs.atlas.charts import Atlas
from common.codecs.atlas.coding import Mode
from common.codecs.atlas.exact import ONE
from common.codecs.atlas.memory import (
    MAX_AMPLITUDE,
    MAX_ENERGY_LOG,
    SPAN,
    WEIGHTS,
    Memory,
    OwnBasis,
    adapted_sizes,
    window,
)
from common.codecs.atlas.stream import Chart
from common.core.errors import ReportError
from common.core.types import Integers
from common.mimo.layers import MAX_RANK

_HEAD = struct.Struct(f"<6Hh{MAX_RANK}B")
"""The mode with the centre above it, the chart's three numbers, the layers, the age, the step and the last weights."""

_MODE_BITS = 2

_MAX_COVARIANCE = 1 << 28


def state_bytes(memory: Memory) -> bytes:
    """The head, the values and both axes' rows and covariances as pairs of int32, and the energies as int16."""
    origin = memory.centre << _MODE_BITS | memory.mode
    head = _HEAD.pack(origin, *memory.chart, len(memory.values), memory.age, memory.step, *memory.weights)
    pairs = np.concatenate([array.ravel() for array in (memory.values, *memory.frequency, *memory.antenna)])
    return head + pairs.view(np.float64).astype("<i4").tobytes() + memory.energies.astype("<i2").tobytes()


def read_state(state: bytes, atlas: Atlas, layers: int, *, directions: bool) -> Memory:
    """The inverse of `state_bytes`, for a report of `layers` layers. Kernels index by it, so all of it is checked."""
    _require(len(state) >= _HEAD.size)
    origin, joint, frequency, antenna, held, age, step, *weights = _HEAD.unpack_from(state)
    centre, mode = divmod(origin, 1 << _MODE_BITS)
    _require(mode < Mode.MEMORY and 1 <= age <= SPAN and max(weights) < len(WEIGHTS))
    _require(1 <= held <= MAX_RANK if directions else held == layers)
    atlas, chart = atlas.of(Mode(mode)), Chart(joint, frequency, antenna)
    _require(joint <= atlas.joint_charts and frequency < atlas.products[0] and antenna < atlas.products[1])
    _require(centre < (len(atlas.centring.frequencies) if atlas.centring else 1))
    grid = (held, *window((held, *atlas.grid), directions=directions))
    rows, columns = adapted_sizes(chart, *grid[1:])
    count = math.prod(grid) + 2 * rows**2 + 2 * columns**2
    _require(len(state) == _HEAD.size + 8 * count + 6 * math.prod(grid))

    pairs = np.frombuffer(state, "<i4", 2 * count, _HEAD.size).astype(np.float64)
    arrays, start = [], 0
    for shape, limit in (
        (grid, MAX_AMPLITUDE),
        *(((size, size), limit) for size in (rows, columns) for limit in (2 * ONE, _MAX_COVARIANCE)),
    ):
        part = pairs[start : start + 2 * math.prod(shape)]
        _require(np.abs(part).max() <= limit)
        arrays.append(part.view(np.complex128).reshape(shape))
        start += len(part)
    energies: Integers = np.frombuffer(state, "<i2", offset=_HEAD.size + 8 * count).astype(np.int32).reshape(3, *grid)
    _require(energies.min() >= 0 and energies.max() <= MAX_ENERGY_LOG)
    bases = OwnBasis(*arrays[1:3]), OwnBasis(*arrays[3:])
    for _, covariance in bases:
        _require(np.array_equal(covariance, covariance.conj().T) and np.linalg.norm(covariance) <= _MAX_COVARIANCE)
    return Memory(Mode(mode), chart, age, step, tuple(weights), arrays[0], energies, *bases, centre).with_layers(layers)


def _require(condition: bool | np.bool_) -> None:
    if not condition:
        raise ReportError("the state is not one that this atlas model made for CSI of this shape")
