"""The link over HTTP, to a real base station."""

import secrets
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from common.air.shannon import SlotResult
from common.cell.decision import Ack, Decision
from common.codecs import FeedbackRate
from common.core.errors import LinkError
from common.core.notices import warn
from common.core.types import Complex, Json
from common.feedback.reporter import UplinkReceipt
from common.feedback.wire import Report, channel_to_map
from common.mimo.rank_choice import USUAL_DOWNLINK, ExpectedDownlink
from emulator.scenario.emulation import Emulation, Terminal
from emulator.scenario.population import Population
from emulator.scenario.schema import Scenario
from emulator.station.control import Operator
from ue_client import Assignment, Fleet
from ue_client.connection import cell_path


class HttpLink(Emulation):
    """Without an `operator` the UEs only report. With `own_station`, emulated time stands still while it retrains."""

    def __init__(
        self, scenario: Scenario, population: Population, fleet: Fleet, operator: Operator | None, *, own_station: bool
    ) -> None:
        self._fleet, self._operator, self._own_station = fleet, operator, own_station
        self._cell = fleet.ues[0].cell
        self._can_decide, self._run = operator is not None, f"ues-{secrets.token_hex(4)}"
        self._overruled: Assignment | None = None
        super().__init__(scenario, population, max(ue.next_slot for ue in fleet))

    def close(self) -> None:
        """The cell forgets these UEs' buffers, if it can be reached."""
        if self._operator and self._has_throughput:
            with suppress(LinkError):
                self._operator.request(
                    "DELETE", cell_path(self._cell, "slots"), params={"run": self._run}, patience_s=2
                )

    def _rate(self, push: Assignment) -> FeedbackRate:
        """In somebody's cell, UEs that were told to send a CQI do so whatever it asks for."""
        own = self._scenario.feedback.cqi
        if self._own_station or own in (None, push.rate.cqi):
            return push.rate
        if push.rate.cqi and not (self._overruled and self._overruled.rate == push.rate):
            self._overruled = push
            warn(f"The cell asks for a {push.rate.cqi} CQI, but these UEs were told to send a {own} one.")
        return replace(push.rate, cqi=own)

    def _expected_downlink(self, number: int) -> ExpectedDownlink:
        """UEs that only report are told by their receipts. The others know the air that they are in."""
        told = self._fleet.ues[number].downlink
        return super()._expected_downlink(number) if self._operator or told is USUAL_DOWNLINK else told

    def _decide(self, slot: int, acks: Sequence[Ack], data: Mapping[str, float]) -> Decision:
        assert self._operator
        answer = self._operator.decide(self._cell, slot, acks, data, run=self._run, **self._cell_settings.model_dump())
        self._snr_db = self._scenario.snr_db if answer["snr_db"] is None else answer["snr_db"]
        return Decision.from_dict(answer)

    def _latest_push(self, number: int) -> Assignment:
        return self._fleet.ues[number].assignment()

    def _deliver(self, terminal: Terminal, truth: Complex, report: Report) -> UplinkReceipt:
        snr_db = self._expected_downlink(terminal.number).snr_db
        return self._fleet.ues[terminal.number].uplink(report, truth, snr_db)

    def _send_sample(self, terminal: Terminal, estimate: Complex, wire_slot: int) -> tuple[int, list[Json]]:
        answer = self._fleet.ues[terminal.number].send_sample(estimate, slot=wire_slot)
        monitor = answer["monitor"]
        if not (self._own_station and self._operator):
            return answer["bytes"], []
        if monitor["state"] == "retraining":
            self._operator.wait_for_training(monitor["job"])
            self._fleet.wait_for_model(revision=self._operator.cell(self._cell)["revision"])
            monitor = self._operator.monitor(self._cell)
        return answer["bytes"], monitor["events"]

    def _precode(self, slot: int) -> SlotResult | None:
        if not self._operator:
            return None
        scenario, served = self._scenario, list(self._members)
        request: Json = {"ues": served, "regularized": scenario.precoding.regularized, "normalize": False}
        if self._needs_scheduling:  # a request of its own, so that only the served UEs' truth is uploaded
            request["schedule"] = {"max_ues": self._group_size, "snr_db": self._snr_db}
            served = request["schedule"]["group"] = self._operator.schedule(self._cell, **request)
        request["truth"] = {name: channel_to_map(self._members[name].truth(slot)) for name in served}
        answer = self._operator.precode(self._cell, snr_db=scenario.snrs_db, rank_snr_db=self._snr_db, **request)
        return SlotResult.from_dict(answer)
