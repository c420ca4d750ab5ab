"""A cell whose BS runs in this process. The service takes the same steps, with this state in its store."""

from collections.abc import Sequence

from common.cell.scheduling import updated_averages
from common.cell.slot import Transmission, schedule
from common.core.types import Complex
from common.feedback.decoded import Decoded
from common.feedback.memory import DecoderStates, decode_held, latest_name
from common.feedback.model import Model
from common.feedback.reporter import Receipt
from common.feedback.wire import Report


class Cell:
    """It decodes each report once, with the one of `models` that it names. `known` has each UE's latest."""

    def __init__(self, model: Model) -> None:
        self.models = {model.id: model}
        self.known: dict[str, Decoded] = {}
        self._states: dict[str, DecoderStates] = {}
        self._average_rates: dict[str, float] = {}

    def receive(self, ue: str, wire: bytes, truth: Complex | None = None, *, keep: bool = True) -> Receipt:
        """Decode the bytes of a report, and score it on `truth`. Without `keep` the cell stays as it was."""
        report = Report.from_bytes(wire)
        decoded, states = decode_held(self.models[report.model], report, self._states.get(ue, ()))
        if keep:
            self.known[ue], self._states[ue] = decoded, states
        scores = decoded.score(truth) if truth is not None and truth.any() else None
        return Receipt(decoded.payload_bits, latest_name(states), scores, decoded)

    def forget(self, ue: str) -> None:
        """The UE has left."""
        self.known.pop(ue, None)
        self._states.pop(ue, None)

    def transmit(
        self, ues: Sequence[str], *, snr_db: float, max_ues: int | None = None, regularized: bool = False
    ) -> tuple[Sequence[str], Transmission]:
        """The UEs that are served, and their precoder. With `max_ues` the scheduler chooses among `ues`."""
        group = ues
        if max_ues:
            averages = [self._average_rates.get(ue, 0.0) for ue in ues]
            chosen = schedule([self.known[ue] for ue in ues], averages, size=min(max_ues, len(ues)), snr_db=snr_db)
            group = [ues[place] for place in chosen]
        sent = Transmission([self.known[ue] for ue in group], rank_snr_db=snr_db, regularized=regularized)
        if max_ues:
            believed = dict(zip(group, sent.predict(snr_db)[0].tolist(), strict=True))
            self._average_rates = updated_averages(self._average_rates, ues, believed)
        return group, sent
