"""From the runs of one scheme to its figures, and to its paired gains over another.

The intervals come from a bootstrap over sites: a site's UEs share its cells, while different sites and drops hardly
depend on each other. Both schemes are resampled at the same sites, so the luck of the drop cancels in a gain.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from common.channel.network import SECTORS
from common.core.types import Integers, Json, Real
from common.link.selection import RESOURCE_ELEMENTS
from emulator.intervals import bootstrap_interval
from emulator.network.plan import NetworkPlan

_RESAMPLES, _LEAST_SITES = 1000, 3
_OVERLOADED_SHARE = 0.05
"""Of the files: if more stay unfinished, the queues are growing."""


class SchemeRuns:
    """The results of `simulate` for all drops of one scheme at one load."""

    def __init__(self, plan: NetworkPlan, runs: Sequence[Json]) -> None:
        self._plan, self._is_ftp = plan, plan.traffic == "ftp"
        self.ues = [ue for run in runs for ue in run["ues"]]
        cells = [cell for run in runs for cell in run["cells"]]
        self._sums = {key: sum(cell[key] for cell in cells) for key in cells[0]}
        self._cell_slots = len(cells) * plan.slots
        per_drop = len(runs[0]["cells"])
        per_site = 1 if per_drop % SECTORS else SECTORS
        sites = [(drop * per_drop + ue["cell"]) // per_site for drop, run in enumerate(runs) for ue in run["ues"]]
        self._site_of_ue = np.array(sites, int)
        hertz_seconds = plan.slots * plan.slot_s * plan.bandwidth_hz
        self._site_se = np.array([cell["bits"] for cell in cells]).reshape(-1, per_site).mean(axis=1) / hertz_seconds
        # An unfinished file counts with what it has got so far, over all the time that it has waited.
        self.mbps: Real = np.array([ue["bits"] / max(ue["slots"], 1) for ue in self.ues]) / plan.slot_s / 1e6

    @property
    def utilization(self) -> float:
        return float(self._sums["busy"] / self._cell_slots)

    def figures(self) -> Json:
        sums = self._sums
        found = self._estimates(np.ones(len(self._site_se), int)) | {
            "payload_bits": _ratio(sums["report_bits"], sums["reports"]),
            "report_loss": _ratio(sums.get("lost", 0), sums.get("lost", 0) + sums["reports"]),
            "shannon_se": sums["shannon"] / self._cell_slots,
            "bler": _ratio(sums["errors"], sums["blocks"]),
            "layers": _ratio(sums["layers"], sums["busy"]),
            "overhead": _ratio(RESOURCE_ELEMENTS * sums["busy"] - sums["elements"], RESOURCE_ELEMENTS * sums["busy"]),
        }
        if not self._is_ftp:
            return found
        unfinished = sum(not ue["finished"] for ue in self.ues)
        overloaded = unfinished > _OVERLOADED_SHARE * len(self.ues)
        return found | {
            "utilization": self.utilization,
            "files": len(self.ues),
            "unfinished": unfinished,
            "overloaded": overloaded,
        }

    def intervals(self) -> Json:
        """[low, high] for each of the main figures."""
        means = self._estimates(np.ones(len(self._site_se), int))
        return {key: self._interval(means[key], self._resampled[key]) for key in means}

    def gains_over(self, other: "SchemeRuns") -> Json:
        """For each of the main figures, the gain as a share, and its `interval`."""
        ours, theirs, gains = self.figures(), other.figures(), {}
        for key, values in self._resampled.items():
            if theirs[key]:
                gain = ours[key] / theirs[key] - 1
                with np.errstate(divide="ignore", invalid="ignore"):
                    gains[key] = {"gain": gain, "interval": self._interval(gain, values / other._resampled[key] - 1)}
        return gains

    def _estimates(self, times: Integers) -> dict[str, float]:
        """The main figures, if each site is counted so many `times`."""
        mbps = np.repeat(self.mbps, times[self._site_of_ue])
        mean, edge = (float(mbps.mean()), float(np.percentile(mbps, 5))) if len(mbps) else (0.0, 0.0)
        figures = {
            "cell_se": float(np.average(self._site_se, weights=times)),
            "ue_se_p5": edge * 1e6 / self._plan.bandwidth_hz,
        }
        return figures | ({"upt_mbps": mean, "upt_p5_mbps": edge} if self._is_ftp else {})

    @cached_property
    def _resampled(self) -> dict[str, Real]:
        sites = len(self._site_se)
        draws = np.random.default_rng(0).multinomial(sites, np.full(sites, 1 / sites), _RESAMPLES)
        estimates = [self._estimates(times) for times in draws]
        return {key: np.array([each[key] for each in estimates]) for key in estimates[0]}

    def _interval(self, mean: float, resampled: Real) -> list[float] | None:
        sites = len(self._site_se)
        if sites < _LEAST_SITES or not np.isfinite(resampled).all():
            return None
        return bootstrap_interval(mean, resampled, sites)


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None
