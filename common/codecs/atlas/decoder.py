"""The base station's end."""

import numpy as np

from common.codecs.atlas.charts import Atlas, scatter
from common.codecs.atlas.coding import DEFAULT_BUDGET, Coding, scan_limit
from common.codecs.atlas.context import make_scan
from common.codecs.atlas.directions import to_rows
from common.codecs.atlas.stream import read_header, read_values
from common.codecs.base import Decoder
from common.codecs.bits import require_length
from common.codecs.options import Rate
from common.types import Complex, Shape


class AtlasDecoder(Decoder):
    def __init__(self, atlas: Atlas, coding: Coding, *, directions: bool) -> None:
        self._atlas, self._coding, self._directions = atlas, coding, directions

    def decode(self, payload: bytes, shape: Shape, rate: Rate) -> Complex:
        atlas, tables, directions = self._atlas, self._coding.tables, self._directions
        budget = self.payload_bits(payload, shape, rate)
        require_length(payload, budget)
        layers = 1 if directions else int(shape[0])
        frame = self._coding.frame(budget, layers, directions=directions)
        bits = np.unpackbits(np.frombuffer(payload, np.uint8), count=budget)
        chart, level, step, state = read_header(bits, tables, frame)
        scan = make_scan(atlas.prior(chart), layers, scan_limit(budget))
        grid = (layers, *atlas.grid)
        values = read_values(bits, state, tables, grid, scan, level, atlas.mixed(chart, layers), directions)
        in_steps = atlas.from_common(atlas.from_chart(chart, scatter(values, scan, grid)))
        if directions:
            return to_rows(in_steps, shape)
        return np.asarray(in_steps.astype(np.complex128) * 2.0 ** (step / frame.steps_per_octave))

    def payload_bits(self, payload: bytes, shape: Shape, rate: Rate) -> int:
        return rate.budget or DEFAULT_BUDGET
