"""The UEs' side of a scenario, one emulated slot at a time. Nothing here depends on how fast the machine is."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from common.air.shannon import SlotResult
from common.cell.decide import CellSettings
from common.cell.decision import Ack, Decision
from common.cell.schedulers.semi_orthogonal import default_group_size
from common.codecs import FeedbackRate
from common.core.types import Complex, Json
from common.feedback.estimator import estimate_channel
from common.feedback.memory import UeMemory
from common.feedback.parts import PredictorFunction
from common.feedback.reporter import Reporter, UplinkReceipt
from common.feedback.wire import Report
from common.mimo.layers import highest_rank
from common.mimo.rank_choice import ExpectedDownlink
from emulator.scenario.downlink import Block, Downlink
from emulator.scenario.population import Population, UeChannel
from emulator.scenario.schema import Scenario
from ue_client import Assignment


@dataclass
class SlotRecord:
    """What happened in one slot, by UE name."""

    slot: int
    sent: dict[str, Report] = field(default_factory=dict)
    lost: list[str] = field(default_factory=list)
    receipts: dict[str, UplinkReceipt] = field(default_factory=dict)
    sample_bytes: dict[str, int] = field(default_factory=dict)
    precoding: SlotResult | None = None
    events: list[Json] = field(default_factory=list)
    refused: list[str] = field(default_factory=list)
    """Those whose report arrived, but built on a state that the BS no longer held."""
    resent: dict[str, Report] = field(default_factory=dict)
    """The fresh reports that took their place."""
    blocks: list[Block] | None = None
    """What the BS sent, if the scenario measures throughput."""


@dataclass
class Terminal:
    """A UE's world, and all that it keeps between slots."""

    number: int
    member: UeChannel
    in_use: Assignment
    predictor: PredictorFunction
    memory: UeMemory = field(default_factory=UeMemory)
    pushed_in: int | None = None
    reporter: Reporter = field(init=False)

    def adopt(self, latest: Assignment, slot: int, push_delay: int) -> None:
        if latest is not self.in_use:
            self.pushed_in = slot if self.pushed_in is None else self.pushed_in
            if slot >= self.pushed_in + push_delay:
                self.in_use, self.pushed_in = latest, None


class Emulation(ABC):
    """UEs estimate, predict and encode, and reports are lost or delayed. A subclass is the way to the base station.

    `next_wire_slot` is the first slot number that the BS has not yet seen from any of these UEs.
    """

    _can_decide = False
    """Whether `_decide` reaches a BS."""

    def __init__(self, scenario: Scenario, population: Population, next_wire_slot: int = 0) -> None:
        self._scenario, feedback, self._timing = scenario, scenario.feedback, scenario.timing
        self._terminals = []
        for number, member in enumerate(population.members):
            reporter = self._timing.reporter()
            self._terminals.append(
                Terminal(number, member, self._latest_push(number), reporter.predictor, reporter.memory)
            )
            self._terminals[-1].reporter = reporter
        self._members = {member.name: member for member in population.members}
        self._downlink = Downlink(self._members, self._decide)
        self._has_throughput = scenario.precoding.throughput
        self._snr_db = scenario.snr_db
        """Of the link, which a base station's operator may set."""
        self._last_event = 0
        self._tx = population.shape[2]
        self._group_size = scenario.precoding.max_ues or default_group_size(self._tx)
        self.first_slot = feedback.first_slot
        """The warm-up gives the BS a report of every UE by slot 0. It loses none, and is not scored."""
        self._wire_offset = next_wire_slot - self.first_slot

    def step(self, slot: int) -> SlotRecord:
        lifecycle, record = self._scenario.lifecycle, SlotRecord(slot)
        for terminal in self._terminals:
            terminal.adopt(self._latest_push(terminal.number), slot, lifecycle.push_delay)
            # UEs take turns within a period, as they would on the uplink.
            turn = slot - terminal.number
            reports = self._timing.is_due(slot, terminal.number)
            samples = slot >= 0 and lifecycle.sample_period and turn % lifecycle.sample_period == 0
            if not (reports or samples):
                continue
            truth = terminal.member.truth(slot)
            estimate = terminal.member.estimate(slot, truth)
            if estimator := self._scenario.parts.estimator:
                estimate = estimate_channel(estimator, estimate, np.arange(truth.shape[1]), truth.shape[1])
            if reports:
                self._report(terminal, truth, estimate, record)
            if samples:
                size, events = self._send_sample(terminal, estimate, slot + self._wire_offset)
                record.sample_bytes[terminal.member.name] = size
                record.events += [{"slot": slot, **event} for event in events if event["number"] > self._last_event]
                self._last_event = max([self._last_event, *(event["number"] for event in events)])
        for terminal in self._terminals:
            for _, receipt, resent in terminal.reporter.deliver(slot + self._wire_offset):
                if receipt:
                    record.receipts[terminal.member.name] = receipt
                else:
                    record.refused.append(terminal.member.name)
                if resent:
                    record.resent[terminal.member.name] = resent
        if slot >= 0:
            record.precoding = self._precode(slot)
        if self._has_throughput and self._can_decide:
            record.blocks = self._downlink.step(slot, self._snr_db)
        return record

    @property
    def _cell_settings(self) -> CellSettings:
        return CellSettings(period=self._timing.period, max_ues=self._scenario.precoding.max_ues, snr_db=self._snr_db)

    @property
    def _needs_scheduling(self) -> bool:
        """With more UEs than a group holds, or more layers than zero-forcing does well with."""
        if len(self._terminals) > self._group_size:
            return True
        ranks = [(terminal.in_use.rate.rank, terminal.member.shape) for terminal in self._terminals]
        layers = sum(highest_rank(shape) if rank == "auto" else rank for rank, shape in ranks)
        return layers > max(len(ranks), self._tx if self._scenario.precoding.max_ues else self._tx // 2)

    def _report(self, terminal: Terminal, truth: Complex, estimate: Complex, record: SlotRecord) -> None:
        feedback, slot, member, push = self._scenario.feedback, record.slot, terminal.member, terminal.in_use
        rate, downlink = self._rate(push), self._expected_downlink(terminal.number)
        self._has_throughput |= bool(rate.cqi)
        record.sent[member.name] = report = terminal.reporter.encode(
            push.encoder, rate, estimate, slot + self._wire_offset, period=feedback.period, downlink=downlink
        )
        if member.loses(slot, feedback.loss):
            record.lost.append(member.name)
        else:
            aimed_at = member.truth(slot + feedback.slots_ahead) if feedback.slots_ahead else truth
            terminal.reporter.send(report, partial(self._deliver, terminal, aimed_at))

    def _rate(self, push: Assignment) -> FeedbackRate:
        """What the UEs report with."""
        return push.rate

    def _expected_downlink(self, number: int) -> ExpectedDownlink:
        """What this UE measures its CQI and chooses its rank for."""
        return ExpectedDownlink(self._snr_db, min(self._group_size, len(self._members)), path_loss=True)

    def _decide(self, slot: int, acks: Sequence[Ack], data: Mapping[str, float]) -> Decision:
        """The BS's decision for its next `slot`."""
        return Decision()

    @abstractmethod
    def _latest_push(self, number: int) -> Assignment:
        """What the BS has last told this UE to report with."""

    @abstractmethod
    def _deliver(self, terminal: Terminal, truth: Complex, report: Report) -> UplinkReceipt:
        """The UE's `Uplink`, with a receipt that is scored on `truth`."""

    @abstractmethod
    def _send_sample(self, terminal: Terminal, estimate: Complex, wire_slot: int) -> tuple[int, list[Json]]:
        """The bytes that the sample cost, and the drift monitor's events so far."""

    @abstractmethod
    def _precode(self, slot: int) -> SlotResult | None:
        """A precoding from what the BS has now, scored on the channels as they are now."""
