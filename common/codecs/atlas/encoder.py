"""The UE's end."""

import math
from typing import NamedTuple

import numpy as np

from common.codecs.atlas.charts import Atlas, gather, scatter
from common.codecs.atlas.coding import DEFAULT_BUDGET, Coding, scan_limit
from common.codecs.atlas.context import make_scan
from common.codecs.atlas.directions import aligned_directions, realign, similarity
from common.codecs.atlas.ratecontrol import Attempt, fill_budget
from common.codecs.atlas.selection import Candidate, Selector, water_level
from common.codecs.atlas.stream import ALL_OCTAVES, Chart
from common.codecs.base import Encoder
from common.codecs.bits import byte_length
from common.codecs.options import Rate
from common.types import Complex, Integers, Real

_WORK = 1000
_PHASE_ROUNDS = 3
_HEADER_BITS = 20
_STEP_OVER_WATER = 0.3
"""In octaves: where the search for a step starts."""


class Coded(NamedTuple):
    """A snapshot's best quantization, with all that training wants to know of it."""

    chart: Chart
    scan: Integers
    shape: tuple[int, int, int]
    values: Real
    attempt: Attempt


class AtlasEncoder(Encoder):
    def __init__(self, atlas: Atlas, coding: Coding, *, directions: bool) -> None:
        self._atlas, self._coding, self._directions = atlas, coding, directions
        self._selector = Selector(atlas, coding.chart_lengths)

    def encode(self, channel: Complex, rate: Rate) -> bytes:
        budget = rate.budget or DEFAULT_BUDGET
        parts = np.ascontiguousarray(channel, np.complex128).view(np.float64)
        peak = float(np.abs(parts).max())
        if peak < 2.0 ** ALL_OCTAVES[0]:
            return bytes(byte_length(budget))
        parts = parts * (1 / peak)
        if self._directions:
            coded = self.code_directions(aligned_directions(parts.view(np.complex128)), budget)
        else:
            gain = math.sqrt(float(np.vdot(parts, parts)) / channel.size)
            unit = (parts.astype(np.float32) * (1 / gain)).view(np.complex64)
            coded = self.code_channel(unit, budget, math.log2(peak) + math.log2(gain))
        return np.packbits(coded.attempt.bits).tobytes()

    def code_channel(self, channel: Complex, budget: int, log_gain: float) -> Coded:
        """`channel` is complex64 of unit power."""
        grid = self._atlas.to_common(channel)
        best = self._selector.candidates(grid, water_level(grid.ravel(), budget))[0]
        return self._quantize(best.chart, best.grid, budget, log_gain, None)

    def code_directions(self, directions: Complex, budget: int) -> Coded:
        """Code, turn the phases to the result, and code again. Small budgets are quick, and gain most by it."""
        atlas = self._atlas
        charts, rounds = (2, 3) if budget < 192 else (1, 2) if budget < 512 else (1, 1)
        grid = atlas.to_common(directions)
        water = water_level(grid.ravel(), budget)
        results = []
        for candidate in self._selector.candidates(grid, water)[:charts]:
            target, log_step = self._settle_phases(directions, candidate, water), None
            for _ in range(rounds):
                grid = atlas.to_chart(candidate.chart, atlas.to_common(target))
                coded = self._quantize(candidate.chart, grid, budget, 0.0, log_step)
                restored = scatter(coded.attempt.restored, coded.scan, coded.shape)
                estimate = atlas.from_common(atlas.from_chart(coded.chart, restored))
                results.append((similarity(directions, estimate), coded))
                target, log_step = realign(directions, estimate), coded.attempt.log_step
        return max(results, key=lambda result: result[0])[1]

    def _settle_phases(self, directions: Complex, candidate: Candidate, water: float) -> Complex:
        """Turn each subband towards the part of the directions that lies above the water in this chart."""
        atlas, (_, chart, grid) = self._atlas, candidate
        for done in range(_PHASE_ROUNDS):
            if done:
                grid = atlas.to_chart(chart, atlas.to_common(directions))
            energy = grid.real**2 + grid.imag**2
            kept = grid * (energy / (energy + np.float32(4 * water)))
            directions = realign(directions, atlas.from_common(atlas.from_chart(chart, kept)))
        return directions

    def _quantize(self, chart: Chart, grid: Complex, budget: int, log_gain: float, log_step: float | None) -> Coded:
        shape = layers, _, _ = grid.shape
        scan = make_scan(self._atlas.prior(chart), layers, scan_limit(budget))
        values = gather(grid, scan)
        pairs = values.view(np.complex128)
        if self._directions:
            pairs *= np.exp(-1j * np.angle(pairs[0]))
        if log_step is None:
            log_step = 0.5 * math.log2(water_level(grid.ravel(), budget - _HEADER_BITS)) + _STEP_OVER_WATER
        frame = self._coding.frame(budget, layers, directions=self._directions)
        mixed = self._atlas.mixed(chart, layers)
        work = _WORK // 2 if self._directions else _WORK
        attempt = fill_budget(values, scan, shape, mixed, self._coding.tables, frame, chart, log_gain, log_step, work)
        return Coded(chart, scan, shape, values, attempt)
