"""The direct link: the base station's maths in this process, on the same report bytes that HTTP would carry."""

from collections import deque

from common.cell import slot as maths
from common.cell.scheduling import updated_averages
from common.codecs import FeedbackRate
from common.core.errors import MlcfError, SettingsError
from common.core.packing import pack
from common.core.types import Complex, Json
from common.feedback.decoded import Decoded
from common.feedback.memory import DecoderStates, decode_held, latest_name
from common.feedback.model import Model
from common.feedback.wire import Report, channel_to_map
from common.training.drift import Monitor, alike_samples, sample_error_db
from common.training.learning import retrain
from emulator.scenario.emulation import Emulation, Terminal
from emulator.scenario.population import Population
from emulator.scenario.schema import Scenario
from ue_client import Assignment


class DirectLink(Emulation):
    """Each report is decoded once, when it arrives."""

    def __init__(self, scenario: Scenario, population: Population, model: Model, rate: FeedbackRate) -> None:
        self._models, self._active = {model.id: model}, model
        self._push = Assignment(model.encoder, rate, 1)
        self._known: dict[str, Decoded] = {}
        self._held: dict[str, DecoderStates] = {}
        self._averages: dict[str, float] = {}
        self._monitor = Monitor(revision=1)
        self._samples: deque[Complex] = deque(maxlen=scenario.lifecycle.samples)
        self.stored = 0
        super().__init__(scenario, population)
        if min(self._group_size, len(self._members)) > self._tx:
            raise SettingsError(f"zero-forcing serves at most {self._tx} UEs with {self._tx} antennas: lower max_ues")

    def _latest_push(self, number: int) -> Assignment:
        return self._push

    def _deliver(self, terminal: Terminal, report: Report, truth: Complex) -> Json:
        name, received = terminal.member.name, Report.from_bytes(report.to_bytes())
        known, self._held[name] = decode_held(self._models[received.model], received, self._held.get(name, ()))
        self._known[name] = known
        self.stored += 1
        scores = known.score(truth).as_dict() if truth.any() else {}
        return {"payload_bits": known.payload_bits, "memory": latest_name(self._held[name]), **scores}

    def _precode(self, slot: int) -> Json:
        scenario, names = self._scenario, list(self._members)
        known, is_scheduled = [self._known[name] for name in names], self._needs_scheduling
        if is_scheduled:
            averages = [self._averages.get(name, 0.0) for name in names]
            group = maths.schedule(known, averages, size=min(self._group_size, len(names)), snr_db=scenario.snr_db)
            names, known = [names[ue] for ue in group], [known[ue] for ue in group]
        sent = maths.Transmission(known, rank_snr_db=scenario.snr_db, regularized=scenario.precoding.regularized)
        if is_scheduled:
            believed = dict(zip(names, sent.predict(scenario.snr_db)[0].tolist(), strict=True))
            self._averages = updated_averages(self._averages, self._members, believed)
        truths = [self._members[name].truth(slot) for name in names]
        return {
            "ues": [
                {"ue": name, "rank": rank, **each.in_use(truth)}
                for name, rank, each, truth in zip(names, sent.ranks, known, truths, strict=True)
            ],
            "se": maths.describe_rates(names, scenario.snrs_db, sent.score(truths, scenario.snrs_db)),
        }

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
        is_better = errors["candidate_error_db"] < errors["active_error_db"]
        if is_better:
            # Reports in flight, and UEs that have not had the push yet, still use the older models.
            in_use = {terminal.in_use.encoder.model_id for terminal in self._terminals}
            in_use |= {report.model for arriving in self._in_flight.values() for _, report, _ in arriving}
            self._models = {key: self._models[key] for key in in_use | {self._active.id}} | {candidate.id: candidate}
            self._active, self._push = (
                candidate,
                Assignment(candidate.encoder, self._push.rate, self._push.revision + 1),
            )
        return self._monitor.end_retraining(candidate.id if is_better else None, None, errors, activated=is_better)
