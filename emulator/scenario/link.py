"""The link, one emulated slot at a time. Nothing here depends on how fast the machine is."""

from collections import defaultdict
from dataclasses import dataclass, field

from common.scheduling import default_group_size
from common.types import Complex, Json
from common.wire import Report, channel_to_map
from emulator.control import Operator
from emulator.scenario.population import Member, Population
from emulator.scenario.schema import Scenario
from ue_client import UE, Assignment, Fleet


@dataclass
class SlotRecord:
    """What happened in one slot, by UE name."""

    slot: int
    sent: dict[str, Report] = field(default_factory=dict)
    lost: list[str] = field(default_factory=list)
    receipts: dict[str, Json] = field(default_factory=dict)
    sample_bytes: dict[str, int] = field(default_factory=dict)
    precoding: Json | None = None
    events: list[Json] = field(default_factory=list)


class _Terminal:
    """A UE, its world, and the push that it is using."""

    def __init__(self, ue: UE, member: Member) -> None:
        self.ue, self.member = ue, member
        self._in_use = ue.wait_for_model()
        self._pushed_in: int | None = None

    def assignment(self, slot: int, push_delay: int) -> Assignment:
        latest = self.ue.wait_for_model()
        if latest is not self._in_use:
            self._pushed_in = slot if self._pushed_in is None else self._pushed_in
            if slot >= self._pushed_in + push_delay:
                self._in_use, self._pushed_in = latest, None
        return self._in_use


class Link:
    """Without an `operator` the UEs only report. With `own_station`, emulated time stands still while it retrains."""

    def __init__(
        self, scenario: Scenario, population: Population, fleet: Fleet, operator: Operator | None, *, own_station: bool
    ) -> None:
        self._scenario, self._fleet, self._operator, self._own_station = scenario, fleet, operator, own_station
        self._cell = fleet.ues[0].cell
        self._terminals = [_Terminal(ue, member) for ue, member in zip(fleet, population.members, strict=True)]
        self._group_size = scenario.precoding.max_ues or default_group_size(population.shape[2])
        self._in_flight: dict[int, list[tuple[_Terminal, Report, Complex]]] = defaultdict(list)
        self._last_event = 0
        feedback = scenario.feedback
        self.first_slot = -(feedback.delay + feedback.period - (feedback.loss == 0))
        """The warm-up gives the BS a report of every UE by slot 0. It loses none, and is not scored."""
        self._wire_offset = max(ue.next_slot for ue in fleet) - self.first_slot

    def step(self, slot: int) -> SlotRecord:
        feedback, lifecycle = self._scenario.feedback, self._scenario.lifecycle
        record = SlotRecord(slot)
        for number, terminal in enumerate(self._terminals):
            assignment = terminal.assignment(slot, lifecycle.push_delay)
            # UEs take turns within a period, as they would on the uplink.
            reports = (slot - number) % feedback.period == 0
            samples = slot >= 0 and lifecycle.sample_period and (slot - number) % lifecycle.sample_period == 0
            if not (reports or samples):
                continue
            member = terminal.member
            truth = member.truth(slot)
            estimate = member.estimate(slot, truth)
            if reports:
                report = record.sent[member.name] = assignment.encode(estimate, slot + self._wire_offset)
                if member.loses(slot, feedback.loss):
                    record.lost.append(member.name)
                else:
                    self._in_flight[slot + feedback.delay].append((terminal, report, truth))
            if samples:
                self._send_sample(terminal, estimate, record)
        for terminal, report, truth in self._in_flight.pop(slot, []):
            record.receipts[terminal.member.name] = terminal.ue.send(report, truth=truth)
        if slot >= 0 and self._operator:
            record.precoding = self._precode(self._operator, slot)
        return record

    def _precode(self, operator: Operator, slot: int) -> Json:
        """From what the BS has now, scored on the channels as they are now."""
        scenario = self._scenario
        members = {terminal.member.name: terminal.member for terminal in self._terminals}
        served = list(members)
        common = {"regularized": scenario.precoding.regularized, "normalize": False}
        if len(served) > self._group_size:
            schedule = {"max_ues": self._group_size, "snr_db": scenario.snr_db}
            served = [ue["ue"] for ue in operator.precode(self._cell, ues=served, schedule=schedule, **common)["ues"]]
        truth = {name: channel_to_map(members[name].truth(slot)) for name in served}
        return operator.precode(self._cell, ues=served, snr_db=scenario.snrs_db, truth=truth, **common)

    def _send_sample(self, terminal: _Terminal, estimate: Complex, record: SlotRecord) -> None:
        answer = terminal.ue.send_sample(estimate, slot=record.slot + self._wire_offset)
        record.sample_bytes[terminal.member.name] = answer["bytes"]
        monitor = answer["monitor"]
        if not (self._own_station and self._operator):
            return
        if monitor["state"] == "retraining":
            self._operator.wait_for_training(monitor["job"])
            self._fleet.wait_for_model(revision=self._operator.cell(self._cell)["revision"])
            monitor = self._operator.monitor(self._cell)
        for event in monitor["events"]:
            if event["number"] > self._last_event:
                self._last_event = event["number"]
                record.events.append({"slot": record.slot, **event})
