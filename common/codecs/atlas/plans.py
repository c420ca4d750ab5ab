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
from common.codecs.atlas.ratecontrol import ATTEMPTS, FINEST, PRICE, Attempt, fill_budget
from common.codecs.atlas.selection import water_level
from common.codecs.atlas.stream import Chart, Frame, Tables
from common.core.jit import in_place
from common.core.types import Complex, Integers, Real

_WORK, _ROUND_WORK = 1000, 400
"""About how many values rate control quantizes for a channel, and for one round on directions."""

_PHASE_ROUNDS = 3
_KEPT_ABOVE = 4  # water levels: a coefficient of this energy is half kept when the phases are chosen
_HEADER_BITS = 20
_STEP_OVER_WATER = 0.3, 0.55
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
    attempts: int = ATTEMPTS

    def quantize(self, target: Complex, log_step: float | None = None, work: int = _WORK) -> Quantized:
        """Fill the budget with `target` [layer, subcarrier, tx], less its prediction."""
        grid = self.transform.forward(target)
        if self.mean is not None:
            grid -= self.mean
        values, shape, chart = gather(grid, self.scan), grid.shape, self.transform.chart
        if not self.frame.steps_per_octave:
            _anchor(values.view(np.complex128), self.scan)
        if log_step is None:
            water = water_level(grid.ravel(), self.frame.budget - _HEADER_BITS)
            log_step = 0.5 * math.log2(water) + _STEP_OVER_WATER[not self.frame.steps_per_octave]
        mixed = self.transform.atlas.mixed(chart, len(grid))
        search = log_step, work, self.finest, self.attempts
        attempt = fill_budget(values, self.scan, shape, mixed, self.tables, self.frame, chart, self.log_gain, *search)
        return Quantized(chart, self.scan, shape, values, attempt, self.mode, mixed, self.weights)

    def estimate(self, quantized: Quantized) -> Complex:
        """What the decoder will get, in the plan's units."""
        grid = scatter(quantized.attempt.restored, self.scan, quantized.shape)
        grid *= np.float32(2.0**quantized.attempt.log_step)
        return self.transform.backward(grid if self.mean is None else grid + self.mean)


@in_place
def _anchor(coefficients: Complex, scan: Integers) -> None:
    """Turn each layer so that its first coefficient is real. Those come first, so they are turned last."""
    for at in range(len(coefficients) - 1, -1, -1):
        first = coefficients[scan[at, LAYER]]
        size = math.sqrt(first.real * first.real + first.imag * first.imag)
        coefficients[at] *= first.conjugate() * (1 / size) if size else 1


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
    shape = (len(directions), *transform.atlas.grid)
    means = np.array(np.broadcast_to(mean, shape) if np.ndim(mean) else mean, np.complex64).ravel()
    expected = np.array(() if variances is None else np.broadcast_to(variances, shape), np.float32).ravel()
    for _ in range(_PHASE_ROUNDS):
        grid = transform.forward(directions)
        _keep_strong(grid.ravel(), means, expected, _KEPT_ABOVE * water)
        directions = realign(directions, transform.backward(grid))
    return directions


@in_place
def _keep_strong(grid: Complex, means: Complex, variances: Real, half_kept: float) -> None:
    for at in range(len(grid)):
        mean = means[at if len(means) > 1 else 0]
        residual = grid[at] - mean
        energy = residual.real * residual.real + residual.imag * residual.imag
        energy = math.sqrt(energy * variances[at]) if len(variances) else energy
        grid[at] = mean + residual * (energy / (energy + half_kept))


def best_directions(
    starts: Sequence[tuple[CodingPlan, Complex]], rounds: int, log_step: float | None = None
) -> Quantized:
    """Probe the directions under each plan. Then, in the best, move the aim by the result and code again."""

    def code(plan: CodingPlan, directions: Complex, aim: Complex, log_step: float | None, work: int) -> _Round:
        quantized = plan.quantize(aim, log_step, work)
        return _Round(*score_and_aim(directions, plan.estimate(quantized)), quantized, plan, directions)

    probes = []
    for plan, directions in starts:
        probes.append(code(plan, directions, directions, log_step, 0))
        log_step = probes[-1].quantized.attempt.next_log_step
    latest, results = max(probes, key=_worth), []
    for _ in range(max(rounds, 1)):
        latest = code(latest.plan, latest.directions, latest.aim, latest.quantized.attempt.next_log_step, _ROUND_WORK)
        results.append(latest)
    return max(results, key=lambda result: result.score).quantized


def _worth(probe: _Round) -> float:
    """Its score as an energy, less the error that the bits beyond its budget have bought."""
    (layers, _, tx), attempt = probe.directions.shape, probe.quantized.attempt
    return float(probe.score * (tx if layers > 1 else 1) - PRICE * attempt.excess * 4.0**attempt.log_step)
