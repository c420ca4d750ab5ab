"""Schemes: their names, and users' predictors, precoders and schedulers in networks, comparisons and scenarios."""

from functools import partial

import numpy as np
import pytest

import mlcf_link as ml
from common.cell.precoders import regularized_zero_forcing
from common.cell.schedulers.proportional_fair import greedy_proportional_fair
from common.link.selection import data_elements
from common.prediction import Predictor
from emulator.schemes.names import SchemeName, meanings
from tests.test_readme import block

pytestmark = pytest.mark.filterwarnings("ignore::mlcf_link.MlcfWarning")
SHAPE = {"antennas": 8, "rx": 2, "subcarriers": 16}
SMALL = SHAPE | {"ues_per_cell": 2, "slots": 12, "warm_up": 8, "drops": 1, "jobs": 1}
CELL = {
    "slots": 12,
    "channel": {"preset": "urban", **SHAPE},
    "feedback": {"delay": 2, "period": 2},
    "ues": [{"count": 2}],
}
TRACKS = SHAPE | {"preset": "urban", "speed": 30, "delay": 2, "times": 12, "snapshots": 80, "budgets": 100, "jobs": 1}


def delivered(**schemes):
    return {row["codec"]: row for row in ml.network(schemes=schemes, **SMALL).results}


def test_the_guides_parts_run_on_two_cores(capsys):
    code = block("docs/guide/your-own-parts.md", "python", "round_robin")
    small = SMALL | {"ues_per_cell": 6, "jobs": 2}
    exec(code.replace("print(", "print(result := ").replace("drops=1", "**small"), names := {"small": small})
    rows = {row["codec"]: row for row in names["result"].results}
    assert list(rows) == ["etype2", "regularized", "round robin", "straight line"]
    assert len({row["cell_se"] for row in rows.values()}) == 4
    assert 3 < rows["round robin"]["layers"] < 5.5  # four, less in small cells, and more with repeats
    assert "round robin" in capsys.readouterr().out


def test_ours_give_the_same_through_the_users_doors():
    elements = [data_elements(layers, 8, 5) for layers in range(1, 9)]
    rows = delivered(
        plain="etype2",
        doors=ml.Scheme(
            "etype2", precoder=regularized_zero_forcing, scheduler=partial(greedy_proportional_fair, elements=elements)
        ),
        louder=ml.Scheme("etype2", precoder=lambda rows: regularized_zero_forcing(rows) * 2.0 ** np.arange(len(rows))),
        holding=ml.Scheme("etype2", predictor=lambda history, horizon: history[-1]),
        predicting="etype2-predict",
        afresh=ml.Scheme("etype2", predictor=lambda history, horizon: Predictor()(history, horizon)),
    )
    assert len({rows[label]["cell_se"] for label in ("plain", "doors", "louder", "holding")}) == 1
    assert rows["afresh"]["ue_mbps"] == rows["predicting"]["ue_mbps"]


def test_parts_get_what_the_guide_says():
    histories, seen = [], []

    def predictor(history, horizon):
        histories.append((history, horizon))
        return history[-1]

    def nobody(ues):
        seen.extend(ues)
        return [0] * len(ues)

    [row] = delivered(own=ml.Scheme("type1", predictor=predictor, scheduler=nobody)).values()
    assert row["cell_se"] == 0 and {horizon for _, horizon in histories} == {(4 + 2) / 5}
    last, _ = histories[-1]
    assert last.shape == (4, 2, 16, 8) and any(np.array_equal(last[:-1], history) for history, _ in histories)
    assert {ue.rows.shape for ue in seen} == {(1, 4, 8)} and min(ue.average_rate for ue in seen) > 0


def broken(*arguments):
    return 1 / 0


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"predictor": broken}, "the predictor broken raised ZeroDivisionError"),
        ({"precoder": broken}, "the precoder broken raised ZeroDivisionError"),
        ({"scheduler": broken}, "the scheduler broken raised ZeroDivisionError"),
        (
            {"predictor": lambda history, horizon: history},
            r"predictor <lambda> must .*\[rx, subcarrier, tx\] = \[2, 16, 8",
        ),
        ({"predictor": lambda history, horizon: history[-1] * np.nan}, "predictor <lambda> returned NaN"),
        ({"precoder": lambda rows: rows}, r"precoder <lambda> must return the shape \[subband, tx, layer\]"),
        ({"precoder": lambda rows: None}, "precoder <lambda> must return numbers"),
        ({"scheduler": lambda ues: [2] * len(ues)}, "gave 2 layers to a UE that has 0 to 1"),
        ({"scheduler": lambda ues: [0.5] * len(ues)}, "gave 0.5 layers"),
        ({"scheduler": lambda ues: [1] * (len(ues) + 1)}, r"scheduler <lambda> must return the shape \[ue\]"),
        ({"scheduler": 3}, "scheduler must be a function"),
    ],
)
def test_a_part_that_fails_is_named(parts, message):
    with pytest.raises(ml.MlcfError, match=message):
        delivered(own=ml.Scheme("type1", **parts))


def test_what_cannot_run_is_refused_before_any_work():
    own = {"own": ml.Scheme("type1", scheduler=broken)}
    for call, message in [
        (partial(ml.network, schemes=own, link="http"), "lacks your scheduler"),
        (partial(ml.run, CELL, scheme=own["own"], link="http"), "lacks your scheduler"),
        (partial(ml.compare, schemes=own, preset="urban"), "serves fixed groups"),
        (partial(ml.compare, codecs="type1-predict", preset="urban"), "no time to predict over"),
        (partial(ml.network, codecs="type1", schemes={"type1": "etype2"}), "both called 'type1'"),
        (partial(ml.network, schemes=[own["own"]]), "a dict by label"),
        (partial(ml.network, budget=1, budgets=2), "give one of the two"),
    ]:
        with pytest.raises(ml.MlcfError, match=message):
            call()


def test_a_changed_function_is_never_taken_from_an_earlier_run(tmp_path):
    for layers in 0, 1:
        scheme = ml.Scheme("type1", scheduler=lambda ues, layers=layers: [layers] + [0] * (len(ues) - 1))
        assert bool(ml.network(schemes={"own": scheme}, out=tmp_path, **SMALL).results[0]["cell_se"]) == bool(layers)


def test_compare_takes_the_networks_names_and_parts():
    schemes = {
        "holding": ml.Scheme("ideal", predictor=lambda history, horizon: history[-1]),
        "matched": ml.Scheme("ideal", precoder=lambda rows: rows.conj().transpose(1, 2, 0)),
        "curve": ["type1", "ideal"],
    }
    result = ml.compare(codecs="ideal,ideal-predict", schemes=schemes, snr=30, **TRACKS)
    points = {codec["name"]: codec["points"] for codec in result.codecs}
    sgcs, rate = ({name: each[0][key]["mean"] for name, each in points.items()} for key in ("sgcs", "se"))
    assert sgcs["holding"] == sgcs["matched"] == sgcs["ideal"] < sgcs["ideal-predict"]
    assert rate["matched"] < rate["ideal"] == rate["holding"]
    assert len(points["curve"]) == 2


def test_each_command_says_what_it_takes_a_name_for():
    names = [SchemeName.parse(name) for name in ("atlas-memory", "atlas-precoder", "etype2", "pca", "ideal")]
    assert meanings(names, "channel") == [
        "Here atlas codes the whole channel. For directions only, name it atlas-precoder."
    ]
    assert meanings(names[1:], "precoder") == []


def test_a_scenario_takes_a_scheme_or_its_name():
    named = ml.run(CELL | {"training": {"codec": "type1-predict"}})
    given = ml.run(CELL, scheme=ml.Scheme("type1", predictor="adaptive"))
    assert named.to_dict() == given.to_dict() | {"provenance": named.provenance}
    assert named.predict == 2 and "throughput_mbps" not in named
    first_only = ml.run(CELL, scheme=ml.Scheme("type1", scheduler=lambda ues: [ue.name == "ue-1" for ue in ues]))
    assert [ue["throughput_mbps"] > 0 for ue in first_only.ues] == [True, False]
    assert ml.run(CELL, scheme=ml.Scheme("type1", precoder=lambda rows: 0 * rows.transpose(1, 2, 0))).achieved == 0
