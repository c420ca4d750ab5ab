"""All that a cell remembers between slots. It is plain data, so the service keeps it in its store."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from common.cell.decision import Ack
from common.cell.harq import HarqBuffer, TransportBlock
from common.cell.link_adaptation import OuterLoop
from common.cell.reported import ReportedChannel
from common.core.errors import SettingsError
from common.core.packing import array_from_map, array_to_map, pack, unpack
from common.core.types import Json
from common.feedback.decoded import Decoded

VERSION = 1
_FIRST_OFFSET_DB = 3
"""An offset falls nine times as fast as it rises, so it starts high."""


@dataclass
class UeState:
    """A UE that has been given data."""

    last_served: int
    mcs: int | None = None
    """Of its last grant."""
    buffer: HarqBuffer = field(default_factory=HarqBuffer)
    loop: OuterLoop = field(default_factory=lambda: OuterLoop(offset_db=_FIRST_OFFSET_DB))
    channel: ReportedChannel | None = None


@dataclass
class CellState:
    """A slot gives it new data, reports and ACKs, and then `decide` runs on it."""

    slot: int = 0
    """The one to decide next."""
    ues: dict[str, UeState] = field(default_factory=dict)
    averages: dict[str, float] = field(default_factory=dict)
    """The bits a slot that each UE has lately been given."""
    loop: OuterLoop = field(default_factory=lambda: OuterLoop(first_step_db=1, least_step_db=0.1))
    """What all UEs have in common is learned sooner together, and a new UE starts from it."""
    delivered_bits: int = 0
    blocks: int = 0
    errors: int = 0
    """The NACKs among the `blocks`, which are the first transmissions that were answered."""

    def add_data(self, ue: str, bits: float) -> None:
        """So many more `bits` wait for `ue`. Infinitely many make a full buffer."""
        self.ues.setdefault(ue, UeState(self.slot)).buffer.waiting += bits

    def lacks_report(self, ue: str, slot: int) -> bool:
        """Whether `ue` has been given data, and its report of `slot` is news."""
        return ue in self.ues and not ((channel := self.ues[ue].channel) and channel.slot == slot)

    def take_report(self, ue: str, known: Decoded, slot: int, snr_db: float) -> None:
        """See `ReportedChannel.of`."""
        self.ues[ue].channel = ReportedChannel.of(known, slot, snr_db, self.ues[ue].channel)

    def take_acks(self, acks: Sequence[Ack]) -> None:
        """Free or requeue the blocks, and correct the outer loops. `SettingsError` leaves the state as it was."""
        answered: dict[TransportBlock, Ack] = {}
        for ack in acks:
            block = self.ues[ack.ue].buffer.awaiting(ack.process) if ack.ue in self.ues else None
            if block is None or block in answered:
                raise SettingsError(
                    f"no grant of UE {ack.ue!r} waits for an ACK in the process {ack.process}: answer each grant "
                    "once, in a later slot"
                )
            answered[block] = ack
        for block, (ue, _, decoded) in answered.items():
            self.ues[ue].buffer.answer(block, decoded)
            self.delivered_bits += block.data * decoded
            if block.transmissions == 1:
                self.blocks, self.errors = self.blocks + 1, self.errors + (not decoded)
                since_db = self.offset_db(ue) - block.offset_db
                for loop in self.ues[ue].loop, self.loop:
                    loop.update(not decoded, block.mcs, since_db)

    def release(self, ue: str) -> None:
        """`ue` has left. It gets no more grants. While some await their ACKs it is remembered: call this again."""
        if state := self.ues.get(ue):
            state.buffer.waiting, state.buffer.failed, state.channel = 0, [], None
            if not state.buffer.unanswered:
                del self.ues[ue]

    def offset_db(self, ue: str) -> float:
        """The outer loops' correction of the SINR that `ue` is expected to have."""
        return self.loop.offset_db + self.ues[ue].loop.offset_db

    def to_bytes(self) -> bytes:
        return pack({"version": VERSION, **vars(self)}, default=_plain)

    @classmethod
    def from_bytes(cls, data: bytes) -> "CellState":
        fields = unpack(data)
        if (version := fields.pop("version")) != VERSION:
            raise SettingsError(f"the cell's state has version {version}: upgrade mlcf-link")
        ues = {name: _ue_state(ue) for name, ue in fields["ues"].items()}
        return cls(**fields | {"ues": ues, "loop": OuterLoop(**fields["loop"])})


def _plain(value: Any) -> Json:
    return array_to_map(value) if isinstance(value, np.ndarray) else vars(value)


def _ue_state(fields: Json) -> UeState:
    blocks = {key: [TransportBlock(**block) for block in fields["buffer"][key]] for key in ("unanswered", "failed")}
    if channel := fields["channel"]:
        channel = ReportedChannel(**channel | {"rows": array_from_map(channel["rows"])})
    parts = {"buffer": HarqBuffer(**fields["buffer"] | blocks), "loop": OuterLoop(**fields["loop"]), "channel": channel}
    return UeState(**fields | parts)
