"""The direct link: the base station's maths in this process, on the same report bytes that HTTP would carry."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace

from common.air.shannon import SlotResult, slot_result
from common.cell.decision import Ack, Decision
from common.cell.group import Group, choose_group
from common.cell.local import LocalCell
from common.cell.schedulers import updated_averages
from common.codecs import FeedbackRate
from common.core.errors import MlcfError, SettingsError
from common.core.packing import pack
from common.core.types import Complex, Json
from common.feedback.model import Model
from common.feedback.reporter import UplinkReceipt
from common.feedback.wire import Report, channel_to_map
from common.training.drift import Monitor, alike_samples, sample_error_db
from common.training.learning import is_improvement, retrain
from emulator.scenario.emulation import Emulation, Terminal
from emulator.scenario.population import Population
from emulator.scenario.schema import Scenario
from ue_client import Assignment


class DirectLink(Emulation):
    """Each report is decoded once, when it arrives."""

    _can_decide = True

    def __init__(self, scenario: Scenario, population: Population, model: Model, rate: FeedbackRate) -> None:
        self._cell, self._active = LocalCell(model, scenario.parts), model
        self._shannon_averages: dict[str, float] = {}
        self._push = Assignment(model.encoder, rate, 1)
        self._monitor = Monitor(revision=1)
        self._samples: deque[Complex] = deque(maxlen=scenario.lifecycle.samples)
        self.stored = 0
        super().__init__(scenario, population)
        if min(self._group_size, len(self._members)) > self._tx:
            raise SettingsError(f"zero-forcing serves at most {self._tx} UEs with {self._tx} antennas: lower max_ues")

    def _latest_push(self, number: int) -> Assignment:
        return self._push

    def _deliver(self, terminal: Terminal, truth: Complex, report: Report) -> UplinkReceipt:
        self.stored += 1
        receipt = self._cell.receive(terminal.member.name, report.to_bytes())
        return replace(receipt, scores=receipt.decoded.score(truth)) if receipt.decoded and truth.any() else receipt

    def _precode(self, slot: int) -> SlotResult:
        scenario, known, served = self._scenario, self._cell.known, list(self._members)
        if is_scheduled := self._needs_scheduling:
            averages, size = [self._shannon_averages.get(ue, 0.0) for ue in served], min(self._group_size, len(served))
            chosen = choose_group([known[ue] for ue in served], averages, size=size, snr_db=self._snr_db)
            served = [served[place] for place in chosen]
        group = Group(
            [known[ue] for ue in served],
            rank_snr_db=self._snr_db,
            regularized=scenario.precoding.regularized,
            precoder=scenario.parts.precoder,
        )
        if is_scheduled:
            believed = dict(zip(served, group.predict(self._snr_db)[0].tolist(), strict=True))
            self._shannon_averages = updated_averages(self._shannon_averages, self._members, believed)
        return slot_result(group, served, [self._members[ue].truth(slot) for ue in served], scenario.snrs_db)

    def _decide(self, slot: int, acks: Sequence[Ack], data: Mapping[str, float]) -> Decision:
        return self._cell.decide(self._cell_settings, acks, data)

    def _send_sample(self, terminal: Terminal, estimate: Complex, wire_slot: int) -> tuple[int, list[Json]]:
        monitor, policy = self._monitor, self._scenario.lifecycle
        monitor.samples += 1
        monitor.observe(sample_error_db(self._active, estimate, self._push.rate), policy)
        if monitor.state == "drift" and policy.retrain:
            self._samples.append(estimate)
            if monitor.has_samples_to_retrain(policy):
                self._retrain()
        return len(pack({"slot": wire_slot, "channel": channel_to_map(estimate)})), monitor.events

    def _retrain(self) -> None:
        try:
            candidate, errors = retrain(self._active, alike_samples(self._samples), self._push.rate)
        except MlcfError as error:
            return self._monitor.end_retraining(None, str(error), {}, activated=False)
        if is_better := is_improvement(errors):
            # Reports in flight, and UEs that have not had the push yet, still use the older models.
            in_use = {self._active.id} | {terminal.in_use.encoder.model_id for terminal in self._terminals}
            in_use |= {report.model for each in self._terminals for _, report, _ in each.reporter.in_flight}
            self._cell.models = {key: self._cell.models[key] for key in in_use} | {candidate.id: candidate}
            self._active = candidate
            self._push = Assignment(candidate.encoder, self._push.rate, self._push.revision + 1)
        return self._monitor.end_retraining(candidate.id if is_better else None, None, errors, activated=is_better)
