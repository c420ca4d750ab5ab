"""The offline commands, run as a user would."""

import json
import os
import subprocess
import sys

import msgpack
import numpy as np
import pytest

from tests.helpers import ROOT, mlcf
from tests.servers import QUICK, channels

QUICK_FLAGS = [f"--{key}={value}" for key, value in QUICK.items()]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("commands")
    data = channels(300, 0)[:, 0]
    data[np.arange(300) % 10 < 3] = 0
    np.save(folder / "train.npy", data)
    np.save(folder / "test.npy", channels(30)[:, 0] * 1e-7)
    np.save(folder / "swapped.npy", channels(30)[:, 0].swapaxes(1, 2))
    done = mlcf("train", "train.npy", "--out", "model", *QUICK_FLAGS, cwd=folder)
    assert "90 of 300 snapshots are all zero" in done.stderr
    assert "plain PCA" in done.stdout
    return folder


def test_evaluate_tells_what_encode_and_decode_give(folder):
    scores = json.loads(mlcf("evaluate", "model", "test.npy", "--bits", 5, "--json", cwd=folder).stdout)
    mlcf("encode", "model", "test.npy", "--bits", 5, "--out", "reports", cwd=folder)
    mlcf("decode", "model", "reports", "--out", "decoded.npy", cwd=folder)
    true, decoded = np.load(folder / "test.npy"), np.load(folder / "decoded.npy")
    ratios = np.sum(abs(true - decoded) ** 2, axis=(1, 2)) / np.sum(abs(true) ** 2, axis=(1, 2))
    assert scores["nmse_db"] == pytest.approx(10 * np.log10(ratios.mean()), abs=1e-3)
    with (folder / "reports").open("rb") as file:
        assert [8 * len(report["payload"]) for report in msgpack.Unpacker(file)] == 30 * [scores["payload_bits"]]
    assert scores["report_bytes"] == (folder / "reports").stat().st_size / 30
    assert scores["scored_on_training_data"] is False


def test_scoring_on_the_training_file_is_called_out(folder):
    done = mlcf("evaluate", "model", "train.npy", "--json", cwd=folder)
    assert "flatter" in done.stderr
    assert json.loads(done.stdout)["zero_snapshots"] == 90


def test_inspect(folder):
    csi, model = (json.loads(mlcf("inspect", name, "--json", cwd=folder).stdout) for name in ("test.npy", "model"))
    assert [csi[key] for key in ("snapshots", "rx", "subcarriers", "tx")] == [30, 1, 16, 8]
    assert (model["codec"], model["settings"]["dimension"]) == ("mlcf", 4)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("evaluate model swapped.npy", "--axes"),
        ("evaluate test.npy model", "not a model file"),
        ("evaluate missing test.npy", "missing"),
        ("evaluate model test.npy --bits 17", "1 to 16"),
        ("decode model test.npy --out x.npy", "report 1"),
        ("train train.npy --out train.npy", "overwrite"),
        ("train train.npy --out x --ratio 1/0", "--ratio"),
        ("demo --codec atlas --bits 4 --json", "budget"),
    ],
)
def test_a_mistake_gives_one_message(folder, command, cause):
    done = mlcf(*command.split(), status=2, cwd=folder)
    assert cause in done.stderr.splitlines()[-1]
    assert not done.stdout


def test_help_loads_no_numerics():
    script = "import sys; from emulator.cli import build_parser; build_parser(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "emulator.cli.load" in loaded
    assert not {"numpy", "numba", "fastapi", "pydantic", "locust"} & set(loaded)


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "__pycache__").touch()  # a file in the folder's place stops even root
    (tmp_path / "module.py").write_text(
        "from common.core.jit import kernel\n@kernel\ndef double(x): return 2 * x\nprint(double(21))"
    )
    nowhere = str(tmp_path / "__pycache__" / "x")
    environment = os.environ | {
        "HOME": nowhere,
        "XDG_CACHE_HOME": nowhere,
        "NUMBA_CACHE_DIR": "",
        "PYTHONPATH": str(ROOT),
    }
    done = subprocess.run([sys.executable, tmp_path / "module.py"], env=environment, capture_output=True, text=True)
    assert done.stdout == "42\n", done.stderr
