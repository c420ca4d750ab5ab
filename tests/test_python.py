"""`mlcf_link`, as a notebook would use it."""

import inspect
import json
import os
import pickle
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

import mlcf_link as ml
from emulator.cli import main
from tests.helpers import ROOT

CELL = {"antennas": 8, "subcarriers": 16, "profile": "C", "azimuth_spread": 60}
pytestmark = pytest.mark.filterwarnings("error::mlcf_link.MlcfWarning")


@pytest.fixture(scope="module")
def training():
    return ml.generate(200, seed=1, rx=2, **CELL)


@pytest.fixture(scope="module")
def test():
    return ml.generate(24, seed=2, rx=2, **CELL)


@pytest.fixture(scope="module")
def model(training):
    return ml.train(training, codec="pca", ratio="1/4")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    def run(line):
        capsys.readouterr()
        assert main(line.split()) == 0
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    return run


def test_the_public_names_are_few_and_documented():
    functions = {name for name in ml.__all__ if inspect.isfunction(getattr(ml, name))}
    assert functions == {
        *("wrap", "register_codec", "dictionaries", "embed"),
        *("read", "generate", "train", "load_model", "save_model", "encode", "decode", "evaluate"),
        *("compare", "generalize", "network", "run", "nmse_db", "sgcs", "eigenvectors"),
    }
    assert {name for name in vars(ml) if not name.startswith("_")} == set(ml.__all__)
    reference = (ROOT / "docs/reference/python.md").read_text()
    assert [name for name in ml.__all__ if f"`{name}" not in reference or not getattr(ml, name).__doc__] == []


def test_keywords_give_what_flags_give(command, training, test, model):
    flags = "--antennas 8 --subcarriers 16 --profile C --azimuth-spread 60 --rx 2"
    command(f"generate --out train.npy --snapshots 200 --seed 1 {flags}")
    assert np.array_equal(ml.read("train.npy"), training)
    command("train train.npy --out model --codec pca --ratio 1/4")
    assert ml.load_model("model").id == model.id
    np.save("test.npy", test)
    ml.save_model(model, "again")
    printed = json.loads(command("evaluate again test.npy --bits 6 --rank 2 --json"))
    scores = ml.evaluate(model, test, bits=np.int64(6), rank=2).to_dict()
    assert scores.items() <= printed.items() and len(scores["sgcs_layers"]) == 2
    command("encode model test.npy --bits 6 --out reports")
    ml.encode(model, "test.npy", bits=6).save("ours")
    command("decode model ours --out decoded.npy")
    assert np.allclose(ml.decode(model, "reports"), np.load("decoded.npy"))


@pytest.mark.parametrize("part", [np.s_[0, 0], np.s_[:, 0], np.s_[:], np.s_[None]])
def test_decoding_gives_the_shape_back_and_the_scores_of_evaluate(model, test, part):
    true = test[part]
    decoded = ml.decode(model, ml.encode(model, true, bits=6))
    assert decoded.shape == true.shape
    snapshots = len(test) if true.ndim > 2 else 1
    error, power = (np.sum(abs(each.reshape(snapshots, -1)) ** 2, axis=1) for each in (true - decoded, true))
    scores = ml.evaluate(model, true, bits=6)
    assert [ml.nmse_db(true, decoded), scores.nmse_db] == pytest.approx(2 * [10 * np.log10(np.mean(error / power))])
    assert ml.sgcs(true, decoded) == pytest.approx(scores.sgcs)


def test_layers_are_the_singular_vectors_of_a_subband(model, test):
    reports = ml.encode(model, test, bits="float")
    rows, decoded = ml.decode(model, reports, layers=2), ml.decode(model, reports[:3])
    assert rows.shape == (24, 2, 4, 8)
    vectors = np.linalg.svd(decoded[2, :, :4].reshape(8, 8))[2][:2]
    assert abs(np.vecdot(vectors, rows[2, :, 0])) == pytest.approx([1, 1])


def test_a_file_indexes_like_its_array(tmp_path):
    tracks = ml.generate(4, tracks=3, seed=0, speed=30, **CELL)
    np.save(tmp_path / "tracks.npy", tracks.swapaxes(3, 4))
    with ml.read(tmp_path / "tracks.npy", axes="track,time,rx,tx,subcarrier") as csi:
        assert (csi.shape, len(csi)) == ((3, 4, 1, 16, 8), 3) and "16 subcarriers" in repr(csi)
        for index in np.s_[1], np.s_[::-1], np.s_[-1, 2], np.s_[1:, :, 0], np.s_[..., 3], np.s_[[0, 2]]:
            assert np.array_equal(csi[index], tracks[index]), index


def test_results_print_plot_and_convert(command, training, test, model, tmp_path, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")  # as Jupyter does
    scenario = {"slots": 4, "channel": {"antennas": 8, "subcarriers": 16}, "training": {"codec": "pca"}}
    comparison = ml.compare(training, test=test, codecs="pca", budgets=np.array([300, 600]), jobs=1)
    swept = ml.run(scenario, sweep={"delay": range(2)}, jobs=1)
    assert [row["budget"] for row in comparison.rows] == [300, 600]
    assert [row["achieved"] for row in swept.rows] == [run.achieved for run in swept.runs]
    assert swept.runs[0].achieved == ml.run(scenario, jobs=1).achieved
    scores = ml.evaluate(model, test)
    for result, shown in (
        (scores, f"{scores.nmse_db:.2f}"),
        (comparison, f"{comparison.rows[0]['sgcs']:.3f}"),
        (swept, f"{swept.runs[1].achieved:.2f}"),
    ):
        assert shown in repr(result) and "\x1b" not in repr(result)
        assert json.loads(json.dumps(result.to_dict())) == dict(pickle.loads(pickle.dumps(result)))
        assert result.plot()._repr_png_().startswith(b"\x89PNG")
    assert not list(tmp_path.iterdir())
    with pytest.raises(AttributeError, match="it has model, codec"):
        scores.nmse  # noqa: B018


@pytest.mark.parametrize(
    ("call", "kind", "cause"),
    [
        (lambda model, csi: ml.train(csi.real), ml.DataError, "complex array"),
        (lambda model, csi: ml.train(csi * np.nan), ml.DataError, "snapshot 0 holds NaN"),
        (lambda model, csi: ml.train(csi, ration="1/8"), ml.SettingsError, "ration"),
        (lambda model, csi: ml.evaluate(csi, model), ml.SettingsError, "first argument must be a model"),
        (lambda model, csi: ml.evaluate(model, csi[0, 0, 0]), ml.DataError, r"\[snapshot, subcarrier, tx\]"),
        (lambda model, csi: ml.evaluate(model, csi.swapaxes(2, 3)), ml.DataError, "takes 16 subcarriers"),
        (lambda model, csi: ml.evaluate(model, csi, rank=3), ml.SettingsError, "3 antennas"),
        (lambda model, csi: ml.evaluate(model, csi, predict=1), ml.DataError, "time series"),
        (lambda model, csi: ml.decode(model, csi), ml.ReportError, "what encode gave"),
        (lambda model, csi: ml.nmse_db(csi, csi[:, 0]), ml.DataError, "the same"),
        (lambda model, csi: ml.generate(0), ml.SettingsError, "snapshots"),
        (lambda model, csi: ml.compare(csi, preset="urban"), ml.SettingsError, "either"),
        (lambda model, csi: ml.run({"feedback": {"dealy": 1}}), ml.SettingsError, "Did you mean feedback.delay"),
    ],
)
def test_mistakes_are_named_without_flags(model, test, call, kind, cause):
    with pytest.raises(kind, match=cause) as raised:
        call(model, test)
    assert " --" not in str(raised.value)


def test_warnings_point_at_the_callers_line(model, training):
    with pytest.warns(ml.MlcfWarning, match="flatter") as caught:
        ml.evaluate(model, training[:5])
    assert caught[0].filename == __file__
    with pytest.warns(ml.MlcfWarning, match="ignores the option landmarks"):
        ml.train(training, codec="pca", landmarks=50)


@pytest.mark.parametrize("own", ["common.py", "common/__init__.py", "emulator.py"])
def test_a_users_module_of_one_of_our_names_is_named(tmp_path, own):
    def complaint(*arguments):
        options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(ROOT)}}
        return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options).stderr

    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).touch()
    name = re.match(r"\w+", own)[0]
    for script in "import mlcf_link", f"import {name}, mlcf_link":
        assert f"{tmp_path / own.partition('/')[0]} hides the package `{name}`" in complaint("-c", script)
    if name == "common":
        assert "hides the package `common`" in complaint("-m", "emulator", "generate", "--out", "x.npy")


def test_the_tutorial_runs_from_an_installed_wheel(tmp_path):
    def python(*arguments, **options):
        done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    site, folder = tmp_path / "site", tmp_path / "work"
    python("-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path, cwd=ROOT)
    python("-m", "pip", "install", "--no-deps", "--no-index", "--no-compile", "--target", site, *tmp_path.glob("*.whl"))
    for compiled in ROOT.glob("common/**/__pycache__/*.nb[ic]"):  # kernels are named by their code, so this is safe
        (site / compiled.relative_to(ROOT)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(compiled, site / compiled.relative_to(ROOT))
    folder.mkdir()
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL)
    (folder / "tutorial.py").write_text("\n".join([*blocks, f"SITE = {str(site)!r}", TUTORIAL_CLAIMS]))
    python("-W", "error::UserWarning", "tutorial.py", cwd=folder, env=os.environ | {"PYTHONPATH": str(site)})
    assert (site / "mlcf_link/py.typed").exists()
    assert {path.name for path in folder.iterdir()} == {"tutorial.py", "compare.png", "ageing.png"}


TUTORIAL_CLAIMS = """
import sys
ours = "mlcf_link", "common", "emulator", "bs_server", "ue_client"
assert all(m.__file__.startswith(SITE) for name, m in sys.modules.items() if name.split(".")[0] in ours)
assert test.shape == (80, 2, 24, 16) and model.spec.settings["dimension"] == 6
share = {(r["codec"], r["budget"], r["rank"]): r["se"] / r["perfect_se"] for r in comparison.rows}
assert share["dft", 512, 2] < share["dft", 512, 1]
slow, slow_late, fast, fast_late = (each["achieved"]["mean"] for each in ageing.means)
assert slow_late > 0.97 * slow and fast_late < 0.85 * fast
assert predicted.sgcs > held.sgcs + 0.05
"""
