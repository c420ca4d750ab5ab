"""The base station's end."""

import numpy as np

from common.codecs.atlas.charts import Atlas, scatter
from common.codecs.atlas.coding import DEFAULT_BUDGET, Coding, Mode, mode_table, scan_limit
from common.codecs.atlas.context import NO_HINTS, scan_by_prior
from common.codecs.atlas.directions import to_directions
from common.codecs.atlas.memory import FRACTION, MAX_CHANGE, PHASES, Memory, first_memory
from common.codecs.atlas.rangecoder import State, uniform_table
from common.codecs.atlas.state import read_state, state_bytes
from common.codecs.atlas.stream import LEVEL_STEP, START, read_header, read_symbol, read_values
from common.codecs.atlas.symbols import OCTAVE
from common.codecs.base import Coded, StepDecoder
from common.codecs.bits import byte_length, require_length
from common.codecs.options import FeedbackRate
from common.core.errors import ReportError
from common.core.types import Complex, Integers, Shape
from common.mimo.metrics import SUBBAND_ROWS


class AtlasDecoder(StepDecoder):
    """It reads the indices, scales them by the step, adds what memory predicts, and leaves the chart."""

    takes_spare_byte = True

    def __init__(self, atlas: Atlas, coding: Coding, *, directions: bool, subband_rows: int = SUBBAND_ROWS) -> None:
        self._atlas, self._coding, self._directions, self.subband_rows = atlas, coding, directions, subband_rows

    def step(self, payload: bytes, shape: Shape, rate: FeedbackRate, state: bytes | None) -> Coded:
        layers = rate.layers if self._directions else int(shape[0])
        return self.read(payload, rate.budget or DEFAULT_BUDGET, layers, self.recall(state, layers))

    def payload_bits(self, payload: bytes, shape: Shape, rate: FeedbackRate) -> int:
        return rate.budget or DEFAULT_BUDGET

    def recall(self, state: bytes | None, layers: int) -> Memory | None:
        """The memory in `state`, ready for a report of `layers` layers."""
        if state is None or self._coding.memory is None:
            return None
        return read_state(state, self._atlas, layers, directions=self._directions)

    def read(self, payload: bytes, budget: int, layers: int, memory: Memory | None) -> Coded:
        """`step`, with the state already read. The encoder calls it too, so that both ends have one state."""
        if len(payload) < byte_length(budget):
            require_length(payload, budget)
        bits = np.unpackbits(np.frombuffer(payload, np.uint8), count=budget)
        mode, position = 0, START
        if self._atlas.general:
            mode, position = read_symbol(bits, position, mode_table(memory.age if memory else 0))
        if memory and mode == Mode.MEMORY:
            in_steps, log_step, memory = self._read_residual(bits, position, layers, memory)
        else:
            in_steps, log_step, memory = self._read_fresh(bits, position, layers, Mode(mode))
        conveyed = to_directions(in_steps) if self._directions else in_steps.astype(np.complex128) * 2.0**log_step
        return Coded(payload, budget, conveyed, state_bytes(memory) if memory else None)

    def _read_fresh(
        self, bits: Integers, position: State, layers: int, mode: Mode
    ) -> tuple[Complex, float, Memory | None]:
        atlas, coding, directions = self._atlas.of(mode), self._coding.of(mode, layers), self._directions
        frame, shape = coding.frame(len(bits), layers, directions=directions), (layers, *atlas.grid)
        centre, position = read_symbol(bits, position, atlas.centring.cumulative) if atlas.centring else (0, position)
        chart, level, step, position = read_header(bits, coding.tables, frame, position)
        priors = atlas.priors(chart, layers)
        scan = scan_by_prior(priors, NO_HINTS, scan_limit(len(bits)))
        values = read_values(bits, position, coding.tables, shape, scan, level, atlas.mixed(chart, layers), directions)
        grid, memory = scatter(values, scan, shape), None
        step = 0 if directions else step * (OCTAVE // frame.steps_per_octave)
        if self._coding.memory:
            memory = first_memory(mode, chart, grid, priors + level * LEVEL_STEP, None if directions else step, centre)
        return atlas.restore(chart, grid, centre), step / OCTAVE, memory

    def _read_residual(
        self, bits: Integers, position: State, layers: int, memory: Memory
    ) -> tuple[Complex, float, Memory]:
        atlas, coding = self._atlas.of(memory.mode), self._coding.of(Mode.MEMORY, layers)
        frame, shape = coding.frame(len(bits), layers, directions=self._directions), (layers, *atlas.grid)
        weights, phase = [], 0
        for last in memory.weights[: layers if self._directions else 1]:
            weight, position = read_symbol(bits, position, coding.weight_tables[0][last])
            weights.append(weight)
        if not self._directions:
            phases = memory.phases()
            phase, position = read_symbol(bits, position, uniform_table(phases))
            phase *= PHASES // phases
        _, level, step, position = read_header(bits, coding.tables, frame, position)
        if abs(step) > MAX_CHANGE * frame.steps_per_octave:
            raise ReportError(f"the payload changes the step by more than {MAX_CHANGE} octaves")
        change = step * (OCTAVE // frame.steps_per_octave)
        expected = memory.expect(shape, weights, phase)
        scan = scan_by_prior(expected.priors, expected.hints, scan_limit(len(bits)))
        mixed = atlas.mixed(memory.chart, layers)
        residual = scatter(read_values(bits, position, coding.tables, shape, scan, level, mixed, False), scan, shape)
        grid = (expected.mean * (2 ** (-change / OCTAVE) / FRACTION) + residual).astype(np.complex64)
        after = memory.updated(expected, residual, change, weights)
        return memory.transform(atlas).backward(grid), after.step / OCTAVE, after
