"""One way to code a report, and the search for the best phases within it. Nothing here is part of the format."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from common.codecs.atlas.charts import Transform, gather, scatter
from common.codecs.atlas.coding import Mode
from common.codecs.atlas.context import LAYER
from common.codecs.atlas.directions import realign, score_and_aim
from common.codecs.atlas.ratecontrol import FINEST, Attempt, fill_budget
from common.codecs.atlas.selection import water_level
from common.codecs.atlas.stream import Chart, Frame, Tables
from common.core.types import Complex, Integers, Real

_WORK = 1000
"""About how many values rate control quantizes for a channel, or for the last round of one layer's directions."""

_PHASE_ROUNDS = 3
_KEPT_ABOVE = 4  # water levels: a coefficient of this energy is half kept when the phases are chosen
_HEADER_BITS = 20
_STEP_OVER_WATER = 0.3, 0.4
"""In octaves: where the search for a step starts, for a channel and for directions."""


class Quantized(NamedTuple):
    """A snapshot's quantization, with all that training wants to know of it."""

    chart: Chart
    scan: Integers
    shape: tuple[int, int, int]
    values: Real
    attempt: Attempt
    mode: Mode = Mode.LEARNED
    mixed: int = 0
    weights: tuple[int, ...] = ()


@dataclass(frozen=True)
class CodingPlan:
    """All that is settled before the quantizer runs."""

    mode: Mode
    transform: Transform
    tables: Tables
    frame: Frame
    scan: Integers
    log_gain: float = 0.0
    """log2 of the factor from the plan's units to those in which the header names a step."""
    mean: Complex | None = None
    """What memory predicts of the grid."""
    weights: tuple[int, ...] = ()
    finest: float = FINEST

    def quantize(self, target: Complex, log_step: float | None = None, work: int = _WORK) -> Quantized:
        """Fill the budget with `target` [layer, subcarrier, tx], less its prediction."""
        grid = self.transform.forward(target)
        if self.mean is not None:
            grid -= self.mean
        values, shape, chart = gather(grid, self.scan), grid.shape, self.transform.chart
        if not self.frame.steps_per_octave:
            pairs = values.view(np.complex128)
            pairs *= np.exp(-1j * np.angle(pairs[: len(grid)]))[self.scan[:, LAYER]]
        if log_step is None:
            water = water_level(grid.ravel(), self.frame.budget - _HEADER_BITS)
            log_step = 0.5 * math.log2(water) + _STEP_OVER_WATER[not self.frame.steps_per_octave]
        mixed = self.transform.atlas.mixed(chart, len(grid))
        attempt = fill_budget(
            values, self.scan, shape, mixed, self.tables, self.frame, chart, self.log_gain, log_step, work, self.finest
        )
        return Quantized(chart, self.scan, shape, values, attempt, self.mode, mixed, self.weights)

    def estimate(self, quantized: Quantized) -> Complex:
        """What the decoder will get, in the plan's units."""
        grid = scatter(quantized.attempt.restored, self.scan, quantized.shape)
        grid *= np.float32(2.0**quantized.attempt.log_step)
        return self.transform.backward(grid if self.mean is None else grid + self.mean)


class _Round(NamedTuple):
    """One coding of `directions`, and what the next should aim at."""

    score: float
    aim: Complex
    quantized: Quantized
    plan: CodingPlan
    directions: Complex


def settle_phases(
    directions: Complex, transform: Transform, water: float, mean: Complex | float = 0, variances: Real | None = None
) -> Complex:
    """Turn each subband towards the part of the directions that the quantizer is likely to keep.

    That part is  mean + r e / (e + 4 water)  for each residual r = x - mean, where e is |r|², or its geometric mean
    with `variances`. Every round moves energy from the coefficients that will be dropped to those that will be sent.
    """
    for _ in range(_PHASE_ROUNDS):
        residual = transform.forward(directions) - mean
        energy = residual.real**2 + residual.imag**2
        if variances is not None:
            energy = np.sqrt(energy * variances)
        kept = mean + residual * (energy / (energy + np.float32(_KEPT_ABOVE * water)))
        directions = realign(directions, transform.backward(kept))
    return directions


def best_directions(
    starts: Sequence[tuple[CodingPlan, Complex]], rounds: int, log_step: float | None = None
) -> Quantized:
    """Code the directions under each plan. Then, in the best, move the aim by the result and code again."""

    def code(plan: CodingPlan, directions: Complex, aim: Complex, log_step: float | None, work: int) -> _Round:
        quantized = plan.quantize(aim, log_step, work)
        return _Round(*score_and_aim(directions, plan.estimate(quantized)), quantized, plan, directions)

    results = [code(plan, directions, directions, log_step, _WORK // 2) for plan, directions in starts]
    latest = max(results, key=lambda result: result.score)
    for left in reversed(range(rounds)):
        work = _WORK // 2 if left else _WORK * len(latest.aim)
        latest = code(latest.plan, latest.directions, latest.aim, latest.quantized.attempt.log_step, work)
        results.append(latest)
    return max(results, key=lambda result: result.score).quantized
