"""One study gives the same figures in this process and on a base station, whatever happens to that."""

import threading

import numpy as np
import pytest

import mlcf_link as ml
from common import ChannelConfig, TrainOptions
from common.core.packing import pack
from common.core.types import no_progress
from emulator.network import NetworkPlan
from emulator.network.contenders import contenders, prepare
from emulator.network.links import HttpCells, Lease
from emulator.network.simulation import simulate
from tests.servers import RedisServer, Station, channels, small_model, until
from tests.shared import shared

pytestmark = pytest.mark.filterwarnings("ignore::mlcf_link.MlcfWarning")
SHAPE = {"antennas": 8, "rx": 2, "subcarriers": 16}
FIGURES = "cell_se", "ue_se_p5", "bler", "layers", "payload_bits", "report_loss", "ue_mbps", "model"


@shared
def with_memory():
    return ml.train(ml.generate(300, preset="urban", seed=1, **SHAPE), codec="atlas", target="precoder", memory=True)


def study(**settings):
    usual = {"ues_per_cell": 2, "slots": 20, "warm_up": 5, "drops": 1, "loss": 0.2, "budget": 60, "jobs": 1}
    result = ml.network(model=with_memory(), predict=True, **SHAPE | usual | settings)
    return [{key: row[key] for key in FIGURES} for row in result.results]


@shared
def direct():
    return study()


def test_a_base_station_that_the_study_starts_gives_the_same_figures():
    assert study(link="http") == direct()
    assert direct()[0]["report_loss"] == pytest.approx(0.2, abs=3 * np.sqrt(0.16 / 168))


def test_two_workers_on_redis_give_them_too_and_are_left_as_they_were(tmp_path, monkeypatch):
    monkeypatch.setenv("MLCF_TOKEN", "secret")
    with RedisServer(tmp_path) as redis, Station(tmp_path, redis=redis.url, workers=2, token="secret") as bs:
        bs.deploy(with_memory(), "theirs")
        bs.deploy(small_model(), ues=["ue"])
        bs.report("default", "ue", small_model().encode(channels(1)[0]))
        before = [bs.ok("GET", path) for path in ("/v1/cells", "/v1/models")]
        assert study(bs=bs.url) == direct()
        assert [bs.ok("GET", path) for path in ("/v1/cells", "/v1/models")] == before
        monkeypatch.setenv("MLCF_TOKEN", "wrong")
        with pytest.raises(ml.MlcfError, match="the token is wrong"):
            study(bs=bs.url)


def test_a_base_station_that_is_killed_at_any_moment_gives_them_too(tmp_path):
    """A killer on a thread of its own strikes within requests as well as between them."""
    with Station(tmp_path) as bs:
        killed_at = []

        def decided():
            lines = bs.http.get("/metrics").text.splitlines()
            return sum(float(line.split()[1]) for line in lines if line.startswith('mlcf_slots_total{outcome="dec'))

        def kill():
            for count in 1, 150, 150:
                killed_at.append(until(lambda count=count: decided() >= count, 200))
                bs.kill()
                bs.start()

        with_memory()
        (killer := threading.Thread(target=kill)).start()
        figures = study(bs=bs.url)
        killer.join()
    assert len(killed_at) == 3 and figures == direct()


def test_a_report_that_was_stored_before_the_base_station_died_still_gets_its_memory(bs, cell):
    report = with_memory().encode(ml.generate(1, preset="urban", **SHAPE)[0])
    bs.deploy(with_memory(), cell, ["ue"])
    memory = bs.report(cell, "ue", report).json()["memory"]
    body = {"slot": 0, "reports": [{"ue": "ue", "report": report.to_map()}]}
    [receipt] = bs.ok("POST", f"/v1/cells/{cell}/slots", content=pack(body))["receipts"]
    assert memory and (receipt["outcome"], receipt["memory"]) == ("duplicate", memory)


def test_files_without_delay_come_and_go_alike_on_both_links(bs, tmp_path):
    rng = np.random.default_rng(0)
    np.save(tmp_path / "drop.npy", 1e-5 * rng.standard_normal((6, 2, 2, 52, 8, 2)).view(complex)[..., 0])
    channel = ChannelConfig(preset="urban", antennas=8, rx=2)
    plan = NetworkPlan(channel=channel, channels=tmp_path / "drop.npy", traffic="ftp", delay=0, slots=300, warm_up=0)
    [etype2] = contenders(
        "etype2", prepare(TrainOptions(codec="etype2"), channel, [200], 2, 0, no_progress), plan.reporting
    )
    here, there = (simulate(plan, etype2, 0, 12.0, no_progress, lease) for lease in (None, Lease.on(bs.url, None)))
    assert here == there and sum(ue["finished"] for ue in here["ues"]) >= 2


def test_an_activation_in_a_studys_cell_ends_the_study(bs, monkeypatch):
    decide = HttpCells.decide

    def meddling(self, slot, inputs):
        if slot == 2:
            active = bs.ok("GET", f"/v1/cells/{self.names[3]}")
            bs.ok("PUT", f"/v1/cells/{self.names[3]}/model", json={"model": active["model"], "budget": 200})
        return decide(self, slot, inputs)

    monkeypatch.setattr(HttpCells, "decide", meddling)
    with pytest.raises(ml.MlcfError, match="someone has activated"):
        study(bs=bs.url)
    assert not [cell for cell in bs.ok("GET", "/v1/cells")["cells"] if cell["cell"].startswith("network-")]


def test_a_program_for_release_0_3_still_prepares_and_simulates():
    from emulator.network import schemes

    plan = NetworkPlan(channel=ChannelConfig(preset="urban", **SHAPE), ues_per_cell=1, slots=10, warm_up=10)
    options, predicts = schemes.parse_name("type1", plan.training)
    prepared = schemes.prepare(options, plan.channel, [64], plan.rank, 0, no_progress)
    [scheme] = schemes.unpack("type1", prepared, predicts, plan.cqi)
    run = simulate(plan, scheme, 0, None, no_progress)
    assert sum(cell["bits"] for cell in run["cells"]) == sum(ue["bits"] for ue in run["ues"]) > 0
