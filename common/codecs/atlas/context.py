"""The context model: each coefficient's variance, from the chart and the coefficients before it. Integers only.

A coefficient of energy e whose chart expects v (both in squared steps) adds e / (v + 4) to what was *seen* and
v / (v + 4) to what was *expected* in its row, column, rx antenna and neighbourhood. A small network turns the
logarithms of those sums into a log variance.
"""

from math import isqrt

import numpy as np

from common.codecs.atlas.inner import inner
from common.codecs.atlas.symbols import OCTAVE
from common.jit import kernel
from common.types import Integers

FEATURES = 16
HIDDEN = 16
WEIGHT_BITS = 8
MAX_WEIGHT = 2**12
"""With features below 2**11 in size, this keeps a hidden sum inside 32 bits."""

LAYER, ROW, COLUMN, PRIOR, ROW_PRIOR = range(5)
"""The fields of a scan: one line for each coefficient, in coding order."""

LOWEST_PRIOR, HIGHEST_PRIOR = -40 * OCTAVE, 20 * OCTAVE
_UNIT_BITS = 8
_UNIT = 1 << _UNIT_BITS
_MAX_SURPRISE = 9 * OCTAVE
_LOG_SIZE = 1024
_MARGIN = 2

# Exact integer arithmetic, so that every machine builds the same tables.
_LOG = np.array([max((value**OCTAVE).bit_length() - 1, 0) for value in range(_LOG_SIZE)], np.int32)
_EXP = np.array([isqrt(isqrt(isqrt(isqrt(1 << power)))) for power in range(OCTAVE * 20)], np.int32)
_LOG_ONE_PLUS = np.array(
    [((2**19 + int(_EXP[19 * OCTAVE - gap])) ** OCTAVE).bit_length() - 1 - 19 * OCTAVE for gap in range(6 * OCTAVE)],
    np.int32,
)


@inner
def _log(value: int) -> int:
    octaves = 0
    while value >= _LOG_SIZE:
        value >>= 4
        octaves += 4
    return int(_LOG[value] + OCTAVE * octaves)


@inner
def _log_sum(total: int) -> int:
    return _log(total + _UNIT // 2) - _UNIT_BITS * OCTAVE


@inner
def _exp(logarithm: int) -> int:
    return int(_EXP[max(min(logarithm, _MAX_SURPRISE) + _UNIT_BITS * OCTAVE, 0)])


@kernel
def make_scan(prior: Integers, layers: int, limit: int) -> Integers:
    """At most `limit` coefficients by falling prior variance; ties go by row, column and rx antenna."""
    rows, columns = prior.shape
    starts = np.zeros(HIGHEST_PRIOR - LOWEST_PRIOR + 2, np.int32)
    for row in range(rows):
        for column in range(columns):
            starts[HIGHEST_PRIOR - prior[row, column] + 1] += layers
    for bucket in range(1, len(starts)):
        starts[bucket] += starts[bucket - 1]
    scan = np.empty((min(limit, rows * columns * layers), 5), np.int32)
    for row in range(rows):
        for column in range(columns):
            bucket = HIGHEST_PRIOR - prior[row, column]
            first = starts[bucket]
            starts[bucket] += layers
            for at in range(first, min(first + layers, len(scan))):
                scan[at, LAYER], scan[at, ROW], scan[at, COLUMN] = at - first, row, column
                scan[at, PRIOR], scan[at, ROW_PRIOR] = prior[row, column], prior[row, 0] - prior[0, 0]
    return scan


@kernel
def new_sums(shape: tuple[int, int, int]) -> Integers:
    """[layer, row, column, seen or expected]. Layer 0 adds up the others.

    Before the grid lies a margin of zeros. Past it lie the totals, and in the top corner a fading total.
    """
    layers, rows, columns = shape
    return np.zeros((layers + 1, rows + _MARGIN + 1, columns + _MARGIN + 1, 2), np.int32)


@inner
def describe(sums: Integers, scan: Integers, at: int, level: int, mixed: int, features: Integers, slot: int) -> None:
    """Write the features of coefficient `at` to `features[:, slot]`. The first `mixed` belong to a joint chart."""
    layer, row, column = scan[at, LAYER] + 1, scan[at, ROW] + _MARGIN, scan[at, COLUMN] + _MARGIN
    last_row, last_column = sums.shape[1] - 1, sums.shape[2] - 1
    for kind in range(2):
        near = sums[layer, row - 1, column, kind] + sums[layer, row, column - 1, kind]
        far = sums[layer, row - 2, column, kind] + sums[layer, row, column - 2, kind]
        features[kind, slot] = _log_sum(sums[layer, row, last_column, kind])
        features[2 + kind, slot] = _log_sum(sums[layer, last_row, column, kind])
        features[4 + kind, slot] = _log_sum(sums[layer, last_row, last_column, kind])
        features[6 + kind, slot] = _log_sum(sums[layer, 0, last_column, kind])
        features[8 + kind, slot] = _log_sum(near + (far >> 1))
    features[10, slot] = scan[at, PRIOR] + level
    features[11, slot] = scan[at, ROW_PRIOR]
    features[12, slot] = _log(scan[at, ROW] + 1)
    features[13, slot] = _log(scan[at, COLUMN] + 1)
    features[14, slot] = -2 * OCTAVE if at == layer - 1 else 2 * OCTAVE if at < mixed else 0
    # Only this one looks across rx antennas, so that a network trained with one antenna suits any number.
    features[15, slot] = _log_sum(sums[0, row, column, 0]) - _log_sum(sums[0, row, column, 1])


@inner
def observe(sums: Integers, scan: Integers, at: int, level: int, real: int, imaginary: int) -> None:
    """Take in the sizes of a coefficient's two reconstruction points."""
    layer, row, column = scan[at, LAYER] + 1, scan[at, ROW] + _MARGIN, scan[at, COLUMN] + _MARGIN
    last_row, last_column = sums.shape[1] - 1, sums.shape[2] - 1
    prior = scan[at, PRIOR] + level
    gap = min(abs(prior - 2 * OCTAVE), len(_LOG_ONE_PLUS) - 1)
    spread = max(prior, 2 * OCTAVE) + _LOG_ONE_PLUS[gap]
    energy = min(real, 1 << 30) ** 2 + min(imaginary, 1 << 30) ** 2
    seen, expected = _exp(_log(energy) - spread) if energy else 0, _exp(prior - spread)
    for kind in range(2):
        amount = expected if kind else seen
        sums[layer, row, column, kind] = amount
        sums[0, row, column, kind] += amount
        sums[layer, row, last_column, kind] += amount
        sums[layer, last_row, column, kind] += amount
        sums[layer, last_row, last_column, kind] += amount
        sums[layer, 0, last_column, kind] += amount - (sums[layer, 0, last_column, kind] >> 4)


@kernel
def describe_all(shape: tuple[int, int, int], scan: Integers, level: int, mixed: int, sizes: Integers) -> Integers:
    """Features [feature, coefficient] of a sequence whose points are known."""
    sums = new_sums(shape)
    features = np.empty((FEATURES, len(sizes) // 2), np.int32)
    for at in range(len(sizes) // 2):
        describe(sums, scan, at, level, mixed, features, at)
        observe(sums, scan, at, level, sizes[2 * at], sizes[2 * at + 1])
    return features


@inner
def predict_one(network: Integers, features: Integers) -> int:
    """The log variance for `features[:, 0]`.

    Each line of `network` is a unit: its weights, its bias and its output weight. Line 0 is linear, the others ReLU.
    """
    total = 0
    for unit in range(HIDDEN + 1):
        activation = network[unit, FEATURES] * OCTAVE
        for feature in range(FEATURES):
            activation += network[unit, feature] * features[feature, 0]
        total += network[unit, FEATURES + 1] * (max(activation, 0) if unit else activation)
    return total >> 2 * WEIGHT_BITS


@kernel
def predict_all(network: Integers, features: Integers) -> Integers:
    """As `predict_one` for every column, in an order that vectorises."""
    count = features.shape[1]
    total, activation = np.zeros(count, np.int64), np.empty(count, np.int32)
    for unit in range(HIDDEN + 1):
        bias, output = network[unit, FEATURES] * OCTAVE, network[unit, FEATURES + 1]
        for at in range(count):
            activation[at] = bias
        for first in range(0, FEATURES, 4):
            a, b = network[unit, first], network[unit, first + 1]
            c, d = network[unit, first + 2], network[unit, first + 3]
            for at in range(count):
                pair = a * features[first, at] + b * features[first + 1, at]
                activation[at] += pair + c * features[first + 2, at] + d * features[first + 3, at]
        floor = 0 if unit else -(1 << 31)
        for at in range(count):
            total[at] += output * max(activation[at], floor)
    for at in range(count):
        total[at] >>= 2 * WEIGHT_BITS
    return total
