"""The networks through a real base station, a scenario and a comparison, and the product without PyTorch."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import mlcf_link
from common import FeedbackRate, TrainOptions, evaluate, train
from tests.golden.record_networks import FOLDER
from tests.helpers import ROOT, mlcf
from tests.networks import NAMES, checkpoints, needs_torch  # noqa: F401
from tests.servers import Station, channels, problem
from ue_client import UE

INSTALL = 'pip install ".[neural]"'


def single_paths(count, seed):
    """One path each, at any angle. A linear codec does poorly here, so a network has something to learn."""
    angle, phase = np.random.default_rng(seed).random((2, count, 1, 1, 1))
    return np.exp(2j * np.pi * (phase + angle * np.arange(8))).repeat(2, axis=2)


@needs_torch
@pytest.mark.parametrize(("name", "steps"), [("clnet", 150), ("nr-csinet", 200), ("fista-net", 50)])
def test_the_loss_falls_and_reports_pass_through_a_base_station(bs, cell, name, steps):
    shown, test = [], single_paths(4, 1)
    options = TrainOptions(codec=name, ratio="1/4", steps=steps)
    model = train(single_paths(400, 0), options, progress=shown.append, baselines=False)
    start, *rounds = model.training["details"]["curve"]
    assert [step.loss for step in shown if step.loss] == [point["validation"] for point in rounds]
    assert rounds[-1]["validation"] < min(start["validation"], model.training["details"]["klt_nmse_db"]) - 0.2

    bs.deploy(model, cell, bits=6)
    with UE(bs.url, "ue", cell=cell) as ue:
        receipts = [ue.report(channel, truth=channel) for channel in test]
    for receipt, channel in zip(receipts, test, strict=True):
        assert receipt["payload_bits"] == 16 + 8 * 6
        assert receipt["nmse_db"] == pytest.approx(evaluate(model, channel[None], FeedbackRate(6))["nmse_db"], abs=1e-3)


@needs_torch
def test_compare_trains_a_network_for_each_budget():
    result = mlcf_link.compare(channels(200), codecs=["nr-csinet"], budgets=[16, 40, 112], steps=2, jobs=1)
    (codec,) = result.to_dict()["codecs"]
    small, large = codec["points"]
    assert (codec["models_trained"], small["payload_bits"], large["payload_bits"]) == (2, 40, 112)
    assert large["nmse_db"]["mean"] < small["nmse_db"]["mean"] - 2
    assert large["setting"] == {"ratio": "32/256", "training": "too short to tell"}
    assert codec["skipped"] == [{"budget": 16, "reason": "its smallest payload has 17 bits"}]


@needs_torch
def test_a_scenario_trains_and_uses_a_network():
    training = {"codec": "clnet", "ratio": "1/4", "steps": 2, "snapshots": 100}
    scenario = {"slots": 3, "channel": {"antennas": 8, "subcarriers": 12}, "training": training}
    result = mlcf_link.run(scenario, jobs=1)
    assert result["payload_bits"] == 16 + 48 * 4
    assert result["nmse_db"] < -5


def test_listing_the_codecs_does_not_import_pytorch():
    program = (
        "import sys, mlcf_link, bs_server.http.app, emulator.paper, emulator.cli as cli\n"
        "from common.codecs.description import describe_codecs\n"
        "cli.build_parser().parse_args(['train', 'csi.npy', '--out', 'm', '--minutes', '3', '--resume'])\n"
        "assert 'minutes' in {each['name']: each for each in describe_codecs()}['fista-net']['options']\n"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True, cwd=ROOT)


def test_without_the_extra_every_door_names_the_command(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("import sys\nsys.modules['torch'] = None\n")
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(tmp_path), str(ROOT)]))
    np.save(data := tmp_path / "csi.npy", channels(60))
    assert INSTALL in mlcf("train", data, "--codec", "clnet", "--out", tmp_path / "m", status=2).stderr
    assert INSTALL in mlcf("paper", "--networks", "--out", tmp_path / "paper", status=2).stderr
    compared = json.loads(mlcf("compare", data, "--codecs", "pca,fista-net", "--jobs", 1, "--json").stdout)["codecs"]
    assert compared[0]["points"] and INSTALL in compared[1]["skipped"][0]["reason"]
    with Station(tmp_path / "bs") as bs:
        assert set(NAMES) < {codec["name"] for codec in bs.ok("GET", "/v1/codecs")["codecs"]}
        assert INSTALL in problem(bs.http.post("/v1/models", content=(FOLDER / "clnet.model").read_bytes()), 422)
