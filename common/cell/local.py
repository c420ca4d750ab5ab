"""A cell whose BS runs in this process. The service takes the same steps, with the same state in its store."""

from collections.abc import Mapping, Sequence

from common.cell.decide import CellSettings, decide
from common.cell.decision import Ack, Decision
from common.cell.state import CellState
from common.feedback.decoded import Decoded
from common.feedback.memory import DecoderStates, decode_held, latest_name
from common.feedback.model import Model
from common.feedback.parts import OUR_PARTS, Parts
from common.feedback.reporter import UplinkReceipt
from common.feedback.wire import Report


class LocalCell:
    """It decodes each report once, with the one of `models` that it names. `known` has each UE's latest."""

    def __init__(self, model: Model, parts: Parts = OUR_PARTS) -> None:
        self.models, self.state, self._parts = {model.id: model}, CellState(), parts
        self.known: dict[str, Decoded] = {}
        self._news: dict[str, int] = {}
        """The slots of the reports that `state` has yet to take."""
        self._held: dict[str, DecoderStates] = {}

    def receive(self, ue: str, wire: bytes, *, keep: bool = True) -> UplinkReceipt:
        """Decode the bytes of a report. Without `keep` the cell stays as it was."""
        report = Report.from_bytes(wire)
        return self._take(ue, report, *decode_held(self.models[report.model], report, self._held.get(ue, ())), keep)

    @staticmethod
    def receive_together(model: Model, arrivals: Sequence[tuple["LocalCell", str, bytes]]) -> list[UplinkReceipt]:
        """`receive` for each cell, UE and report of one `model`. Without memory they are decoded as one batch."""
        if model.spec.memory or not arrivals:
            return [cell.receive(ue, wire) for cell, ue, wire in arrivals]
        reports = [Report.from_bytes(wire) for *_, wire in arrivals]
        each = zip(arrivals, reports, model.decode_batch(reports), strict=True)
        return [cell._take(ue, report, decoded, (), True) for (cell, ue, _), report, decoded in each]

    def _take(self, ue: str, report: Report, decoded: Decoded, held: DecoderStates, keep: bool) -> UplinkReceipt:
        if keep:
            self._news[ue] = report.slot
            self.known[ue], self._held[ue] = decoded, held
        return UplinkReceipt(decoded.payload_bits, latest_name(held), decoded=decoded)

    def decide(self, settings: CellSettings, acks: Sequence[Ack], data: Mapping[str, float]) -> Decision:
        """The next slot, after these `acks` and so many bits of new `data` for each UE."""
        state = self.state
        state.take_acks(acks)
        for ue, bits in data.items():
            state.add_data(ue, bits)
        for ue in [ue for ue in self._news if ue in state.ues]:
            state.take_report(ue, self.known[ue], self._news.pop(ue), settings.snr_db)
        return decide(state, settings, self._parts)

    def forget(self, ue: str) -> None:
        """The UE has left."""
        for by_ue in self.known, self._news, self._held:
            by_ue.pop(ue, None)
        self.state.release(ue)
