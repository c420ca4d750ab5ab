"""The channel quality indicator of TS 38.214 clause 5.2.2.1, with the table for 256QAM. It leads a report's payload."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from common.codecs.nr.pmi import subband_sizes_in_rows
from common.codecs.options import POWER_OFFSET_DB, CqiFormat
from common.core.types import Complex, Integers, Real, ceil_div
from common.link.block_errors import CQI_SINR_DB
from common.link.selection import highest_supported
from common.link.tables import CQI_ORDERS
from common.mimo.layers import Directions, through_beams
from common.mimo.precoding import irc_sinr
from common.mimo.rank_choice import ExpectedDownlink

BASE_BITS = 3
"""With memory, a real uplink would name the base as one of the UE's last seven reports, or as none."""

_WIDEBAND_BITS, OFFSET_BITS = 4, 2
_OFFSETS = 0, 1, 2, -1
"""Table 5.2.2.1-1. The last two stand for "2 or more" and "-1 or less"."""
_SINR = (10 ** (np.append(CQI_SINR_DB[0] - 3, CQI_SINR_DB + 1) / 10)).tolist()
"""What the BS takes each CQI for: the middle of its step."""
_USUAL_LAYER_GAINS = np.array([1, 0.45, 0.2, 0.1])
"""One CQI covers all layers. Where a report says no more, their powers are taken to fall like this."""


def cqi_bits(kind: CqiFormat | None, subbands: int) -> int:
    """4 for the wideband CQI, and 2 more for each subband's offset from it."""
    return 0 if kind is None else _WIDEBAND_BITS + OFFSET_BITS * subbands * (kind == "subband")


@lru_cache(maxsize=64)
def cqi_span(subcarriers: int, subband_rows: int) -> int:
    """How many subbands of directions make one of the CQI: the fewest that give a size of TS 38.214 Table 5.2.1.4-2.

    Where no number does, or the rows may be subbands already, it is 1.
    """
    sizes = subband_sizes_in_rows(subcarriers) if subband_rows > 1 else ()
    return next((size // subband_rows for size in sizes if size % subband_rows == 0), 1)


def usual_power_offset_db(ports: int) -> int:
    """An offset that also takes out the gain of a large array, so that few UEs reach the end of the table."""
    return POWER_OFFSET_DB - round(10 * math.log10(max(ports / 4, 1)))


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
        return cls.measure_many(kind, channel[None], reported.rows[None], subband_rows, [downlink])[0]

    @classmethod
    def measure_many(
        cls,
        kind: CqiFormat,
        channels: Complex,
        reported: Complex,
        subband_rows: int,
        downlinks: Sequence[ExpectedDownlink],
        offset_db: int = POWER_OFFSET_DB,
        span: int = 1,
    ) -> list["Cqi"]:
        """`measure` for `channels` [UE, rx, subcarrier, tx] and their `reported` unit rows [UE, layer, subband, tx].

        The UE assumes `offset_db` more than the whole power, and a subband of the CQI spans `span` of the directions.
        """
        (count, rx, subcarriers, _), rank = channels.shape, reported.shape[1]
        amplitudes = np.array([link.amplitude(channel) for channel, link in zip(channels, downlinks, strict=True)])
        interference = np.zeros((count, subcarriers, rx, rx), np.complex128)
        for place, downlink in enumerate(downlinks):
            if downlink.interference is not None:
                interference[place] = downlink.interference
        received = through_beams(channels, reported, subband_rows, amplitudes * 10 ** (offset_db / 20) / np.sqrt(rank))
        # The receiver takes all UEs' subcarriers as those of one.
        sinr = irc_sinr(received.reshape(-1, rx, rank), range(rank), interference.reshape(-1, rx, rx))
        sinr = sinr.T.reshape(count, subcarriers, rank)
        widebands = _index(sinr.reshape(count, -1))
        if kind == "wideband":
            return [cls(wideband) for wideband in widebands.tolist()]
        size = subband_rows * span
        subbands = ceil_div(subcarriers, size)
        rows = np.arange(subbands * size)
        rows[-size:] = np.resize(rows[-size:subcarriers], size)  # a short one repeats its rows
        steps = np.clip(_index(sinr[:, rows].reshape(count, subbands, -1)) - widebands[:, None], -1, 2) % 4
        return [cls(wideband, tuple(own)) for wideband, own in zip(widebands.tolist(), steps.tolist(), strict=True)]

    def gains(self, directions: Directions, rank: int, offset_db: int = POWER_OFFSET_DB, span: int = 1) -> Real:
        """[layer, subband]: the SINR that each layer would have with all the power.

        The CQI was measured at `rank`, and with the `offset_db` and the `span` of `measure_many`.
        """
        layers, subbands, _ = directions.rows.shape
        steps = [_OFFSETS[code] for code in self.offsets for _ in range(span)][:subbands] or [0] * subbands
        sinr = np.array([_SINR[min(max(self.wideband + step, 0), len(_SINR) - 1)] for step in steps])
        sinr *= 10 ** (-offset_db / 10)
        if layers == 1:
            return sinr[None]
        shares = _USUAL_LAYER_GAINS[:layers]
        if directions.gains is not None and directions.gains[:rank].any(axis=1).all():
            shares = np.mean(directions.gains**2, axis=1)
        return np.asarray((rank * shares / math.prod((shares[:rank] ** (1 / rank)).tolist()))[:, None] * sinr)


def _index(sinr: Real) -> Integers:
    return highest_supported(sinr, CQI_ORDERS, CQI_SINR_DB) + 1
