"""Intervals for file traffic, on made-up runs whose true gain is known."""

import re

import numpy as np
import pytest
from scipy import signal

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
