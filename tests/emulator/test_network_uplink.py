"""A network whose reports cost resource elements, and can be lost."""

import json

import numpy as np
import pytest

import mlcf_link as ml
from common import FeedbackRate, TrainOptions
from common.air import uplink as air
from common.core.types import no_progress
from emulator.network import NetworkPlan, uplink
from emulator.network.contenders import contenders, prepare
from emulator.network.simulation import Simulation
from tests.emulator.test_network_links import SHAPE, with_memory
from tests.helpers import mlcf
from tests.shared import shared

pytestmark = pytest.mark.filterwarnings("ignore::mlcf_link.MlcfWarning")
SMALL = SHAPE | {"ues_per_cell": 2, "slots": 20, "warm_up": 10, "drops": 1, "jobs": 1}
FAR = {"site_distance": 1500, "uplink_target": 0.2}


def rows(**settings):
    return ml.network(**SMALL | settings).results


@shared
def real():
    return rows(codecs="type1,etype2,ideal", uplink="real", uplink_target=1e-4)


def test_an_uplink_that_loses_nothing_changes_no_throughput():
    for free, paying in zip(rows(codecs="type1,etype2,ideal"), real(), strict=True):
        assert (paying["report_loss"], paying["ue_mbps"]) == (0, free["ue_mbps"])
        assert "uplink_res" not in free
        assert ("uplink_res" in paying) == (paying["codec"] != "ideal")


def test_a_weaker_ue_and_a_longer_report_take_more_elements():
    type1, etype2, _ = real()
    assert etype2["uplink_res"] > type1["uplink_res"]
    assert np.corrcoef(type1["ue_uplink_sinr_db"], np.log(type1["ue_uplink_res"]))[0, 1] < -0.5


def test_the_true_sinr_decides_losses_and_no_grant(monkeypatch):
    def worse(*arguments):
        sinr_db, measured_db = air.receive(*arguments)
        return air.Reception(sinr_db - 25, measured_db)

    monkeypatch.setattr(uplink, "receive", worse)
    [row] = rows(codecs="type1", uplink="real", uplink_target=1e-4)
    assert row["ue_uplink_res"] == real()[0]["ue_uplink_res"]
    assert row["report_loss"] > 0.1
    assert row["cell_se"] < real()[0]["cell_se"]


def test_each_ue_sends_the_payload_that_fits_and_memory_outlives_the_losses():
    settings = {"model": with_memory(), "uplink_res": [30, 90], "cqi": "wideband", "budget": 100, **FAR}
    few, many = rows(**settings)
    assert max(few["ue_uplink_res"]) <= 30 < max(many["ue_uplink_res"]) <= 90
    assert many["payload_bits"] > few["payload_bits"]
    assert 0 < many["report_loss"] < 0.5
    assert all(mbps > 0 for mbps, lost in zip(many["ue_mbps"], many["ue_report_loss"], strict=True) if 0 < lost < 0.4)
    [over_http] = rows(**settings | {"uplink_res": 90, "link": "http"})
    assert over_http == many


def test_the_codebook_chooses_among_combinations_and_falls_back_on_type1():
    settings = {"codecs": "etype2", "uplink_res": 40, "cqi": "wideband", "budget": 70}
    result = ml.network(**SMALL | settings)
    assert "falls back on Type I" in " ".join(result.notes)
    assert result.results == rows(**settings, link="http")
    assert result.results[0]["payload_bits"] > rows(codecs="type1", cqi="wideband")[0]["payload_bits"]


def test_analog_reports_cross_http_and_get_worse_with_the_uplink():
    settings = {"codecs": "pca-analog", "uplink": "real", "budget": 100}
    [row] = rows(**settings)
    assert row["uplink_res"] > row["symbols"] > 0
    assert row["payload_bits"] == row["cqi_bits"] + 16
    assert rows(**settings, link="http") == [row]
    assert rows(**settings, uplink_p0=-112)[0]["cell_se"] < row["cell_se"]


def test_files_come_and_go_on_a_real_uplink():
    channel = {"preset": "urban", "antennas": 8, "rx": 2, "subcarriers": 106}
    plan = NetworkPlan(channel=channel, traffic="ftp", uplink="real", slots=150, warm_up=0, rank=1)
    prepared = prepare(TrainOptions(codec="type1"), plan.channel, [64], 1, 0, no_progress)
    files = Simulation(plan, contenders("type1", prepared, plan.reporting)[0], 0, files_per_s=3).run()["ues"]
    assert sum(file["finished"] for file in files) > len(files) / 2
    assert all(file["uplink_res"] > file["sent"] > 0 for file in files)


def test_the_command_shows_and_saves_the_elements(tmp_path):
    flags = "--antennas 8 --rx 2 --subcarriers 16 --slots 10 --warm-up 0 --drops 1 --jobs 1 --ues-per-cell 1"
    done = mlcf("network", *flags.split(), "--codecs", "type1", "--uplink", "real", "--out", tmp_path)
    assert "A report on the uplink" in done.stdout
    [row] = json.loads((tmp_path / "network.json").read_text())["results"]
    assert row["uplink_res_p5"] <= row["uplink_res_p50"] <= row["uplink_res_p95"]
    assert "uplink_res_p95" in (tmp_path / "network.csv").read_text()


def test_atlas_pays_for_its_whole_budget():
    channels = ml.generate(20, preset="urban", seed=2, **SHAPE)
    reports = [with_memory().encode(channel, FeedbackRate(budget=200)) for channel in np.asarray(channels)]
    assert {report.part_bits[1] for report in reports} == {200}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"codecs": "type1", "uplink_res": 2}, r"for type1, `uplink_res=2` is too few .* needs at least \d+"),
        ({"codecs": "pca-analog"}, "pca-analog is analog, so it needs the noise of an uplink"),
        ({"uplink": "ideal", "uplink_res": 50}, "`uplink_res` is for `uplink=.real"),
        ({"ue_power": 20}, "`ue_power` is for `uplink=.real"),
        ({"uplink_res": 10**6}, "at most 2304"),
        ({"uplink": "real", "uplink_p0": float("nan")}, "uplink_p0"),
    ],
)
def test_what_cannot_work_is_refused(settings, message):
    with pytest.raises(ml.SettingsError, match=message):
        rows(**settings)


def test_the_6g_preset_has_the_study_s_setting_and_yields_to_flags():
    plan = NetworkPlan(channel={"preset": "6g"})
    assert (plan.bandwidth_hz, plan.period * plan.slot_s, plan.delay * plan.slot_s) == (20e6, 0.01, 0.004)
    assert plan.power + 10 * np.log10(plan.bandwidth_hz / 10e6) == pytest.approx(44, abs=0.02)
    assert (plan.traffic, plan.uplink, plan.receiver, plan.channel.ports) == ("ftp", "real", "realistic", "16x4")
    larger = NetworkPlan(channel={"preset": "6g", "antennas": 256}, traffic="full", uplink="ideal")
    assert (larger.channel.panel_rows * larger.channel.subarray, larger.channel.ports) == (24, "16x8")
    assert (larger.traffic, larger.uplink, larger.period) == ("full", "ideal", 20)
