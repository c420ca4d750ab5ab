"""What a BS grants a UE for its report, from the uplink's SINR as it has measured it."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

from common.core.errors import SettingsError
from common.core.messages import setting
from common.core.types import ceil_div
from common.link.power_control import thinning_db
from common.link.uci import TARGET_LOSS, UciFormat, cheapest_format

BLOCK_ELEMENTS = 144
"""Of a resource block's 168, beside two symbols with DM-RS."""
_USUAL_SPREAD_DB, _USUAL_WEIGHT, _LONGEST_MEMORY = 5, 4, 50


class ReportSize(NamedTuple):
    """The bits of CSI parts 1 and 2, and the symbols of an analog report."""

    part1: int
    part2: int
    symbols: int = 0

    @property
    def least_elements(self) -> int:
        has_bits = self.part1 or self.part2
        return self.symbols + (cheapest_format(self.part1, self.part2, math.inf).elements if has_bits else 0)

    def require_room(self, elements: float) -> None:
        """Raise `SettingsError` if no format fits into so many `elements`."""
        if elements < self.least_elements:
            size = f"{self.part1 + self.part2} bits" + f" and {self.symbols} symbols" * bool(self.symbols)
            raise SettingsError(
                f"{setting('uplink_res', elements)} is too few resource elements: a report of {size} needs at least "
                f"{self.least_elements}"
            )


class UplinkGrant(NamedTuple):
    """The resource elements of a report, and the format of its bits if it has any."""

    elements: int
    format: UciFormat | None

    @classmethod
    def cheapest(cls, size: ReportSize, sinr_db: float, most: float, target: float = TARGET_LOSS) -> "UplinkGrant":
        """One element for each symbol, and the `cheapest_format` for the bits within what is left of `most`."""
        if not (size.part1 or size.part2):
            return cls(size.symbols, None)
        chosen = cheapest_format(size.part1, size.part2, sinr_db, most_elements=most - size.symbols, target=target)
        return cls(size.symbols + chosen.elements, chosen)

    @property
    def blocks(self) -> int:
        return ceil_div(self.elements, BLOCK_ELEMENTS)

    def loss(self, sinr_db: float) -> float:
        return self.format.failure_probability(sinr_db) if self.format else 0


@dataclass
class MeasuredUplink:
    """One UE's uplink as its BS knows it: the reported `headroom_db`, and the mean and variance of the SINR in dB.

    The other cells' UEs change from slot to slot, so the BS counts on the SINR that is exceeded in all but the share
    `target` of the reports. A report may take at most `most_elements`.
    """

    headroom_db: float
    most_elements: int
    target: float = TARGET_LOSS
    count: int = 0
    mean_db: float = 0
    variance: float = _USUAL_SPREAD_DB**2
    _safe_db: float = -math.inf

    def measure(self, sinr_db: float, blocks: int) -> None:
        """The SINR of a transmission on so many `blocks`, which its pilots show even if it is lost."""
        surprise = sinr_db + thinning_db(self.headroom_db, blocks) - self.mean_db
        self.count = count = min(self.count + 1, _LONGEST_MEMORY)
        self.mean_db += surprise / count
        if count > 1:
            self.variance += (surprise**2 * (count - 1) / count - self.variance) / (count - 1 + _USUAL_WEIGHT)
        self._safe_db = self.mean_db + NormalDist().inv_cdf(self.target) * math.sqrt(self.variance * (1 + 1 / count))

    def expected_db(self, blocks: int) -> float:
        return self._safe_db - thinning_db(self.headroom_db, blocks)

    def grant(self, size: ReportSize) -> UplinkGrant:
        """The fewest elements that meet the target, or else the most that are of use.

        A UE at full power gains no energy from more blocks, and its pilots get weaker. So beyond the blocks that it has
        the power for, it gets only those that bring its report down to half a bit an element.
        """
        wanted = ceil_div(2 * (size.part1 + size.part2) + size.symbols, BLOCK_ELEMENTS)
        most = min(self.most_elements, BLOCK_ELEMENTS * max(wanted, int(10 ** (self.headroom_db / 10))))
        blocks = 1
        while (grant := UplinkGrant.cheapest(size, self.expected_db(blocks), most, self.target)).blocks > blocks:
            blocks = grant.blocks
        return grant

    def largest(self, sizes: Sequence[ReportSize]) -> int:
        """The place of the largest of the ascending `sizes` that meets the target, or else 0."""

        def fails(size: ReportSize) -> bool:
            grant = self.grant(size)
            return grant.loss(self.expected_db(grant.blocks)) > self.target

        return max(bisect_left(sizes, True, key=fails) - 1, 0)
