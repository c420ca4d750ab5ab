"""Release 0.3's classes of `common.cell`, in which the BS and the air were one, on top of today's."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

from common.air import receiver, shannon
from common.air.harq import ACK_DELAY
from common.air.receiver import ESTIMATION_GAIN, INTERFERER_SLOTS, STRONG_INTERFERERS, Air  # noqa: F401
from common.cell import decision
from common.cell.decide import CellSettings, decide
from common.cell.group import Group, choose_group
from common.cell.harq import HarqBuffer, TransportBlock
from common.cell.link_adaptation import OuterLoop
from common.cell.local import LocalCell
from common.cell.reported import ReportedChannel
from common.cell.schedulers import updated_averages
from common.cell.schedulers.proportional_fair import greedy_proportional_fair
from common.cell.state import CellState, UeState
from common.core.types import Complex, Real
from common.feedback.decoded import Decoded
from common.feedback.model import Model
from common.feedback.parts import WaitingUe
from common.feedback.reporter import UplinkReceipt
from common.mimo.precoding import Snrs


class Transmission(Group):
    """A `Group` that scores itself. A scheduler that has chosen each UE's `layers` passes them in."""

    def __init__(
        self,
        known: Sequence[Decoded],
        *,
        rank_snr_db: float = 0,
        regularized: bool = False,
        normalize: bool = False,
        layers: Sequence[Complex] | None = None,
    ) -> None:
        super().__init__(known, rank_snr_db=rank_snr_db, regularized=regularized, normalize=normalize)
        if layers:
            self._layers, self.ranks, self._alike, self._beams = list(layers), list(map(len, layers)), 1, {}

    def achieved(self, truths: Sequence[Complex], snr_db: Snrs) -> Real:
        return shannon.achieved(self, truths, snr_db)

    def score(self, truths: Sequence[Complex], snr_db: Snrs) -> dict[str, Real]:
        return shannon.score(self, truths, snr_db)

    def result(
        self,
        ues: Sequence[str],
        truths: Sequence[Complex | None],
        snr_db: Sequence[float],
        mcs_offsets_db: Mapping[str, float] | None = None,
    ) -> shannon.SlotResult:
        return shannon.slot_result(self, ues, truths, snr_db, mcs_offsets_db or {})


class Cell(LocalCell):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._average_rates: dict[str, float] = {}

    def receive(self, ue: str, wire: bytes, truth: Complex | None = None, *, keep: bool = True) -> UplinkReceipt:
        receipt = super().receive(ue, wire, keep=keep)
        is_scored = receipt.decoded and truth is not None and truth.any()
        return replace(receipt, scores=receipt.decoded.score(truth)) if is_scored else receipt  # type: ignore[union-attr, arg-type]

    def transmit(
        self, ues: Sequence[str], *, snr_db: float, max_ues: int | None = None, regularized: bool = False
    ) -> tuple[Sequence[str], Transmission]:
        group = ues
        if max_ues:
            known, averages = [self.known[ue] for ue in ues], [self._average_rates.get(ue, 0.0) for ue in ues]
            group = [ues[at] for at in choose_group(known, averages, size=min(max_ues, len(ues)), snr_db=snr_db)]
        sent = Transmission([self.known[ue] for ue in group], rank_snr_db=snr_db, regularized=regularized)
        if max_ues:
            believed = dict(zip(group, sent.predict(snr_db)[0].tolist(), strict=True))
            self._average_rates = updated_averages(self._average_rates, ues, believed)
        return group, sent


def choose_ranks(
    layers: Sequence[Complex],
    weights: Sequence[float],
    offsets_db: Sequence[float],
    fixed: int,
    elements: Sequence[int],
    leaks: Sequence[float],
) -> list[int]:
    each = enumerate(zip(layers, weights, offsets_db, leaks, strict=True))
    ues = [
        WaitingUe(rows, 1 / (weight or 1e-300), repeats=place < fixed, offset_db=offset_db, leakage=(leak,) * len(rows))
        for place, (rows, weight, offset_db, leak) in each
    ]
    return greedy_proportional_fair(ues, elements)


class Harq(HarqBuffer):
    """A buffer that is told how a block went when it is sent, and delays that answer itself."""

    def __init__(self, waiting: float) -> None:
        super().__init__(waiting)
        self._decoded: dict[TransportBlock, bool] = {}

    def send(self, block: TransportBlock, slot: int) -> None:
        self.granted = block

    def sent(self, block: TransportBlock, slot: int, decoded: bool) -> None:
        super().send(block, slot)
        self._decoded[block] = decoded

    def answers(self, slot: int) -> list[tuple[TransportBlock, bool]]:
        arrived = self.arrived(slot)
        for block, decoded in arrived:
            self.answer(block, decoded)
        return arrived

    def arrived(self, slot: int) -> list[tuple[TransportBlock, bool]]:
        return [(block, self._decoded.pop(block)) for block in self.unanswered if block.last_slot + ACK_DELAY <= slot]


class UeLink:
    def __init__(self, sgcs: float) -> None:
        self.loop: OuterLoop = UeState(0).loop
        self.channel: ReportedChannel | None = None
        self._sgcs, self._latest = sgcs, object()

    def take(self, known: Decoded) -> None:
        if known is not self._latest:
            self._latest, trusted = known, copy(known)
            trusted.usual_sgcs = self._sgcs
            self.channel = ReportedChannel.of(trusted, 0, 0, self.channel)
            self.layers, self.leak = self.channel.rows.astype(complex), self.channel.leakage


class Grant(NamedTuple):
    ue: str
    block: TransportBlock
    layers: range
    elements: int


@dataclass(frozen=True)
class MacSettings:
    blocks: int
    ports: int
    period: int
    max_layers: int
    sgcs: float


class Mac:
    def __init__(self, settings: MacSettings) -> None:
        self.buffers: dict[str, Harq] = {}
        self._links: dict[str, UeLink] = {}
        self._state, self._sgcs = CellState(), settings.sgcs
        self._settings = CellSettings.model_construct(period=settings.period, max_layers=settings.max_layers)

    def admit(self, ue: str, bits: float) -> None:
        self.buffers[ue], self._links[ue] = Harq(bits), UeLink(self._sgcs)
        self._state.ues[ue] = UeState(self._state.slot, buffer=self.buffers[ue])

    def release(self, ue: str) -> None:
        del self.buffers[ue], self._links[ue], self._state.ues[ue]

    def decide(self, slot: int, known: Mapping[str, Decoded]) -> tuple[list[Grant], Complex | None]:
        self._state.slot, buffers = slot, self.buffers
        self._state.take_acks(
            [decision.Ack(ue, b.process, ok) for ue in buffers for b, ok in buffers[ue].arrived(slot)]
        )
        for ue, link in self._links.items():
            if ue in known:
                link.take(known[ue])
            self._state.ues[ue].channel = link.channel if ue in known else None
        decided = decide(self._state, self._settings)
        return [
            Grant(g.ue, buffers[g.ue].granted, range(g.first_layer, g.first_layer + g.layers), g.elements)
            for g in decided.grants
        ], decided.beams


class Receiver(receiver.Receiver):
    def decodes(self, grant: Grant, sinr: Real) -> bool:  # type: ignore[override]
        block = grant.block
        sizes = block.mcs, block.size, block.data, grant.elements
        return super().decodes(decision.Grant(grant.ue, id(block), 1, 0, block.layers, *sizes), sinr)
