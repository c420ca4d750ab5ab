"""One cell's downlink in a scenario: its BS decides each slot, and the true channels say which blocks get through."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from common.air.harq import AckDelay, SoftBits
from common.cell.decision import Ack, Decision, Grant
from common.mimo.precoding import sinr
from emulator.scenario.population import UeChannel

Decide = Callable[[int, Sequence[Ack], Mapping[str, float]], Decision]
"""The BS, from the number of a slot, the ACKs and the new data."""


class Block(NamedTuple):
    grant: Grant
    decoded: bool


class Downlink:
    """All `members` have full buffers."""

    def __init__(self, members: Mapping[str, UeChannel], decide: Decide) -> None:
        self._members, self._decide = members, decide
        self._acks, self._soft, self._decided = AckDelay(), defaultdict[str, SoftBits](SoftBits), 0

    def step(self, slot: int, snr_db: float) -> list[Block]:
        """The blocks that are sent in the scenario's `slot`."""
        data = {} if self._decided else dict.fromkeys(self._members, math.inf)
        decision, blocks = self._decide(self._decided, self._acks.arriving, data), []
        if decision.beams is not None:
            truths = [self._members[grant.ue].truth(slot) for grant in decision.grants]
            beams = decision.beams[np.arange(truths[0].shape[1]) // decision.subband_rows]
            [ratios] = sinr(truths, beams, snr_db, [grant.layers for grant in decision.grants])
            for grant in decision.grants:
                own, draw = ratios[grant.first_layer :][: grant.layers], self._members[grant.ue].block_draw(slot)
                blocks.append(Block(grant, self._soft[grant.ue].decodes(grant, own, draw)))
        self._acks.end_slot([Ack(grant.ue, grant.process, decoded) for grant, decoded in blocks])
        self._decided += 1
        return blocks
