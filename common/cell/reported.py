"""What a cell believes of one UE's channel, from that UE's reports alone."""

import math
from dataclasses import dataclass

import numpy as np

from common.cell.link_adaptation import leakage, leakage_at_rank
from common.core.types import Complex
from common.feedback.decoded import Decoded
from common.mimo.layers import Directions, subspace_similarity

_USUAL_PERSISTENCE, _LEAST_WEIGHT = 0.8, 0.1


@dataclass(frozen=True, eq=False)
class ReportedChannel:
    """A UE's latest report, and how fast its reports age.

    What a report has in common with the one before it is about what it has in common with the channel when it is used.
    That share of its gain is left, which is the `persistence`, and the rest adds to the `leakage`.
    """

    slot: int
    """The report's."""
    rows: Complex
    """[layer, subband, tx] in single precision: its directions, with the gain that is left against a noise of 1."""
    subcarriers: int
    subband_rows: int
    leakage: float
    persistence: float = _USUAL_PERSISTENCE
    reports: int = 1
    rx: int = 1

    @classmethod
    def of(cls, known: Decoded, slot: int, snr_db: float, before: "ReportedChannel | None") -> "ReportedChannel":
        """From the report of `slot`, which follows `before`. `snr_db` is the cell's, and counts only without a CQI."""
        rows = known.cqi_layers if known.cqi else _rows_without_cqi(known, snr_db)
        persistence, reports = _USUAL_PERSISTENCE, 1
        if before and before.rows.shape[1:] == rows.shape[1:]:
            alike = subspace_similarity(Directions(before.rows), Directions(rows))
            persistence = before.persistence + (alike - before.persistence) * max(1 / before.reports, _LEAST_WEIGHT)
            reports += before.reports
        rx, subcarriers, tx = known.shape
        left = np.asarray(rows * math.sqrt(persistence), np.complex64)
        left.flags.writeable = False  # a user's scheduler gets them
        leaked = leakage(known.usual_sgcs * persistence, tx)
        return cls(slot, left, subcarriers, known.subband_rows, leaked, persistence, reports, rx)

    def leakage_by_rank(self, others: int) -> tuple[float, ...]:
        """See `leakage_at_rank`."""
        if not (further := range(2, len(self.rows) + 1)):
            return (self.leakage,)
        return self.leakage, *[leakage_at_rank(self.leakage, rank, self.rx, others) for rank in further]

    @property
    def shape(self) -> tuple[int, int]:
        """[subcarrier, tx] of the channel."""
        return self.subcarriers, self.rows.shape[2]

    def in_subbands_of(self, subband_rows: int) -> Complex:
        """`rows`, for subbands of a size that divides their own."""
        if subband_rows == self.subband_rows:
            return self.rows
        return self.rows[:, np.arange(0, self.subcarriers, subband_rows) // self.subband_rows]


def _rows_without_cqi(known: Decoded, snr_db: float) -> Complex:
    """A whole channel has a gain of its own. Directions count as a channel of unit gain, until ACKs correct that."""
    starts = np.arange(0, known.shape[1], known.subband_rows)
    powers = np.vecdot(known.layers, known.layers).real
    gains = np.add.reduceat(powers, starts, axis=1) / np.diff(starts, append=known.shape[1])
    return np.asarray(known.directions().rows * np.sqrt(gains * 10 ** (snr_db / 10))[..., None])
