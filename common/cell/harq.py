"""One UE's buffer at the BS, and its transport blocks on their way. No bit is ever lost or counted twice."""

from dataclasses import dataclass, field

ROUND_TRIP = 8
"""The least slots from a transmission to its repeat."""
MOST_TRANSMISSIONS = 4
PROCESSES = 16
"""The most blocks that one UE can have under way."""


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
    process: int = 0


@dataclass
class HarqBuffer:
    """Every bit is either `waiting`, `under_way` or `acknowledged`. A full buffer has infinitely many waiting."""

    waiting: float = 0
    acknowledged: int = 0
    unanswered: list[TransportBlock] = field(default_factory=list)
    failed: list[TransportBlock] = field(default_factory=list)

    @property
    def under_way(self) -> int:
        return sum(block.data for block in (*self.unanswered, *self.failed))

    @property
    def has_new_data(self) -> bool:
        """Whether bits are waiting, and a process is free for them."""
        return self.waiting > 0 and len(self.unanswered) + len(self.failed) < PROCESSES

    def due(self, slot: int) -> TransportBlock | None:
        """The oldest block that may be repeated in `slot`."""
        return self.failed[0] if self.failed and slot >= self.failed[0].last_slot + ROUND_TRIP else None

    def new_block(self, mcs: int, layers: int, elements: int, size: int) -> TransportBlock:
        """A block that is filled from the buffer, in the lowest free process."""
        data, taken = int(min(size, self.waiting)), 0
        self.waiting -= data
        for block in self.unanswered + self.failed:
            taken |= 1 << block.process
        process = (~taken & taken + 1).bit_length() - 1  # the lowest bit that is not set
        return TransportBlock(mcs, layers, elements, size, data, process=process)

    def send(self, block: TransportBlock, slot: int) -> None:
        """`block` is new or `due`."""
        if block.transmissions:
            self.failed.remove(block)
        block.transmissions, block.last_slot = block.transmissions + 1, slot
        self.unanswered.append(block)

    def awaiting(self, process: int) -> TransportBlock | None:
        """The block of `process`, if it has been sent and not yet answered."""
        for block in self.unanswered:
            if block.process == process:
                return block
        return None

    def answer(self, block: TransportBlock, decoded: bool) -> None:
        """Take the ACK or NACK of an unanswered `block`. One that is given up goes back into the buffer."""
        self.unanswered.remove(block)
        if decoded:
            self.acknowledged += block.data
        elif block.transmissions < MOST_TRANSMISSIONS:
            self.failed.append(block)
        else:
            self.waiting += block.data
