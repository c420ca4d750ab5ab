"""The rows of a study's results: each contender's figures, and its gains over a reference."""

from collections.abc import Sequence

from common.core.types import Json, ceil_div
from common.feedback.cqi import cqi_bits, cqi_span
from emulator.network.contenders import Contender
from emulator.network.figures import SchemeRuns
from emulator.network.plan import REFERENCE, NetworkPlan


def row(plan: NetworkPlan, scheme: Contender, outcome: SchemeRuns) -> Json:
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


def gains(scheme: Contender, outcome: SchemeRuns, entered: Sequence[Contender], outcomes: Sequence[SchemeRuns]) -> Json:
    """Over eType II at the same budget, or else at the nearest size. Without eType II, over the first codec."""
    name = REFERENCE if any(each.label == REFERENCE for each in entered) else entered[0].label
    if scheme.label == name:
        return {}
    bits = outcome.figures()["payload_bits"] or 0
    rivals = [pair for pair in zip(entered, outcomes, strict=True) if pair[0].label == name]
    rival, theirs = min(
        rivals, key=lambda pair: (pair[0].budget != scheme.budget, abs((pair[1].figures()["payload_bits"] or 0) - bits))
    )
    return {"reference": {"codec": name, "budget": rival.budget}, "gains": outcome.gains_over(theirs)}
