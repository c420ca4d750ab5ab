"""One drop of a network with one feedback scheme, slot by slot."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from common.cell.air import Air, Receiver
from common.cell.cell import Cell
from common.cell.mac import Grant, Mac, MacSettings
from common.channel.network import NetworkUe, StoredUe
from common.core.types import Json, Progress, Step, no_progress
from common.feedback.reporter import Receipt, Reporter
from common.feedback.wire import Report
from common.mimo.rank_choice import ExpectedDownlink
from common.prediction import Predictor
from emulator.network.drop_file import open_drop
from emulator.network.plan import MOST_FILES_A_CELL, NetworkPlan
from emulator.network.schemes import Scheme

FILE_BITS = 4_000_000
"""FTP model 1's 0.5 MB."""
DRAIN_SLOTS = 500
"""How long the files that are scored may go on after the last of them could arrive."""
_CELL_COUNTS = "bits", "shannon", "busy", "layers", "elements", "blocks", "errors", "reports", "report_bits"


@dataclass(eq=False)
class _User:
    name: str
    receiver: Receiver
    reporter: Reporter
    first_report: int
    record: Json
    """What the results keep of it: its `cell`, its `place`, and the `bits` that it got in so many `slots`."""
    is_scored: bool


class Simulation:
    """With `files_per_s` a cell, UEs come and go by FTP model 1. Without it, they all have full buffers.

    UEs, fading, noise and arrivals depend on the seed and the `drop` alone, so every scheme meets the same.
    """

    def __init__(self, plan: NetworkPlan, scheme: Scheme, drop: int, files_per_s: float | None = None) -> None:
        self._plan, self._scheme, self._drop, self._network = plan, scheme, drop, plan.network
        self._stored = open_drop(plan.channels) if plan.channels else None
        cells = self._network.cells if self._stored is None else self._stored.shape[1]
        _, blocks, ports = shape = plan.channel.shape
        self.air = Air(cells, shape, scheme.model.spec.subband_rows, plan.max_layers)
        settings = MacSettings(blocks, ports, plan.period, plan.max_layers, scheme.similarity)
        self.cells, self.macs = [Cell(scheme.model) for _ in range(cells)], [Mac(settings) for _ in range(cells)]
        self.users: dict[str, _User] = {}
        self.slot, self._scored = 0, range(plan.warm_up, plan.warm_up + plan.slots)
        self._counts: list[Counter[str]] = [Counter() for _ in range(cells)]
        self._served = [1] * cells
        self._records: list[Json] = []
        self._has_files = files_per_s is not None
        if files_per_s is None:
            for number in range(cells * plan.ues_per_cell if self._stored is None else len(self._stored)):
                self._admit(number, self._draw(number, number), math.inf, first_report=number // cells % plan.period)
        else:
            self._arrivals = self._arrival_times(files_per_s * cells * plan.slot_s)
            self._next = next(self._arrivals)

    def run(self, progress: Progress = no_progress) -> Json:
        """The scored `ues` or files, and each cell's sums over the scored slots."""
        end = self._scored.stop
        while self.slot < end or (self.slot < end + DRAIN_SLOTS and self._unfinished()):
            self.step()
            progress(Step("running", min(self.slot, end), end))
        return {"ues": self._records, "cells": [{key: counts[key] for key in _CELL_COUNTS} for counts in self._counts]}

    def step(self) -> None:
        """One slot: UEs measure and report, each cell decides, and all send at once."""
        if self._has_files:
            self._take_arrivals()
        for user in self.users.values():
            user.receiver.move(self.slot)
        self._report()
        decisions = [mac.decide(self.slot, cell.known) for mac, cell in zip(self.macs, self.cells, strict=True)]
        for cell, (_, beams) in enumerate(decisions):
            self.air.send(cell, beams)
        for user in self.users.values():
            user.record["slots"] += not user.record["finished"] and self._is_timed()
        for cell, (grants, _) in enumerate(decisions):
            if grants:
                self._served[cell] = len(grants)
                self._count(cell, busy=1, layers=grants[-1].layers.stop, elements=grants[0].elements)
            for grant in grants:
                self._transmit(cell, grant)
        if self._has_files:
            self._release_finished()
        self.slot += 1

    def _report(self) -> None:
        period, scheme = self._plan.period, self._scheme
        users = [user for user in self.users.values() if (self.slot - user.first_report) % period == 0]
        due = [(user.reporter, user.receiver.estimate(), self._downlink(user.receiver)) for user in users]
        reports = Reporter.encode_together(scheme.model.encoder, scheme.rate, due, self.slot, period=period)
        for user, report in zip(users, reports, strict=True):
            user.reporter.send(report, partial(self._uplink, user))
        for user in self.users.values():
            user.reporter.deliver(self.slot)

    def _downlink(self, receiver: Receiver) -> ExpectedDownlink:
        return ExpectedDownlink(0, self._served[receiver.cell], True, receiver.interference())

    def _uplink(self, user: _User, report: Report) -> Receipt:
        receipt = self.cells[user.receiver.cell].receive(user.name, report.to_bytes())
        self._count(user.receiver.cell, reports=1, report_bits=receipt.payload_bits)
        return receipt

    def _transmit(self, cell: int, grant: Grant) -> None:
        user, block = self.users[grant.ue], grant.block
        sinr = user.receiver.sinr(grant.layers)
        decoded = user.receiver.decodes(grant, sinr)
        is_first, bits = not block.transmissions, block.data * decoded
        self.macs[cell].buffers[grant.ue].sent(block, self.slot, decoded)
        shannon = float(np.log2(1 + sinr).sum()) / sinr.shape[1]
        self._count(cell, bits=bits, shannon=shannon, blocks=is_first, errors=is_first and not decoded)
        user.record["bits"] += bits * self._is_timed()
        user.record["finished"] = self._has_files and user.record["bits"] == FILE_BITS

    def _is_timed(self) -> bool:
        """A file counts for all of its life, and a full buffer in the scored slots."""
        return self._has_files or self.slot in self._scored

    def _count(self, cell: int, **amounts: float) -> None:
        if self.slot in self._scored:
            self._counts[cell].update(amounts)

    def _draw(self, number: int, choice: int) -> NetworkUe:
        if self._stored is None:
            return self._network.ue(self._plan.seed, self._drop, number, choice % len(self.cells))
        return StoredUe(self._stored[choice % len(self._stored)])

    def _admit(self, number: int, ue: NetworkUe, bits: float, first_report: int) -> None:
        plan, name = self._plan, str(number)
        receiver = Receiver(self.air, ue, plan.snr, plan.slot_s, [plan.seed, self._drop, number, 1])
        # A report is in use for a period after its delay, so a prediction aims at the middle of that.
        horizon = (plan.delay + (plan.period - 1) / 2) / plan.period if self._scheme.predicts else 0
        record = self._record(ue)
        self.users[name] = _User(
            name, receiver, Reporter(Predictor(), horizon, plan.delay), first_report, record, self._is_scored()
        )
        self.macs[receiver.cell].admit(name, bits)

    def _record(self, ue: NetworkUe) -> Json:
        place = None if ue.place is None else [ue.place.real, ue.place.imag]
        record = {"cell": int(ue.gains.argmax()), "place": place, "bits": 0, "slots": 0, "finished": False}
        if self._is_scored():
            self._records.append(record)
        return record

    def _is_scored(self) -> bool:
        return not self._has_files or self.slot in self._scored

    def _arrival_times(self, files_a_slot: float) -> Iterator[tuple[float, int, int]]:
        """Each file's time, number and random choice of a place. A higher rate brings the same files sooner."""
        rng, time = np.random.default_rng([self._plan.seed, self._drop, 0, 2]), 0.0
        for number in itertools.count():
            time += rng.exponential() / files_a_slot
            yield time, number, int(rng.integers(2**62))

    def _take_arrivals(self) -> None:
        while self._next[0] <= self.slot:
            (_, number, choice), self._next = self._next, next(self._arrivals)
            if len(self.users) < MOST_FILES_A_CELL * len(self.cells):
                self._admit(number, self._draw(number, choice), FILE_BITS, first_report=self.slot)
            else:
                self._record(self._draw(number, choice))

    def _release_finished(self) -> None:
        for name, user in list(self.users.items()):
            cell = user.receiver.cell
            if self.macs[cell].buffers[name].acknowledged == FILE_BITS:
                self.macs[cell].release(name)
                self.cells[cell].forget(name)
                del self.users[name]

    def _unfinished(self) -> bool:
        return self._has_files and any(user.is_scored and not user.record["finished"] for user in self.users.values())


def simulate(plan: NetworkPlan, scheme: Scheme, drop: int, files_per_s: float | None, progress: Progress) -> Json:
    """`Simulation.run` as a task."""
    return Simulation(plan, scheme, drop, files_per_s).run(progress)
