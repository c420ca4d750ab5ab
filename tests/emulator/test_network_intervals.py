"""Intervals, curves and the search for the load with file traffic, on made-up runs whose true gain is known."""

import re

import numpy as np
import pytest
from scipy import signal

import mlcf_link as ml
from emulator.network import NetworkPlan
from emulator.network.figures import SchemeRuns, why_no_intervals

CELL = dict.fromkeys(["bits", "shannon", "busy", "layers", "elements", "blocks", "errors", "reports", "report_bits"], 1)
FILE_SLOTS, TRUE_GAIN = 100, 0.2


def swinging(plan, rng):
    """Two schemes. The gain of the first swings in all 21 cells at once, and forgets its past within two files."""
    ours, theirs, memory = [], [], np.exp(-1 / (2 * FILE_SLOTS))
    for _ in range(plan.drops):
        noise = rng.normal(size=plan.slots + 1000)
        swing = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)[1000:]
        arrivals = rng.integers(plan.slots, size=plan.slots // 20)
        luck = rng.uniform(1e6, 7e6, len(arrivals))
        for runs, bits in (ours, luck * (1 + TRUE_GAIN + 0.1 * swing[arrivals])), (theirs, luck):
            files = [
                {"cell": file % 21, "arrived": plan.warm_up + slot, "bits": got, "slots": FILE_SLOTS, "finished": True}
                for file, (slot, got) in enumerate(zip(arrivals, bits, strict=True))
            ]
            runs.append({"ues": files, "cells": [CELL] * 21})
    return SchemeRuns(plan, ours), SchemeRuns(plan, theirs)


@pytest.mark.parametrize(("drops", "slots"), [(4, 600), (1, 5000)])
def test_drops_and_long_blocks_hold_a_gain_that_swings_in_the_whole_network(drops, slots):
    plan, rng, held = NetworkPlan(traffic="ftp", drops=drops, slots=slots), np.random.default_rng(0), []
    for _ in range(100):
        ours, theirs = swinging(plan, rng)
        low, high = ours.gains_over(theirs)["upt_mbps"]["interval"]
        held.append(low < TRUE_GAIN < high)
    assert np.mean(held) >= 0.87  # 95% less 3.5 standard errors


@pytest.mark.parametrize(("drops", "slots"), [(1, 3000), (2, 1000), (5, 100)])
def test_a_run_that_is_too_short_has_no_interval_and_says_what_would_do(drops, slots):
    def study(**changes):
        plan = NetworkPlan(traffic="ftp", **{"drops": drops, "slots": slots} | changes)
        ours, theirs = swinging(plan, np.random.default_rng(0))
        return ours.gains_over(theirs)["upt_mbps"]["interval"], list(why_no_intervals(plan, 0.5, [ours, theirs]))

    interval, [advice] = study()
    remedies = re.findall(r"--(\w+) (\d+)", advice)
    assert interval is None and len(remedies) == 2
    for name, amount in remedies:
        interval, advice = study(**{name: int(amount)})
        assert interval and not advice


def test_growing_queues_are_not_cut_into_blocks():
    plan = NetworkPlan(traffic="ftp", drops=1, slots=5000)
    steady, _ = swinging(plan, np.random.default_rng(0))
    files = [ue | {"finished": ue["arrived"] < 4000} for ue in steady.ues]
    overloaded = SchemeRuns(plan, [{"ues": files, "cells": [CELL] * 21}])
    assert steady.figures()["upt_p5_mbps"] == pytest.approx(np.percentile(steady.mbps, 5))
    assert steady.intervals()["upt_mbps"] and overloaded.gains_over(steady)["upt_mbps"]["interval"] is None
    assert "--slots" not in next(why_no_intervals(plan, 0.5, [steady, overloaded]))


def test_the_load_is_found_on_few_drops_and_a_curve_of_models_is_the_baseline(monkeypatch):
    """Each doubling of a report brings 10 Mbit/s, so the scheme that is 5 ahead of that saves 1 - 2^-0.5."""
    small, sizes, calls = {"antennas": 8, "rx": 2, "subcarriers": 12}, {1: 64, 3: 128, 6: 256}, []
    data = ml.generate(20, preset="urban", seed=1, **small)
    models = {size: ml.train(data, codec="etype2", combination=number, ports="2x2") for number, size in sizes.items()}

    def simulate(plan, scheme, drop, rate, progress, lease):
        calls.append((scheme.label, drop))
        bits = next((size for size, model in models.items() if model.id == scheme.model.id), 100)
        mbps = 10 * np.log2(bits) + 5 * (scheme.label == "mine") + drop
        files = [{"cell": 0, "place": None, "bits": 1e5 * mbps, "slots": 100, "finished": True}] * 10
        return {"ues": files, "cells": [CELL | {"busy": plan.slots * (rate / 0.4) ** 1.5, "report_bits": bits}]}

    monkeypatch.setattr("emulator.network.study.simulate", simulate)
    curves = {"mine": models[128], "theirs": [models[256], models[64]]}
    with pytest.warns(ml.MlcfWarning):
        result = ml.network(model=curves, baseline="theirs", traffic="ftp", load=0.5, slots=500, jobs=1, **small)
    mine = result.results[0]
    assert mine["utilization"] == pytest.approx(0.5, abs=0.025)
    assert calls.count(("etype2", 5)) <= 2 < calls.count(("etype2", 0))
    assert mine["equal_bits"]["upt_mbps"]["gain"] == pytest.approx(5 / 72.5)
    assert mine["savings"]["upt_mbps"]["interval"] == pytest.approx([1 - 2**-0.5] * 2)
    assert "+29.3% ± 0.0" in repr(result) and mine["reference"]["payload_bits"] == 64
