"""The channel quality indicator of TS 38.214 clause 5.2.2.1, with the table for 256QAM. It leads a report's payload."""

from dataclasses import dataclass

import numpy as np

from common.codecs.options import CqiFormat
from common.core.types import Complex, Integers, Real
from common.link.block_errors import CQI_SINR_DB
from common.link.selection import highest_supported
from common.link.tables import CQI_ORDERS
from common.mimo.layers import Directions
from common.mimo.metrics import unit_power
from common.mimo.precoding import irc_sinr
from common.mimo.rank_choice import ExpectedDownlink

POWER_OFFSET_DB = -6
"""powerControlOffset. A UE assumes this much less power than the whole, or a large array would saturate the table."""
BASE_BITS = 3
"""With memory, a real uplink would name the base as one of the UE's last seven reports, or as none."""

_WIDEBAND_BITS, OFFSET_BITS = 4, 2
_OFFSETS = np.array([0, 1, 2, -1])
"""Table 5.2.2.1-1. The last two stand for "2 or more" and "-1 or less"."""
_SINR_DB = np.append(CQI_SINR_DB[0] - 3, CQI_SINR_DB + 1)
"""What the BS takes each CQI for: the middle of its step."""
_USUAL_LAYER_GAINS = np.array([1, 0.45, 0.2, 0.1])
"""One CQI covers all layers. Where a report says no more, their powers are taken to fall like this."""


def cqi_bits(kind: CqiFormat | None, subbands: int) -> int:
    """4 for the wideband CQI, and 2 more for each subband's offset from it."""
    return 0 if kind is None else _WIDEBAND_BITS + OFFSET_BITS * subbands * (kind == "subband")


@dataclass(frozen=True)
class Cqi:
    """The `wideband` index, 0 to 15, and perhaps each subband's code for its offset from that."""

    wideband: int
    offsets: tuple[int, ...] = ()

    @classmethod
    def measure(
        cls, kind: CqiFormat, channel: Complex, reported: Directions, subband_rows: int, downlink: ExpectedDownlink
    ) -> "Cqi":
        """The highest CQI that the UE could receive with at most 10% errors, if it alone were sent what it `reported`.

        `channel` [rx, subcarrier, tx] is its estimate. The noise and the interference are those of `downlink`.
        """
        (rx, subcarriers, _), (rank, subbands, _) = channel.shape, reported.rows.shape
        subband = np.arange(subcarriers) // subband_rows
        amplitude = 10 ** ((downlink.snr_db + POWER_OFFSET_DB) / 20) / np.sqrt(rank)
        rows = (channel if downlink.path_loss else unit_power(channel)).swapaxes(0, 1)
        received = rows @ (amplitude * reported.rows.conj().transpose(1, 2, 0))[subband]
        interference = downlink.interference
        if interference is None:
            interference = np.zeros((subcarriers, rx, rx), np.complex128)
        sinr = irc_sinr(np.ascontiguousarray(received, np.complex128), range(rank), interference)
        wideband = _index(sinr.ravel())
        if kind == "wideband":
            return cls(int(wideband))
        # A last, shorter subband repeats its rows.
        padded = np.hstack([sinr, np.resize(sinr[:, subband == subbands - 1].T, (-subcarriers % subband_rows, rank)).T])
        steps = _index(padded.reshape(rank, subbands, -1).swapaxes(0, 1).reshape(subbands, -1)) - wideband
        return cls(int(wideband), tuple((np.clip(steps, -1, 2) % 4).tolist()))

    def gains(self, directions: Directions, rank: int) -> Real:
        """[layer, subband]: the SINR that each layer would have with all the power. The CQI was measured at `rank`."""
        layers, subbands, _ = directions.rows.shape
        indices = np.clip(self.wideband + _OFFSETS[list(self.offsets or [0] * subbands)], 0, len(_SINR_DB) - 1)
        shares = _USUAL_LAYER_GAINS[:layers]
        if directions.gains is not None and directions.gains[:rank].any(axis=1).all():
            shares = np.mean(directions.gains**2, axis=1)
        shares = shares / np.prod(shares[:rank] ** (1 / rank))
        return np.outer(rank * shares, 10 ** ((_SINR_DB[indices] - POWER_OFFSET_DB) / 10))


def _index(sinr: Real) -> Integers:
    return highest_supported(sinr, CQI_ORDERS, CQI_SINR_DB) + 1
