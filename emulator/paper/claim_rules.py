"""What a claim is, and the means by which its rule reads and states the results."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from common.core.types import Json
from emulator.paper.quoted import PAPER_MLCF
from emulator.paper.records import NETWORKS, medians, networks_run, shown

MARGIN_DB = 0.5
"""Smaller differences in NMSE count as none."""
MARGIN = f"{MARGIN_DB} dB"
FALLS = f"NMSE ends over {MARGIN} below its start, and no step raises it by over {MARGIN}"

Finding = tuple[bool, str]
"""Whether the claim held, and the figures that say so."""


@dataclass(frozen=True)
class Claim:
    """`test` applies the `rule` to the results."""

    section: str
    claim: str
    rule: str
    test: Callable[[Json], Finding]
    source: str = "paper"
    """`ours` marks a question that the paper does not ask."""
    has_rivals: bool = False
    """Whether it sets MLCF against the networks, whose figures are quoted unless they were run."""


def table(results: Json, measure: str = "nmse_db", *, method: str = "ltsa", element: str = "38.901") -> list[float]:
    """What was measured at each ratio of Table II."""
    ratios = results["plan"]["table_ratios"]
    return medians(results["table2"], "ratio", ratios, measure, method=method, element=element)


def quoted(results: Json, measure: str = "nmse_db", *, method: str = PAPER_MLCF) -> list[float]:
    """What the paper gives at each ratio."""
    return medians(results["quoted"], "ratio", results["plan"]["table_ratios"], measure, method=method)


def least_of(results: Json, measure: str = "nmse_db", networks: Iterable[str] = NETWORKS) -> list[float]:
    """The least figure of these networks at each ratio. A network that was not run counts with its quoted one."""
    rows = [
        table(results, measure, method=name)
        if name in networks_run(results)
        else quoted(results, measure, method=NETWORKS[name])
        for name in networks
    ]
    return [min(figures) for figures in zip(*rows, strict=True)]


def falls(nmse: Sequence[float]) -> bool:
    """The rule that `FALLS` states."""
    return nmse[-1] < nmse[0] - MARGIN_DB and all(after <= before + MARGIN_DB for before, after in pairwise(nmse))


def differences(first: Sequence[float], second: Sequence[float]) -> list[float]:
    return [one - other for one, other in zip(first, second, strict=True)]


def listed(values: Iterable[float], form: str = ".2f") -> str:
    return ", ".join(shown(value, form) for value in values)


def by_ratio(results: Json, ours: Sequence[float], rival: str, theirs: Sequence[float], form: str = ".2f") -> str:
    ratios = ", ".join(results["plan"]["table_ratios"])
    return f"At {ratios}: {listed(ours, form)}; {rival} {listed(theirs, form)}"


def curves_text(what: str, curves: dict[Any, list[float]], label: str = "{}", form: str = ".2f") -> str:
    return f"{what}. " + "; ".join(f"{label.format(name)}: {listed(curve, form)}" for name, curve in curves.items())


def span(name: str, values: Sequence[int]) -> str:
    return f"{name} = {values[0]} to {values[-1]}"
