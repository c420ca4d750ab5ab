"""3GPP's three cases, on environments in different subspaces, so that each case has a known result."""

import json

import numpy as np
import pytest

import mlcf_link as ml
from emulator.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::mlcf_link.MlcfWarning")


def on_taps(taps, count=100):
    """Channels [snapshot, 1, 8, 4] with a path of equal power at each of these delays."""
    delays = np.zeros((count, 1, 8, 4), complex)
    delays[:, :, taps] = np.random.default_rng([*taps, count]).standard_normal((count, 1, len(taps), 4, 2)) @ [1, 1j]
    return np.fft.fft(delays, axis=2)


ENVIRONMENTS = {"near": on_taps([0, 1]), "far": on_taps([4, 5])}


def test_each_model_is_scored_in_each_environment_with_its_change_from_case_1(tmp_path):
    """A PCA of 4 real values holds all of one environment, and nothing of the other."""
    sets = {name: on_taps(taps, 40) for name, taps in [("near", [0, 1]), ("far", [4, 5])]}
    sets["mix"] = np.stack([sets["near"], sets["far"]], 1).reshape(-1, 1, 8, 4)
    own = {name: ml.train(csi, codec="pca", ratio="1/2" if name == "mix" else "1/4") for name, csi in sets.items()}
    result = ml.generalize(ENVIRONMENTS, codecs="pca", models={"mine": own}, budgets=256, jobs=1, out=tmp_path)
    rows = {(row["codec"], row["scored_on"], row["trained_on"]): row for row in result.rows}
    assert len(rows) == 12 and result.training_snapshots == 74
    for codec in "pca", "mine":
        for name, other in ("near", "far"), ("far", "near"):
            home, away, mixed = (rows[codec, name, source] for source in (name, other, "mix"))
            assert [row["case"] for row in (home, away, mixed)] == [1, 2, 3] and "sgcs_change" not in home
            assert home["nmse_db_high"] < mixed["nmse_db_low"] < -10 and away["nmse_db"] > -3
            assert away["sgcs_change"] == pytest.approx(away["sgcs"] / home["sgcs"] - 1)
            assert away["sgcs_change_low"] < away["sgcs_change"] < away["sgcs_change_high"] < 0
    alone = ml.evaluate(own["far"], ENVIRONMENTS["near"][80:], budget=256)
    assert rows["mine", "near", "far"]["sgcs"] == pytest.approx(alone.sgcs)
    assert {path.suffix for path in tmp_path.glob("generalization.*")} == {".json", ".csv", ".tex", ".png", ".pdf"}
    assert "From case 1" in repr(result) and "From case 1" in result.to_latex()


def test_a_model_that_has_seen_the_test_is_named():
    seen = ml.train(ENVIRONMENTS["near"], codec="pca", ratio="1/4")
    result = ml.generalize(ENVIRONMENTS, codecs=[], models={"mine": {"far": seen}}, budgets=256, jobs=1)
    assert [each.partition(":")[0] for each in result.cautions if "trained on this" in each] == [
        "mine from far, scored on near"
    ]


def test_the_command_varies_a_flag_and_a_codebook_has_one_row_in_each_environment(capsys):
    flags = "--antennas 8 --subcarriers 24 --polarization cross --vary profile=A,C --codecs etype2 --budgets 60"
    assert not main(["generalize", *flags.split(), "--snapshots", "10", "--jobs", "1", "--json"])
    rows = json.loads(capsys.readouterr().out)["results"]
    assert [(row["scored_on"], row["trained_on"], row["case"]) for row in rows] == [
        ("A", None, None),
        ("C", None, None),
    ]
    assert all(40 < row["payload_bits"] <= 60 for row in rows)


@pytest.mark.parametrize(
    ("environments", "keywords", "words"),
    [
        ({"near": ENVIRONMENTS["near"]}, {}, "two or more environments"),
        (ENVIRONMENTS | {"mix": ENVIRONMENTS["near"]}, {}, "none is called 'mix'"),
        (ENVIRONMENTS | {"wide": {"antennas": 8}}, {}, "one model must serve all"),
        (ENVIRONMENTS, {"codecs": "atlas-memory"}, "without memory or prediction"),
        (ENVIRONMENTS, {"models": {"mine": "mine.model"}}, "each model as"),
        (list(ENVIRONMENTS.values()), {}, "by their names"),
    ],
)
def test_a_mistake_is_named(environments, keywords, words):
    with pytest.raises(ml.MlcfError, match=words):
        ml.generalize(environments, jobs=1, **keywords)
