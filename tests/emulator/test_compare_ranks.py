"""`compare` with layers, generated channels and tracks, against `evaluate` and literal rates."""

import json

import numpy as np
import pytest

from common import ChannelConfig, DataError, FeedbackRate, SettingsError, TrainOptions, draw_drops, evaluate, train
from common.channel import draw_tracks
from common.core.snapshots import SnapshotArray, as_snapshots
from common.evaluation.series import Conditions
from emulator.cli import main
from emulator.compare import ComparisonPlan, DataSizes, compare, compare_generated, plots, split, study
from emulator.compare.scoring import Scorer, group_size
from emulator.sweep import Runner

CONFIG = ChannelConfig(preset="urban", antennas=16, rx=2, subcarriers=8, speed_kmh=30)
TRAINING, TEST = (draw_drops(CONFIG, count, np.random.default_rng(count)) for count in (120, 20))


def points(document, name):
    return next(codec["points"] for codec in document["codecs"] if codec["name"] == name)


def numbered_tracks(tracks, times):
    return as_snapshots(np.arange(1, tracks * times + 1, dtype=np.complex64).reshape(tracks, times, 1, 1, 1))


def numbers(snapshots):
    return (snapshots.real.ravel() - 1).astype(int).tolist()


@pytest.fixture(scope="module")
def layered():
    return compare(
        TRAINING, ComparisonPlan(codecs=("pca", "type1"), budgets=(900,), ranks=(2, "auto", 1), ues=2), test=TEST
    )


def literal_rates(known, rank, loading=0):
    """[group, UE] of two UEs at 10 dB: SVD, zero-forcing, and the MMSE receiver's SINR."""
    rates = np.zeros((10, 2))
    for first, row in np.ndindex(10, 8):
        group = first, first + 10
        parts = [np.linalg.svd(known[ue, :, row] / np.sqrt(np.mean(abs(known[ue]) ** 2))) for ue in group]
        rows = np.concatenate([gains[:rank, None] * vectors[:rank] for _, gains, vectors in parts]).astype(complex)
        beams = rows.conj().T @ np.linalg.inv(rows @ rows.conj().T + loading * np.eye(2 * rank))
        beams /= np.linalg.norm(beams, axis=0) * np.sqrt(2 * rank)
        for layer in range(2 * rank):
            true = TEST[group[layer // rank]]
            heard = true[:, row] @ beams / np.sqrt(np.mean(abs(true) ** 2))
            own, others = heard[:, layer], np.delete(heard, layer, axis=1)
            sinr = own.conj() @ np.linalg.solve(others @ others.conj().T + 0.1 * np.eye(2), own)
            rates[first, layer // rank] += np.log2(1 + sinr.real) / 8
    return rates


def test_each_rank_has_the_figures_of_evaluate_and_of_a_literal_link(layered):
    assert [each["rank"] for each in layered["ranks"]] == [1, 2, "auto"]
    for point, perfect in zip(points(layered, "pca")[:2], layered["ranks"], strict=False):
        model = train(TRAINING, TrainOptions(codec="pca", ratio=point["setting"]["ratio"]), baselines=False)
        rate = FeedbackRate(bits=point["setting"]["bits"], rank=point["rank"])
        scores = evaluate(model, TEST, rate)
        for key in "sgcs_layers", "payload_bits", "report_bytes":
            assert point[key] == pytest.approx(scores[key]), key
        rates = literal_rates(np.array([model.decode(model.encode(h, rate)).channel for h in TEST]), point["rank"])
        expected = rates.sum(axis=1).mean(), np.percentile(rates, 5)
        assert (point["se"]["mean"], point["ue_rate_p5"]) == pytest.approx(expected, rel=1e-4)
        assert perfect["perfect_se"]["mean"] == pytest.approx(literal_rates(TEST, point["rank"]).sum() / 10, rel=1e-4)


def test_regularisation_is_layers_over_snr():
    scorer = Scorer(TEST, ues=2, snr_db=10, seed=0, rank=2, regularized=True)
    assert scorer.perfect_se()["mean"] == pytest.approx(literal_rates(TEST, 2, 4 / 10).sum() / 10, rel=1e-5)


def test_directions_are_coded_for_each_rank_and_auto_lies_between(layered):
    model = train(TRAINING, TrainOptions(codec="type1"), baselines=False)
    *fixed, _ = points(layered, "type1")
    [usual] = points(compare(TRAINING, ComparisonPlan(codecs=("type1",), ranks=("auto",)), test=TEST), "type1")
    for point in *fixed, usual:
        scores = evaluate(model, TEST, FeedbackRate(rank=point["rank"]))
        for key in "sgcs_layers", "payload_bits", "mean_rank":
            assert point[key] == pytest.approx(scores[key]), key
    one, two, chosen = (each["perfect_se"]["mean"] for each in layered["ranks"])
    assert chosen >= max(one, two) and 1 < points(layered, "pca")[2]["mean_rank"] <= 2
    assert [group_size(None, 32, 500, 4), group_size(None, 8, 500, 4), group_size(8, 8, 500, 4)] == [4, 1, 2]


def test_ues_choose_their_rank_for_the_group_and_the_snr_of_the_comparison():
    def mean_rank(**cell):
        [point] = points(
            compare(TRAINING, ComparisonPlan(codecs=("type1",), ranks=("auto",), **cell), test=TEST), "type1"
        )
        return point["mean_rank"]

    alone = mean_rank(ues=1, snr=20)
    assert alone > 1.9 and mean_rank(ues=8, snr=20) < 1.5 and mean_rank(ues=1, snr=-20) < 1.5


def test_the_plot_has_a_column_for_each_rank_and_an_older_document_still_draws(layered, tmp_path):
    panels = plots.draw_quality(layered).axes
    assert panels[4].lines[0].get_ydata() == [points(layered, "pca")[1]["se"]["mean"]]
    plots.plot_details(layered, tmp_path / "details.png")
    first = [{k: v for k, v in points(layered, "pca")[0].items() if k not in ("rank", "sgcs_layers", "ue_rate_p5")}]
    older = {k: v for k, v in layered.items() if k not in ("rank", "ranks", "conditions")}
    assert len(plots.draw_quality(older | {"codecs": [{"name": "pca", "points": first}]}).axes) == 3


def test_a_rank_above_the_antennas_is_refused():
    with pytest.raises(SettingsError, match="rank 4 needs 4 antennas at the UE"):
        compare(TRAINING, ComparisonPlan(ranks=(1, 4)))


def test_another_rank_or_test_set_resumes_without_training_and_other_data_does_not(tmp_path, monkeypatch):
    def trainings(data, test, ranks):
        trained.clear()
        with Runner(folder=tmp_path) as runner:
            document = compare(
                data, ComparisonPlan(codecs=("pca",), budgets=(900,), ranks=ranks), test=test, runner=runner
            )
        return len(trained), points(document, "pca")[0]["nmse_db"]["mean"]

    trained, real = [], study.train_and_fit
    monkeypatch.setattr(study, "train_and_fit", lambda *a, **k: trained.append(1) or real(*a, **k))
    count, nmse = trainings(TRAINING, TEST, (1, 2))
    assert count == 1 and trainings(TRAINING, TEST, (2,)) == (0, nmse)
    count, other = trainings(TRAINING, TEST[:12], (1, 2))
    assert count == 0 and other != nmse
    assert trainings(TRAINING[1:], TEST, (1, 2))[0] == 1


def test_tracks_are_split_whole_and_groups_never_hold_one_ue_twice(monkeypatch):
    parts = split.split_data(numbered_tracks(50, 6), None, 500, Conditions(delay=1, last=2))
    assert numbers(parts.training[:]) == list(range(240)) and parts.training.track_length == 6
    assert numbers(parts.validation) == list(range(216, 240))
    assert numbers(parts.test) == list(range(240, 300))
    scored = split.scored_snapshots(SnapshotArray(parts.test, 6), Conditions(delay=1, last=2))
    assert numbers(scored) == [first + time for first in range(240, 300, 6) for time in (4, 5)]
    groups = Scorer(scored, ues=4, snr_db=10, seed=0, times=2).groups
    assert groups.tolist() == [[0, 4, 8, 12], [1, 5, 9, 13], [2, 6, 10, 14], [3, 7, 11, 15]]
    single = split.split_data(numbered_tracks(1, 200), None, 20, Conditions(delay=2))
    assert (numbers(single.test), single.record["guard"]) == (list(range(178, 200)), 10)
    monkeypatch.setattr(split, "_MAX_POOL_VALUES", 600)
    pool = split.training_pool(numbered_tracks(400, 3))
    assert pool.track_length == 3
    assert numbers(pool[:]) == [first + time for first in range(0, 1200, 6) for time in range(3)]


def test_delay_and_prediction_give_the_figures_of_evaluate():
    tracks = as_snapshots(draw_tracks(CONFIG, 8, 5e-3 * np.arange(12), np.random.default_rng(0)))
    model, sgcs = train(TRAINING, TrainOptions(codec="type1"), baselines=False), []
    for conditions in Conditions(delay=1, last=3), Conditions(predict=1, last=3, estimation_snr_db=20, loss=0.1):
        document = compare(TRAINING, ComparisonPlan(codecs=("type1",), conditions=conditions), test=tracks)
        sgcs.append(points(document, "type1")[0]["sgcs"]["mean"])
        assert sgcs[-1] == pytest.approx(evaluate(model, tracks, conditions=conditions)["sgcs"])
        assert document["split"]["scored"] == 24
    assert sgcs[0] < sgcs[1]
    with pytest.raises(DataError, match="need time series"):
        compare(TRAINING, ComparisonPlan(codecs=("type1",), conditions=Conditions(delay=1)), test=TEST)


def test_the_command_generates_its_channels_and_takes_the_ports_from_the_panel(tmp_path, monkeypatch, capsys):
    def run(line, status=0):
        assert main(["compare", *line.split(), "--json", "--jobs=1"]) == status
        return capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    small = "--preset urban --subcarriers 8 --drops 20 --snapshots 16 --codecs type1"
    from_panel, as_given, as_a_line = (
        points(json.loads(run(f"{small} {ports}").out), "type1")[0]["sgcs"]
        for ports in ("", "--ports 8x2", "--ports 16x1")
    )
    assert from_panel == as_given != as_a_line
    assert json.loads(run(f"{small} --delay 2 --times 4 --slot 5").out)["split"]["scored_tracks"] == 8
    for line, cause in (
        ("", "--preset urban"),
        ("x.npy --rx 2", "--rx is for generated"),
        (f"{small} --slot 5", "tracks"),
    ):
        assert cause in run(line, 2).err


@pytest.mark.usefixtures("toy_codecs")
def test_a_codec_is_compared_with_and_without_its_memory():
    plan = ComparisonPlan(codecs=("delta", "delta-memory", "type1-memory"), snapshots=16, training={"grain": 0.05})
    with Runner() as runner:
        document = compare_generated(CONFIG, plan, runner, DataSizes(drops=20, times=8, slot=0.01))
    plain, remembering = (points(document, name)[0] for name in plan.codecs[:2])
    assert remembering["payload_bits"] == plain["payload_bits"]
    assert remembering["nmse_db"]["mean"] < plain["nmse_db"]["mean"] - 3
    assert "type1 has no memory" in document["codecs"][2]["skipped"][0]["reason"]


def test_no_training_set_is_drawn_for_codecs_that_learn_nothing():
    def drawn(*codecs):
        return len(
            DataSizes().draw(ChannelConfig(antennas=8, subcarriers=8), ComparisonPlan(codecs=codecs), lambda _: None)[0]
        )

    assert drawn("etype2", "dft") < 50 < 1000 < drawn("etype2", "pca")
