"""The UE's end: it chooses what to code a report in, and quantizes it there. Nothing here is part of the format."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from common.codecs import base
from common.codecs.atlas.charts import Atlas
from common.codecs.atlas.coding import DEFAULT_BUDGET, Coding, Mode, code_lengths, mode_table, scan_limit
from common.codecs.atlas.context import NO_HINTS, scan_by_prior
from common.codecs.atlas.decoder import AtlasDecoder
from common.codecs.atlas.directions import aligned_directions
from common.codecs.atlas.memory import MAX_CHANGE, Memory
from common.codecs.atlas.plans import CodingPlan, Quantized, best_directions, settle_phases
from common.codecs.atlas.residual import continue_from
from common.codecs.atlas.selection import ChartFit, Selector, water_level
from common.codecs.atlas.stream import ALL_OCTAVES, NO_PREFIX
from common.codecs.bits import byte_length
from common.codecs.options import FeedbackRate
from common.core.types import Complex
from common.mimo.metrics import SUBBAND_ROWS

_AT_HOME = 0.8
"""Charts that need less than this share of the bits that the common bases need suit a channel: no others are tried."""

_CLOSE = 0.1
"""Estimates that differ by less than this share of the budget cannot tell which mode is better, so both are coded."""

_CENTRES = 3
"""How many of the strongest are tried."""

_RESTART_MARGIN = 0.05
"""The share of the budget that a fresh start must save. It also loses what memory has learned of the UE."""

_UNRIVALLED = 0.6
"""Product charts hardly ever need less than this share of the common bases' bits, so memory that does has won."""

_MODE_BITS = code_lengths(np.diff(mode_table(0)[:-1]))


class _Choice(NamedTuple):
    bits: float
    mode: Mode
    candidate: ChartFit
    centre: int


class _View(NamedTuple):
    """A snapshot in the common bases of a mode, as it is seen from a centre."""

    mode: Mode
    centre: int
    grid: Complex


_Choices = Callable[[], list[_Choice]]


class AtlasEncoder(base.StepEncoder):
    """It estimates the bits in the learned charts, in the general ones and from memory, and codes in the best."""

    def __init__(
        self,
        atlas: Atlas,
        coding: Coding,
        *,
        directions: bool,
        subband_rows: int = SUBBAND_ROWS,
        short_search: bool = False,
    ) -> None:
        """`short_search` is for training, which wants many typical reports and not the best ones."""
        self._short_search = short_search
        self._atlas, self._coding, self._directions, self._rows = atlas, coding, directions, subband_rows
        self._decoder = AtlasDecoder(atlas, coding, directions=directions, subband_rows=subband_rows)
        self._selectors = {
            (mode, several): Selector(atlas.of(mode), coding.of(mode, 1 + several).chart_lengths)
            for mode in (Mode.LEARNED, Mode.GENERAL)
            for several in (False, True)
        }

    def step(self, channel: Complex, rate: FeedbackRate, state: bytes | None) -> base.Coded:
        budget, layers = rate.budget or DEFAULT_BUDGET, rate.layers if self._directions else len(channel)
        memory = self._decoder.recall(state, layers)
        quantized = self.quantize(channel, budget, layers, memory)
        payload = np.packbits(quantized.attempt.bits).tobytes() if quantized else bytes(byte_length(budget))
        if self._directions or self._coding.memory:
            return self._decoder.read(payload, budget, layers, memory)
        return base.Coded(payload, budget, None)

    def quantize(self, channel: Complex, budget: int, layers: int, memory: Memory | None) -> Quantized | None:
        """The best report for CSI of any scale, or None if it is zero."""
        parts = np.ascontiguousarray(channel, np.complex128).view(np.float64)
        peak = float(np.abs(parts).max())
        if peak < 2.0 ** ALL_OCTAVES[0]:
            return None
        parts = parts * (1 / peak)
        if self._directions:
            return self.code_directions(
                aligned_directions(parts.view(np.complex128), layers, self._rows), budget, memory
            )
        gain = math.sqrt(float(np.vdot(parts, parts)) / channel.size)
        unit = (parts.astype(np.float32) * (1 / gain)).view(np.complex64)
        return self.code_channel(unit, budget, math.log2(peak) + math.log2(gain), memory)

    def code_channel(self, channel: Complex, budget: int, log_gain: float, memory: Memory | None = None) -> Quantized:
        """`channel` is complex64 of unit power, and 2^log_gain times it is the CSI."""
        choices, water = self._survey(channel, budget)
        if memory and (quantized := self._continue(memory, channel, budget, log_gain, water, choices)):
            return quantized
        plans = [self._plan(choice, budget, log_gain, memory) for choice in _shortlist(choices(), 1, budget)]
        return min((plan.quantize(channel) for plan in plans), key=lambda quantized: quantized.attempt.error)

    def code_directions(self, directions: Complex, budget: int, memory: Memory | None = None) -> Quantized:
        """`directions` come from `aligned_directions`."""
        choices, water = self._survey(directions, budget)
        if memory and (quantized := self._continue(memory, directions, budget, 0.0, water, choices)):
            return quantized
        charts, rounds = self._effort(budget, len(directions))
        plans = [self._plan(choice, budget, 0.0, memory) for choice in _shortlist(choices(), charts, budget)]
        return best_directions([(plan, settle_phases(directions, plan.transform, water)) for plan in plans], rounds)

    def _survey(self, target: Complex, budget: int) -> tuple[_Choices, float]:
        """The search for charts, which memory may not need, and the water level at which all bits are estimated."""
        centres = [0]
        if centring := self._atlas.centring:
            powers = centring.order.powers(target[None], directions=self._directions)[0]
            centres = np.argsort(-powers, kind="stable")[: 1 if self._short_search else _CENTRES].tolist()
        view = self._view(target, Mode.LEARNED, centres[0])
        water = water_level(view.grid.ravel(), budget)
        return cache(lambda: self._choices(target, view, centres[1:], water, budget)), water

    def _view(self, target: Complex, mode: Mode, centre: int = 0) -> _View:
        atlas = self._atlas.of(mode)
        return _View(mode, centre, atlas.to_common(atlas.centred(target, centre)))

    def _choices(self, target: Complex, view: _View, others: list[int], water: float, budget: int) -> list[_Choice]:
        """The likeliest charts, best first: in `view`, from the `others` of the centres, and among the general ones."""
        views = view, *(self._view(target, Mode.LEARNED, centre) for centre in others)
        choices = [choice for each in views for choice in self._choices_in(each, target, water)]
        least = min(choice.bits for choice in choices)
        if self._atlas.general and least > _AT_HOME * budget:
            view = self._view(target, Mode.GENERAL)
            if self._choices_in(view, target, water, quick=True)[0].bits < least + _CLOSE * budget:
                choices += self._choices_in(view, target, water)
        return sorted(choices, key=lambda choice: choice.bits)

    def _choices_in(self, view: _View, target: Complex, water: float, *, quick: bool = False) -> list[_Choice]:
        (mode, centre, grid), centring = view, self._atlas.of(view.mode).centring
        # Energy outside the common bases is lost: that is as bad as the bits that would have removed as much error.
        lost = float(np.vdot(target, target).real - np.vdot(grid, grid).real) if grid.size < target.size else 0
        naming = _MODE_BITS[mode] + (centring.lengths[centre] if centring else 0)
        extra = float(naming) + max(lost, 0) / water / math.log(2)
        candidates = self._selectors[mode, len(grid) > 1].candidates(grid, water, quick=quick)
        return [_Choice(candidate.bits + extra, mode, candidate, centre) for candidate in candidates]

    def _plan(self, choice: _Choice, budget: int, log_gain: float, memory: Memory | None) -> CodingPlan:
        mode, chart, layers = choice.mode, choice.candidate.chart, len(choice.candidate.grid)
        atlas, coding = self._atlas.of(mode), self._coding.of(mode, layers)
        modes = mode_table(memory.age if memory else 0)
        codes = [modes[mode : mode + 2]]
        if atlas.centring:
            codes.append(atlas.centring.cumulative[choice.centre : choice.centre + 2])
        prefix = np.array(codes, np.int64) if self._atlas.general else NO_PREFIX
        frame = coding.frame(budget, layers, directions=self._directions, prefix=prefix)
        scan = scan_by_prior(atlas.priors(chart, layers), NO_HINTS, scan_limit(budget))
        return CodingPlan(mode, atlas.transform(chart, choice.centre), coding.tables, frame, scan, log_gain)

    def _continue(
        self, memory: Memory, target: Complex, budget: int, log_gain: float, water: float, fresh: _Choices
    ) -> Quantized | None:
        """The report that builds on `memory`, unless a fresh one promises to be clearly better."""
        atlas, coding = self._atlas.of(memory.mode), self._coding.of(Mode.MEMORY, len(target))
        found = continue_from(memory, atlas, coding, target, budget, log_gain, water, directions=self._directions)
        if not found:
            return None
        is_unrivalled = found.bits < _UNRIVALLED * budget and not self._atlas.joint_charts
        if not is_unrivalled and found.bits > fresh()[0].bits + (_RESTART_MARGIN * budget if memory.age > 1 else 0):
            return None
        if self._directions:
            rounds = self._effort(budget, layers := len(target))[1]
            if budget >= 96 * layers:  # the last report has settled the phases, so more rounds gain little
                rounds = min(rounds, max(2, layers))
            quantized = best_directions([(found.plan, found.target)], rounds, 0.0)
        else:
            quantized = found.plan.quantize(found.target, 0.0)
        attempt = quantized.attempt
        return quantized if math.isfinite(attempt.error) and abs(attempt.log_step) <= MAX_CHANGE else None

    def _effort(self, budget: int, layers: int) -> tuple[int, int]:
        """How many charts are coded, and how often the best is coded again.

        Small budgets are quick, and gain most. So do high ranks, which leave the encoder more freedom.
        """
        if budget >= 512 * layers:
            return 1, 0 if self._short_search else layers - 1
        if self._short_search:
            return 1, 1
        if budget >= 192 * layers:
            return 1, max(2, layers)
        return (2, 2 * layers - 2) if budget >= 128 * layers > 128 else (3, max(4, 3 * layers - 2))


def _shortlist(choices: list[_Choice], count: int, budget: int) -> list[_Choice]:
    """The first `count` choices, and the best of the other mode if it is close."""
    best = choices[0]
    rivals = [
        at
        for at, choice in enumerate(choices)
        if choice.mode != best.mode and choice.bits < best.bits + _CLOSE * budget
    ]
    return [choice for at, choice in enumerate(choices) if at < count or at in rivals[:1]]
