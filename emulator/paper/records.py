"""Reading the results: each section is a list of flat records, one for each point and training draw."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from common.core.types import Json

SECTIONS = {
    "table2": "Table II",
    "fig2": "Fig. 2, training size",
    "fig3": "Fig. 3, neighbours",
    "fig4": "Fig. 4, convergence",
    "fig5": "Fig. 5, quantization",
    "fig6": "Fig. 6, estimation noise",
    "fig7": "Fig. 7, Shannon rate",
}
TRAININGS = "trainings"
"""The key of the results that holds how each network's training went. It is absent if none was run."""
NETWORKS = {"clnet": "CLNet", "nr-csinet": "NR-CsiNet", "fista-net": "FISTA-Net"}
"""Each codec's name in the paper."""
METHODS = {
    "ltsa": "MLCF, LTSA",
    "random": "MLCF, LTSA, random landmarks",
    "default": "MLCF, default",
    "pca": "Plain PCA",
    **NETWORKS,
    "klt": "KLT of the whole snapshot",
    "cut": "Delay cut alone, strongest taps",
    "first-taps": "Delay cut alone, first taps",
}
_HIGHER_IS_BETTER = ("rho", "achieved")


@dataclass(frozen=True)
class Summary:
    """One measure over training draws."""

    median: float
    """A refused draw ranks last, since leaving it out would flatter. NaN if half or more were refused."""
    low: float
    high: float
    refused: int
    draws: int


def select(records: Sequence[Json], **where: Any) -> list[Json]:
    return [record for record in records if all(record.get(key) == value for key, value in where.items())]


def networks_run(results: Json) -> list[str]:
    """The networks that were trained for these results, in the paper's order."""
    return [name for name in NETWORKS if select(results.get(TRAININGS, []), method=name)]


def summarize(records: Sequence[Json], measure: str = "nmse_db", **where: Any) -> Summary:
    draws = select(records, **where)
    values = [draw[measure] for draw in draws if "refused" not in draw]
    refused = len(draws) - len(values)
    if not values:
        return Summary(math.nan, math.nan, math.nan, refused, len(draws))
    worst = -math.inf if measure in _HIGHER_IS_BETTER else math.inf
    median = statistics.median(values + [worst] * refused)
    return Summary(median if math.isfinite(median) else math.nan, min(values), max(values), refused, len(draws))


def median(records: Sequence[Json], measure: str = "nmse_db", **where: Any) -> float:
    return summarize(records, measure, **where).median


def sweep(
    records: Sequence[Json], key: str, values: Sequence[Any], measure: str = "nmse_db", **where: Any
) -> list[Summary]:
    """A summary at each of the `values` of `key`."""
    return [summarize(records, measure, **where, **{key: value}) for value in values]


def medians(
    records: Sequence[Json], key: str, values: Sequence[Any], measure: str = "nmse_db", **where: Any
) -> list[float]:
    return [point.median for point in sweep(records, key, values, measure, **where)]


def shown(value: float, form: str = ".2f") -> str:
    return "refused" if math.isnan(value) else format(value, form)
