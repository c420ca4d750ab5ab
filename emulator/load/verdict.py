"""What a load test showed."""

from collections.abc import Iterator

from common.core.types import Json
from emulator.load.plan import Counts, LoadPlan, merged, percentile_ms
from emulator.output.console import figure
from emulator.output.summaries import print_fields

_BUSY_SHARE = 0.85
_LATE_MS = 50


def summarize(plan: LoadPlan, counts: Json, stored: dict[str, int], station: Json | None) -> Json:
    """`stored` is the BS's own count for each UE, and `station` its CPU time and peak memory."""
    generators, operator = [Counts(**share) for share in counts["generators"]], Counts(**counts["operator"])
    acknowledged = merged(share.acknowledged for share in generators)
    errors = merged(share.errors for share in [*generators, operator])
    latency = merged(share.latency for share in generators)
    offered = sum(share.offered for share in generators)
    cpu_share = max(share.cpu_share for share in generators)
    lags = merged(share.wake_lag for share in generators)
    swapped = [seconds - plan.duration_s / 2 for share in generators for seconds in share.swapped_after_s]
    result: Json = {
        "ues": plan.ues,
        "cells": plan.cells,
        "gateway": plan.gateway,
        "duration_s": plan.duration_s,
        "offered_per_s": offered / plan.duration_s,
        "achieved_per_s": acknowledged.total() / max(share.seconds for share in generators),
        "p50_ms": percentile_ms(latency, 0.5),
        "p99_ms": percentile_ms(latency, 0.99),
        "offered": offered,
        "unsent": offered - latency.total(),
        "acknowledged": acknowledged.total(),
        "with_truth": sum(share.with_truth for share in generators),
        "stored": sum(stored.values()),
        "lost": sum(max(0, number - stored.get(ue, 0)) for ue, number in acknowledged.items()),
        "errors": errors.total(),
        "error_kinds": dict(errors),
        "streams_reopened": sum(share.streams_reopened for share in generators),
        "stopped_ues": sum(share.stopped_ues for share in generators),
        "precode": {
            "count": sum(operator.latency.values()),
            "p50_ms": percentile_ms(operator.latency, 0.5),
            "unanswered": operator.unanswered,
            "scheduled": plan.schedule,
        },
        "swap": plan.swap and {"reached": len(swapped), "slowest_s": max(swapped, default=None)},
        "generator": {
            "processes": len(generators),
            "cpu_share": cpu_share,
            "wake_lag_p90_ms": percentile_ms(lags, 0.9),
            "bottleneck": cpu_share > _BUSY_SHARE or (percentile_ms(lags, 0.9) or 0) > _LATE_MS,
        },
        "bs": station and station | {"cpu_ms_per_report": 1000 * station["cpu_s"] / max(1, sum(stored.values()))},
    }
    failures = list(_failures(plan, result))
    return result | {"failures": failures, "passed": not failures}


def _failures(plan: LoadPlan, result: Json) -> Iterator[str]:
    """Each way in which the test did not do what it says."""
    for count, what in (
        (result["errors"], "requests failed"),
        (result["lost"], "acknowledged reports were lost"),
        (result["unsent"], "reports were never sent"),
        (result["streams_reopened"], "event streams broke off and were opened again"),
        (
            result["stopped_ues"],
            "UEs stopped early and closed their streams, as Locust has them do if a generator stalls",
        ),
        (result["swap"] and plan.ues - result["swap"]["reached"], "UEs missed the model swap"),
        (result["precode"]["unanswered"], "precodings got no answer; a new installation first compiles its kernels"),
    ):
        if count and count > 0:
            yield f"{count} {what}"
    if plan.precode_every_s and not (result["precode"]["count"] or result["precode"]["unanswered"]):
        yield "no precoding was made"


def print_summary(result: Json) -> None:
    generator, precode = result["generator"], result["precode"]
    stayed_open = not (result["streams_reopened"] or result["stopped_ues"])
    lines = {
        "Load": f"{result['ues']} UEs{' with open streams' * stayed_open} in {result['cells']} cell(s), "
        f"for {result['duration_s']:g} s" + (f", in batches of up to {result['gateway']}" if result["gateway"] else ""),
        "Reports a second": f"{result['offered_per_s']:.1f} offered, {result['achieved_per_s']:.1f} achieved",
        "Latency": f"p50 {figure(result['p50_ms'], 1)} ms, p99 {figure(result['p99_ms'], 1)} ms, "
        "from when each was due",
        "Reports": f"{result['acknowledged']} acknowledged, {result['stored']} in the BS's count, "
        f"{result['lost']} lost, {result['unsent']} never sent, {result['with_truth']} with truth",
        "Errors": ", ".join(f"{number} x {kind}" for kind, number in result["error_kinds"].items()) or "none",
        "Precoding": f"{precode['count']} times{' with scheduling' * precode['scheduled']}, "
        f"p50 {figure(precode['p50_ms'], 1)} ms",
    }
    if swap := result["swap"]:
        lines["Model swap"] = f"reached {swap['reached']} UEs, the last after {figure(swap['slowest_s'])} s"
    if station := result["bs"]:
        lines["Base station"] = "{cpu_ms_per_report:.3f} ms of CPU a report, at most {memory_mb:.0f} MB".format(
            **station
        )
    lines["Generator"] = f"{generator['processes']} process(es), the busiest at {generator['cpu_share']:.0%} of a core"
    lines["Result"] = "passed" if result["passed"] else f"FAILED: {'. '.join(result['failures'])}"
    print_fields(lines)
    if generator["bottleneck"]:
        print("The generator was the bottleneck, so these figures understate the BS: add --processes or workers.")
