"""The link over HTTP, to a real base station."""

from common.cell.slot import SlotResult
from common.core.types import Complex, Json
from common.feedback.reporter import Receipt
from common.feedback.wire import Report, channel_to_map
from emulator.scenario.emulation import Emulation, Terminal
from emulator.scenario.population import Population
from emulator.scenario.schema import Scenario
from emulator.station.control import Operator
from ue_client import Assignment, Fleet


class Link(Emulation):
    """Without an `operator` the UEs only report. With `own_station`, emulated time stands still while it retrains."""

    def __init__(
        self, scenario: Scenario, population: Population, fleet: Fleet, operator: Operator | None, *, own_station: bool
    ) -> None:
        self._fleet, self._operator, self._own_station = fleet, operator, own_station
        self._cell = fleet.ues[0].cell
        super().__init__(scenario, population, max(ue.next_slot for ue in fleet))

    def _latest_push(self, number: int) -> Assignment:
        return self._fleet.ues[number].assignment()

    def _deliver(self, terminal: Terminal, truth: Complex, report: Report) -> Receipt:
        return self._fleet.ues[terminal.number].uplink(report, truth)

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
            request["schedule"] = {"max_ues": self._group_size, "snr_db": scenario.snr_db}
            served = request["schedule"]["group"] = self._operator.schedule(self._cell, **request)
        request["truth"] = {name: channel_to_map(self._members[name].truth(slot)) for name in served}
        if offsets := self._mcs_offsets_db:
            request["mcs_offset_db"] = offsets
        answer = self._operator.precode(self._cell, snr_db=scenario.snrs_db, rank_snr_db=scenario.snr_db, **request)
        return SlotResult.from_dict(answer)
