"""An add-on that declares its options appears everywhere, with no other change."""

import json

import numpy as np
import pytest
from pydantic import ValidationError

from common import TrainOptions, load_model, train
from tests.helpers import mlcf
from tests.servers import Station, channels, problem

pytestmark = pytest.mark.usefixtures("toy_codecs")


@pytest.fixture
def folder(tmp_path):
    np.save(tmp_path / "csi.npy", channels(80))
    return tmp_path


def test_its_option_is_a_flag(folder):
    text = " ".join(mlcf("train", "--help").stdout.split())
    assert "--grain GRAIN delta: the size of a quantizer step (default 0.25)" in text
    assert "--flavour plain|salted" in text and "delta: steps towards the channel" in text
    done = mlcf("train", "csi.npy", "--codec", "delta", "--grain", 0.5, "--neighbors", 9, "--out", "m", cwd=folder)
    assert load_model(folder / "m").spec.settings == {"grain": 0.5}
    assert done.stderr.count("warning: the codec delta ignores the option neighbors") == 1
    refusal = mlcf("train", "csi.npy", "--codec", "delta", "--grain", 9, "--out", "m", cwd=folder, status=2)
    assert "--grain: input should be less than or equal to 4" in refusal.stderr


def test_compare_takes_its_option(folder):
    done = mlcf("compare", "csi.npy", "--codecs", "delta,pca", "--budgets", 200, "--grain", 0.5, "--json", cwd=folder)
    assert json.loads(done.stdout)["codecs"][0]["points"][0]["model"]["settings"] == {"grain": 0.5}
    assert "ignores" not in done.stderr


def test_rest_describes_and_takes_its_option(tmp_path):
    with Station(tmp_path) as bs:
        codecs = {codec["name"]: codec for codec in bs.ok("GET", "/v1/codecs")["codecs"]}
        assert codecs["delta"]["options"]["grain"]["default"] == 0.25
        assert (codecs["delta"]["bits"], codecs["delta"]["budget"], codecs["delta"]["has_memory"]) == ([], None, True)
        assert (codecs["atlas"]["budget"]["max"], codecs["beam"]["max_rank"]) == (8192, {"precoder": 3})
        assert "the size of a quantizer step" in bs.http.get("/openapi.json").text
        body = {"codec": "delta", "cdl": {"antennas": 4, "subcarriers": 8}, "snapshots": 20}
        job = bs.finished(bs.ok("POST", "/v1/trainings", json=body | {"flavour": "salted", "ratio": "1/2"})["id"])
        assert job["result"]["notes"] == ["salted"]
        assert job["result"]["warnings"] == ["the codec delta ignores the option ratio"]
        assert "grain" in problem(bs.http.post("/v1/trainings", json=body | {"grain": -1}), 422)
        assert "no such key" in problem(bs.http.post("/v1/trainings", json=body | {"grian": 1}), 422)


def test_any_codecs_option_can_be_given_and_read():
    options = TrainOptions(codec="atlas", ratio="1/8", locality=1e-3, memory=False)
    assert (options.ratio, options.combination, options.neighbors, options.grain) == (0.125, 4, None, 0.25)
    assert options.warnings() == ["the codec atlas ignores the option ratio"]
    assert TrainOptions(**options.model_dump()) == options
    assert TrainOptions(codec="delta", extra={"grain": 2}).model_dump()["grain"] == 2
    with pytest.raises(ValidationError, match="combination"):
        TrainOptions(combination=9)


@pytest.mark.parametrize("codec", ["delta", "etype2"])
def test_the_baseline_of_validation_has_no_more_bits_than_the_model(codec):
    record = train(channels(100), TrainOptions(codec=codec)).training
    budget = record["validation"]["max_payload_bits"]
    assert 0.8 * budget < record["pca"]["payload_bits"] <= budget
