"""The rows of a study's results: each contender's figures, and how they stand to the baseline's."""

from collections.abc import Sequence
from typing import NamedTuple

from common.core.types import Json
from common.feedback.costs import model_costs
from emulator.baseline import Curve, CurvePoint, against_baseline
from emulator.network.contenders import Contender, bits_of_cqi
from emulator.network.figures import SchemeRuns
from emulator.network.plan import NetworkPlan


class Measured(NamedTuple):
    scheme: Contender
    runs: SchemeRuns


def rows_at_load(plan: NetworkPlan, measured: Sequence[Measured], baseline: str) -> list[Json]:
    """A row for each of `measured`, which all met the same traffic."""
    labels = dict.fromkeys(each.scheme.label for each in measured)
    curves = {label: [each for each in measured if each.scheme.label == label] for label in labels}
    theirs, rows = curves[baseline], []
    for label, ours in curves.items():
        for each, matched in zip(ours, _against(ours, theirs), strict=True):
            rows.append(_row(plan, *each) | ({} if label == baseline else _gains(each, theirs) | matched))
    return rows


def _row(plan: NetworkPlan, scheme: Contender, outcome: SchemeRuns) -> Json:
    return {
        "codec": scheme.label,
        "budget": scheme.budget,
        "setting": scheme.setting,
        "model": scheme.model.id,
        "sgcs": None if scheme.smaller or scheme.size.symbols else scheme.sgcs,
        "cqi_bits": bits_of_cqi(scheme.model.spec, plan.cqi),
        "objective": scheme.rate.objective,
        **model_costs(scheme.model, scheme.rate, plan.channel.shape),
        **outcome.figures(),
        "intervals": outcome.intervals(),
        "ue_mbps": outcome.mbps.round(3).tolist(),
        **({"most_uplink_res": scheme.uplink_res} if scheme.uplink_res else {}),
        **(outcome.uplink_figures() if scheme.pays(plan) else {}),
    }


def _gains(own: Measured, baseline: Sequence[Measured]) -> Json:
    """Over the baseline at the same budget or limit of elements, or else at the nearest size."""

    def distance(other: Measured) -> tuple[bool, float]:
        is_asked_alike = (other.scheme.budget, other.scheme.uplink_res) == (own.scheme.budget, own.scheme.uplink_res)
        return not is_asked_alike, abs((other.runs.cost or 0) - (own.runs.cost or 0))

    rival, theirs = min(baseline, key=distance)
    reference = {"codec": rival.label, "budget": rival.budget, "payload_bits": theirs.payload_bits}
    reference |= {"most_uplink_res": rival.uplink_res} if rival.uplink_res else {}
    return {"reference": reference, "gains": own.runs.gains_over(theirs)}


def _against(ours: Sequence[Measured], baseline: Sequence[Measured]) -> list[Json]:
    both = [each.runs for each in [*ours, *baseline]]
    is_one_unit = len({runs.uplink_res is None for runs in both}) == 1  # `ideal` takes no elements
    if not (is_one_unit and all(runs.cost for runs in both)):
        return against_baseline([], len(ours))
    blocks = min(runs.blocks for runs in both)

    def curve(points: Sequence[Measured], key: str) -> Curve:
        return [CurvePoint(runs.cost or 0, runs.resampled(blocks)[key]) for _, runs in points]

    return against_baseline([(key, curve(ours, key), curve(baseline, key)) for key in both[0].headline], len(ours))
