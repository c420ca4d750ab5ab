"""`mlcf network`, from one UE alone to whole studies."""

import csv
import json
import re

import numpy as np
import pytest

import mlcf_link as ml
from common import ChannelConfig
from common.cell.local import LocalCell
from common.cell.state import CellState
from common.core.types import no_progress
from common.link.block_errors import MCS_SINR_DB
from common.link.tables import transport_block_bits
from emulator.cli import main
from emulator.network import NetworkPlan
from emulator.network.contenders import contenders, prepare
from emulator.network.figures import SchemeRuns
from emulator.network.links import DirectCells
from emulator.network.simulation import FILE_BITS, Simulation
from emulator.schemes.names import SchemeName
from tests.helpers import ROOT

SMALL = {"antennas": 8, "rx": 2, "subcarriers": 24}
SMALL_FLAGS = [f"--{key}={value}" for key, value in SMALL.items()] + ["--jobs=1"]
CHANNEL = ChannelConfig(preset="urban", **SMALL)


def scheme(name, plan):
    options = SchemeName.parse(name).options(plan.training, "precoder")
    return contenders(name, prepare(options, plan.channel, [100], plan.rank, 0, no_progress), plan.reporting)[0]


@pytest.fixture
def mlcf(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("emulator.output.console.print_notices", lambda: None)  # it would outlast the test
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def run(*arguments, status=0):
        assert main([*map(str, arguments)]) == status
        return capsys.readouterr()[bool(status)]

    return run


def alone(tmp_path, snr_db):
    """One UE with one antenna, whose flat channel gives `snr_db` with the matched beam."""
    plan = NetworkPlan()
    np.save(
        tmp_path / "alone.npy", np.full((1, 1, 1, 52, 4), np.sqrt(10 ** (snr_db / 10) / plan.snr / 4), np.complex64)
    )
    with pytest.warns(ml.MlcfWarning, match="do not move"):
        return ml.network(codecs="ideal", channels=tmp_path / "alone.npy", slots=600, warm_up=200, jobs=1).results[0]


def test_one_strong_ue_alone_gets_the_largest_block_in_every_slot(tmp_path):
    row, elements = alone(tmp_path, 40), 168 - 24 - 12 - 1 - 4
    assert row["cell_se"] == pytest.approx(transport_block_bits(27, elements, 52, 1) / 1e-3 / 10e6)
    assert row["shannon_se"] == pytest.approx(np.log2(1 + 1e4), abs=1e-3)
    assert (row["bler"], row["layers"], row["overhead"]) == (0, 1, pytest.approx(1 - elements / 168))


def test_one_ue_alone_gets_what_the_mcs_of_its_snr_carries(tmp_path):
    """Halfway between two thresholds, nine blocks in ten take the lower MCS. The tenth takes the next, twice."""
    row = alone(tmp_path, (MCS_SINR_DB[16] + MCS_SINR_DB[17]) / 2 - 0.2)
    lower, higher = (transport_block_bits(mcs, 127, 52, 1) / 1e4 for mcs in (16, 17))
    assert row["bler"] == pytest.approx(0.1, abs=0.02)
    assert row["cell_se"] == pytest.approx((0.9 * lower + 0.1 * higher) / 1.1, rel=0.07)  # an MCS step


def test_bits_are_conserved_from_the_files_to_the_ues():
    plan = NetworkPlan(traffic="ftp", channel=CHANNEL, warm_up=0, slots=500)
    simulation = Simulation(plan, scheme("type1", plan), 0, 1.0)
    for _ in range(plan.slots):
        simulation.step()
        for name, user in simulation.users.items():
            buffer = simulation.cells.cells[user.receiver.cell].state.ues[name].buffer
            assert buffer.waiting + buffer.under_way + buffer.acknowledged == FILE_BITS
            assert buffer.acknowledged <= user.record["bits"] <= buffer.acknowledged + buffer.under_way
    delivered = sum(record["bits"] for record in simulation._records)
    result = simulation.run()
    assert sum(cell["bits"] for cell in result["cells"]) == delivered
    assert {ue["bits"] for ue in result["ues"] if ue["finished"]} == {FILE_BITS}


def test_a_cells_decisions_follow_from_its_reports_acks_and_data_alone():
    """A cell that is rebuilt from its bytes in every slot, and has no air at all, must decide just the same."""
    plan, log = NetworkPlan(channel=CHANNEL, ues_per_cell=3, warm_up=0, slots=30), []
    feedback = scheme("etype2", plan)

    class Recorded(DirectCells):
        def decide(self, slot, inputs):
            outputs = super().decide(slot, inputs)
            log.append((inputs[0], outputs[0].decision.as_dict()))
            return outputs

    Simulation(plan, feedback, 0, cells=Recorded(feedback, 21, plan.cell_settings)).run()
    alone = LocalCell(feedback.model_for_cells())
    for given, decided in log:
        alone.state = CellState.from_bytes(alone.state.to_bytes())
        for ue, report in given.reports:
            alone.receive(ue, report.to_bytes())
        assert alone.decide(plan.cell_settings, given.acks, given.data).as_dict() == decided
    assert any(grant["transmission"] for _, decided in log for grant in decided["grants"])


def test_the_urban_network_delivers_what_real_cells_do():
    """ITU-R M.2410 asks for 7.8 bit/s/Hz, and TR 37.910 found 11.04, to which the upper end adds 15%."""
    [row] = ml.network(codecs="etype2", drops=1, slots=30, seed=4, jobs=1).results
    assert 7.8 < row["cell_se"] < 12.7
    # One drop of 21 cells gives the README's figure to within about 15%.
    headline = re.search(r"eType II codebook delivers ([\d.]+) bit/s/Hz", (ROOT / "README.md").read_text())
    assert row["cell_se"] == pytest.approx(float(headline[1]), rel=0.15)
    assert row["bler"] == pytest.approx(0.1, abs=0.02)
    assert row["shannon_se"] > 2 * row["cell_se"]


def test_an_unfinished_file_counts_against_the_upt_and_too_many_are_an_overload():
    plan, cell = (
        NetworkPlan(traffic="ftp", slots=100),
        dict.fromkeys(("bits", "shannon", "busy", "layers", "elements"), 1),
    )
    cell |= dict.fromkeys(("blocks", "errors", "reports", "report_bits"), 1)
    files = [(FILE_BITS, 100, True), (FILE_BITS // 4, 500, False), (0, 0, False)]
    ues = [{"cell": 0, "bits": bits, "slots": slots, "finished": done} for bits, slots, done in files]
    figures = SchemeRuns(plan, [{"ues": ues, "cells": [cell]}]).figures()
    assert (figures["upt_mbps"], figures["unfinished"], figures["overloaded"]) == (
        pytest.approx((40 + 2 + 0) / 3),
        2,
        True,
    )


def test_paired_intervals_hold_the_true_gain_19_times_in_20():
    rng, plan, held = np.random.default_rng(0), NetworkPlan(slots=1), []

    def outcome(bits):
        cells = [
            dict.fromkeys(("shannon", "busy", "layers", "elements", "blocks", "errors", "reports", "report_bits"), 1)
            | {"bits": each}
            for each in bits
        ]
        return SchemeRuns(plan, [{"ues": [], "cells": cells}])

    for _ in range(60):
        luck = np.repeat(rng.uniform(50, 150, 14), 3)
        low, high = outcome(1.1 * luck * rng.normal(1, 0.05, 42)).gains_over(outcome(luck))["cell_se"]["interval"]
        held.append(low < 0.1 < high)
        assert high - low < 0.08  # unpaired, the luck of 14 sites would make it 0.5
    assert np.mean(held) >= 0.85  # 95% less 3.5 standard errors


def test_a_study_writes_its_files_resumes_and_is_the_same_on_two_cores(mlcf, tmp_path):
    ml.save_model(ml.train(ml.generate(200, preset="urban", seed=1, **SMALL), codec="pca"), "=own.model")
    flags = ["network", *SMALL_FLAGS, "--ues-per-cell=2", "--slots=10", "--warm-up=10", "--drops=1"]
    flags += ["--codecs=type1,etype2,ideal-predict", "--model", "=own.model", "--budget=40,100"]
    table = mlcf(*flags, "--out=first")
    document = json.loads((tmp_path / "first/network.json").read_text())
    rows = document["results"]
    assert [row["codec"] for row in rows] == ["type1", "etype2", "etype2", "ideal-predict", "=own.model"]
    assert all(row["payload_bits"] <= row["budget"] + 16 for row in rows[1:3])
    assert rows[0]["gains"]["cell_se"]["gain"] == pytest.approx(rows[0]["cell_se"] / rows[1]["cell_se"] - 1)
    assert rows[0]["cell_se"] == pytest.approx(sum(rows[0]["ue_mbps"]) * 1e6 / 21 / (24 * 180e3 / 0.936), rel=1e-3)
    assert f"{rows[3]['cell_se']:.2f}" in table and "Shannon rate" in table and "need a warm-up" in table
    for suffix in "png", "pdf":
        assert {path.stem for path in (tmp_path / "first").glob(f"*.{suffix}")} == {"network", "ues", "map"}
    assert f"{rows[3]['cell_se']:.2f}" in (tmp_path / "first/network.tex").read_text()
    fewer, more = (row["payload_bits"] for row in rows[1:3])
    assert rows[0]["reference"]["payload_bits"] == fewer < more and rows[0]["equal_bits"]["cell_se"] is None
    assert [row["codec"] for row in csv.DictReader((tmp_path / "first/network.csv").read_text().splitlines())][
        -1
    ] == "'=own.model"
    stamps = {path: path.stat().st_mtime_ns for path in (tmp_path / "first/cache").rglob("*")}
    assert json.loads(mlcf(*flags, "--out=first", "--json")) == document
    assert stamps == {path: path.stat().st_mtime_ns for path in (tmp_path / "first/cache").rglob("*")}
    assert json.loads(mlcf(*flags, "--jobs=2", "--json")) == document


def test_a_load_is_the_share_that_etype2_needs_and_all_get_the_same_files(tmp_path):
    rng = np.random.default_rng(0)
    np.save(tmp_path / "drop.npy", 1e-5 * rng.standard_normal((12, 1, 2, 52, 8, 2)).view(complex)[..., 0])
    with pytest.warns(ml.MlcfWarning):
        result = ml.network(
            codecs="type1,etype2", channels=tmp_path / "drop.npy", traffic="ftp", load=0.5, slots=1000, drops=1, jobs=1
        )
    coarse, fine = result.results
    assert fine["utilization"] == pytest.approx(0.5, abs=0.05)
    assert coarse["files_per_s"] == fine["files_per_s"] and coarse["files"] == fine["files"] > 0
    assert "too few for a 5th percentile" in " ".join(result.cautions)
    assert "UPT" in repr(result) and result.plot(tmp_path / "upt.png") and result.rows[0]["reference"] == "etype2"


def test_generate_writes_the_drop_that_the_network_takes(mlcf):
    mlcf("generate", "--sites=7", "--ues-per-cell=1", *SMALL_FLAGS[:3], "--seed=3", "--out=drop.npy")
    drop = np.load("drop.npy")
    assert (drop.shape, drop.dtype) == ((21, 21, 2, 24, 8), np.complex64)
    assert -110 < np.median(10 * np.log10(np.mean(np.abs(drop) ** 2, axis=(2, 3, 4)).max(axis=1))) < -80
    found = json.loads(mlcf("network", "--channels=drop.npy", "--codecs=type1", "--slots=5", "--warm-up=5", "--json"))
    assert len(found["results"][0]["ue_mbps"]) == 21 and found["results"][0]["cell_se"] > 0


def test_a_model_above_its_budget_is_noted_and_is_not_said_to_learn_from_other_drops(mlcf):
    np.save("drop.npy", GOOD)
    ml.save_model(ml.train(ml.generate(20, preset="urban", seed=1, **SMALL), codec="type1"), "own.model")
    found = json.loads(mlcf("network", "--channels=drop.npy", "--model=own.model", "--budget=4", "--slots=5", "--json"))
    notes = " ".join(found["notes"])
    assert "above the budget" in notes and "learned from generated" not in notes


GOOD = np.full((2, 3, 2, 24, 8), 1e-5, np.complex64)


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (GOOD * 1e5, [], "path loss is missing"),
        (GOOD * 1e-5, [], "in it twice"),
        (GOOD * np.nan, [], "NaN"),
        (GOOD * 0, [], "nothing but zeros"),
        (GOOD[0], [], "a drop is [ue, cell, rx, subcarrier, tx]"),
        (GOOD.real, [], "CSI is complex"),
        (np.ones((1, 58, 1, 1, 1), complex), [], "at most 57"),
        (GOOD.swapaxes(2, 3), [], "24 rx antennas, above the limit"),
        (b"text", [], "it is text"),
        (GOOD, ["--sites=19"], "--sites is for generated drops"),
        (GOOD, ["--drops=4"], "the file is one drop"),
        (GOOD, ["--rx=4"], "--rx 4 does not fit the file, which has 2"),
        (GOOD, ["--ports=8x2"], "--ports 8x2 does not fit the file"),
        (GOOD, ["--spacing=500"], "are no resource blocks"),
        (GOOD, ["--axes=ue,cell,layer,subband,tx"], "needs channels with path loss"),
        (None, ["--gain-db=3"], "--gain-db is for reading a file"),
        (None, ["--layout=sionna"], "--layout is for reading a file"),
        (None, ["--traffic=ftp", "--load=0.01"], "greater than or equal to 0.05 (got 0.01)\n"),
        (None, ["--codecs=etype2-channel"], "etype2 codes directions only"),
        (GOOD, ["--rank=3"], "rank 3 needs 3 antennas"),
        (None, ["--ues-per-cell=100"], "at most 1200 UEs"),
        (None, ["--load=0.5"], "--load is for --traffic ftp"),
        (None, ["--traffic=ftp", "--load=50"], "--load"),
        (None, ["--profile=A"], "CDL-A has no path loss"),
        (None, ["--bs=http://127.0.0.1:1", "--link=direct"], "leave --link direct out"),
        (None, ["--port=8000"], "--port is for"),
        (None, ["--loss=2"], "--loss"),
        (None, ["--codecs=type3"], "there is no codec 'type3'"),
        (None, ["--codecs=etype2-memory"], "has no memory"),
    ],
)
def test_bad_input_is_refused_with_its_cause(mlcf, tmp_path, content, flags, message):
    if isinstance(content, bytes):
        (tmp_path / "drop.npy").write_bytes(content)
    elif content is not None:
        np.save("drop.npy", content)
    assert message in mlcf("network", *flags, *["--channels=drop.npy"] * (content is not None), status=2)
