"""`mlcf paper` on a tiny plan: real training, real bytes, every file."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import emulator.paper
from common import ChannelConfig, FeedbackRate, TrainOptions, evaluate, train
from emulator.cli import main
from emulator.paper import FULL, PaperPlan, cache, measure, reproduce, study
from emulator.paper.complexity import mlcf_flops, pca_flops
from emulator.paper.experiments import list_experiments
from emulator.paper.figures import FIGURES, quantization
from emulator.paper.measure import Accuracy, Job
from emulator.paper.records import SECTIONS, median, medians, select
from emulator.paper.report import render_report
from tests.helpers import mlcf

TINY = PaperPlan(
    name="tiny",
    repeats=1,
    test_drops=9,
    iterations=2,
    antennas=8,
    samples=160,
    landmarks=50,
    neighbors=30,
    table_ratios=("1/16", "1/4"),
    table_neighbors=30,
    fig2_neighbors=30,
    fig2_samples=(80, 160),
    fig2_ratios=("1/16",),
    fig3_landmarks=50,
    fig3_neighbors=(20, 40),
    fig3_antennas=(8, 16),
    fig3_iterations=1,
    fig3_test_drops=4,
    fig4_iterations=6,
    fig5_bits=(2, 10),
    fig6_snr_db=(5, 30),
    fig7_ues=(2, 4),
    fig7_snr_db=(0, 30),
)
JOB = Job(ChannelConfig(antennas=8), TrainOptions(codec="pca", samples=160), (Accuracy(4),), 9, 0, 0)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    out = tmp_path_factory.mktemp("paper")
    return out, reproduce(TINY, out)


@pytest.fixture
def results(finished):
    return json.loads((finished[0] / "results.json").read_text())


@pytest.fixture
def no_drawing(monkeypatch):
    monkeypatch.setattr(study, "draw_figures", lambda results, folder: None)


def test_a_run_writes_results_figures_and_a_report(finished, results):
    out, returned = finished
    assert results == returned
    report = (out / "report.md").read_text()
    assert report == render_report(results)
    assert len(FIGURES) == 6
    for name in FIGURES:
        assert (out / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (out / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert f"({name}.png)" in report
    assert "| FISTA-Net (quoted) | 1/16 | -22.88 |" in report
    assert report.count("**did not hold**") == len(select(results["claims"], held=False)) > 0
    assert report.count("**held**") == len(select(results["claims"], held=True)) > 0
    assert all(select(results[section], method="pca") for section in SECTIONS if section != "fig4")


def test_a_figure_shows_the_results_that_it_is_given(results):
    for record in select(results["fig5"], method="pca", bits=10):
        record["nmse_db"] = -77.0
    (line,) = (line for line in quantization(results).axes[0].lines if line.get_label() == "Plain PCA")
    assert list(line.get_ydata()) == [median(results["fig5"], method="pca", bits=2), -77.0]


def test_an_interrupted_run_resumes_to_the_same_results(finished, tmp_path, monkeypatch, no_drawing):
    shutil.copytree(finished[0] / "cache", tmp_path / "cache")
    *lost, damaged = sorted((tmp_path / "cache").iterdir())[:4]
    for path in lost:
        path.unlink()
    damaged.write_text('{"records": [')
    measured = []

    def counted(job):
        measured.append(job)
        if len(measured) == 3:
            raise KeyboardInterrupt
        return measure.measure(job)

    monkeypatch.setattr(study, "measure", counted)
    with pytest.raises(KeyboardInterrupt):
        reproduce(TINY, tmp_path)
    assert not (tmp_path / "results.json").exists()
    assert reproduce(TINY, tmp_path) == finished[1]
    assert len(measured) == 5, "the four missing jobs, and the interrupted one again"


def test_the_cache_keeps_other_settings_and_other_code_apart(tmp_path, monkeypatch):
    stored = cache.JobCache(tmp_path)
    stored.store(JOB, [{"nmse_db": -1.0}])
    assert stored.load(JOB) == [{"nmse_db": -1.0}]
    for change in (
        {"seed": 1},
        {"repeat": 1},
        {"test_drops": 10},
        {"trials": (Accuracy(5),)},
        {"trials": (measure.NoisyEstimate(4),)},
        {"channel": ChannelConfig(antennas=8, element="omni")},
        {"options": TrainOptions(codec="pca", samples=161)},
    ):
        assert stored.load(replace(JOB, **change)) is None, change
    monkeypatch.setattr(cache, "code_fingerprint", lambda: "another release")
    assert stored.load(JOB) is None


def test_test_drops_are_unseen_and_each_draw_trains_on_its_own():
    jobs = [JOB, replace(JOB, repeat=1), replace(JOB, seed=1)]
    sets = [job.training_set() for job in jobs] + [jobs[0].test_set(), jobs[2].test_set()]
    assert len({drop.tobytes() for drops in sets for drop in drops}) == sum(map(len, sets))
    assert np.array_equal(jobs[0].test_set(), jobs[1].test_set())


def test_a_record_is_the_score_on_the_test_drops(monkeypatch):
    models = []
    monkeypatch.setattr(measure, "train", lambda *given: models.append(train(*given)) or models[0])
    (record,) = measure.measure(JOB)
    assert record["nmse_db"] == evaluate(models[0], JOB.test_set(), FeedbackRate(4))["nmse_db"]
    assert record["payload_bits"] == 16 + 6 * 8 + 4 * 6 * 8
    assert models[0].training["details"]["samples"] == 160


def test_refused_models_are_recorded_and_fail_their_claims(tmp_path, monkeypatch):
    def refuse(data, options):
        raise measure.TrainingError("no better than sending nothing")

    monkeypatch.setattr(measure, "train", refuse)
    monkeypatch.setattr(study, "draw_figures", lambda results, folder: [draw(results) for draw in FIGURES.values()])
    results = reproduce(TINY, tmp_path)
    assert {record["refused"] for section in SECTIONS for record in results[section]} == {
        "no better than sending nothing"
    }
    assert not select(results["claims"], held=True)
    assert all("refused" in claim["evidence"] for claim in results["claims"])
    assert "| MLCF, LTSA | 1/16 | refused | 1 of 1 refused |" in (tmp_path / "report.md").read_text()


def test_noisy_estimates_are_scored_against_the_clean_channel(results):
    assert median(results["fig6"], "estimate_nmse_db", method="pca", snr_db=5) == pytest.approx(-5, abs=0.3)
    # A projection keeps d of the noise's 2 N_f dimensions: 9 dB less. Against the estimate it would score near -7.
    assert median(results["fig6"], method="pca", snr_db=5) == pytest.approx(-5 - 9, abs=0.7)


def test_quantized_feedback_leaves_interference_that_perfect_csi_does_not(results):
    achieved, perfect = (
        medians(results["fig7"], "snr_db", (0, 30), rate, method="pca", ues=2) for rate in ("achieved", "perfect")
    )
    assert achieved[0] == pytest.approx(perfect[0], rel=0.2)
    assert achieved[1] < 0.9 * perfect[1]
    assert perfect[1] < 2 * np.log2(1 + 1000 * 8 / 2), "two UEs with orthogonal channels"


def test_the_full_plan_has_the_settings_that_the_paper_gives():
    experiments = list_experiments(FULL, 0)

    def used(section, *names, method="ltsa"):
        chosen = [each.job for each in experiments if (each.section, each.labels["method"]) == (section, method)]
        return {tuple((job.options.model_dump() | vars(job.channel))[name] for name in names) for job in chosen}

    assert used("table2", "neighbors", "landmarks", "samples", "locality", "sparsity") == {(50, 400, 4000, 1e-3, 1e-3)}
    assert used("fig2", "neighbors", "locality", "embedding") == {(80, 0.05, "ltsa")}
    assert used("fig2", "neighbors", "embedding", "iterations", method="random") == {(80, "ltsa", 0)}
    assert used("fig3", "landmarks", "neighbors", "antennas") == {
        (600, k, antennas) for k in range(50, 401, 50) for antennas in (32, 64)
    }
    assert used("fig5", "ratio", "neighbors") == {(1 / 16, 70)}
    assert used("fig6", "ratio", "locality") == {(1 / 8, 0.05)}
    assert used("fig7", "ratio", "azimuth_spread_deg") == {(1 / 16, 60)}


def test_flops_match_a_count_by_hand():
    compress = 2 * 5 * 4 + 3 * 4 * 4 + 9 + 18 + 2 * 3 * 1
    reconstruct = 2 * 5 * 1 + 3 * 4 * 1 + 9 + 18 + 2 * 3 * 4
    assert mlcf_flops(antennas=7, subcarriers=2, dimension=1, neighbors=3, landmarks=5) == 7 * (compress + reconstruct)
    assert pca_flops(antennas=7, subcarriers=2, dimension=3) == 7 * 2 * (2 * 4 * 3 + 4)


def test_the_command_prints_one_document_or_a_table(finished, monkeypatch, capsys, no_drawing):
    out, expected = finished
    monkeypatch.setattr(emulator.paper, "QUICK", TINY)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    assert main(["paper", "--out", str(out), "--quick", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == expected
    assert main(["paper", "--out", str(out), "--quick"]) == 0
    printed = capsys.readouterr().out
    assert "CLNet (quoted)" in printed
    assert printed.count("did not hold") == len(select(expected["claims"], held=False))


def test_the_command_refuses_a_file_as_its_folder(tmp_path):
    (tmp_path / "taken").write_text("mine")
    assert "is a file" in mlcf("paper", "--out", tmp_path / "taken", status=2).stderr
    assert (tmp_path / "taken").read_text() == "mine"
