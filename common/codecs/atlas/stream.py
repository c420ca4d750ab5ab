"""The payload: a header, then the quantizer indices in scan order until the budget or the channel is used up."""

import math
from typing import NamedTuple

import numpy as np

from common.codecs.atlas.context import PRIOR, describe, new_sums, observe, predict_next
from common.codecs.atlas.exact import exact_power_of_two
from common.codecs.atlas.rangecoder import TOTAL, State, carry, get, get_uniform, put, put_uniform
from common.codecs.atlas.symbols import LOWEST_VARIANCE, OCTAVE, classify, get_index, put_index
from common.codecs.atlas.trellis import STATES, centroid, next_state, point
from common.core.jit import inner, kernel
from common.core.types import Integers, Real

LEVEL_STEP = OCTAVE
"""A level is the mean power over the squared step, in factors of 2."""

MIN_LEVEL, MAX_LEVEL = -24, 36
USUAL_OCTAVES = (-144, 112)
ALL_OCTAVES = (-960, 960)
"""The ranges of log2(step): a short code covers single precision, and a long one double precision."""

START = (1, 0, 0)
NO_PREFIX = np.zeros((0, 2), np.int64)

# 0.875 deviations, about the mean of a Rayleigh magnitude. A table, because `pow` differs between machines.
_ANCHORS = np.array([0.875 * exact_power_of_two(part, 2 * OCTAVE) for part in range(2 * OCTAVE)])
_USUAL_OR_NOT = np.array([0, TOTAL - TOTAL // 64, TOTAL], np.int32)


class Tables(NamedTuple):
    """The entropy model, as the kernels take it. The three chart tables and `indices` are cumulative."""

    joint: Integers
    frequency: Integers
    antenna: Integers
    indices: Integers
    network: Integers
    offsets: Real
    lengths: Real
    states: int = STATES


class Frame(NamedTuple):
    """What both ends derive from the model, the shape and the budget."""

    budget: int
    usual_level: int
    level_class: int
    steps_per_octave: int
    """0 for fresh directions, which have no gain and whose layers are anchored."""
    prefix: Integers = NO_PREFIX
    """[symbol, 2]: where the symbols that come before the header start and end, out of TOTAL."""
    relative: bool = False
    """Whether the report builds on memory. Its header is then only the step's difference from `usual_level`."""


class Chart(NamedTuple):
    """Joint chart `joint - 1`, or with `joint` 0 the product of a frequency and an antenna basis."""

    joint: int
    frequency: int
    antenna: int


@inner
def anchor(prior: int, level: int) -> float:
    """Directions have no common phase, so a layer's first coefficient is made real and coded from this many steps."""
    variance = prior + level * LEVEL_STEP
    return math.ldexp(_ANCHORS[variance % (2 * OCTAVE)], variance // (2 * OCTAVE))


@inner
def level_of(step: int, steps_per_octave: int) -> int:
    """The level -2 log2(step), rounded, of a report whose step is relative to a remembered channel of unit power."""
    return min(max((steps_per_octave // 2 - 2 * step) // steps_per_octave, MIN_LEVEL), MAX_LEVEL)


@inner
def _put_header(digits: Integers, tables: Tables, frame: Frame, chart: Chart, level: int, step: int) -> State:
    state = START
    for symbol in range(len(frame.prefix)):
        state = put(digits, state, frame.prefix[symbol, 0], frame.prefix[symbol, 1])
    if frame.relative:
        return put_index(digits, state, tables.indices[frame.level_class, 0], 0, step - frame.usual_level)
    state = put(digits, state, tables.joint[chart.joint], tables.joint[chart.joint + 1])
    if chart.joint == 0:
        state = put(digits, state, tables.frequency[chart.frequency], tables.frequency[chart.frequency + 1])
        state = put(digits, state, tables.antenna[chart.antenna], tables.antenna[chart.antenna + 1])
    state = put_index(digits, state, tables.indices[frame.level_class, 0], 0, level - frame.usual_level)
    if frame.steps_per_octave:
        octave = step // frame.steps_per_octave
        usual = USUAL_OCTAVES[0] <= octave < USUAL_OCTAVES[1]
        low, high = USUAL_OCTAVES if usual else ALL_OCTAVES
        state = put(digits, state, _USUAL_OR_NOT[0 if usual else 1], _USUAL_OR_NOT[1 if usual else 2])
        state = put_uniform(digits, state, octave - low, high - low)
        state = put_uniform(digits, state, step % frame.steps_per_octave, frame.steps_per_octave)
    return state


@kernel
def read_symbol(bits: Integers, state: State, cumulative: Integers) -> tuple[int, State]:
    """One symbol of the prefix, and where the next starts."""
    return get(bits, state, cumulative)


@kernel
def read_header(bits: Integers, tables: Tables, frame: Frame, start: State = START) -> tuple[Chart, int, int, State]:
    """The chart, the level, the step's index, and where the indices start. The prefix ends at `start`."""
    if frame.relative:
        step, state = get_index(bits, start, tables.indices[frame.level_class, 0], 0)
        step += frame.usual_level
        return Chart(0, 0, 0), level_of(step, frame.steps_per_octave), step, state
    frequency = antenna = step = 0
    joint, state = get(bits, start, tables.joint)
    if joint == 0:
        frequency, state = get(bits, state, tables.frequency)
        antenna, state = get(bits, state, tables.antenna)
    level, state = get_index(bits, state, tables.indices[frame.level_class, 0], 0)
    if frame.steps_per_octave:
        rare, state = get(bits, state, _USUAL_OR_NOT)
        low, high = ALL_OCTAVES if rare else USUAL_OCTAVES
        octave, state = get_uniform(bits, state, high - low)
        fraction, state = get_uniform(bits, state, frame.steps_per_octave)
        step = (octave + low) * frame.steps_per_octave + fraction
    return Chart(joint, frequency, antenna), min(max(frame.usual_level + level, MIN_LEVEL), MAX_LEVEL), step, state


@kernel
def write(
    tables: Tables, frame: Frame, chart: Chart, level: int, step: int, indices: Integers, variances: Integers
) -> tuple[Integers, int, float]:
    """The payload's bits, how many indices fitted, and the bits left over. Without room for the header: -1 indices."""
    digits = np.zeros(frame.budget + 1, np.int64)
    state = _put_header(digits, tables, frame, chart, level, step)
    if state[0] == 0:
        return np.zeros(frame.budget, np.uint8), -1, 0.0
    written = trellis = 0
    cumulative = tables.indices
    while written < len(indices):
        table, shift = classify(variances[written])
        pending = digits[state[1]]
        after = put_index(digits, state, cumulative[table, trellis & 1], shift, indices[written])
        if after[0] == 0:
            # Take back the parts of this index that did fit.
            digits[state[1]] = pending
            for position in range(state[1] + 1, len(digits)):
                digits[position] = 0
            break
        state, trellis = after, next_state(trellis, indices[written], tables.states)
        written += 1
    return carry(digits), written, frame.budget - state[1] + np.log2(state[0])


@kernel
def read_values(
    bits: Integers,
    state: State,
    tables: Tables,
    shape: tuple[int, int, int],
    scan: Integers,
    level: int,
    mixed: int,
    anchored: bool,
) -> Real:
    """Real and imaginary parts in steps, as far as the payload goes. If `anchored`, each layer starts real."""
    anchors = shape[0] if anchored else 0
    end = len(bits)
    while end and not bits[end - 1]:
        end -= 1
    sums, features = new_sums(shape), np.empty((tables.network.shape[1] - 2, 1), np.int32)
    values, sizes = np.zeros(2 * len(scan)), np.empty(2, np.int64)
    cumulative, network, offsets = tables.indices, tables.network, tables.offsets
    weights, activations = np.empty((network.shape[1], len(network)), np.int32), np.empty(len(network), np.int32)
    for unit in range(len(network)):
        for place in range(len(weights)):
            weights[place, unit] = network[unit, place]
    at = trellis = 0
    while at < len(scan) and (state[2] or state[1] < end):
        describe(sums, scan, at, level * LEVEL_STEP, mixed, features, 0)
        variance = predict_next(weights, features, activations)
        for part in range(2):
            table, shift = classify(LOWEST_VARIANCE if at < anchors and part else variance)
            index, state = get_index(bits, state, cumulative[table, trellis & 1], shift)
            sizes[part] = point(trellis, abs(index))
            value = centroid(offsets, table, sizes[part])
            values[2 * at + part] = -value if index < 0 else value
            trellis = next_state(trellis, index, tables.states)
        observe(sums, scan, at, level * LEVEL_STEP, sizes[0], sizes[1])
        at += 1
    for layer in range(anchors):
        values[2 * layer] += anchor(scan[layer, PRIOR], level)
    return values[: 2 * max(at, anchors, 1)]
