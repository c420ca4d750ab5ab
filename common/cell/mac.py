"""What a cell decides in each slot: who gets how many layers, with which beams and MCS, and what is sent again.

It learns of the air through decoded reports, ACKs and NACKs, and in no other way.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from common.cell.fair_layers import choose_ranks
from common.cell.harq import Harq, TransportBlock
from common.cell.link_adaptation import OuterLoop, UeLink, choose_mcs, expected_sinr
from common.cell.scheduling import updated_averages
from common.cell.slot import Transmission
from common.core.types import Complex
from common.feedback.decoded import Decoded
from common.link.selection import data_elements
from common.link.tables import transport_block_bits

_LEAST_AVERAGE = 100.0
"""Bits a slot that a UE counts as having had, so that a new one has a finite weight."""


class Grant(NamedTuple):
    """A block for `ue` on these `layers` of the slot's precoder, with `elements` for data in each resource block."""

    ue: str
    block: TransportBlock
    layers: range
    elements: int


@dataclass(frozen=True)
class MacSettings:
    """A carrier of so many resource `blocks`, whose `ports` are sounded every `period` slots."""

    blocks: int
    ports: int
    period: int
    max_layers: int
    sgcs: float
    """How good the codec's directions are known to be."""


class Mac:
    """Every grant takes the whole band. Repeats come first, with the layers and the MCS of their first transmission."""

    def __init__(self, settings: MacSettings) -> None:
        self.buffers: dict[str, Harq] = {}
        self._settings = settings
        counts = range(1, min(settings.max_layers, settings.ports) + 1)
        self._elements = [data_elements(layers, settings.ports, settings.period) for layers in counts]
        self._links: dict[str, UeLink] = {}
        # What all UEs have in common is learned sooner together, and a new UE starts from it.
        self._common_loop = OuterLoop(first_step_db=1, least_step_db=0.1)
        self._averages: dict[str, float] = {}

    def admit(self, ue: str, bits: float) -> None:
        """A new UE, with so many `bits` to receive."""
        self.buffers[ue], self._links[ue] = Harq(bits), UeLink(self._settings.sgcs)

    def release(self, ue: str) -> None:
        del self.buffers[ue], self._links[ue]

    def decide(self, slot: int, known: Mapping[str, Decoded]) -> tuple[list[Grant], Complex | None]:
        """The grants of `slot` and their precoder [subband, tx, layer], from each UE's latest report."""
        self._take_answers(slot)
        repeats, room = {}, len(self._elements)
        for ue, buffer in self.buffers.items():
            if (block := buffer.due(slot)) and block.layers <= room:
                repeats[ue], room = block, room - block.layers
        ues = [
            *repeats,
            *(ue for ue, buffer in self.buffers.items() if buffer.waiting and ue in known and ue not in repeats),
        ]
        if not ues:
            return [], None
        for ue in ues:
            self._links[ue].take(known[ue])
        leaks = [self._links[ue].leak for ue in ues]
        offered = [self._links[ue].layers[: repeats[ue].layers if ue in repeats else None] for ue in ues]
        weights = [1 / (self._averages.get(ue, 0) + _LEAST_AVERAGE) for ue in ues]
        offsets = [self._offset_db(ue) for ue in ues]
        ranks = choose_ranks(offered, weights, offsets, len(repeats), self._elements, leaks)

        served = [place for place, rank in enumerate(ranks) if rank]
        layers = [offered[place][: ranks[place]] for place in served]
        [beams] = Transmission([known[ues[place]] for place in served], regularized=True, layers=layers).beams(0)
        grants, first, elements = [], 0, self._elements[sum(ranks) - 1]
        expected = expected_sinr(layers, beams, [leaks[place] for place in served])
        for place, sinr in zip(served, expected, strict=True):
            ue, rank = ues[place], ranks[place]
            if (block := repeats.get(ue)) is None:
                mcs = choose_mcs(sinr, offsets[place])
                size = transport_block_bits(mcs, elements, self._settings.blocks, rank)
                block = self.buffers[ue].new_block(mcs, rank, elements, size)
                block.offset_db = offsets[place]
            grants.append(Grant(ue, block, range(first, first + rank), elements))
            first += rank
        rates = {grant.ue: grant.block.size for grant in grants if grant.ue not in repeats}
        self._averages = updated_averages(self._averages, self.buffers, rates)
        return grants, beams

    def _take_answers(self, slot: int) -> None:
        for ue, buffer in self.buffers.items():
            for block, decoded in buffer.answers(slot):
                if block.transmissions == 1:
                    since_db = self._offset_db(ue) - block.offset_db
                    for loop in self._links[ue].loop, self._common_loop:
                        loop.update(not decoded, block.mcs, since_db)

    def _offset_db(self, ue: str) -> float:
        return self._common_loop.offset_db + self._links[ue].loop.offset_db
