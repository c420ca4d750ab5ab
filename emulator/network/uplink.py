"""A network's real uplink: each report gets a grant from its cell, crosses the air, and arrives or is lost."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from common.air.receiver import Receiver
from common.air.symbols import add_noise
from common.air.uplink import Reception, Sender, beam_powers, receive
from common.cell.uplink import BLOCK_ELEMENTS, MeasuredUplink, ReportSize
from common.channel.network import NetworkUe
from common.feedback.wire import Report
from common.link.power_control import thinning_db
from emulator.network.plan import NetworkPlan

_SOUNDINGS = 4
"""How often a cell has measured a UE before its first report."""


class Carried(NamedTuple):
    report: Report | None
    """As it arrives, or None if it is lost."""
    elements: int
    sinr_db: float


@dataclass
class _Link:
    air: Sender
    known: MeasuredUplink


class NetworkUplink:
    """The uplinks of one `drop`. A report takes at most `most_elements`, or else at most the carrier."""

    def __init__(self, plan: NetworkPlan, drop: int, cells: int, most_elements: int | None) -> None:
        self._plan, self._drop = plan, drop
        self._most_elements = most_elements or BLOCK_ELEMENTS * plan.channel.subcarriers
        self._links: dict[str, _Link] = {}
        self._by_cell: list[list[Sender]] = [[] for _ in range(cells)]
        self._turns = np.random.default_rng([plan.seed, drop, 0, 5])

    def admit(self, name: str, number: int, ue: NetworkUe, receiver: Receiver) -> None:
        plan = self._plan
        path_loss_db = -10 * math.log10(max(ue.gains[receiver.cell], 1e-30))
        headroom_db = plan.headroom_db(path_loss_db, plan.channel.spacing_khz)
        snr = 10 ** ((plan.one_block_dbm(headroom_db) - plan.uplink_noise_dbm) / 10)
        powers = snr * beam_powers(ue.gains, receiver.strongest_channels(), plan.channel.panel)
        wavelengths = ue.doppler_hz * plan.period * plan.slot_s
        sender = Sender(receiver.cell, powers, wavelengths, [plan.seed, self._drop, number, 4])
        self._links[name] = _Link(sender, MeasuredUplink(headroom_db, self._most_elements, plan.uplink_target))
        self._by_cell[sender.cell].append(sender)

    def release(self, name: str) -> None:
        sender = self._links.pop(name).air
        self._by_cell[sender.cell].remove(sender)

    def largest(self, names: Sequence[str], sizes: Sequence[ReportSize]) -> list[int]:
        """For each of the UEs that are due, the place among `sizes` of the one that its cell asks for."""
        links = [self._links[name] for name in names]
        newcomers = [link for link in links if not link.known.count]
        for _ in range(_SOUNDINGS if newcomers else 0):
            self._send(newcomers, [1] * len(newcomers))
        return [link.known.largest(sizes) if len(sizes) > 1 else 0 for link in links]

    def carry(self, names: Sequence[str], reports: Sequence[Report]) -> list[Carried]:
        """One slot's reports."""
        links, carried = [self._links[name] for name in names], []
        sizes = [ReportSize(*report.part_bits, report.symbols) for report in reports]
        grants = [link.known.grant(size) for link, size in zip(links, sizes, strict=True)]
        sinrs_db, measured_db = (each.tolist() for each in self._send(links, [grant.blocks for grant in grants]))
        for link, report, grant, sinr_db, known_db in zip(links, reports, grants, sinrs_db, measured_db, strict=True):
            is_lost = link.air.rng.random() < grant.loss(sinr_db)
            arrived = None if is_lost else add_noise(report, sinr_db, link.air.symbol_noise, known_db)
            carried.append(Carried(arrived, grant.elements, sinr_db))
        return carried

    def _send(self, links: Sequence[_Link], blocks: Sequence[int]) -> Reception:
        turns = self._turns.random(len(self._by_cell)).tolist()
        others = [ues[int(turn * len(ues))] for ues, turn in zip(self._by_cell, turns, strict=True) if ues]
        thinning = [thinning_db(link.known.headroom_db, count) for link, count in zip(links, blocks, strict=True)]
        reception = receive([link.air for link in links], thinning, others)
        for link, measured_db, count in zip(links, reception.measured_db.tolist(), blocks, strict=True):
            link.known.measure(measured_db, count)
        return reception
