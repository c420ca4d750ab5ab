"""From the runs of one scheme to its figures, and to its paired gains over another.

The intervals come from a bootstrap over units that hardly depend on each other. With full buffers those are the sites.
With files, a busy cell slows its neighbours down, so the load swings in the whole network at once: the units are then
whole drops, or long blocks of a drop's time. All schemes are resampled alike, so their shared luck cancels in a gain.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from common.channel.network import SECTORS
from common.core.messages import Message, setting
from common.core.types import Integers, Json, Real, ceil_div
from common.link.selection import RESOURCE_ELEMENTS
from emulator.intervals import LEAST_FOR_PERCENTILE, Resampled
from emulator.network.plan import NetworkPlan

_RESAMPLES = 1000
_LEAST_SITES, _LEAST_BLOCKS, _LEAST_FILES = 3, 4, 40
_FILE_TIMES_A_BLOCK = 10
"""A block lasts at least so many times as long as the mean file, so that its queues are nearly all its own."""
_BY_UE = {"uplink_res": "uplink_res", "report_loss": "lost", "uplink_sinr_db": "uplink_sinr_db"}
_OVERLOADED_SHARE = 0.05
"""Of the files: if more stay unfinished, the queues are growing."""


class SchemeRuns:
    """The results of `simulate` for all drops of one scheme at one load."""

    def __init__(self, plan: NetworkPlan, runs: Sequence[Json]) -> None:
        self._plan, self._is_ftp = plan, plan.traffic == "ftp"
        self.headline = ("upt_mbps", "upt_p5_mbps") if self._is_ftp else ("cell_se", "ue_se_p5")
        self.ues = [ue for run in runs for ue in run["ues"]]
        cells = [cell for run in runs for cell in run["cells"]]
        self._sums = {key: sum(cell[key] for cell in cells) for key in cells[0]}
        self._cell_slots = len(cells) * plan.slots
        # A weak UE's reports are shorter and more often lost, so on a real uplink those that were sent count.
        self.payload_bits = self._mean_sent("sent_bits") or _ratio(self._sums["report_bits"], self._sums["reports"])
        self.uplink_res = self._mean_sent("uplink_res")
        per_drop = len(runs[0]["cells"])
        # A region is a site, or with files a whole drop.
        per_region = per_drop if self._is_ftp else 1 if per_drop % SECTORS else SECTORS
        regions = [(drop * per_drop + ue["cell"]) // per_region for drop, run in enumerate(runs) for ue in run["ues"]]
        self._region_of_ue = np.array(regions, int)
        cell_se = np.array([cell["bits"] for cell in cells]) / (plan.slots * plan.slot_s * plan.bandwidth_hz)
        self._region_se = cell_se.reshape(-1, per_region).mean(axis=1)
        # An unfinished file counts with what it has got so far, over all the time that it has waited.
        self.mbps: Real = np.array([ue["bits"] / max(ue["slots"], 1) for ue in self.ues]) / plan.slot_s / 1e6
        self._resampled: dict[int, dict[str, Resampled]] = {}

    @property
    def cost(self) -> float | None:
        """Of a mean report: its resource elements on a real uplink, or else its bits."""
        return self.uplink_res or self.payload_bits

    @property
    def utilization(self) -> float:
        return float(self._sums["busy"] / self._cell_slots)

    @property
    def block_slots(self) -> float:
        """The shortest block of time that can stand for a drop of its own. Growing queues never forget their past."""
        if not (self._is_ftp and self.ues) or self._is_overloaded():
            return math.inf
        return _FILE_TIMES_A_BLOCK * float(np.mean([ue["slots"] for ue in self.ues]))

    @property
    def blocks(self) -> int:
        """Into how many such blocks each drop can be cut. Schemes that are paired take the fewest of theirs."""
        return max(int(self._plan.slots / self.block_slots), 1)

    def figures(self) -> Json:
        sums = self._sums
        found = {key: figure.value for key, figure in self.resampled(self.blocks).items()} | {
            "payload_bits": self.payload_bits,
            "report_loss": _ratio(sums.get("lost", 0), sums.get("lost", 0) + sums["reports"]),
            "shannon_se": sums["shannon"] / self._cell_slots,
            "bler": _ratio(sums["errors"], sums["blocks"]),
            "layers": _ratio(sums["layers"], sums["busy"]),
            "overhead": _ratio(RESOURCE_ELEMENTS * sums["busy"] - sums["elements"], RESOURCE_ELEMENTS * sums["busy"]),
        }
        if not self._is_ftp:
            return found
        return found | {
            "utilization": self.utilization,
            "files": len(self.ues),
            "unfinished": self._unfinished(),
            "overloaded": self._is_overloaded(),
        }

    def uplink_figures(self) -> Json:
        """A report's mean elements. For each UE that has reported, its own mean, its loss and its mean SINR in dB."""
        found: Json = {"uplink_res": self.uplink_res}
        if symbols := self._mean_sent("symbols"):
            found["symbols"] = symbols
        for key, summed in _BY_UE.items():
            means = [ue[summed] / ue["sent"] for ue in self.ues if ue["sent"]]
            found[f"ue_{key}"] = np.round(means, 3).tolist()
            for percent in 5, 50, 95:
                found[f"{key}_p{percent}"] = float(np.percentile(means, percent)) if means else None
        return found

    def intervals(self) -> Json:
        """[low, high] for each of the main figures, or None if the run is too short for it."""
        return {key: figure.interval(least=0) for key, figure in self.resampled(self.blocks).items()}

    def gains_over(self, other: "SchemeRuns") -> Json:
        """For each of the main figures, the gain as a share, and its `interval`."""
        ours, theirs = (runs.resampled(min(self.blocks, other.blocks)) for runs in (self, other))
        return {key: ours[key].gain_over(theirs[key]) for key in ours if theirs[key].value}

    def resampled(self, blocks: int) -> dict[str, Resampled]:
        """The main figures, with each drop cut into so many `blocks` of time."""
        if blocks not in self._resampled:
            self._resampled[blocks] = self._resample(blocks)
        return self._resampled[blocks]

    def _resample(self, blocks: int) -> dict[str, Resampled]:
        plan, regions, count = self._plan, len(self._region_se), len(self.ues)
        least = _LEAST_BLOCKS if self._is_ftp else _LEAST_SITES
        cell_se = _times_drawn(regions, regions >= least) @ self._region_se / regions
        units, unit_of_ue = regions * blocks, self._region_of_ue * blocks
        if blocks > 1:
            unit_of_ue += (np.array([ue["arrived"] for ue in self.ues]) - plan.warm_up) * blocks // plan.slots
        drawn = _times_drawn(units, units >= least and (count >= _LEAST_FILES or not self._is_ftp))
        mean, edge = _mean_and_edge(self.mbps, unit_of_ue, drawn)
        edge = edge if count >= LEAST_FOR_PERCENTILE else edge[:1]
        figures = {"cell_se": Resampled(cell_se, regions), "ue_se_p5": Resampled(edge * 1e6 / plan.bandwidth_hz, units)}
        files = {"upt_mbps": Resampled(mean, units), "upt_p5_mbps": Resampled(edge, units)}
        return figures | (files if self._is_ftp else {})

    def _mean_sent(self, key: str) -> float | None:
        return _ratio(sum(ue.get(key, 0) for ue in self.ues), sum(ue.get("sent", 0) for ue in self.ues))

    def _unfinished(self) -> int:
        return sum(not ue["finished"] for ue in self.ues)

    def _is_overloaded(self) -> bool:
        return self._unfinished() > _OVERLOADED_SHARE * len(self.ues)


def why_no_intervals(plan: NetworkPlan, load: float | None, outcomes: Sequence[SchemeRuns]) -> Iterator[str]:
    """If a run is too short for some of its intervals, what would do."""
    count = len(outcomes[0].ues)
    if load is None:
        if outcomes[0].intervals()["cell_se"] is None:
            yield f"Intervals need at least {_LEAST_SITES} sites: bring a drop with more cells."
        elif count < LEAST_FOR_PERCENTILE:
            yield f"An interval of the 5th percentile needs {LEAST_FOR_PERCENTILE} UEs, and this study has {count}."
    elif count < _LEAST_FILES or plan.drops * min(runs.blocks for runs in outcomes) < _LEAST_BLOCKS:
        # A quarter is added, since the next run's files will be others.
        growth = 1.25 * _LEAST_FILES / max(count, 1)
        remedies = [setting("drops", max(_LEAST_BLOCKS, math.ceil(growth * plan.drops)))]
        if math.isfinite(block := max(runs.block_slots for runs in outcomes)):
            slots = max(1.25 * block * ceil_div(_LEAST_BLOCKS, plan.drops), growth * plan.slots)
            remedies.append(setting("slots", 100 * math.ceil(slots / 100)))
        yield Message(
            f"At the load {load:g} the run is too short for intervals. They need {_LEAST_FILES} files, and "
            f"{_LEAST_BLOCKS} drops or long blocks of time, since the whole network's load swings at once. "
            f"Run {' or '.join(remedies)}."
        )


def _times_drawn(units: int, is_enough: bool) -> Integers:
    """How often each unit counts, as [1 + resample, unit]: once in the study itself, and then in each resample."""
    drawn = np.random.default_rng(0).multinomial(units, np.full(units, 1 / units), _RESAMPLES * is_enough)
    return np.vstack([np.ones(units, int), drawn])


def _mean_and_edge(mbps: Real, unit_of_ue: Integers, drawn: Integers) -> tuple[Real, Real]:
    """The mean and the 5th percentile of `mbps`, for each row of `drawn`. Without any UE, both are 0."""
    order, found = np.argsort(mbps), np.zeros((2, len(drawn)))
    mbps, unit_of_ue = mbps[order], unit_of_ue[order]
    for row, times in enumerate(drawn):
        if len(ascending := np.repeat(mbps, times[unit_of_ue])):
            lower, share = divmod(0.05 * (len(ascending) - 1), 1)  # numpy.percentile would take ten times as long
            pair = ascending[int(lower) : int(lower) + 2]
            found[:, row] = ascending.mean(), pair[0] + share * (pair[-1] - pair[0])
    return found[0], found[1]


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None
