"""A UE's rank, from its channel's eigenvalues and from what its codec is known to lose.

In a group of U UEs with r layers each, a UE whose channel has the eigenvalues λ_l on a subcarrier can expect

    rate(r) = mean over subcarriers of Σ_{l ≤ r} log2(1 + loss · SNR λ_l / (U r))

`loss` stands for the report's errors, the others' leakage and the price of zero-forcing. Training measures it, as the
value with which this formula gives the mean rate that groups really got.
"""

from dataclasses import dataclass, field

import numpy as np

from common.core.types import Complex, Integers, Real, ceil_div
from common.mimo.eigen import strongest_layers
from common.mimo.layers import highest_rank
from common.mimo.metrics import decibels, snapshot_rms

GROUP_SIZES = (1, 2, 4, 8)
SNRS_DB = (-10, 0, 10, 20, 30, 40)
"""The axes of the table of losses. Stored models depend on them."""
NO_RATE_DB = -120
_SUBCARRIERS = 13
_USUAL_UES = 4


@dataclass(frozen=True)
class ExpectedDownlink:
    """What a UE expects of the downlink when it chooses its rank. The defaults are those of `mlcf compare`."""

    snr_db: float = 10.0
    """With all the power, for its channel scaled to unit mean element gain."""
    ues: int | None = None
    """How many share the cell, itself included. By default, `usual_group` for its highest rank."""
    path_loss: bool = False
    """Whether the channel's own gain counts on top of `snr_db`."""
    interference: Complex | None = field(default=None, compare=False, repr=False)
    """What it has measured of other cells: a covariance [subcarrier, rx, rx] in units of the noise."""
    reported: Complex | None = field(default=None, compare=False, repr=False)
    """The rows [layer, subband, tx] of its last report, from which the objective `throughput` searches on."""

    def amplitude(self, channel: Complex) -> float:
        """The factor that takes `channel` to its gain against a noise of 1, with all the power."""
        return float(10 ** (self.snr_db / 20) / (1 if self.path_loss else snapshot_rms(channel) or 1))

    @property
    def sinr_db(self) -> float:
        """`snr_db` with the interference counted as noise."""
        if self.interference is None:
            return self.snr_db
        return self.snr_db - decibels(1 + float(np.diagonal(self.interference, 0, 1, 2).real.mean()))


USUAL_DOWNLINK = ExpectedDownlink()


def usual_group(tx: int, layers: int) -> int:
    """Four UEs with `layers` each, or as many as take half the antennas, which leaves zero-forcing some array gain."""
    return max(1, min(_USUAL_UES, (tx + 1) // 2 // layers))


def eigenvalues(channel: Complex) -> Real:
    """λ [layer, subcarrier] of `channel` [rx, subcarrier, tx] at unit mean element gain, on a few subcarriers."""
    few = channel[:, :: ceil_div(channel.shape[1], _SUBCARRIERS)]
    return np.asarray((strongest_layers(few, highest_rank(channel.shape), 1)[1] / (snapshot_rms(channel) or 1)) ** 2)


def expected_rate(values: Real, rank: int, ues: int, snr_db: float | Real) -> Real:
    """rate(r) for the `eigenvalues` [..., layer, subcarrier], with the loss already in `snr_db` [...]."""
    snr = 10 ** (np.asarray(snr_db)[..., None, None] / 10) / (ues * rank)
    return np.asarray(np.log2(1 + snr * values[..., :rank, :]).sum(axis=(-2, -1)) / values.shape[-1])


@dataclass(frozen=True, eq=False)
class RankLosses:
    """A model's `loss` as `table_db` [size, group size, SNR, rank], for reports of ascending `sizes`."""

    sizes: Integers
    table_db: Real

    def best_rank(self, channel: Complex, size: int, downlink: ExpectedDownlink, most: int) -> int:
        """The rank up to `most` with the highest expected rate for `channel` [rx, subcarrier, tx]."""
        values, tx = eigenvalues(channel), channel.shape[2]
        ues = downlink.ues or usual_group(tx, len(values))
        snr_db = downlink.sinr_db + (2 * decibels(snapshot_rms(channel)) if downlink.path_loss else 0)
        snr_db = min(snr_db, SNRS_DB[-1])  # beyond it, leakage and not noise sets the rate
        losses = _between(self.table_db, np.log(self.sizes), np.log(size))
        losses = _between(_between(losses, np.log2(GROUP_SIZES), np.log2(ues)), np.array(SNRS_DB), snr_db)
        ranks = range(1, min(most, len(losses), max(tx // ues, 1)) + 1)
        snrs_db = [snr_db + losses[rank - 1] - _lost_nulls_db(rank, len(channel), downlink) for rank in ranks]
        return max(ranks, key=lambda rank: float(expected_rate(values, rank, ues, snrs_db[rank - 1])))


def _lost_nulls_db(rank: int, rx: int, downlink: ExpectedDownlink) -> float:
    """What other cells cost a UE beyond that: a third and a fourth layer take the antennas that would null them."""
    if rank < 3:
        return 0
    noise_share = 10 ** ((downlink.sinr_db - downlink.snr_db) / 10)
    return decibels(noise_share + (1 - noise_share) * ((rx - 1) / (rx - rank + 1)) ** 2)


def _between(table: Real, grid: Real, point: float) -> Real:
    """`table` at `point` of its first axis, whose entries lie at `grid`."""
    below, share = divmod(float(np.interp(point, grid, np.arange(len(grid)))), 1)
    return np.asarray((1 - share) * table[int(below)] + share * table[min(int(below) + 1, len(grid) - 1)])
