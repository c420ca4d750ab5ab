"""The encoder's search for the step that fills the budget. Nothing here is part of the format."""

from typing import NamedTuple

import numpy as np

from common.codecs.atlas.context import PRIOR, describe_all, predict_all
from common.codecs.atlas.stream import (
    ALL_OCTAVES,
    LEVEL_STEP,
    MAX_LEVEL,
    MIN_LEVEL,
    Chart,
    Frame,
    Tables,
    anchor,
    level_of,
    write,
)
from common.codecs.atlas.symbols import LOWEST_VARIANCE, classify, index_bits
from common.codecs.atlas.trellis import MAX_MAGNITUDE, centroid, next_state, point, points, quantize
from common.core.jit import kernel
from common.core.types import Integers, Real

PRICE = 0.3
"""Squared steps of error that one bit is worth."""

ATTEMPTS = 16

_PRICE_SLOPE = 5.0  # octaves of price that change the bits about as much as one octave of step
_WORTH_CODING = 1.25  # steps: a smaller value at the end of the scan never repays the zeros before it
_FAR = 0.3  # octaves of step after which the last attempt's variances are no guide
_COARSEST, FINEST = -MIN_LEVEL / 2, -MAX_LEVEL / 2


class Attempt(NamedTuple):
    """One quantization of a snapshot of unit power."""

    error: float
    bits: Integers
    restored: Real
    """What the decoder will get, in steps."""
    indices: Integers
    level: int
    log_step: float
    excess: float = 0.0
    """Of a probe: the bits by which it passes the budget."""
    next_log_step: float = 0.0
    """Where a search for a like snapshot should start."""


@kernel
def _variances(
    tables: Tables, shape: tuple[int, int, int], scan: Integers, level: int, mixed: int, sizes: Integers, anchors: int
) -> Integers:
    """The log variance that the decoder will expect of each real value, if the points have these `sizes`."""
    features = describe_all(shape, scan, level * LEVEL_STEP, mixed, sizes, tables.network.shape[1] - 2)
    predicted = predict_all(tables.network, features)
    variances = np.empty(len(sizes), np.int64)
    for at in range(len(sizes)):
        variances[at] = predicted[at >> 1]
    for layer in range(anchors):
        variances[2 * layer + 1] = LOWEST_VARIANCE
    return variances


@kernel
def _in_steps(values: Real, log_step: float, limit: int, anchors: int) -> Real:
    """values / step, up to the last coefficient that might be worth its bits."""
    scale = 2.0**-log_step
    count = min(len(values), limit)
    while count > 2 * max(anchors, 1) and max(abs(values[count - 1]), abs(values[count - 2])) * scale < _WORTH_CODING:
        count -= 2
    scaled = np.empty(count)
    for at in range(count):
        scaled[at] = values[at] * scale
    return scaled


@kernel
def _guess_points(scaled: Real) -> Integers:
    """round(|x|), with a dead zone up to 0.9: roughly what the trellis will choose."""
    sizes = np.empty(len(scaled), np.int64)
    for at in range(len(scaled)):
        size = min(abs(scaled[at]), MAX_MAGNITUDE)
        sizes[at] = int(size + 0.5) if size > 0.9 else 0
    return sizes


@kernel
def _restore(
    tables: Tables, indices: Integers, variances: Integers, written: int, whole: bool
) -> tuple[Real, float, int]:
    """The first `written` values as decoded, or the `whole`; the bits that the others need; how many are not 0."""
    restored = np.zeros(len(indices))
    lengths, offsets = tables.lengths, tables.offsets
    state = nonzero = 0
    missing = pending = 0.0
    for at in range(len(indices)):
        table, shift = classify(variances[at])
        magnitude = abs(indices[at])
        if at < written or whole:
            value = centroid(offsets, table, point(state, magnitude))
            restored[at] = -value if indices[at] < 0 else value
        if at >= written:
            pending += index_bits(lengths, table, state & 1, shift, magnitude)
            missing = pending if magnitude else missing
        nonzero += magnitude > 0
        state = next_state(state, indices[at], tables.states)
    return restored, missing, nonzero


@kernel
def fill_budget(
    values: Real,
    scan: Integers,
    shape: tuple[int, int, int],
    mixed: int,
    tables: Tables,
    frame: Frame,
    chart: Chart,
    log_gain: float,
    log_step: float,
    work: int,
    finest: float = FINEST,
    attempts: int = ATTEMPTS,
) -> Attempt:
    """The best of several steps, from `log_step` down to `finest`. `error` leaves out the energy of `values`.

    It solves  min |x - step * points|^2  subject to  bits <= budget  by Newton's method on log2(step): halving the step
    costs about 1.2 bits for each index that is not zero, and 0.45 for each that is. Between the steps that a header can
    name, the price of a bit does the fine tuning.
    The search ends when it has quantized about `work` values and is near the budget, or after so many `attempts`.

    With no `work`, it is a probe: one quantization at `log_step`, restored as if the budget had room for all of it.
    """
    anchors, is_probe = 0 if frame.steps_per_octave else shape[0], work == 0
    variances: Integers = np.empty(0, np.int64)
    best = Attempt(np.inf, np.zeros(frame.budget, np.uint8), np.zeros(0), variances, 0, log_step, 0.0, log_step)
    too_fine, too_coarse, settled, previous = -np.inf, np.inf, np.inf, 0.0
    level = step = 0
    # No step may be so fine that the largest value is clipped.
    peak = 0.5 * MAX_MAGNITUDE * 2.0**finest
    for at in range(len(values)):
        peak = max(peak, abs(values[at]))
    finest = np.log2(2 * peak / MAX_MAGNITUDE)
    for attempt in range(attempts):
        actual = log_step = min(max(log_step, finest), _COARSEST)
        if frame.steps_per_octave:
            step = int(np.floor((log_step + log_gain) * frame.steps_per_octave + 0.5))
            step = min(max(step, ALL_OCTAVES[0] * frame.steps_per_octave), ALL_OCTAVES[1] * frame.steps_per_octave - 1)
            actual = step / frame.steps_per_octave - log_gain
        fresh = abs(log_step - settled) > _FAR
        if fresh:
            settled, level = log_step, int(np.floor(0.5 - 2 * log_step))
        if frame.relative:
            level = level_of(step, frame.steps_per_octave)
        scaled = _in_steps(values, actual, len(values) if fresh else len(variances), anchors)
        for layer in range(anchors):
            scaled[2 * layer] -= anchor(scan[layer, PRIOR], level)
        if fresh:
            variances = _variances(tables, shape, scan, level, mixed, _guess_points(scaled), anchors)
        else:
            change = int(2 * LEVEL_STEP * (previous - actual))
            for at in range(2 * max(anchors, 1), len(variances)):
                variances[at] += change
        price = PRICE * 2.0 ** min(max(_PRICE_SLOPE * (log_step - actual), -1.0), 1.0)
        indices = quantize(scaled, variances, tables.lengths, tables.offsets, price, tables.states)
        variances, previous = (
            _variances(tables, shape, scan, level, mixed, points(indices, tables.states), anchors),
            actual,
        )

        bits, written, spare = write(tables, frame, chart, level, step, indices, variances)
        if written < 0:
            break
        restored, missing, nonzero = _restore(tables, indices, variances, written, is_probe)
        excess = missing - spare
        slope = 1.2 * nonzero + 0.45 * (len(indices) - nonzero) + 2
        correction = min(max((excess - 0.5) / slope, -2.0 - attempt), 2.0)
        for layer in range(anchors):
            restored[2 * layer] += anchor(scan[layer, PRIOR], level)
        error, size = 0.0, 2.0**actual
        for at in range(len(indices) if is_probe else max(written, 2 * anchors)):
            error += restored[at] * size * (restored[at] * size - 2 * values[at])
        if error < best.error:
            best = Attempt(error, bits, restored, indices, level, actual, excess, log_step + correction)
        if is_probe:
            break

        work -= len(indices) + 40
        if (work < 0 and abs(excess) < 0.03 * frame.budget + 2) or (excess < 0 and log_step == finest):
            break
        if excess > 0:
            too_fine = log_step
        else:
            too_coarse = log_step
        log_step += correction
        if too_fine < too_coarse and not too_fine < log_step < too_coarse and too_coarse - too_fine < np.inf:
            log_step = 0.5 * (too_fine + too_coarse)
    return best
