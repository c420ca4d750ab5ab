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
        self._slots: dict[str, int] = {}
        self._held: dict[str, DecoderStates] = {}

    def receive(self, ue: str, wire: bytes, *, keep: bool = True) -> UplinkReceipt:
        """Decode the bytes of a report. Without `keep` the cell stays as it was."""
        report = Report.from_bytes(wire)
        decoded, held = decode_held(self.models[report.model], report, self._held.get(ue, ()))
        if keep:
            self.known[ue], self._slots[ue], self._held[ue] = decoded, report.slot, held
        return UplinkReceipt(decoded.payload_bits, latest_name(held), decoded=decoded)

    def decide(self, settings: CellSettings, acks: Sequence[Ack], data: Mapping[str, float]) -> Decision:
        """The next slot, after these `acks` and so many bits of new `data` for each UE."""
        state = self.state
        state.take_acks(acks)
        for ue, bits in data.items():
            state.add_data(ue, bits)
        for ue, slot in self._slots.items():
            if state.lacks_report(ue, slot):
                state.take_report(ue, self.known[ue], slot, settings.snr_db)
        return decide(state, settings, self._parts)

    def forget(self, ue: str) -> None:
        """The UE has left."""
        for by_ue in self.known, self._slots, self._held:
            by_ue.pop(ue, None)
        self.state.release(ue)
