"""The encoder's side of memory: how far to trust the last report. Nothing here is part of the format."""

import math
from typing import NamedTuple

import numpy as np

from common.codecs.atlas.charts import Atlas, to_variance
from common.codecs.atlas.coding import Coding, Mode, mode_table, scan_limit
from common.codecs.atlas.context import scan_by_prior
from common.codecs.atlas.directions import realign
from common.codecs.atlas.exact import POWERS
from common.codecs.atlas.memory import (
    FRACTION,
    MAX_AMPLITUDE,
    MAX_CHANGE,
    PHASES,
    PHASORS,
    SURPRISE,
    WEIGHT_BITS,
    WEIGHTS,
    Memory,
    padded,
)
from common.codecs.atlas.plans import CodingPlan, settle_phases
from common.codecs.atlas.rangecoder import TOTAL, uniform_table
from common.codecs.atlas.ratecontrol import ATTEMPTS
from common.codecs.atlas.selection import excess_bits
from common.codecs.atlas.symbols import OCTAVE
from common.core.types import Complex, Real

_FACTORS = WEIGHTS / 2**WEIGHT_BITS
_STILL = 0.9
"""Below this weight the last report says little of a subband's phase, and phases that vary slowly are cheaper."""

_ROUND_ATTEMPTS = 5
"""A residual has few large values, so its bits jump with the step. The next round goes on with the search."""

_MAX_LOG_SCALE = 20
"""A channel that is further than this many octaves from the remembered step starts afresh."""


class Continuation(NamedTuple):
    """A plan that builds on memory. Its unit is the last report's step."""

    plan: CodingPlan
    target: Complex
    bits: float
    """An estimate that compares with those of `Selector`."""


def continue_from(
    memory: Memory,
    atlas: Atlas,
    coding: Coding,
    target: Complex,
    budget: int,
    log_gain: float,
    water: float,
    *,
    directions: bool,
) -> Continuation | None:
    """Predict `target`, which has unit power, from `memory`. None if their scales are too far apart."""
    log_scale = log_gain - memory.step / OCTAVE
    if abs(log_scale) > _MAX_LOG_SCALE:
        return None
    target, transform, layers = target * np.float32(2.0**log_scale), memory.transform(atlas), len(target)
    shape = (layers, *atlas.grid)
    last = padded((memory.values[:layers] * (1 / FRACTION)).astype(np.complex64), shape)
    surprise = padded((POWERS[memory.energies[SURPRISE, :layers]] * (1 / FRACTION)).astype(np.float32), shape)
    whitened = last / (surprise + np.float32(1))
    cumulative, lengths = coding.weight_tables
    groups = layers if directions else 1
    previous = list(memory.weights[:groups])

    def best_weights(grid: Complex) -> list[int]:
        """Minimise  sum |x - w last|² / (surprise + 1) / ln 2 + bits(w),  the Gaussian code length."""
        overlap, energy = (
            np.vecdot(whitened.reshape(groups, -1), x.reshape(groups, -1)).real[:, None] for x in (grid, last)
        )
        costs: Real = _FACTORS * (_FACTORS * energy - 2 * overlap) / math.log(2) + lengths[previous]
        return list(costs.argmin(axis=1).tolist())

    phase, phase_codes = 0, []
    if directions:
        held = transform.backward(last)
        followed = realign(target, held)
        factors = _FACTORS[best_weights(transform.forward(followed))].astype(np.float32)[:, None, None]
        together = realign(target.reshape(layers, -1), held.reshape(layers, -1)).reshape(target.shape)
        target = settle_phases(np.where(factors < _STILL, together, followed), transform, 1.0, factors * last, surprise)
        grid = transform.forward(target)
        weights = best_weights(grid)
    else:
        grid, phases = transform.forward(target), memory.phases()
        index = round(float(np.angle(np.vdot(whitened, grid))) * phases / math.tau) % phases
        phase, phase_codes = index * PHASES // phases, [uniform_table(phases)[index : index + 2]]
        weights = best_weights(grid * (abs(PHASORS[phase]) / complex(PHASORS[phase])))

    codes = [cumulative[before, weight : weight + 2] for before, weight in zip(previous, weights, strict=True)]
    prefix = np.array([mode_table(memory.age)[Mode.MEMORY :], *codes, *phase_codes], np.int64)
    expected = memory.expect(shape, weights, phase)
    mean = (expected.mean * (1 / FRACTION)).astype(np.complex64)
    scan = scan_by_prior(expected.priors, expected.hints, scan_limit(budget))
    # A finer step than this would put the largest coefficient beyond what memory holds.
    finest = max(0.5 - MAX_CHANGE, math.log2(2 * FRACTION * float(np.abs(grid).max()) / MAX_AMPLITUDE + 1e-9))
    frame = coding.frame(budget, layers, directions=directions, prefix=prefix)
    attempts = _ROUND_ATTEMPTS if directions else ATTEMPTS
    plan = CodingPlan(Mode.MEMORY, transform, coding.tables, frame, scan, 0.0, mean, tuple(weights), finest, attempts)
    bits = excess_bits(grid - mean, to_variance(expected.priors), water * 4.0**log_scale)
    return Continuation(plan, target, bits + float(np.log2(TOTAL / (prefix[:, 1] - prefix[:, 0])).sum()))
