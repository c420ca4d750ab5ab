"""From reports and ACKs to an MCS. Nothing here ever sees a true channel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from common.core.types import Complex, Json, Real
from common.feedback.decoded import Decoded
from common.link.block_errors import MCS_SINR_DB, block_error_rate, effective_sinr_db
from common.link.selection import highest_supported
from common.link.tables import MAX_BLOCKS, MCS_ORDERS, transport_block_bits
from common.mimo.layers import Directions, subspace_similarity

TARGET_BLER = 0.1
HIGHEST_MCS = len(MCS_ORDERS) - 1
_LARGEST_OFFSET_DB = 20
_FIRST_OFFSET_DB = 3
"""An offset falls nine times as fast as it rises, so it starts high."""
_USUAL_PERSISTENCE, _LEAST_WEIGHT = 0.8, 0.1


_LEAKAGE, _LEAST_ERROR = 2, 0.05


def leakage(sgcs: float, ports: int) -> float:
    """ε: the share of another UE's beam that a UE is expected to pick up, although its report says that it is nulled.

    It grows with what the codec loses, 1 - `sgcs`, and has a floor for the noise of the estimate.
    """
    return _LEAKAGE * (1 - sgcs + _LEAST_ERROR) / ports


def expected_sinr(layers: Sequence[Complex], beams: Complex, leaks: Sequence[float]) -> list[Real]:
    """Each UE's SINR [layer, subband] as the BS foresees it, from its `Decoded.cqi_layers` [layer, subband, tx].

        SINR_l = |h_l p_l|² / (1 + Σ_m (|h_l p_m|² + ε ‖h_l‖² / L))

    The sum runs over the layers of the other UEs, of the L `beams` [subband, tx, L] in all. `leaks` has each UE's ε.
    """
    rows, ranks = np.concatenate(layers), [len(each) for each in layers]
    owner = np.repeat(np.arange(len(layers)), ranks)
    is_other = owner[:, None] != owner
    coupling = np.abs(rows.swapaxes(0, 1) @ beams) ** 2
    leaked = np.take(leaks, owner) * np.vecdot(rows, rows).real.T * is_other.mean(axis=1)
    sinr = np.diagonal(coupling, 0, 1, 2) / (1 + np.vecdot(coupling, is_other) + leaked)
    return np.split(sinr.T, np.cumsum(ranks)[:-1])


def choose_mcs(sinr: Real, offset_db: float = 0) -> int:
    """The highest MCS that `sinr`, raised by `offset_db`, carries with at most 10% errors, or else the lowest."""
    return max(int(highest_supported(sinr.ravel() * 10 ** (offset_db / 10), MCS_ORDERS, MCS_SINR_DB)), 0)


def throughput(expected: Real, actual: Real | None, offset_db: float, elements: int) -> Json:
    """The `mcs` for one UE's `expected` SINR [layer, row], and what one block over all rows then carries.

    A row is a resource block of 180 kHz, or a subcarrier if there are more than any carrier has blocks. The `actual`
    SINR, if it is known, gives the block's `bler`, and the `throughput_mbps` that is left without HARQ.
    """
    (layers, rows), mcs = expected.shape, choose_mcs(expected, offset_db)
    bits = transport_block_bits(mcs, elements, rows if rows <= MAX_BLOCKS else rows // 12, layers)
    figures = {"mcs": mcs, "expected_mbps": (1 - TARGET_BLER) * bits / 1e3}
    if actual is None:
        return figures
    bler = block_error_rate(float(effective_sinr_db(actual.ravel(), int(MCS_ORDERS[mcs]))), mcs, bits)
    return figures | {"bler": bler, "throughput_mbps": (1 - bler) * bits / 1e3}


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

        The offset has moved by `since_db` since the block was sent. A NACK for what is mended already counts less.
        """
        change = TARGET_BLER - error
        if change * self.offset_db >= 0 and mcs == (HIGHEST_MCS if change > 0 else 0):
            return  # the table ends here, and the offset must not run away
        self.count += 1
        step_db = max(self.first_step_db / math.sqrt(self.count), self.least_step_db)
        if change < 0:
            step_db = max(step_db + min(since_db, 0), self.least_step_db)
        self.offset_db = min(max(self.offset_db + step_db * change, -_LARGEST_OFFSET_DB), _LARGEST_OFFSET_DB)


class UeLink:
    """What the BS has learned of one UE's link: from its reports how fast they age, and from its ACKs the rest."""

    def __init__(self, sgcs: float) -> None:
        self.loop = OuterLoop(offset_db=_FIRST_OFFSET_DB)
        self._sgcs, self._persistence, self._reports = sgcs, _USUAL_PERSISTENCE, 0
        self._latest: Decoded | None = None
        self._directions: Directions

    def take(self, known: Decoded) -> None:
        """Set `layers` and `leak` from the UE's latest report.

        What a report has in common with the one before it is about what it has in common with the channel when it is
        used. That share of its gain is left, and the rest adds to the leakage.
        """
        if known is self._latest:
            return
        directions = known.directions()
        if self._latest:
            self._reports += 1
            alike = subspace_similarity(self._directions, directions)
            self._persistence += (alike - self._persistence) * max(1 / self._reports, _LEAST_WEIGHT)
        self._latest, self._directions = known, directions
        self.layers = known.cqi_layers * math.sqrt(self._persistence)
        self.leak = leakage(self._sgcs * self._persistence, known.shape[2])
