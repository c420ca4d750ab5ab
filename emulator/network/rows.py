"""The rows of a study's results: each contender's figures, and how they stand to the baseline's."""

from collections.abc import Sequence
from typing import NamedTuple

from common.core.types import Json, ceil_div
from common.feedback.cqi import cqi_bits, cqi_span
from emulator.baseline import Curve, CurvePoint, against_baseline
from emulator.network.contenders import Contender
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
    spec = scheme.model.spec
    return {
        "codec": scheme.label,
        "budget": scheme.budget,
        "setting": scheme.setting,
        "model": scheme.model.id,
        "sgcs": scheme.sgcs,
        "cqi_bits": cqi_bits(
            plan.cqi, ceil_div(spec.subcarriers, spec.subband_rows * cqi_span(spec.subcarriers, spec.subband_rows))
        ),
        "objective": scheme.rate.objective,
        **outcome.figures(),
        "intervals": outcome.intervals(),
        "ue_mbps": outcome.mbps.round(3).tolist(),
    }


def _gains(own: Measured, baseline: Sequence[Measured]) -> Json:
    """Over the baseline at the same budget, or else at the nearest size."""
    bits, budget = own.runs.payload_bits or 0, own.scheme.budget
    rival, theirs = min(
        baseline, key=lambda each: (each.scheme.budget != budget, abs((each.runs.payload_bits or 0) - bits))
    )
    reference = {"codec": rival.label, "budget": rival.budget, "payload_bits": theirs.payload_bits}
    return {"reference": reference, "gains": own.runs.gains_over(theirs)}


def _against(ours: Sequence[Measured], baseline: Sequence[Measured]) -> list[Json]:
    both = [each.runs for each in [*ours, *baseline]]
    if not all(runs.payload_bits for runs in both):
        return against_baseline([], len(ours))
    blocks = min(runs.blocks for runs in both)

    def curve(points: Sequence[Measured], key: str) -> Curve:
        return [CurvePoint(runs.payload_bits or 0, runs.resampled(blocks)[key]) for _, runs in points]

    return against_baseline([(key, curve(ours, key), curve(baseline, key)) for key in both[0].headline], len(ours))
