"""One UE's buffer at the BS, and its transport blocks on their way. No bit is ever lost or counted twice."""

from collections import deque
from dataclasses import dataclass

ACK_DELAY = 4
"""Slots from a transmission until the BS knows how it went."""
ROUND_TRIP = 8
"""The least slots from a transmission to its repeat."""
MOST_TRANSMISSIONS = 4


@dataclass(eq=False)
class TransportBlock:
    """`data` of its `size` bits come from the buffer, and the rest is padding."""

    mcs: int
    layers: int
    elements: int
    """The resource elements in a resource block for which it was coded."""
    size: int
    data: int
    transmissions: int = 0
    last_slot: int = 0
    offset_db: float = 0
    """The outer loops' correction with which its MCS was chosen."""


class Harq:
    """Every bit is either `waiting`, `under_way` or `acknowledged`. A full buffer has infinitely many waiting."""

    def __init__(self, waiting: float) -> None:
        self.waiting, self.acknowledged = waiting, 0
        self._unanswered: deque[tuple[TransportBlock, bool]] = deque()
        self._failed: deque[TransportBlock] = deque()

    @property
    def under_way(self) -> int:
        return sum(block.data for block, _ in self._unanswered) + sum(block.data for block in self._failed)

    def due(self, slot: int) -> TransportBlock | None:
        """The oldest block that may be repeated in `slot`."""
        return self._failed[0] if self._failed and slot >= self._failed[0].last_slot + ROUND_TRIP else None

    def new_block(self, mcs: int, layers: int, elements: int, size: int) -> TransportBlock:
        """A block that is filled from the buffer."""
        data = int(min(size, self.waiting))
        self.waiting -= data
        return TransportBlock(mcs, layers, elements, size, data)

    def sent(self, block: TransportBlock, slot: int, decoded: bool) -> None:
        """The UE's answer starts on its way. Nothing acts on it before `answers` gives it."""
        if block.transmissions:
            self._failed.remove(block)
        block.transmissions, block.last_slot = block.transmissions + 1, slot
        self._unanswered.append((block, decoded))

    def answers(self, slot: int) -> list[tuple[TransportBlock, bool]]:
        """The ACKs and NACKs that have arrived by `slot`. A block that is given up goes back into the buffer."""
        arrived = []
        while self._unanswered and self._unanswered[0][0].last_slot + ACK_DELAY <= slot:
            block, decoded = self._unanswered.popleft()
            if decoded:
                self.acknowledged += block.data
            elif block.transmissions < MOST_TRANSMISSIONS:
                self._failed.append(block)
            else:
                self.waiting += block.data
            arrived.append((block, decoded))
        return arrived
