"""Scenarios, against a real base station."""

import csv
import json
import subprocess
import sys

import numpy as np
import psutil
import pytest

from common import evaluate, sinr, zero_forcing
from common.evaluation.scoring import round_trip
from common.files.model_file import model_from_bytes
from emulator.scenario import Scenario, load_sweep
from emulator.scenario.population import populate
from emulator.scenario.runner import open_station
from tests.helpers import ROOT, mlcf, outside_file
from tests.servers import all_ended, channels, small_model, until

BASE = {"slots": 12, "channel": {"antennas": 16, "subcarriers": 24}, "training": {"codec": "pca", "ratio": "1/8"}}


@pytest.fixture(scope="module")
def bench():
    with open_station() as bench:
        yield bench


def run(bench, **settings):
    with bench.run(Scenario.model_validate(BASE | settings)) as finished:
        return finished.result


@pytest.mark.parametrize("delay", [0, 3])
def test_a_scenario_agrees_with_offline_evaluation(bench, delay):
    settings = {"feedback": {"delay": delay}, "ues": [{"count": 2}, {"name": "far", "path_loss_db": 12, "rx": 2}]}
    result = run(bench, **settings)
    model = model_from_bytes(bench.operator.request("GET", f"/v1/models/{result['model']}/file").content)
    with populate(Scenario.model_validate(BASE | settings), hold_back=True) as population:
        now = [np.array([member.truth(slot) for slot in range(12)]) for member in population.members]
        then = [np.array([member.truth(slot - delay) for slot in range(12)]) for member in population.members]
    known = [round_trip(model, series).channels for series in then]
    ratios = [sinr([ue[t] for ue in now], zero_forcing([ue[t] for ue in known]), [10]) for t in range(12)]
    expected = np.log2(1 + np.array(ratios)).mean(axis=(0, 1, 3))
    assert [ue["achieved"] for ue in result["ues"]] == pytest.approx(expected)
    assert result["achieved"] == pytest.approx(expected.sum())
    for ue, series in zip(result["ues"], then, strict=True):
        offline = evaluate(model, series)
        assert [ue[key] for key in ("nmse_db", "rho", "payload_bits")] == pytest.approx(
            [offline[key] for key in ("nmse_db", "rho", "payload_bits")]
        )
        assert ue["feedback_bps"] == pytest.approx(1000 * offline["payload_bits"])
    assert np.mean(abs(now[0]) ** 2) > 3 * np.mean(abs(now[2]) ** 2)


def test_delay_costs_nothing_at_rest_and_something_in_motion(bench):
    se = {
        (speed, delay): run(bench, ues=[{"count": 3, "speed_kmh": speed}], feedback={"delay": delay, "period": 2})["se"]
        for speed in (0, 120)
        for delay in (0, 5)
    }
    assert se[0, 5] == se[0, 0]
    assert se[120, 5][4]["achieved"] < 0.9 * se[120, 0][4]["achieved"]
    assert se[120, 5][4]["perfect"] == se[120, 0][4]["perfect"]


def test_lost_reports_cost_throughput_and_still_cost_bits(bench):
    whole, lossy, silent = (run(bench, slots=40, feedback={"loss": loss}) for loss in (0, 0.5, 1))
    assert 60 < lossy["reports_lost"] == 160 - lossy["reports_delivered"] < 100
    assert whole["achieved"] > lossy["achieved"] > silent["achieved"]
    assert whole["feedback_bps"] == lossy["feedback_bps"] == silent["feedback_bps"]


def test_estimation_noise_enters_the_report_but_not_the_truth(bench):
    clean, noisy = run(bench), run(bench, ues=[{"count": 4, "estimation_snr_db": 0}])
    assert noisy["nmse_db"] > clean["nmse_db"] + 5
    assert noisy["perfect"] == clean["perfect"]


def test_the_scheduler_serves_everyone(bench):
    groups = [{"count": 10}, {"name": "far", "count": 10, "path_loss_db": 20}]
    result = run(bench, slots=40, ues=groups, feedback={"period": 5}, precoding={"max_ues": 4})
    assert 3 < result["served_per_slot"] <= 4
    assert min(ue["served_per_slot"] for ue in result["ues"]) >= 0.05


def test_drift_is_noticed_and_cured_and_a_steady_cell_raises_no_alarm(bench):
    settings = {"slots": 260, "ues": [{"count": 6}], "feedback": {"period": 2}}
    settings["lifecycle"] = {"sample_period": 5, "retrain": True, "samples": 100, "push_delay": 5}
    drifting = run(bench, changes=[{"slot": 60, "profile": "C"}], **settings)
    native = run(bench, channel=BASE["channel"] | {"profile": "C"}, **settings)
    assert [event["kind"] for event in drifting["events"]] == ["drift", "swapped"]
    assert drifting["events"][0]["slot"] > 60
    assert drifting["reports_dropped"] == 0
    assert drifting["sample_bps"] > 6 * 200 * 64 * 24 * 16
    assert native["events"] == []

    def nmse_db(result, slots):
        return np.mean([point["nmse_db"] for point in result["timeline"][slots]])

    assert nmse_db(drifting, slice(60, 120)) > nmse_db(native, slice(60, 120)) + 2
    assert nmse_db(drifting, slice(-60, None)) < nmse_db(native, slice(-60, None)) + 1


def test_no_ue_reports_what_the_bs_was_trained_on(tmp_path):
    np.save(tmp_path / "own.npy", channels(40))
    groups = [{"name": name, "count": 2, "file": tmp_path / "own.npy"} for name in "ab"]
    with populate(Scenario(ues=groups), hold_back=True) as population:
        reported = [member.truth(slot) for member in population.members for slot in range(3)]
        phases = {round(float(np.angle(h[0, 0, 0])), 4) for h in [*population.training_set(), *reported]}
    assert len(phases) == 40


def test_a_sweep_is_repeatable_and_keeps_names_as_text(tmp_path):
    text = 'slots = 5\n[channel]\nantennas = 8\n[training]\ncodec = "pca"\n[[ues]]\nname = "=$\\\\x$<b>"\ncount = 2\n'
    (tmp_path / "s.toml").write_text(text + "estimation_snr_db = 20\n[feedback]\nloss = 0.3\n")
    first = mlcf("run", "s.toml", "--sweep", "bits=2,float", "--json", cwd=tmp_path).stdout
    mlcf("run", "s.toml", "--sweep", "bits=2,float", "--out", "o", cwd=tmp_path)
    assert first == (tmp_path / "o/results.json").read_text()
    assert [run["bits"] for run in json.loads(first)["runs"]] == [2, "float"]
    assert next(csv.DictReader((tmp_path / "o/ues.csv").read_text().splitlines()))["ue"] == "'=$\\x$<b>-1"
    assert (tmp_path / "o/sweep.png").read_bytes().startswith(b"\x89PNG")


def test_the_demo_comes_close_to_perfect_csi(tmp_path):
    result = json.loads(mlcf("demo", "--json", cwd=tmp_path).stdout)
    [point] = [point for point in result["se"] if point["snr_db"] == 10]
    assert 0.95 * point["perfect"] < point["achieved"] < point["perfect"]
    assert (result["payload_bits"], len({ue["azimuth_deg"] for ue in result["ues"]})) == (832, 4)


def test_the_demo_runs_on_a_measured_file(tmp_path):
    done = mlcf("demo", "--data", outside_file("measured/intel5300.test.npy"), "--embedding", "pca", cwd=tmp_path)
    assert "The scheduler served" in done.stdout
    assert (tmp_path / "out/demo/link.png").exists()


def test_a_killed_demo_leaves_no_process(tmp_path):
    with subprocess.Popen([sys.executable, "-m", "emulator", "demo", "--watch"], cwd=tmp_path) as demo:
        try:
            family = until(lambda: len(found := psutil.Process(demo.pid).children(recursive=True)) > 1 and found)
        finally:
            demo.kill()
    assert until(lambda: all_ended(family))


def test_mlcf_ue_reports_to_a_running_station(bs, cell):
    bs.deploy(small_model(), cell)
    shape = ["--antennas", 8, "--subcarriers", 16, "--interval", 0]
    result = json.loads(mlcf("ue", "--bs", bs.url, "--cell", cell, "--count", 3, "--slots", 4, *shape, "--json").stdout)
    assert 0 < result["achieved"] < result["perfect"]
    assert bs.ok("GET", f"/v1/cells/{cell}")["reports"] == 12


def test_the_shipped_scenarios_load():
    points = {path.stem: len(load_sweep(path)) for path in (ROOT / "examples/scenarios").glob("*.toml")}
    assert points == {"ageing": 15, "drift": 1, "loss": 6, "memory": 8, "scheduling": 1, "speed": 25, "urban": 1}
