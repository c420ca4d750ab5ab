"""The documented walk-throughs run as they are printed."""

import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest

import mlcf_link as ml
from tests.helpers import ROOT
from tests.servers import Station, need
from tests.urban import unseen_drops, urban_model


def block(page, language, containing):
    blocks = re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    [found] = [text for text in blocks if containing in text]
    return found


def test_the_walk_throughs(tmp_path):
    need("curl")
    with Station(tmp_path) as bs:

        def run(*command):
            local = [part.replace("http://127.0.0.1:8000", bs.url) for part in command]
            done = subprocess.run(
                local, capture_output=True, text=True, cwd=tmp_path, env=os.environ | {"no_proxy": "*"}
            )
            assert done.returncode == 0, done.stderr
            return done.stdout.splitlines()[-1]

        [point] = json.loads(run("sh", "-e", "-c", block("README.md", "sh", "/precode")))["se"]
        assert 0.5 * point["perfect"] < point["achieved"] < 1.1 * point["perfect"]
        assert len(point["ues"]) == 2
        assert float(run(sys.executable, "-c", block("docs/reference/http.md", "python", "UE("))) < -10
        # Each UE has half the power on 32 antennas at 10 dB, and the MCS table ends at 7.4 bits a symbol.
        assert 20 < float(run(sys.executable, "-c", block("docs/reference/slots.md", "python", "UE("))) < 2 * 48 * 0.9


def test_the_readmes_python(capsys):
    code = block("README.md", "python", "mlcf_link")
    exec(code.replace("print(", "print(result := "), names := {})
    result, drops = names["result"], ml.generate(100, preset="urban", seed=2)
    decoded = ml.decode(names["model"], ml.encode(names["model"], drops, budget=512, rank=2))
    errors = np.sum(abs(drops - decoded) ** 2, axis=(1, 2, 3)) / np.sum(abs(drops) ** 2, axis=(1, 2, 3))
    assert result.nmse_db == pytest.approx(10 * np.log10(errors.mean()), abs=1e-3)
    assert result.sgcs == pytest.approx(ml.sgcs(drops, decoded, rank=2))
    assert (result.payload_bits, result.nmse_db < -3, result.sgcs > 0.5) == (512, True, True)
    assert f"{result.nmse_db:.2f}" in capsys.readouterr().out


def test_the_readmes_sgcs_of_atlas_and_etype2():
    """200 drops give a mean to within 0.025, and atlas loses up to 0.02 from its smaller training set."""
    text = " ".join((ROOT / "README.md").read_text().split())
    ours, our_bits = re.search(r"SGCS of (0\.\d+) with (\d+) bits", text).groups()
    their_bits, theirs = re.search(r"needs (\d+) bits for an SGCS of (0\.\d+)", text).groups()
    atlas = ml.evaluate(urban_model("atlas", target="precoder"), unseen_drops(), budget=int(our_bits), rank=2)
    etype2 = ml.evaluate(urban_model("etype2", combination=3), unseen_drops(), rank=2)
    assert -0.045 < atlas.sgcs - float(ours) < 0.025
    assert etype2.sgcs == pytest.approx(float(theirs), abs=0.025)
    assert etype2.payload_bits == pytest.approx(int(their_bits), rel=0.03)
    assert atlas.sgcs - etype2.sgcs > float(ours) - float(theirs) - 0.03
