"""`mlcf run` on the shared runner: one JSON wherever it runs, early checks, resuming and repeats."""

import csv
import json
import os
import re
from unittest import mock

import numpy as np
import pytest
from scipy import stats

from common.core.snapshots import SnapshotArray
from emulator.cli import main
from emulator.compare import ComparisonPlan, compare
from emulator.scenario import load_sweep, plots, sweep
from emulator.scenario.repeats import interval
from emulator.sweep import Runner, Task
from emulator.sweep.store import code_fingerprint, source_digest, unpack_result
from emulator.sweep.task import perform_for
from tests.servers import channels
from tests.sweep_tasks import dask_cluster, end_the_holder, meet, square

SCENARIO = 'slots = 6\n[channel]\nantennas = 8\nsubcarriers = 16\n[training]\ncodec = "pca"\nsamples = 400\n'
FROM_FILE = 'slots = 3\n[training]\ncodec = "pca"\n[[ues]]\ncount = 2\nfile = "own.npy"\n'


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """The command in this process. It gives what was printed, and `run.ran` lists the scenarios that really ran."""

    def command(*flags, text=SCENARIO, status=0):
        (tmp_path / "s.toml").write_text(text)
        command.ran.clear()
        assert main(["run", "s.toml", "--jobs=1", *flags]) == status
        return capsys.readouterr()

    def counted(scenario, **options):
        command.ran.append(scenario)
        command.before(scenario)
        return real(scenario, **options)

    real, command.ran, command.before = sweep.run_scenario, [], lambda scenario: None
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr(sweep, "run_scenario", counted)
    monkeypatch.setattr(plots, "plot_run", lambda result, path: None)
    return command


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ("codec=pca,nothing", "there is no codec"),
        ("budget=500,9", "budget = 9"),
        ("rank=1,2", "rank 2 needs 2 antennas"),
        ("ues.file=own.npy,missing.npy", "no such file"),
    ],
)
def test_a_bad_last_point_is_refused_before_the_first_runs(run, values, cause):
    np.save("own.npy", channels(40)[:, :1])
    assert cause in run("--sweep", values, text=FROM_FILE, status=2).err
    assert not run.ran


@pytest.mark.parametrize(("error", "status"), [(RuntimeError("bad luck"), 2), (KeyboardInterrupt(), 130)])
def test_finished_points_are_kept_and_the_rest_resumes(run, tmp_path, error, status):
    def fail(scenario):
        if scenario.feedback.delay == 1:
            raise error

    flags = "--sweep", "delay=0,1,2"
    whole = json.loads(run(*flags, "--json").out)
    run.before = fail
    assert "of 3 points are missing" in run(*flags, status=status).err
    partial = json.loads((tmp_path / "out/s/results.json").read_text())
    kept = [0, 2] if status == 2 else [0]
    assert partial["runs"] == [whole["runs"][place] for place in kept]
    assert partial["unfinished"][0]["settings"] == {"feedback.delay": 1}
    run.before = lambda scenario: None
    assert f"Took {len(kept)} finished" in run(*flags).err
    assert [scenario.feedback.delay for scenario in run.ran] == [delay for delay in range(3) if delay not in kept]
    assert json.loads((tmp_path / "out/s/results.json").read_text()) == whole


def test_a_changed_file_or_setting_is_run_again(run):
    def figure(text=FROM_FILE):
        return json.loads(run("--json", "--out=o", text=text).out)["nmse_db"]

    np.save("own.npy", channels(40, 1))
    first = figure()
    assert (figure(), run.ran) == (first, [])
    assert figure(FROM_FILE.replace('"pca"', '"pca"\nratio = "1/2"')) < first
    np.save("own.npy", channels(40, 2))
    assert figure() != first


def test_points_that_would_learn_the_same_model_train_once(run, monkeypatch):
    trained, real = [], sweep.train_for
    monkeypatch.setattr(sweep, "train_for", lambda *a, **k: trained.append(1) or real(*a, **k))
    run("--sweep", "ratio=1/8,1/4", "--sweep", "delay=0,1", "--json")
    assert (len(trained), len(run.ran)) == (2, 4)


def test_repeats_are_the_single_runs_of_their_seeds_with_students_interval(run, tmp_path):
    alone = [json.loads(run(f"--seed={seed}", "--json").out)["achieved"] for seed in (5, 6, 7)]
    table = run("--seed=5", "--repeats=3", "--sweep", "delay=0,3").out
    document = json.loads((tmp_path / "out/s/results.json").read_text())
    low, high = stats.ttest_1samp(alone, 0).confidence_interval(0.95)
    assert document["means"][0]["achieved"] == pytest.approx({"mean": np.mean(alone), "low": low, "high": high})
    assert f"{np.mean(alone):.2f} ± {(high - low) / 2:.2f}" in table
    row = next(csv.DictReader((tmp_path / "out/s/means.csv").read_text().splitlines()))
    assert float(row["achieved_low"]) == pytest.approx(low)
    bars = plots.draw_sweep(document).axes[0].collections[0].get_segments()
    assert bars[0][:, 1] == pytest.approx([low, high])
    assert "Seeds" in run("--repeats=2").out


def test_errors_in_decibels_are_averaged_as_ratios():
    assert interval([-10, -30], in_db=True)["mean"] == pytest.approx(10 * np.log10(0.101 / 2))
    assert interval([None, 2.0]) == {"mean": 2, "low": None, "high": None}


def test_tables_show_layers_and_the_weakest_ues(run, tmp_path):
    text = SCENARIO + "[[ues]]\ncount = 2\nrx = 2\n"
    table = run("--sweep", "rank=1,2", text=text).out
    second = json.loads((tmp_path / "out/s/results.json").read_text())["runs"][1]
    row = table.strip().splitlines()[-1].split()
    assert row[4:7] == [*(f"{sgcs:.3f}" for sgcs in second["sgcs_layers"]), "2.00"]
    assert row[-1] == f"{second['ue_rate_p5']:.2f}"
    assert "By layer" not in run("--sweep", "delay=0,1", text=text).out


def assert_kept_under_the_workers_libraries(address, folder):
    def is_resumed(**where):
        with Runner(folder=folder, **where) as runner:
            assert runner.run([Task("", square, (3, []), {"number": 3})]) == [9]
            return bool(runner.resumed)

    with mock.patch("emulator.sweep.runner.code_fingerprint", lambda: "the caller has other libraries"):
        assert [is_resumed(cluster=address), is_resumed(cluster=address), is_resumed()] == [False, True, False]


def test_a_worker_with_other_libraries_refuses_its_task():
    task = Task("", square, (3, []))
    assert unpack_result(perform_for(source_digest(), task, code_fingerprint())) == 9
    assert "other libraries" in perform_for(source_digest(), task, "another fingerprint")


def test_one_json_alone_in_parallel_and_on_dask(tmp_path, monkeypatch, capsys):
    def documents(runner):
        swept = sweep.Sweep(load_sweep(tmp_path / "s.toml", {"delay": [0, 1, 2], "ratio": ["1/8", "1/4"]}), runner)
        swept.run()
        compared = json.dumps(
            compare(channels(100), ComparisonPlan(codecs=("pca",), budgets=(200, 300, 400)), runner=runner)
        )
        return swept.document(), re.sub(r'"(\w+_ms|\w*training_s)": [^,]+', "", compared)

    def processes(runner, name):
        """Once this has passed, the workers are up, and take their share of even a short run."""
        (tmp_path / name).mkdir()
        arguments = tmp_path / name, runner.share(SnapshotArray(np.arange(5.0)))
        return {result["pid"] for result in runner.run([Task("", meet, arguments) for _ in range(2)])}

    np.save(tmp_path / "own.npy", channels(100))
    (tmp_path / "s.toml").write_text(FROM_FILE)
    (tmp_path / "cluster").mkdir()
    alone = documents(Runner())
    with Runner(jobs=2) as runner:
        assert len(processes(runner, "here")) == 2
        assert documents(runner) == alone
    with dask_cluster(tmp_path / "cluster") as address, Runner(cluster=address) as runner:
        assert len(processes(runner, "there") - {os.getpid()}) == 2
        assert documents(runner) == alone
        shared = runner.share(SnapshotArray(np.arange(5.0)))
        assert runner.run([Task("", end_the_holder, (tmp_path, shared))]) == [10]
        assert (tmp_path / "ended").exists() and documents(runner) == alone
        assert_kept_under_the_workers_libraries(address, tmp_path / "kept")
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr("signal.signal", lambda *_: None)
        monkeypatch.setattr(Task, "perform", None)  # this process can no longer do the work itself
        capsys.readouterr()
        assert (
            main(["run", "s.toml", "--sweep=delay=0,1,2", "--sweep=ratio=1/8,1/4", "--json", "--cluster", address]) == 0
        )
        assert json.loads(capsys.readouterr().out) | {"provenance": alone[0]["provenance"]} == alone[0]
