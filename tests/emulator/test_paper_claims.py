"""Every rule holds on invented results that bear it out, and fails when they are spoiled."""

import math
from dataclasses import asdict, replace

import pytest

from emulator.paper import FULL
from emulator.paper.claims import CLAIMS, judge
from emulator.paper.experiments import list_experiments
from emulator.paper.quoted import quoted_table
from emulator.paper.records import SECTIONS, select, summarize

PLAN = replace(FULL, sweep_repeats=3)


def invented_scores(section, record):
    handicap = 0 if record["method"] == "ltsa" else 2
    match section:
        case "table2":
            (paper,) = select(quoted_table(), method="MLCF", ratio=record["ratio"])
            return {**paper, "nmse_db": paper["nmse_db"] + handicap}
        case "fig2":
            return {"nmse_db": -25 + 2000 / record["samples"] + handicap}
        case "fig3":
            return {"nmse_db": -20 - record["neighbors"] / 100 + record["antennas"] / 32}
        case "fig4":
            return {"loss": {pair: [1 + 0.5**i for i in range(20)] for pair in ("compression", "reconstruction")}}
        case "fig5":
            return {"nmse_db": -25 if record["bits"] == "float" else max(-25, -5 * record["bits"])}
        case "fig6":
            snr_db = record.get("snr_db", 99)
            return {"nmse_db": max(-25, -snr_db - 3), "estimate_nmse_db": -snr_db}
    return {"achieved": 9.5, "perfect": 10}


@pytest.fixture
def results():
    invented = {"plan": asdict(PLAN), "quoted": quoted_table(), **{section: [] for section in SECTIONS}}
    for each in list_experiments(PLAN, 0):
        for point in [point for trial in each.job.trials for point in trial.points()] or [{}]:
            record = each.labels | point
            invented[each.section].append(invented_scores(each.section, record) | record)
    return invented


def losses(curve):
    return {"loss": {"compression": [2, 1, 1, 1, 1, 1, 1], "reconstruction": curve}}


# For each claim: which of MLCF's records to spoil, and with what.
SPOILERS = [
    ("table_nmse", {"ratio": "1/8", "element": "38.901"}, {"nmse_db": -24.5}),
    ("table_rho", {"ratio": "1/4"}, {"rho": 0.999}),
    ("beats_neural", {"ratio": "1/16"}, {"nmse_db": -23.0}),
    ("leads_at_a_quarter", {"ratio": "1/4"}, {"nmse_db": -30.2}),
    ("fewest_parameters", {"ratio": "1/4"}, {"parameters": 96_001}),
    ("flops_rank", {"ratio": "1/4"}, {"flops": 29e6}),
    ("flops_rank", {"ratio": "1/4"}, {"flops": 5e6}),
    ("table_agrees", {"ratio": "1/8"}, {"nmse_db": -28.2}),
    ("beats_pca", {}, {"nmse_db": -22.0}),
    ("isotropic_elements", {"element": "omni"}, {"nmse_db": -8.0}),
    ("more_samples_help", {}, {"nmse_db": -25.0}),
    ("more_samples_help", {"samples": 2000}, {"nmse_db": -22.0}),
    ("samples_level_off", {"samples": 8000}, {"nmse_db": -26.0}),
    ("learning_beats_random", {"samples": 2000, "ratio": "1/4"}, {"nmse_db": -22.4}),
    ("more_neighbors_help", {"antennas": 64}, {"nmse_db": -18.0}),
    ("more_antennas_hurt", {"neighbors": 200}, {"nmse_db": -21.0}),
    ("loss_converges", {"repeat": 2}, losses([0.9**i for i in range(20)])),
    ("loss_converges", {"repeat": 2}, losses([1] + [2] * 10)),
    ("loss_never_rises", {"repeat": 2}, losses([3, 1, 1.001, 1, 1, 1, 1])),
    ("ten_bits_suffice", {"bits": 10}, {"nmse_db": -24.4}),
    ("fewer_bits_hurt", {"bits": 2}, {"nmse_db": -25.0}),
    ("better_estimates_help", {"snr_db": 30}, {"nmse_db": -20.0}),
    ("robust_to_noise", {"snr_db": 5}, {"nmse_db": -4.0}),
    ("close_to_perfect", {"ues": 8, "snr_db": 30}, {"achieved": 8.9}),
]


def test_every_claim_can_hold_and_has_a_spoiler(results):
    assert not select(judge(results), held=False)
    assert {name for name, _, _ in SPOILERS} == {claim.test.__name__ for claim in CLAIMS}


@pytest.mark.parametrize(("name", "where", "change"), SPOILERS)
def test_every_claim_can_fail(results, name, where, change):
    (claim,) = (claim for claim in CLAIMS if claim.test.__name__ == name)
    for record in select(results[claim.section], method="ltsa", **where):
        record.update(change)
    (verdict,) = select(judge(results), id=name)
    assert verdict["held"] is False


def test_a_refused_draw_ranks_last_in_the_median():
    good, poor, refused = {"nmse_db": -30, "rho": 0.99}, {"nmse_db": -10, "rho": 0.9}, {"refused": "useless"}
    assert summarize([good, poor, refused]).median == -10
    assert summarize([good, poor, refused], "rho").median == 0.9
    mostly_refused = summarize([good, refused, refused])
    assert math.isnan(mostly_refused.median)
    assert (mostly_refused.low, mostly_refused.refused, mostly_refused.draws) == (-30, 2, 3)
