"""The UEs' end of HARQ: their soft bits, and their ACKs on the way to the BS."""

from collections import deque

from common.cell.decision import Ack, Grant
from common.core.types import Real
from common.link.block_errors import block_error_rate, block_sinr_db
from common.link.tables import MCS_ORDERS

ACK_DELAY = 4
"""Slots from a transmission until the BS knows how it went."""
_ORDERS = MCS_ORDERS.tolist()


class SoftBits:
    """What one UE has gathered of the blocks that it could not decode, by HARQ process."""

    def __init__(self) -> None:
        self._gathered: dict[int, tuple[Real, int]] = {}

    def decodes(self, grant: Grant, sinr: Real, draw: float) -> bool:
        """Whether the block gets through at `sinr` [layer, subcarrier], for a uniform random `draw` from 0 to 1.

        Repeats are Chase-combined: their SINRs add up on each of the elements that the block was coded for.
        """
        earlier = self._gathered.pop(grant.process, None)
        combined, elements = sinr, grant.elements
        if earlier and grant.transmission:
            combined, elements = earlier[0].copy(), earlier[1]
            combined[: len(sinr)] += sinr * min(grant.elements / elements, 1)
        effective_db = block_sinr_db(combined.ravel(), _ORDERS[grant.mcs])
        decoded = draw >= block_error_rate(effective_db, grant.mcs, grant.size)
        if not decoded:
            self._gathered[grant.process] = combined, elements
        return decoded


class AckDelay:
    """The ACKs of one cell's UEs between their transmission and the slot that hears of them."""

    def __init__(self) -> None:
        self._slots: deque[list[Ack]] = deque([[] for _ in range(ACK_DELAY)], ACK_DELAY)

    @property
    def arriving(self) -> list[Ack]:
        """Those that the BS gets before it decides the next slot."""
        return self._slots[0]

    def end_slot(self, answers: list[Ack]) -> None:
        """`answers` are to the grants of the slot that has just been sent."""
        self._slots.append(answers)
