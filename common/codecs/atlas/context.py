"""The context model: each coefficient's variance, from the chart and the coefficients before it. Integers only.

A coefficient of energy e whose chart expects v (both in squared steps) adds e / (v + 4) to what was *seen* and
v / (v + 4) to what was *expected* in its row, column, rx antenna and neighbourhood. A small network turns the
logarithms of those sums into a log variance. The 4 is the square of the quantizer's spacing: it stops coefficients that
are too weak to be coded from counting. All logarithms are to base 2, in units of 1 / OCTAVE.
"""

from math import isqrt

import numpy as np

from common.codecs.atlas.symbols import OCTAVE
from common.core.jit import bit_length, inner, kernel
from common.core.types import Integers

FEATURES, HIDDEN = 16, 16
"""The inputs and hidden units of the network of format 1."""

WIDE_FEATURES, WIDE_HIDDEN = 28, 32
"""Format 2 also looks across layers. A scan's hints follow these inputs."""

WEIGHT_BITS = 8
MAX_WEIGHT = 2**12
"""With features below 2**11 in size, this keeps a hidden sum inside 32 bits."""

LAYER, ROW, COLUMN, PRIOR, ROW_PRIOR, HINTS = range(6)
"""The fields of a scan: one line for each coefficient, in coding order. Any further inputs start at HINTS."""

NO_HINTS = np.zeros((0, 0, 0, 0), np.int32)

LOWEST_PRIOR, HIGHEST_PRIOR = -40 * OCTAVE, 20 * OCTAVE
_UNIT_BITS = 8
_UNIT = 1 << _UNIT_BITS
_MAX_SURPRISE = 9 * OCTAVE  # one outlier must not overflow a sum
_LOG_SIZE = 1024
_MARGIN = 2  # neighbours are at most this far away
_SPENT_UNIT = 4 * OCTAVE  # a layer's energy is counted in 16 mean powers, so that its peak is below _MAX_SURPRISE

# Exact integer arithmetic, so that every machine builds the same tables.
_LOG = np.array([max((value**OCTAVE).bit_length() - 1, 0) for value in range(_LOG_SIZE)], np.int32)
_EXP = np.array([isqrt(isqrt(isqrt(isqrt(1 << power)))) for power in range(OCTAVE * 20)], np.int32)
_LOG_ONE_PLUS = np.array(
    [((2**19 + int(_EXP[19 * OCTAVE - gap])) ** OCTAVE).bit_length() - 1 - 19 * OCTAVE for gap in range(6 * OCTAVE)],
    np.int32,
)


@inner
def _log(value: int) -> int:
    """OCTAVE log2(value), from a table."""
    # The fewest shifts by 4 bits that bring it into the table. A loop's end would be mispredicted.
    octaves = (bit_length(value | 512) - 7) & ~3
    return int(_LOG[(value >> octaves) & (_LOG_SIZE - 1)] + OCTAVE * octaves)


@inner
def _log_sum(total: int) -> int:
    """OCTAVE log2(total / _UNIT + 1/2)"""
    return _log(total + _UNIT // 2) - _UNIT_BITS * OCTAVE


@inner
def _exp(logarithm: int) -> int:
    """_UNIT 2^(logarithm / OCTAVE), from a table and bounded."""
    return int(_EXP[max(min(logarithm, _MAX_SURPRISE) + _UNIT_BITS * OCTAVE, 0)])


@kernel
def scan_by_prior(priors: Integers, hints: Integers, limit: int) -> Integers:
    """The coding order [coefficient, field] of at most `limit` coefficients, by a counting sort.

    Each layer's strongest coefficient comes first. The rest follow by falling `priors` [layer, row, column], and ties
    go by row, column and layer. `hints` [hint, layer, row, column] are further inputs for the network.
    """
    layers, rows, columns = priors.shape
    starts = np.zeros(HIGHEST_PRIOR - LOWEST_PRIOR + 2, np.int32)
    strongest = np.zeros((layers, 2), np.int32)
    starts[0] = layers
    for layer in range(layers):
        peak = LOWEST_PRIOR - 1
        for row in range(rows):
            for column in range(columns):
                starts[HIGHEST_PRIOR - priors[layer, row, column] + 1] += 1
                if priors[layer, row, column] > peak:
                    peak, strongest[layer, 0], strongest[layer, 1] = priors[layer, row, column], row, column
        starts[HIGHEST_PRIOR - peak + 1] -= 1
    for bucket in range(1, len(starts)):
        starts[bucket] += starts[bucket - 1]
    scan = np.empty((min(limit, priors.size), HINTS + len(hints)), np.int32)
    for row in range(rows):
        for column in range(columns):
            for layer in range(layers):
                at, prior = layer, priors[layer, row, column]
                if row != strongest[layer, 0] or column != strongest[layer, 1]:
                    at = starts[HIGHEST_PRIOR - prior]
                    starts[HIGHEST_PRIOR - prior] += 1
                if at < len(scan):
                    scan[at, LAYER], scan[at, ROW], scan[at, COLUMN] = layer, row, column
                    scan[at, PRIOR], scan[at, ROW_PRIOR] = prior, priors[layer, row, 0] - priors[layer, 0, 0]
                    for hint in range(len(hints)):
                        scan[at, HINTS + hint] = hints[hint, layer, row, column]
    return scan


@kernel
def new_sums(shape: tuple[int, int, int]) -> Integers:
    """[layer, row, column, seen or expected]. Layer 0 adds up the others.

    Before the grid lies a margin of zeros. Past it lie the totals, and in the top corner a fading total and,
    below that, the energy that the layer has spent.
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
    # A ratio, so that a network trained with one layer suits any number.
    features[15, slot] = _log_sum(sums[0, row, column, 0]) - _log_sum(sums[0, row, column, 1])
    if len(features) == FEATURES:
        return
    for kind in range(2):
        features[16 + kind, slot] = _log_sum(sums[0, row, last_column, kind] - sums[layer, row, last_column, kind])
        features[18 + kind, slot] = _log_sum(sums[0, last_row, column, kind] - sums[layer, last_row, column, kind])
        # The two polarisations of a beam are about equally strong, so they lie side by side: 0 and 1, 2 and 3, ...
        features[20 + kind, slot] = _log_sum(sums[0, last_row, min(column ^ 1, last_column), kind])
    features[22, slot] = _log_sum(sums[0, row, column, 1])
    features[23, slot] = OCTAVE * min(layer, 4)
    features[24, slot] = OCTAVE * min(len(sums) - 1, 4)
    features[25, slot] = _log_sum(sums[layer, 1, last_column, 0])
    features[26, slot] = _log(at // (len(sums) - 1) + 1)
    features[27, slot] = level
    for hint in range(len(features) - WIDE_FEATURES):
        features[WIDE_FEATURES + hint, slot] = scan[at, HINTS + hint]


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
        sums[0, row, last_column, kind] += amount
        sums[0, last_row, column, kind] += amount
        sums[layer, row, last_column, kind] += amount
        sums[layer, last_row, column, kind] += amount
        sums[layer, last_row, last_column, kind] += amount
        sums[layer, 0, last_column, kind] += amount - (sums[layer, 0, last_column, kind] >> 4)
    if energy:
        sums[layer, 1, last_column, 0] += _exp(_log(energy) - level - _SPENT_UNIT)


@kernel
def describe_all(
    shape: tuple[int, int, int], scan: Integers, level: int, mixed: int, sizes: Integers, inputs: int = FEATURES
) -> Integers:
    """The network's `inputs` features [feature, coefficient] for a sequence whose points are known."""
    sums = new_sums(shape)
    features = np.empty((inputs, len(sizes) // 2), np.int32)
    for at in range(len(sizes) // 2):
        describe(sums, scan, at, level, mixed, features, at)
        observe(sums, scan, at, level, sizes[2 * at], sizes[2 * at + 1])
    return features


@inner
def predict_next(weights: Integers, features: Integers, activations: Integers) -> int:
    """The log variance u_0 (w_0 f + b_0) + sum_k u_k max(w_k f + b_k, 0) for the features f = `features[:, 0]`.

    Each column of `weights` is a unit: its weights, its bias and its output weight. Unit 0 is linear, the others ReLU.
    """
    inputs, units = len(features), len(activations)
    for unit in range(units):
        activations[unit] = weights[inputs, unit] * OCTAVE
    for first in range(0, inputs, 4):
        a, b, c, d = features[first, 0], features[first + 1, 0], features[first + 2, 0], features[first + 3, 0]
        for unit in range(units):
            pair = a * weights[first, unit] + b * weights[first + 1, unit]
            activations[unit] += pair + c * weights[first + 2, unit] + d * weights[first + 3, unit]
    total = weights[inputs + 1, 0] * min(activations[0], 0)
    for unit in range(units):
        total += weights[inputs + 1, unit] * max(activations[unit], 0)
    return int(total >> 2 * WEIGHT_BITS)


@kernel
def predict_all(network: Integers, features: Integers) -> Integers:
    """As `predict_next` for every column, in an order that vectorises. Features come in fours."""
    inputs, count = features.shape
    total, activation = np.zeros(count, np.int64), np.empty(count, np.int32)
    for unit in range(len(network)):
        bias, output = network[unit, inputs] * OCTAVE, network[unit, inputs + 1]
        for at in range(count):
            activation[at] = bias
        for first in range(0, inputs, 4):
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
