"""The throughput of one cell on the live link, and how it follows what the operator changes."""

import itertools

import numpy as np
import pytest

import mlcf_link as ml
from common import FeedbackRate
from emulator.scenario import Scenario
from emulator.scenario.link import HttpLink
from emulator.scenario.population import populate
from emulator.scenario.runner import open_station
from ue_client import UE, Fleet

SCENARIO = {
    "slots": 80,
    "snr_db": 5,
    "channel": {"preset": "urban", "antennas": 8, "rx": 2, "subcarriers": 24},
    "training": {"codec": "etype2", "snapshots": 100},
    "feedback": {"cqi": "subband", "period": 2, "delay": 1},
    "ues": [{"count": 2}],
}


def test_both_links_give_the_same_throughput_and_it_lies_below_the_shannon_rate():
    direct, over_http = ml.run(SCENARIO), ml.run(SCENARIO, link="http")
    for key in "throughput_mbps", "bler", "achieved", "payload_bits":
        assert over_http[key] == pytest.approx(direct[key], rel=1e-4)
    shannon_mbps = direct.achieved * 24 * 0.18
    # Overhead takes a quarter, and the code, the steps of the MCS and the errors take the rest.
    assert 0.3 * shannon_mbps < direct.throughput_mbps < 0.76 * shannon_mbps
    assert direct.bler == pytest.approx(0.1, abs=0.05)
    assert "Throughput (Mbit/s)" in repr(direct)

    plain = ml.run(SCENARIO | {"feedback": {"period": 2, "delay": 1}})
    assert (plain.achieved, plain.payload_bits + 16) == pytest.approx((direct.achieved, direct.payload_bits))
    assert "throughput_mbps" not in plain
    assert np.sum([ue["throughput_mbps"] for ue in direct.ues]) == pytest.approx(direct.throughput_mbps)


@pytest.fixture(scope="module")
def live():
    """The link of `mlcf demo --watch --preset urban --codec dft --rank 2 --cqi subband`, with fewer antennas."""
    settings = {"slots": 1, "snr_db": 10, "training": {"codec": "dft", "snapshots": 200}}
    feedback = {"feedback": {"cqi": "subband", "rank": 2, "budget": 2048, "period": 4}}
    scenario = Scenario.model_validate(SCENARIO | settings | feedback)
    with open_station() as station, station.run(scenario) as run:
        yield Live(station.operator, run)


class Live:
    def __init__(self, operator, run):
        self.operator, self._run, self._slots = operator, run, itertools.count(1)

    def activate(self, **setting):
        revision = self.operator.activate("default", self._run.result["model"], FeedbackRate(rank=2, **setting))
        self._run.link._fleet.wait_for_model(revision=revision["revision"])

    def set_snr(self, snr_db):
        self.operator.call("PUT", "/v1/cells/default/snr", {"snr_db": snr_db})

    def step(self, count):
        return [self._run.link.step(slot) for slot in itertools.islice(self._slots, count)]

    def mbps(self):
        """As the BS counts it, once the outer loops have had time."""
        counts = []
        for slots in 40, 50:
            self.step(slots)
            counts.append(self.operator.call("GET", "/v1/cells/default/slots")["runs"][0]["delivered_bits"])
        return (counts[1] - counts[0]) / 50 / 1e3


def test_throughput_rises_with_the_snr_and_is_above_zero_at_0_db(live):
    live.activate(budget=2048, cqi="subband")
    found = [live.set_snr(snr_db) or live.mbps() for snr_db in (10, 0, 10, 20)][1:]
    assert 0 < found[0] < found[1] < found[2]


def test_throughput_rises_with_the_budget(live):
    live.set_snr(20)
    small, large = (live.activate(budget=budget, cqi="subband") or live.mbps() for budget in (192, 2048))
    assert 0 < small < large


def test_a_change_of_the_cqi_reaches_running_ues(live):
    for cqi in "wideband", None, "subband":
        live.activate(budget=512, cqi=cqi)
        records = live.step(8)
        assert {report.rate.cqi for record in records for report in record.sent.values()} == {cqi}
        assert any(record.blocks for record in records[4:])


def test_viewers_at_two_snrs_disturb_neither_each_other_nor_a_ue(bs, cell):
    channel = ml.generate(1, seed=3, **SCENARIO["channel"])[0]
    bs.deploy(ml.train(ml.generate(100, **SCENARIO["channel"]), codec="dft"), cell, budget=2048, cqi="subband")

    def view(snr_db):
        [ue] = bs.ok("POST", f"/v1/cells/{cell}/precode?dry_run=true", json={"snr_db": snr_db})["ues"]
        return ue["mcs"]

    with UE(bs.url, "ue", cell=cell) as ue:
        rounds = [(ue.report(channel, truth=channel)["cqi"], view(snr_db)) for snr_db in (0, 20, 0, 20)]
    assert rounds[:2] == rounds[2:] and rounds[0][0] == rounds[1][0]
    assert rounds[0][1] < rounds[1][1]


def test_ues_that_only_report_follow_the_snr_of_their_receipts(bs, cell):
    scenario = Scenario.model_validate(SCENARIO | {"feedback": {}})
    bs.deploy(ml.train(ml.generate(20, **SCENARIO["channel"]), codec="type1"), cell, cqi="wideband")
    with populate(scenario, hold_back=False) as population, Fleet(bs.url, ["ue-1", "ue-2"], cell=cell) as fleet:
        link, cqis = HttpLink(scenario, population, fleet, None, own_station=False), []
        for slot, snr_db in (0, -10), (2, 20):
            bs.ok("PUT", f"/v1/cells/{cell}/snr", json={"snr_db": snr_db})
            link.step(slot)
            receipt = link.step(slot + 1).receipts["ue-1"].document
            assert receipt["cqi_snr_db"] == snr_db
            cqis.append(receipt["cqi"])
    assert cqis[0] < cqis[1]
