"""What a cell decides in a slot: who gets how many layers, with which beams and MCS, and what is sent again.

It learns of the air through decoded reports, ACKs and NACKs, and in no other way. Networks, scenarios and the service
all decide here.
"""

import math
from collections import Counter
from functools import lru_cache, partial

import numpy as np
from pydantic import Field

from common.cell.decision import Decision, Grant
from common.cell.harq import TransportBlock
from common.cell.link_adaptation import choose_mcs, expected_sinr, resource_blocks
from common.cell.precoders import precode, regularized_zero_forcing
from common.cell.reported import ReportedChannel
from common.cell.schedulers import schedule, updated_averages
from common.cell.schedulers.proportional_fair import greedy_proportional_fair
from common.cell.state import CellState
from common.feedback.api import Decibels, Strict
from common.feedback.parts import OUR_PARTS, Parts, WaitingUe
from common.link.selection import data_elements
from common.link.tables import transport_block_bits

MAX_LAYERS = 24
_LEAST_AVERAGE = 100.0
"""Bits a slot that a UE counts as having had, so that a new one has a finite weight."""


class CellSettings(Strict):
    """How a cell is set up."""

    period: int = Field(5, ge=1, le=10_000, description="slots between CSI-RS, which take resource elements from data")
    pilot_density: float = Field(1, gt=0, le=1, description="the share of the resource blocks that have a CSI-RS")
    max_layers: int = Field(12, ge=1, le=MAX_LAYERS, description="that the cell sends at once")
    max_ues: int | None = Field(None, ge=1, description="that the cell serves at once")
    snr_db: Decibels = Field(10, description="with all the power, for a channel of unit gain; a CQI takes its place")


def decide(state: CellState, settings: CellSettings, parts: Parts = OUR_PARTS) -> Decision:
    """The grants and beams of `state.slot`, after which `state` is at the next slot.

    Every grant takes the whole band. Repeats come first, with the layers and the MCS of their first transmission.
    """
    slot, state.slot = state.slot, state.slot + 1
    if not (channels := servable(state)):
        return Decision()
    subcarriers, tx = next(iter(channels.values())).shape
    subband_rows = math.gcd(*(channel.subband_rows for channel in channels.values()))
    elements = _data_elements(min(settings.max_layers, tx), math.ceil(tx * settings.pilot_density), settings.period)
    repeats = _repeats(state, slot, channels, len(elements), settings.max_ues)
    names = [*repeats, *(ue for ue in channels if ue not in repeats and state.ues[ue].buffer.has_new_data)]
    ues = [
        WaitingUe(
            channels[ue].in_subbands_of(subband_rows)[: repeats[ue].layers if ue in repeats else None],
            state.averages.get(ue, 0) + _LEAST_AVERAGE,
            ue,
            slot - state.ues[ue].last_served,
            ue in repeats,
            state.offset_db(ue),
            channels[ue].leakage_by_rank(len(names) - 1),
        )
        for ue in names
    ]
    if not ues:
        return Decision()
    scheduler = parts.scheduler or partial(greedy_proportional_fair, elements=elements, max_ues=settings.max_ues)
    served = [(ue, rank) for ue, rank in zip(ues, schedule(scheduler, ues, len(elements)), strict=True) if rank]
    if not served:
        return Decision()

    layers = [ue.rows[:rank] for ue, rank in served]
    beams = precode(parts.precoder or regularized_zero_forcing, np.concatenate(layers, dtype=np.complex128))
    expected = expected_sinr(layers, beams, [ue.leakage[rank - 1] for ue, rank in served])
    grants, first_layer, usable = [], 0, elements[beams.shape[2] - 1]
    for (ue, rank), sinr in zip(served, expected, strict=True):
        remembered = state.ues[ue.name]
        if (block := repeats.get(ue.name)) is None:
            mcs = choose_mcs(sinr, ue.offset_db)
            size = transport_block_bits(mcs, usable, resource_blocks(subcarriers), rank)
            block = remembered.buffer.new_block(mcs, rank, usable, size)
            block.offset_db = ue.offset_db
        sizes = block.mcs, block.size, block.data, usable
        grants.append(Grant(ue.name, block.process, block.transmissions, first_layer, rank, *sizes))
        remembered.buffer.send(block, slot)
        remembered.last_served, remembered.mcs, first_layer = slot, block.mcs, first_layer + rank
    rates = {grant.ue: grant.size for grant in grants if not grant.transmission}
    state.averages = updated_averages(state.averages, state.ues, rates)
    # In the wire's precision, so that the air meets the very same beams over HTTP.
    return Decision(tuple(grants), np.ascontiguousarray(beams, np.complex64), subband_rows)


def servable(state: CellState) -> dict[str, ReportedChannel]:
    """The UEs that have reported. If their subcarriers or antennas differ, those of the most common shape."""
    channels = {name: ue.channel for name, ue in state.ues.items() if ue.channel}
    shapes = [channel.shape for channel in channels.values()]
    if len(set(shapes)) < 2:
        return channels
    [(usual, _)] = Counter(shapes).most_common(1)
    return {name: channel for name, channel in channels.items() if channel.shape == usual}


def _repeats(
    state: CellState, slot: int, channels: dict[str, ReportedChannel], room: int, max_ues: int | None
) -> dict[str, TransportBlock]:
    repeats: dict[str, TransportBlock] = {}
    for ue in channels:
        if (block := state.ues[ue].buffer.due(slot)) and block.layers <= room and len(repeats) != max_ues:
            repeats[ue], room = block, room - block.layers
    return repeats


@lru_cache(maxsize=64)
def _data_elements(max_layers: int, ports: int, period: int) -> tuple[int, ...]:
    return tuple(data_elements(layers, ports, period) for layers in range(1, max_layers + 1))
