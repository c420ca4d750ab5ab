"""One drop of a network with one feedback scheme, slot by slot."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from common.air.harq import ACK_DELAY, AckDelay
from common.air.receiver import Air, Receiver
from common.cell.decision import Ack, Decision, Grant
from common.channel.network import NetworkUe, StoredUe
from common.channel.topology import BORESIGHTS_DEG
from common.core.notices import warn
from common.core.types import Complex, Json, Progress, Real, Step, no_progress
from common.feedback.estimator import estimate_channel, learned_wiener
from common.feedback.reporter import Reporter, UplinkReceipt
from common.feedback.wire import Report
from common.mimo.rank_choice import ExpectedDownlink
from emulator.network.contenders import Contender
from emulator.network.drop_file import open_drop
from emulator.network.links import Cells, DirectCells, HttpCells, Lease, SlotInput
from emulator.network.plan import MOST_FILES_A_CELL, NetworkPlan
from emulator.network.uplink import NetworkUplink
from emulator.station.control import Operator
from ue_client import Assignment
from ue_client.ue import why_unusable

FILE_BITS = 4_000_000
"""FTP model 1's 0.5 MB."""
DRAIN_SLOTS = 500
"""How long the files that are scored may go on after the last of them could arrive."""
_CELL_COUNTS = "bits", "shannon", "busy", "layers", "elements", "blocks", "errors", "reports", "report_bits", "lost"
_UPLINK_SUMS = "sent", "lost", "sent_bits", "symbols", "uplink_res", "uplink_sinr_db"


@dataclass(eq=False)
class _User:
    name: str
    receiver: Receiver
    reporter: Reporter
    first_report: int
    record: Json
    """What the results keep of it: its `cell`, its `place`, and the `bits` that it got in so many `slots`.

    On a real uplink it also has the number of reports that it has `sent`, and sums over those.
    """
    is_scored: bool
    losses: np.random.Generator
    leaves_in: int | None = None
    """The slot in which the ACK of its file's last block reaches its cell."""


class Simulation:
    """With `files_per_s` a cell, UEs come and go by FTP model 1. Without it, they all have full buffers.

    UEs, fading, noise and arrivals depend on the seed and the `drop` alone, so every scheme meets the same. The `cells`
    run in this process unless they are given.
    """

    def __init__(
        self,
        plan: NetworkPlan,
        scheme: Contender,
        drop: int,
        files_per_s: float | None = None,
        cells: Cells | None = None,
    ) -> None:
        self._plan, self._drop, self._network, self._timing = plan, drop, plan.network, plan.timing(scheme.parts)
        self._stored = open_drop(plan.channels) if plan.channels else None
        self._pilot_rows = plan.pilot_rows
        self._estimator = scheme.parts.estimator or partial(learned_wiener, subcarriers=plan.channel.subcarriers)
        self._count_of_cells = count = _count_cells(plan)
        self.air = Air(count, plan.channel.shape, scheme.model.spec.subband_rows, plan.max_layers)
        self.cells = cells or DirectCells(scheme, count, plan.cell_settings)
        self._in_use, self._pushed = list(self.cells.assignments), list(self.cells.assignments)
        self._inputs, self._acks = [SlotInput() for _ in range(count)], [AckDelay() for _ in range(count)]
        self._sizes = [rung.size for rung in scheme.rungs]
        self._real_uplink = NetworkUplink(plan, drop, count, scheme.uplink_res) if scheme.pays(plan) else None
        self._receipts: dict[tuple[str, int], UplinkReceipt | None] = {}
        self.users: dict[str, _User] = {}
        self.slot, self._scored = 0, range(plan.warm_up, plan.warm_up + plan.slots)
        self._counts: list[Json] = [dict.fromkeys(_CELL_COUNTS, 0) for _ in range(count)]
        self._sharing = [0] * count
        """The UEs of each cell, which all have data."""
        self._records: list[Json] = []
        self._has_files = files_per_s is not None
        if files_per_s is None:
            for number in range(count * plan.ues_per_cell if self._stored is None else len(self._stored)):
                self._admit(number, self._draw(number, number), math.inf, first_report=number // count % plan.period)
        else:
            self._arrivals = self._arrival_times(files_per_s * count * plan.slot_s)
            self._next = next(self._arrivals)

    def run(self, progress: Progress = no_progress) -> Json:
        """The scored `ues` or files, and each cell's sums over the scored slots."""
        end = self._scored.stop
        while self.slot < end or (self.slot < end + DRAIN_SLOTS and self._unfinished()):
            self.step()
            progress(Step("running", min(self.slot, end), end))
        for user in self.users.values():
            user.reporter.in_flight.clear()  # they refer back to the simulation, which would stay in memory
        return {"ues": self._records, "cells": self._counts}

    def step(self) -> None:
        """One slot: UEs measure and report, each cell decides, and all send at once."""
        if self._has_files:
            self._take_arrivals()
        for user in self.users.values():
            user.receiver.move(self.slot)
        # Receipts come in time for this slot's reports, but a report without delay comes in time for its decision.
        if not self._timing.delay:
            self._report()
        decisions = self._decide()
        if self._timing.delay:
            self._report()
        for cell, decision in enumerate(decisions):
            self.air.send(cell, decision.beams, decision.subband_rows)
        for user in self.users.values() if self._is_timed() else ():
            user.record["slots"] += not user.record["finished"]
        for cell, (decision, sinrs) in enumerate(zip(decisions, self._sinrs(decisions), strict=True)):
            self._acks[cell].end_slot(self._transmit(cell, decision.grants, sinrs) if decision.grants else [])
        if self._has_files:
            self._release_finished()
        self.slot += 1

    def _report(self) -> None:
        users = [user for user in self.users.values() if self._timing.is_due(self.slot, user.first_report)]
        rungs = self._real_uplink.largest([user.name for user in users], self._sizes) if self._real_uplink else None
        due: defaultdict[Assignment, list[_User]] = defaultdict(list)
        for user, rung in zip(users, rungs or [0] * len(users), strict=True):
            push = [*self.cells.smaller, self._in_use[user.receiver.cell]][rung]
            due[Assignment(push.encoder, push.rate, 0)].append(user)
        users, period = [user for group in due.values() for user in group], self._timing.period
        reports: list[Report] = []
        for push, group in due.items():
            measured = [(user.reporter, self._estimate(user.receiver), self._downlink(user.receiver)) for user in group]
            reports += Reporter.encode_together(push.encoder, push.rate, measured, self.slot, period=period)
        for user, report in zip(users, self._arriving(users, reports), strict=True):
            is_dropped = self._timing.loss and user.losses.random() < self._timing.loss
            if report and not is_dropped:
                user.reporter.send(report, partial(self._uplink, user))
            else:
                self._count(user.receiver.cell, lost=1)
                user.record["lost"] += self._is_timed()

    def _arriving(self, users: Sequence[_User], reports: Sequence[Report]) -> Sequence[Report | None]:
        """What the uplink leaves of each user's report."""
        if not (self._real_uplink and users):
            return reports
        carried = self._real_uplink.carry([user.name for user in users], reports)
        for user, sent, (_, elements, sinr_db) in zip(users, reports, carried, strict=True) if self._is_timed() else ():
            user.record["sent"] += 1
            user.record["sent_bits"] += sum(sent.part_bits)
            user.record["symbols"] += sent.symbols
            user.record["uplink_res"] += elements
            user.record["uplink_sinr_db"] += sinr_db
        return [each.report for each in carried]

    def _estimate(self, receiver: Receiver) -> Complex:
        if (rows := self._pilot_rows) is None:
            return receiver.estimate()
        pilots, noise = receiver.pilots(rows)
        deviation = np.float32(np.sqrt(noise))
        return np.asarray(deviation * estimate_channel(self._estimator, pilots / deviation, rows, self.air.shape[1]))

    def _downlink(self, receiver: Receiver) -> ExpectedDownlink:
        return ExpectedDownlink(0, self._sharing[receiver.cell], True, receiver.interference())

    def _decide(self) -> list[Decision]:
        """Hand each cell its reports, ACKs and new data, and each UE its receipt."""
        inputs, self._inputs = self._inputs, [SlotInput() for _ in self._acks]
        for given, acks in zip(inputs, self._acks, strict=True):
            given.acks = acks.arriving
        reporting = [(user, reports) for user in self.users.values() if (reports := user.reporter.arriving(self.slot))]
        for user, reports in reporting:
            given = inputs[user.receiver.cell]
            given.reports += [(user.name, report) for report in reports]
            if self.cells.is_watched:
                given.truths[user.name] = user.receiver.channel()
        outputs = self.cells.decide(self.slot, inputs)
        for given, output in zip(inputs, outputs, strict=True):
            pairs = zip(given.reports, output.receipts, strict=True)
            self._receipts |= {(ue, report.slot): receipt for (ue, report), receipt in pairs}
        for user, _ in reporting:
            user.reporter.deliver(self.slot)
        self._follow_pushes()
        return [output.decision for output in outputs]

    def _uplink(self, user: _User, report: Report) -> UplinkReceipt:
        """The cell has answered already. After a refusal the UE starts afresh, with its next report."""
        if (receipt := self._receipts.pop((user.name, report.slot))) is None:
            user.reporter.memory.refused(report)
            return UplinkReceipt(8 * len(report.payload), None)
        self._count(user.receiver.cell, reports=1, report_bits=receipt.payload_bits)
        return receipt

    def _follow_pushes(self) -> None:
        for cell, push in enumerate(self.cells.assignments):
            if push is not self._pushed[cell]:
                self._pushed[cell] = push
                if reason := why_unusable(push, self.air.shape):
                    warn(f"The UEs of cell {cell + 1} keep their earlier model and setting, since {reason}")
                else:
                    self._in_use[cell] = push

    def _sinrs(self, decisions: Sequence[Decision]) -> list[list[Real]]:
        """For each cell and grant. Each pass does one thing for all, and so finds its data in the processor's cache."""
        served = [[(self.users[grant.ue].receiver, grant) for grant in each.grants] for each in decisions]
        for receiver, _ in itertools.chain(*served):
            receiver.measure()
        return [[ue.sinr(range(g.first_layer, g.first_layer + g.layers)) for ue, g in cell] for cell in served]

    def _transmit(self, cell: int, grants: Sequence[Grant], sinrs: Sequence[Real]) -> list[Ack]:
        acks, is_timed = [], self._is_timed()
        bits = blocks = errors = 0
        for grant, sinr in zip(grants, sinrs, strict=True):
            user = self.users[grant.ue]
            decoded = user.receiver.decodes(grant, sinr)
            acks.append(Ack(grant.ue, grant.process, decoded))
            bits += grant.data * decoded
            if not grant.transmission:
                blocks, errors = blocks + 1, errors + (not decoded)
            user.record["bits"] += grant.data * decoded * is_timed
            if self._has_files and user.record["bits"] == FILE_BITS:
                user.record["finished"], user.leaves_in = True, self.slot + ACK_DELAY
        sinr = np.concatenate(sinrs)
        shannon = float(np.log2(1 + sinr).sum()) / sinr.shape[1]
        sent = {"busy": 1, "layers": len(sinr), "elements": grants[0].elements}
        self._count(cell, bits=bits, shannon=shannon, blocks=blocks, errors=errors, **sent)
        return acks

    def _is_timed(self) -> bool:
        """A file counts for all of its life, and a full buffer in the scored slots."""
        return self._has_files or self.slot in self._scored

    def _count(self, cell: int, **amounts: float) -> None:
        if self.slot in self._scored:
            for key, amount in amounts.items():
                self._counts[cell][key] += amount

    def _draw(self, number: int, choice: int) -> NetworkUe:
        if self._stored is None:
            return self._network.ue(self._plan.seed, self._drop, number, choice % self._count_of_cells)
        return StoredUe(self._stored[choice % len(self._stored)])

    def _admit(self, number: int, ue: NetworkUe, bits: float, first_report: int) -> None:
        plan, name = self._plan, str(number)
        receiver = Receiver(
            self.air, ue, plan.snr, plan.slot_s, [plan.seed, self._drop, number, 1], plan.receiver == "realistic"
        )
        losses = np.random.default_rng([plan.seed, self._drop, number, 3])
        reporter, record = self._timing.reporter(), self._record(ue)
        self.users[name] = _User(name, receiver, reporter, first_report, record, self._is_scored(), losses)
        self._sharing[receiver.cell] += 1
        if self._real_uplink:
            self._real_uplink.admit(name, number, ue, receiver)
        self.cells.attach(receiver.cell, name, ue.place)
        self._inputs[receiver.cell].data[name] = bits

    def _record(self, ue: NetworkUe) -> Json:
        place = None if ue.place is None else [ue.place.real, ue.place.imag]
        record = {"cell": int(ue.gains.argmax()), "place": place, "bits": 0, "slots": 0, "finished": False}
        record |= dict.fromkeys(_UPLINK_SUMS, 0)
        if self._is_scored():
            record["arrived"] = self.slot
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
            if len(self.users) < MOST_FILES_A_CELL * self._count_of_cells:
                self._admit(number, self._draw(number, choice), FILE_BITS, first_report=self.slot)
            else:
                self._record(self._draw(number, choice))

    def _release_finished(self) -> None:
        for name, user in list(self.users.items()):
            if user.leaves_in == self.slot:
                self._sharing[user.receiver.cell] -= 1
                self.cells.detach(user.receiver.cell, name)
                if self._real_uplink:
                    self._real_uplink.release(name)
                del self.users[name]

    def _unfinished(self) -> bool:
        return self._has_files and any(user.is_scored and not user.record["finished"] for user in self.users.values())


def simulate(
    plan: NetworkPlan,
    scheme: Contender,
    drop: int,
    files_per_s: float | None,
    progress: Progress,
    lease: Lease | None = None,
) -> Json:
    """`Simulation.run` as a task. With a `lease`, the cells run on that base station."""
    if lease is None:
        return Simulation(plan, scheme, drop, files_per_s).run(progress)
    with (own := lease.part()).opened() as operator:
        return Simulation(plan, scheme, drop, files_per_s, http_cells(plan, operator, own, scheme)).run(progress)


def http_cells(
    plan: NetworkPlan, operator: Operator, lease: Lease, contender: Contender, *, is_watched: bool = False
) -> HttpCells:
    """The cells of `plan` on the base station of `lease`. A file's cells have no place on the map."""
    sites: Sequence[Json | None] = [None] * _count_cells(plan)
    if not plan.channels:
        places = itertools.product(plan.network.topology.places.tolist(), map(float, BORESIGHTS_DEG))
        sites = [{"x_m": site.real, "y_m": site.imag, "azimuth_deg": azimuth} for site, azimuth in places]
    settings = plan.cell_settings.model_dump(exclude_defaults=True) | {"slot_ms": 1e3 * plan.slot_s}
    return HttpCells(operator, lease, contender, sites, settings, is_watched=is_watched)


def _count_cells(plan: NetworkPlan) -> int:
    return open_drop(plan.channels).shape[1] if plan.channels else plan.network.cells
