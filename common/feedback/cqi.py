"""The channel quality indicator of TS 38.214 clause 5.2.2.1, with the table for 256QAM. It leads a report's payload."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from common.codecs.options import CqiFormat
from common.core.jit import in_place
from common.core.types import Complex, Integers, Real
from common.link.block_errors import CQI_SINR_DB
from common.link.selection import highest_supported
from common.link.tables import CQI_ORDERS
from common.mimo.layers import Directions
from common.mimo.metrics import snapshot_rms
from common.mimo.precoding import irc_sinr
from common.mimo.rank_choice import ExpectedDownlink

POWER_OFFSET_DB = -6
"""powerControlOffset. A UE assumes this much less power than the whole, or a large array would saturate the table."""
BASE_BITS = 3
"""With memory, a real uplink would name the base as one of the UE's last seven reports, or as none."""

_WIDEBAND_BITS, OFFSET_BITS = 4, 2
_OFFSETS = 0, 1, 2, -1
"""Table 5.2.2.1-1. The last two stand for "2 or more" and "-1 or less"."""
_SINR = (10 ** ((np.append(CQI_SINR_DB[0] - 3, CQI_SINR_DB + 1) - POWER_OFFSET_DB) / 10)).tolist()
"""What the BS takes each CQI for: the middle of its step, with all the power."""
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
        return cls.measure_many(kind, channel[None], reported.rows[None], subband_rows, [downlink])[0]

    @classmethod
    def measure_many(
        cls,
        kind: CqiFormat,
        channels: Complex,
        reported: Complex,
        subband_rows: int,
        downlinks: Sequence[ExpectedDownlink],
    ) -> list["Cqi"]:
        """`measure` for `channels` [UE, rx, subcarrier, tx] and their `reported` unit rows [UE, layer, subband, tx]."""
        (count, rx, subcarriers, _), (_, rank, subbands, _) = channels.shape, reported.shape
        amplitudes = [
            10 ** ((downlink.snr_db + POWER_OFFSET_DB) / 20) / (1 if downlink.path_loss else snapshot_rms(channel) or 1)
            for channel, downlink in zip(channels, downlinks, strict=True)
        ]
        interference = np.zeros((count, subcarriers, rx, rx), np.complex128)
        for place, downlink in enumerate(downlinks):
            if downlink.interference is not None:
                interference[place] = downlink.interference
        received = np.empty((count, subcarriers, rx, rank), np.complex128)
        channels, reported = (np.require(each, np.complex128, ("C", "W")) for each in (channels, reported))
        _receive(channels, reported, subband_rows, np.array(amplitudes) / np.sqrt(rank), received)
        # The receiver takes all UEs' subcarriers as those of one.
        sinr = irc_sinr(received.reshape(-1, rx, rank), range(rank), interference.reshape(-1, rx, rx))
        sinr = sinr.T.reshape(count, subcarriers, rank)
        widebands = _index(sinr.reshape(count, -1))
        if kind == "wideband":
            return [cls(wideband) for wideband in widebands.tolist()]
        rows = np.arange(subbands * subband_rows)
        rows[-subband_rows:] = np.resize(rows[-subband_rows:subcarriers], subband_rows)  # a short one repeats its rows
        steps = np.clip(_index(sinr[:, rows].reshape(count, subbands, -1)) - widebands[:, None], -1, 2) % 4
        return [cls(wideband, tuple(own)) for wideband, own in zip(widebands.tolist(), steps.tolist(), strict=True)]

    def gains(self, directions: Directions, rank: int) -> Real:
        """[layer, subband]: the SINR that each layer would have with all the power. The CQI was measured at `rank`."""
        layers, subbands, _ = directions.rows.shape
        steps = [_OFFSETS[code] for code in self.offsets] or [0] * subbands
        sinr = np.array([_SINR[min(max(self.wideband + step, 0), len(_SINR) - 1)] for step in steps])
        if layers == 1:
            return sinr[None]
        shares = _USUAL_LAYER_GAINS[:layers]
        if directions.gains is not None and directions.gains[:rank].any(axis=1).all():
            shares = np.mean(directions.gains**2, axis=1)
        return np.asarray((rank * shares / math.prod((shares[:rank] ** (1 / rank)).tolist()))[:, None] * sinr)


@in_place
def _receive(channels: Complex, reported: Complex, subband_rows: int, amplitudes: Real, received: Complex) -> None:
    """H P, where the beam of a layer is the conjugate of its reported row."""
    for ue in range(len(channels)):
        for rx in range(channels.shape[1]):
            for row in range(channels.shape[2]):
                for layer in range(reported.shape[1]):
                    channel, direction = channels[ue, rx, row], reported[ue, layer, row // subband_rows]
                    real = imag = 0.0
                    for port in range(len(channel)):
                        real += channel[port].real * direction[port].real + channel[port].imag * direction[port].imag
                        imag += channel[port].imag * direction[port].real - channel[port].real * direction[port].imag
                    received[ue, row, rx, layer] = complex(amplitudes[ue] * real, amplitudes[ue] * imag)


def _index(sinr: Real) -> Integers:
    return highest_supported(sinr, CQI_ORDERS, CQI_SINR_DB) + 1
