"""From reports and ACKs to an MCS. Nothing here ever sees a true channel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from common.core.jit import in_place
from common.core.types import Complex, Integers, Real
from common.link.block_errors import MCS_SINR_DB
from common.link.selection import last_row
from common.link.tables import MAX_BLOCKS, MCS_ORDERS

TARGET_BLER = 0.1
HIGHEST_MCS = len(MCS_ORDERS) - 1
_LARGEST_OFFSET_DB = 20
_LEAKAGE, _LEAST_ERROR = 2, 0.05


def leakage(sgcs: float, ports: int) -> float:
    """ε: the share of another UE's beam that a UE is expected to pick up, although its report says that it is nulled.

    It grows with what the codec loses, 1 - `sgcs`, and has a floor for the noise of the estimate.
    """
    return _LEAKAGE * (1 - sgcs + _LEAST_ERROR) / ports


def leakage_at_rank(leakage: float, rank: int, rx: int, others: int) -> float:
    """ε for a UE with `rx` antennas that gets `rank` layers, in a cell in which so many `others` have data.

        ε (rx / (rx - rank + 1))^min(others / rx, 2)

    A receiver cancels much of what leaks in with the antennas that its own layers leave spare, and each further layer
    takes one of those. That costs little while few beams leak.
    """
    return float(leakage * (rx / max(rx - rank + 1, 1)) ** min(others / rx, 2))


def expected_sinr(layers: Sequence[Complex], beams: Complex, leaks: Sequence[float]) -> list[Real]:
    """Each UE's SINR [layer, subband] as the BS foresees it, from its `Decoded.cqi_layers` [layer, subband, tx].

        SINR_l = |h_l p_l|² / (1 + Σ_m (|h_l p_m|² + ε ‖h_l‖² / L))

    The sum runs over the layers of the other UEs, of the L `beams` [subband, tx, L] in all. `leaks` has each UE's ε.
    """
    rows, ends = np.concatenate(layers, dtype=np.complex128), list(accumulate(map(len, layers)))
    sinr = np.empty(rows.shape[:2])
    _expect(rows, rows.swapaxes(0, 1) @ beams, np.array(ends), np.array(leaks, float), sinr)
    return [sinr[start:end] for start, end in pairwise([0, *ends])]


@in_place
def _expect(rows: Complex, coupling: Complex, ends: Integers, leaks: Real, sinr: Real) -> None:
    start = 0
    for ue, end in enumerate(ends):
        for layer in range(start, end):
            for subband in range(rows.shape[1]):
                power = disturbance = 0.0
                for value in rows[layer, subband]:
                    power += value.real**2 + value.imag**2
                for other in range(len(rows)):
                    value = coupling[subband, layer, other]
                    if not start <= other < end:
                        disturbance += value.real**2 + value.imag**2 + leaks[ue] * power / len(rows)
                own = coupling[subband, layer, layer]
                sinr[layer, subband] = (own.real**2 + own.imag**2) / (1 + disturbance)
        start = end


def choose_mcs(sinr: Real, offset_db: float = 0) -> int:
    """The highest MCS that `sinr`, raised by `offset_db`, carries with at most 10% errors, or else the lowest."""
    return max(last_row(sinr.ravel() * np.float64(10 ** (offset_db / 10)), MCS_ORDERS, MCS_SINR_DB), 0)


def resource_blocks(rows: int) -> int:
    """A row of a channel is a resource block of 180 kHz, or a subcarrier if no carrier has so many blocks."""
    return rows if rows <= MAX_BLOCKS else rows // 12


@dataclass
class OuterLoop:
    """A correction of the expected SINR that holds the errors of first transmissions at `TARGET_BLER`.

        offset ← offset + step (target - error)

    The step in dB starts at `first_step_db` and falls with the root of the count, down to `least_step_db`.
    """

    first_step_db: float = 5.0
    least_step_db: float = 0.5
    offset_db: float = 0.0
    count: int = 0

    def update(self, error: float, mcs: int, since_db: float = 0) -> None:
        """Take in a block's `error`: 1 for a NACK, 0 for an ACK, or its probability.

        The offset has moved by `since_db` since the block was sent. If it has fallen, earlier NACKs have answered
        the same error already, and so this one takes a smaller step.
        """
        change = TARGET_BLER - error
        if change * self.offset_db >= 0 and mcs == (HIGHEST_MCS if change > 0 else 0):
            return  # the table ends here, and the offset must not run away
        self.count += 1
        step_db = self.first_step_db / math.sqrt(self.count) + (since_db if change < 0 and since_db < 0 else 0)
        self.offset_db += change * (step_db if step_db > self.least_step_db else self.least_step_db)
        if abs(self.offset_db) > _LARGEST_OFFSET_DB:
            self.offset_db = math.copysign(_LARGEST_OFFSET_DB, self.offset_db)
