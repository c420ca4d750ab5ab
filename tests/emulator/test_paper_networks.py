"""`mlcf paper --networks`: a real run of one tiny network, and the rules on invented results."""

from dataclasses import replace

import numpy as np
import pytest

import emulator.paper
from common import FeedbackRate, evaluate, train
from common.mimo.metrics import nmse_db, unit_power
from emulator.cli import main
from emulator.paper import networks, reproduce, study
from emulator.paper.claims import judge
from emulator.paper.experiments import list_experiments
from emulator.paper.figures import FIGURES, loss_curves
from emulator.paper.network_claims import NETWORK_CLAIMS
from emulator.paper.records import NETWORKS, TRAININGS, median, select
from tests.emulator import test_paper_claims
from tests.emulator.test_paper import TINY
from tests.networks import checkpoints, needs_torch  # noqa: F401

PLAN = replace(TINY, networks=("nr-csinet",), network_steps=2, network_examples=200)
unrun = test_paper_claims.results


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    out, models = tmp_path_factory.mktemp("paper"), []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(networks, "train", lambda *given, **named: models.append(train(*given, **named)) or models[-1])
        patch.setattr(study, "draw_figures", lambda results, folder: None)
        return out, reproduce(PLAN, out), models


@needs_torch
def test_a_network_is_trained_once_a_setting_and_scored_on_mlcfs_test_drops(finished):
    _, results, models = finished
    uses = [(each["ratio"], each["sections"]) for each in results[TRAININGS]]
    assert uses == [("1/16", ["table2", "fig5"]), ("1/4", ["table2"]), ("1/8", ["fig6"]), ("1/16", ["fig7"])]
    assert len(models) == 4
    drops = list_experiments(PLAN, 0)[0].job.test_set()
    (record,) = select(results["table2"], method="nr-csinet", ratio="1/4")
    assert record["nmse_db"] == evaluate(models[1], drops, FeedbackRate("float"))["nmse_db"]
    assert record["parameters"] == 2 * 384 * 192 + 384 + 192 + 1784
    assert record["nmse_db"] > median(results["table2"], method="cut")


@needs_torch
def test_the_linear_rows_match_a_direct_calculation(finished):
    job = networks.network_tasks(PLAN, 0)[0].arguments[0]
    learning, test, records = unit_power(job.training_set()[:-22]), job.test_set(), finished[1]["table2"]
    axes = np.linalg.svd(learning.reshape(len(learning), -1), full_matrices=False).Vh[:24]
    klt = (test.reshape(len(test), -1) @ axes.conj().T @ axes).reshape(test.shape)
    assert median(records, method="klt", ratio="1/16") == pytest.approx(nmse_db(test, klt), abs=0.01)
    first = np.fft.fft(np.fft.ifft(test, axis=2)[:, :, :24], 48, axis=2)
    assert median(records, method="first-taps") == pytest.approx(nmse_db(test, first), abs=0.01)
    assert median(records, method="cut") < nmse_db(test, first) - 3


@needs_torch
def test_the_report_and_the_figures_show_what_was_run_and_quote_the_rest(finished):
    out, results, _ = finished
    report = (out / "report.md").read_text()
    assert "| NR-CsiNet | 1/16 | -" in report and "| CLNet (quoted) | 1/16 |" in report and "| CLNet |" not in report
    assert "MLCF beats the three networks (partly quoted, so not like for like)" in report
    for name, draw in FIGURES.items():
        labels = {line.get_label() for line in draw(results).axes[0].lines}
        assert ("NR-CsiNet" in labels) == (name in ("fig5", "fig6", "fig7"))
    for panel, training in zip(loss_curves(results).axes, results[TRAININGS], strict=True):
        assert list(panel.lines[0].get_ydata()) == [point["validation"] for point in training["curve"]]


@needs_torch
def test_the_command_takes_names_and_refuses_what_it_cannot_use(finished, monkeypatch, capsys):
    monkeypatch.setattr(emulator.paper, "QUICK", replace(PLAN, networks=()))
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr(study, "draw_figures", lambda results, folder: None)
    command = ["paper", "--out", str(finished[0]), "--quick"]
    assert main([*command, "--networks", "nr-csinet"]) == 0
    assert "Delay cut alone, strongest taps" in (printed := capsys.readouterr().out) and "CPU time" in printed
    refusals = {
        "--networks lenet": "some of clnet,",
        "--minutes 3": "add --networks",
        "--networks --minutes 0": "--min",
    }
    for flags, cause in refusals.items():
        assert main([*command, *flags.split()]) == 2
        assert cause in capsys.readouterr().err


@pytest.fixture
def invented(unrun):
    """Results in which every claim holds, with all three networks run."""
    unrun[TRAININGS] = [{"method": name} for name in NETWORKS]
    unrun["table2"].append({"method": "cut", "nmse_db": -23.2})
    for ratio in unrun["plan"]["table_ratios"]:
        where = {"ratio": ratio, "element": "38.901"}
        unrun["table2"].append({**where, "method": "klt", "nmse_db": -24})
        for name, title in NETWORKS.items():
            (quoted,) = select(unrun["quoted"], method=title, ratio=ratio)
            unrun["table2"].append({**quoted, **where, "method": name, "nmse_db": -23.1})
    for name in NETWORKS:
        for section in ("fig5", "fig6", "fig7"):
            unrun[section] += [{**each, "method": name, "achieved": 9} for each in select(unrun[section], method="pca")]
    for record in select(unrun["fig5"], method="fista-net", bits=10):
        record["nmse_db"] = -20
    return unrun


SPOILERS = [
    ("beats_neural", {"method": "clnet", "ratio": "1/16"}, {"nmse_db": -23.5}),
    ("leads_at_a_quarter", {"method": "nr-csinet", "ratio": "1/4"}, {"nmse_db": -24}),
    ("fewest_parameters", {"method": "fista-net"}, {"parameters": 90_000}),
    ("flops_rank", {"method": "clnet"}, {"flops": 30e6}),
    ("networks_reach_quoted", {"method": "fista-net", "ratio": "1/4"}, {"nmse_db": -22.7}),
    ("cut_limits_networks", {"method": "clnet", "ratio": "1/8"}, {"nmse_db": -22.6}),
    ("beats_uncut_klt", {"method": "klt"}, {"nmse_db": -30}),
    ("networks_at_ten_bits", {"method": "clnet", "bits": 10}, {"nmse_db": -24}),
    ("networks_at_ten_bits", {"method": "fista-net", "bits": 10}, {"nmse_db": -25}),
    ("better_estimates_help_networks", {"method": "clnet", "snr_db": 30}, {"nmse_db": -20}),
    ("higher_rate_than_networks", {"method": "fista-net", "ues": 8, "snr_db": 30}, {"achieved": 9.6}),
]


def test_with_all_three_run_no_verdict_rests_on_a_quoted_network(invented):
    verdicts = judge(invented)
    assert not select(verdicts, held=False) and not any("quoted" in each["claim"] for each in verdicts)
    assert {claim.test.__name__ for claim in NETWORK_CLAIMS} <= {name for name, _, _ in SPOILERS}
    for row in invented["quoted"]:
        row.update({} if row["method"] == "MLCF" else {"nmse_db": -99, "parameters": 1, "flops": 1})
    assert [each["id"] for each in select(judge(invented), held=False)] == ["networks_reach_quoted"]


@pytest.mark.parametrize(("name", "where", "change"), SPOILERS)
def test_what_a_network_scored_can_overturn_a_verdict(invented, name, where, change):
    (before,) = select(judge(invented), id=name)
    for record in select(invented[before["section"]], **where):
        record.update(change)
    assert select(judge(invented), id=name)[0]["held"] is False
