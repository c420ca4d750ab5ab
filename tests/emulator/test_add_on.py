"""The codec that the manual prints, installed through a real entry point and used by the real command."""

import json
import os
import re

import numpy as np
import pytest

from common import ChannelConfig, draw_drops
from tests.helpers import ROOT, mlcf

VARIANTS = """
from bins_codec import *


class ByBits(Bins):
    def kept(self, rx, rate):
        return self.order[: rate.bits or 3]


class FixedCodec(BinsCodec):
    def encoder(self, spec, arrays):
        return ByBits(spec, arrays)

    decoder = encoder

    def resolve_rate(self, rate):
        return FeedbackRate()


class BitsCodec(FixedCodec):
    def train(self, data, validation, options, progress):
        learned = super().train(data, validation, options, progress)
        learned.notes.append(f"Trained for {options.extra['epochs']} epochs.")
        return learned

    def resolve_rate(self, rate):
        if rate.budget:
            raise SettingsError("bits only")
        return FeedbackRate(bits=rate.bits or 4)


class CrashingCodec(BinsCodec):
    def train(self, data, validation, options, progress):
        raise RuntimeError("no GPU")


class Greedy(Bins):
    def kept(self, rx, rate):
        return self.order[:4]


class GreedyCodec(BinsCodec):
    def encoder(self, spec, arrays):
        return Greedy(spec, arrays)

    decoder = encoder
"""
ENTRY_POINTS = """
[mlcf.codecs]
bins = bins_codec:BinsCodec
fixed = variants:FixedCodec
bybits = variants:BitsCodec
crashing = variants:CrashingCodec
greedy = variants:GreedyCodec
missing = no_such_module:Codec
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    manual = (ROOT / "docs/guide/writing-a-codec.md").read_text()
    (folder / "bins_codec.py").write_text(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1])
    (folder / "variants.py").write_text(VARIANTS)
    info = folder / "bins_codec-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: bins-codec\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(ENTRY_POINTS)
    config, rng = ChannelConfig(antennas=8, subcarriers=12), np.random.default_rng(0)
    np.save(folder / "train.npy", draw_drops(config, 200, rng))
    np.save(folder / "test.npy", 1e-5 * draw_drops(config, 30, rng))
    return folder


@pytest.fixture(scope="module")
def run(site):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(site), str(ROOT)])}
    return lambda *arguments: mlcf(*arguments, cwd=site, env=environment).stdout


def test_files_pass_through_an_add_on(site, run):
    run("train", "train.npy", "--codec", "bins", "--out", "bins.model")
    run("encode", "bins.model", "test.npy", "--budget", 640, "--out", "reports")
    run("decode", "bins.model", "reports", "--out", "decoded.npy")
    scores = json.loads(run("evaluate", "bins.model", "test.npy", "--budget", 640, "--json"))

    true = np.load(site / "test.npy").reshape(30, -1)
    decoded = np.load(site / "decoded.npy").reshape(30, -1)
    ratios = np.linalg.norm(true - decoded, axis=1) ** 2 / np.linalg.norm(true, axis=1) ** 2
    assert scores["nmse_db"] == pytest.approx(10 * np.log10(ratios.mean()), abs=1e-3)
    assert scores["nmse_db"] < -3
    assert (scores["codec"], scores["payload_bits"]) == ("bins", 640)

    refusal = mlcf("evaluate", site / "bins.model", site / "test.npy", status=2).stderr
    assert "no codec 'bins'" in refusal and "install the package" in refusal


def test_an_add_on_runs_over_the_link(run):
    result = json.loads(run("demo", "--codec", "bins", "--budget", 4096, "--ues", 2, "--slots", 3, "--json"))
    assert (result["codec"], result["payload_bits"]) == ("bins", 4096)
    assert result["nmse_db"] < 0
    assert all(point["achieved"] > 0 for point in result["se"])


@pytest.fixture(scope="module")
def compared(run):
    names = "crashing,missing,bins,bybits,fixed,greedy,bins-precoder"
    printed = run(
        "compare", "train.npy", "--codecs", names, "--budgets", "32,200,330", "--option", "epochs=7", "--json"
    )
    return {codec["name"]: codec for codec in json.loads(printed)["codecs"]}


def test_compare_serves_each_kind_of_rate(compared):
    def offered(name):
        return [(point["budget"], point["payload_bits"], point["setting"]) for point in compared[name]["points"]]

    assert offered("bins") == [(200, 192, {}), (330, 320, {})]
    assert offered("bybits") == [(200, 192, {"bits": 3}), (330, 320, {"bits": 5})]
    assert offered("fixed") == [(None, 192, {})]
    # Three bins are three bins, however they are asked for.
    first = [compared[name]["points"][0] for name in ("bins", "bybits", "fixed")]
    assert all(point[key] == first[0][key] for point in first for key in ("nmse_db", "sgcs", "se"))
    assert compared["bybits"]["points"][0]["notes"] == ["Trained for 7 epochs."]


@pytest.mark.parametrize(
    ("name", "budget", "reason", "points"),
    [
        ("bins", 32, "64 bits or more", 2),
        ("bybits", 32, "smallest payload has 64 bits", 2),
        ("greedy", 200, "256 bits, more than a budget of 200", 1),
        ("crashing", None, "no GPU", 0),
        ("missing", None, "failed to load", 0),
        ("bins-precoder", None, "no precoder target", 0),
    ],
)
def test_compare_lists_what_an_add_on_cannot_do(compared, name, budget, reason, points):
    assert reason in {each["budget"]: each["reason"] for each in compared[name]["skipped"]}[budget]
    assert len(compared[name]["points"]) == points
