"""Commands and scenarios give no figure that means nothing, and say why."""

import json

import numpy as np
import pytest
from pydantic import ValidationError

import mlcf_link
from common import FeedbackRate, SettingsError, TrainOptions, save_model, train
from common.cautions.figures import ONE_ANTENNA, TOO_ALIKE, TRAINED_ON_THIS
from common.mimo.metrics import subband_directions
from emulator.cli import build_parser
from emulator.scenario import Scenario
from emulator.scenario.runner import run_scenario
from tests.common.test_csi import channels
from tests.common.test_csi_advice import drops
from tests.helpers import mlcf

PCA = TrainOptions(codec="pca")


def run(**settings):
    return run_scenario(Scenario(**{"slots": 3, "training": {"codec": "pca", "snapshots": 40}} | settings))


def test_one_antenna_has_no_direction(tmp_path):
    np.save(tmp_path / "csi.npy", drops(80)[40:, :, :, :1])
    model = train(drops(80)[:40, :, :, :1], PCA)
    save_model(model, tmp_path / "model")
    scores = json.loads(mlcf("evaluate", "model", "csi.npy", "--json", cwd=tmp_path).stdout)
    scenario = run(ues=[{"file": tmp_path / "csi.npy"}])
    for figures, said in (model.training["validation"], model.training), (scores, scores), (scenario, scenario):
        assert (figures["rho"], figures["sgcs"]) == (None, None) and figures["nmse_db"] < 0
        assert said["cautions"][0].startswith(ONE_ANTENNA) and "--axes" in said["cautions"][0]
    assert scores["snapshots"] == 40


def test_eigenvectors_are_scored_row_by_row_with_the_suggested_flag(tmp_path):
    rows = subband_directions(drops(80))[:, None]
    np.save(tmp_path / "test.npy", rows[40:])
    assert "--subband-rows 1" in train(rows[:40], PCA).training["cautions"][0]
    model = train(rows[:40], PCA.changed(subband_rows=1))
    save_model(model, tmp_path / "model")
    scores = json.loads(mlcf("evaluate", "model", "test.npy", "--json", cwd=tmp_path).stdout)
    decoded = np.array([model.decode(model.encode(one)).channel for one in rows[40:]])
    by_row = np.abs(np.vecdot(decoded, rows[40:])) ** 2 / np.vecdot(decoded, decoded).real
    assert scores["sgcs"] == pytest.approx(by_row.mean()) and scores["cautions"] == []


def test_ues_that_are_alike_get_no_share(tmp_path):
    np.save(tmp_path / "csi.npy", drops()[0] * channels(60, 1, 1) + 0.01 * channels(60, 24, 16))
    (tmp_path / "s.toml").write_text('slots = 3\n[training]\ncodec = "pca"\n[[ues]]\ncount = 4\nfile = "csi.npy"')
    shown = mlcf("run", "s.toml", cwd=tmp_path).stdout
    result = json.loads(next(tmp_path.rglob("results.json")).read_text())
    assert TOO_ALIKE in result["cautions"] and TOO_ALIKE in shown and "hardly moves" in shown
    assert {row["share"] for row in (result, *result["ues"])} == {None}
    assert "%" not in shown[shown.index("Per UE") :].partition("Sum spectral")[0]


def test_a_share_needs_a_perfect_rate():
    clear, faint = (run(ues=[{"count": 1, "path_loss_db": loss}]) for loss in (0, 70))
    assert (clear["share"], clear["cautions"]) == (clear["achieved"] / clear["perfect"], [])
    assert faint["share"] is None and "near zero" in faint["cautions"][0]


def test_the_default_cell_gets_no_caution():
    result = run(slots=10)
    assert result["cautions"] == [] and None not in [row["share"] for row in result["se"] + result["ues"]]


def test_a_scenario_notices_a_models_own_training_file(tmp_path):
    save_model(train(drops(80)[:40], PCA), tmp_path / "model")
    for name, part, seen in ("train", drops(80)[:40], True), ("test", drops(80)[40:], False):
        np.save(tmp_path / f"{name}.npy", part)
        result = run(training={"model": tmp_path / "model"}, ues=[{"file": tmp_path / f"{name}.npy"}])
        assert (result["scored_on_training_data"], result["cautions"]) == (seen, [TRAINED_ON_THIS] * seen)


def test_python_warns_of_arrays_too():
    with pytest.warns(mlcf_link.MlcfWarning, match="not centred on 0 but on 30"):
        model = mlcf_link.train(drops(80)[:40] + 30 + 30j, codec="pca")
    with pytest.warns(mlcf_link.MlcfWarning, match="offset"):
        scores = mlcf_link.evaluate(model, drops(80)[40:] + 30 + 30j)
    assert scores["giveaway"]["share"] > 0.99 and "Caution: " in repr(scores)
    with pytest.warns(mlcf_link.MlcfWarning, match="one tx antenna"):
        assert np.isnan(mlcf_link.sgcs(channels(3, 8, 1), channels(3, 8, 1, seed=1)))


@pytest.mark.parametrize("four", ["4", 4.0, " 4.0", np.int64(4)])
def test_a_bit_setting_in_any_spelling(four):
    assert (
        Scenario(feedback={"bits": four, "rank": four}).feedback.rate
        == FeedbackRate(four, rank=four)
        == FeedbackRate(4, rank=4)
    )
    assert Scenario(feedback={"budget": four}).feedback.rate == FeedbackRate(budget=four) == FeedbackRate(budget=4)
    args = build_parser().parse_args(["evaluate", "model", "csi", "--bits", str(four)])
    assert [type(bits) for bits in (args.bits, FeedbackRate(four).bits)] == [int, int]


@pytest.mark.parametrize("bits", ["four", 4.5, 17, True, float("nan"), [4]])
def test_a_wrong_bit_setting_says_what_to_write(bits):
    with pytest.raises(SettingsError, match="a whole number from 1 to 16, or 'float'"):
        FeedbackRate(bits)
    with pytest.raises(ValidationError, match=r"a whole number from 1 to 16, or 'float'|true or false"):
        Scenario(feedback={"bits": bits})


def test_a_training_on_two_snapshots_says_what_its_validation_rests_on(tmp_path):
    caution = "validation rests on 1 of only 2 snapshots"
    assert caution in train(drops(2), PCA).training["cautions"][0]
    assert train(drops(20), PCA).training["cautions"] == []
    np.save(tmp_path / "two.npy", drops(2))
    done = mlcf("train", "two.npy", "--codec=pca", "--out=model", cwd=tmp_path)
    assert caution in " ".join((done.stdout + done.stderr).split())
