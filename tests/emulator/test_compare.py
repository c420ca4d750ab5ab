import csv
import json

import numpy as np
import pytest

from common import ChannelConfig, DataError, FeedbackRate, TrainOptions, draw_drops, evaluate, train
from common.codecs.shared.quantizer import payload_bits
from emulator.cli import main
from emulator.compare import ComparisonPlan, compare
from emulator.compare.plots import plot_quality
from emulator.compare.scoring import group_size, ue_groups
from emulator.compare.split import split_data
from tests.helpers import mlcf

CONFIG = ChannelConfig(profile="C", antennas=8, subcarriers=12, polarization="cross", azimuth_spread_deg=60)
PCA = ComparisonPlan(codecs=("pca",), budgets=(100, 300))


def drops(count, seed, **changes):
    return draw_drops(CONFIG.model_copy(update=changes), count, np.random.default_rng(seed))


def numbered(count):
    return np.arange(1, count + 1, dtype=np.complex64).reshape(-1, 1, 1, 1)


def numbers(snapshots):
    return (snapshots.real.ravel() - 1).astype(int).tolist()


def points(document, name):
    return next(codec["points"] for codec in document["codecs"] if codec["name"] == name)


def test_blocks_are_contiguous_and_a_gap_guards_the_test():
    split = split_data(numbered(1000), None, 50)
    assert numbers(split.training[:]) == list(range(750))
    assert numbers(split.training[700:900]) == list(range(700, 750))
    assert numbers(split.validation) == list(range(675, 750))
    assert numbers(split.test) == list(range(800, 1000, 4))
    assert [split.record[key] for key in ("training", "guard", "test")] == [[0, 675], 50, [800, 1000]]


def test_settings_are_chosen_on_snapshots_that_training_does_not_learn_from():
    data = drops(100, 0)
    split = split_data(data, None, 50)
    model = train(split.training, TrainOptions(codec="pca"))
    assert model.training["snapshots"] == split.record["training"][1]
    assert evaluate(model, split.validation)["nmse_db"] == pytest.approx(
        model.training["validation"]["nmse_db"], abs=0.1
    )


def test_training_snapshots_are_never_scored():
    data = numbered(200)
    split = split_data(data[:100], data[90:].astype(np.complex128), 500)
    assert numbers(split.test) == list(range(100, 200))
    assert "Left out 10" in split.record["description"]
    with pytest.raises(DataError, match="also training snapshots"):
        split_data(np.concatenate([data, data]), None, 500)


def test_groups_are_disjoint_and_spread_in_time():
    groups = ue_groups(103, 4)
    assert len(np.unique(groups)) == groups.size == 100
    assert np.diff(groups, axis=1).min() == 25
    assert [group_size(None, tx, 100) for tx in (1, 3, 4, 32)] == [1, 2, 2, 4]
    assert (group_size(8, 3, 100), group_size(8, 32, 10)) == (3, 5)


def test_scores_match_a_literal_computation():
    training, test = drops(300, 0), drops(40, 1) * np.logspace(-6, 0, 40).reshape(-1, 1, 1, 1)
    document = compare(training, PCA.model_copy(update={"ues": 2, "snr": 20}), test=test)
    point = points(document, "pca")[1]
    model = train(training, TrainOptions(codec="pca", ratio=point["setting"]["ratio"]))
    reports = [model.encode(h, FeedbackRate(bits=point["setting"]["bits"])) for h in test]
    true, decoded = test[:, 0], np.array([model.decode(report).channel[0] for report in reports])

    def sum_rate(known):
        total = 0
        for group in ([first, first + 20] for first in range(20)):
            gains = np.sqrt(np.mean(np.abs(true[group]) ** 2, axis=(1, 2)))
            for row in range(12):
                beams = np.linalg.pinv(known[group, row])
                beams /= np.linalg.norm(beams, axis=0) * np.sqrt(2)
                power = np.abs(true[group, row] / gains[:, None] @ beams) ** 2
                total += sum(np.log2(1 + power[ue, ue] / (power[ue, 1 - ue] + 0.01)) for ue in (0, 1))
        return total / (20 * 12)

    ratios = [
        np.linalg.norm(h - estimate) ** 2 / np.linalg.norm(h) ** 2 for h, estimate in zip(true, decoded, strict=True)
    ]
    assert point["nmse_db"]["mean"] == pytest.approx(10 * np.log10(np.mean(ratios)))
    assert point["se"]["mean"] == pytest.approx(sum_rate(decoded))
    assert document["perfect_se"]["mean"] == pytest.approx(sum_rate(true))
    assert 0 <= 8 * len(reports[0].payload) - point["payload_bits"] < 8


def test_pca_gets_the_best_setting_of_an_exhaustive_search():
    data = drops(200, 0)
    split = split_data(data, None, 500)
    results = []
    for dimension in range(1, 18):
        model = train(split.training, TrainOptions(codec="pca", ratio=dimension / 24))
        sizes = {bits: payload_bits(8, dimension, bits) for bits in range(1, 17)}
        results += [
            (evaluate(model, split.validation, FeedbackRate(bits=bits))["nmse_db"], size, f"{dimension}/24", bits)
            for bits, size in sizes.items()
            if size <= 300
        ]
    for point in points(compare(data, PCA), "pca"):
        _, size, ratio, bits = min(result for result in results if result[1] <= point["budget"])
        assert (point["setting"], point["payload_bits"]) == ({"ratio": ratio, "bits": bits}, size)


def test_the_test_set_changes_no_choice_and_a_seed_repeats():
    training = drops(200, 0)
    alike, again, unlike = (
        points(compare(training, PCA, test=test), "pca")
        for test in (drops(20, 1), drops(20, 1), drops(20, 1, delay_spread_ns=1))
    )
    for first, repeated, other in zip(alike, again, unlike, strict=True):
        assert (first["model"], first["setting"]) == (other["model"], other["setting"])
        assert repeated["nmse_db"] == first["nmse_db"] != other["nmse_db"]


def test_a_codec_that_cannot_serve_the_data_is_listed():
    data = drops(100, 0, antennas=3, polarization="single", rx=2)
    document = compare(
        data, ComparisonPlan(codecs=("etype2", "mlcf", "pca"), budgets=(16, 100), ues=4, training={"samples": 99})
    )
    etype2, refused, pca = document["codecs"]
    assert etype2["points"] == refused["points"] == []
    assert ["even number" in each["reason"] for each in etype2["skipped"]] == [True]
    assert "too few samples" in refused["skipped"][1]["reason"]
    assert pca["skipped"] == [{"budget": 16, "reason": "its smallest payload has 30 bits"}]
    assert [point["budget"] for point in pca["points"]] == [100]
    assert document["ues"] == 3 and "not 4" in document["notes"][0]


def test_ues_too_alike_for_zero_forcing_are_pointed_out():
    varied = drops(100, 0)
    static = compare(varied[:1] + 0.02 * varied, PCA)
    assert static["perfect_se"]["mean"] < 1 < static["single_user_se"] < np.log2(1 + 10 * 8)
    assert "too alike" in static["notes"][0]
    assert compare(varied, PCA)["notes"] == []


def test_the_command_runs_every_built_in_codec(tmp_path):
    np.save(tmp_path / "csi.npy", drops(150, 0))
    small = "--landmarks", 40, "--neighbors", 12, "--samples", 300, "--iterations", 3
    printed = mlcf("compare", tmp_path / "csi.npy", "--budgets", "64,200", "--out", tmp_path, *small).stdout
    document = json.loads((tmp_path / "compare.json").read_text())
    assert (document["format"], document["version"]) == ("mlcf-compare", 1)
    assert "guard gap" in printed and "n/a" in printed and "perfect CSI" in printed
    for name in ("mlcf", "pca", "atlas", "atlas-precoder"):
        few, many = points(document, name)
        assert few["max_payload_bits"] <= 64 < many["max_payload_bits"] <= 200
        assert few["sgcs"]["mean"] < many["sgcs"]["mean"]
        assert many["se"]["low"] < many["se"]["mean"] < document["perfect_se"]["mean"]
        assert (many["nmse_db"] is None) == (name == "atlas-precoder")
    # Combinations 7 and 8 need 12 antennas.
    assert sorted(point["setting"]["combination"] for point in points(document, "etype2")) == [1, 2, 3, 4, 5, 6]
    assert "Skipped etype2: --combination 7" in printed

    rows = list(csv.DictReader((tmp_path / "compare.csv").read_text().splitlines()))
    everything = [point for codec in document["codecs"] for point in codec["points"]]
    assert [float(row["sgcs_low"]) for row in rows] == [point["sgcs"]["low"] for point in everything]
    plot_quality(document, tmp_path / "again.png")
    assert (tmp_path / "again.png").read_bytes() == (tmp_path / "compare.png").read_bytes()
    assert (tmp_path / "cost.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["csi.npy", "--codecs", "pca,zip"], "there is no codec 'zip'"),
        (["csi.npy", "--budgets", "64,,"], "whole number"),
        (["csi.npy", "--snr", "nan"], "--snr"),
        (["csi.npy", "--test", "csi.npy"], "also training snapshots"),
        (["csi.npy", "--test", "narrow.npy"], "same shape"),
        (["narrow.npy"], "too few snapshots"),
        (["csi.npy", "--codecs", "pca,atlas", "--budgets", "8"], "no codec could be scored"),
    ],
)
def test_mistakes_are_named(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    np.save("csi.npy", drops(60, 0))
    np.save("narrow.npy", drops(20, 0, antennas=4))
    try:
        status = main(["compare", *arguments, "--json"])
    except SystemExit as ended:
        status = ended.code
    assert status == 2
    assert message in capsys.readouterr().err
