"""Precoding over UEs that are old, many, or left with a deleted model, and receipts of reports that were not stored."""

import time

import numpy as np
import pytest

from bs_server.service.arrivals import Arrival, examine
from bs_server.service.candidates import RecentReports
from bs_server.store import UeRow
from common.cell import slot
from common.core.packing import pack
from tests.servers import Station, channels, problem, small_model


def served(answer):
    return [ue["ue"] for ue in answer["ues"]]


def test_old_reports_show_their_age_and_can_be_left_out(bs, cell):
    bs.deploy(model := small_model(), cell, ["dead", "live"])
    route, (first, second) = f"/v1/cells/{cell}/precode", map(model.encode, channels(2))
    bs.report(cell, "dead", first)
    bs.ok("POST", route, json={"schedule": {"remember": False}})  # a first precoding compiles, which takes seconds
    time.sleep(3)
    bs.report(cell, "live", second)
    dead, live = bs.ok("POST", route)["ues"]
    assert dead["age_s"] > live["age_s"] + 2.9
    for asked in {}, {"schedule": {}}, {"ues": ["dead", "live"]}:
        answer = bs.ok("POST", route, json={"max_age_s": 3, **asked})
        assert served(answer) == ["live"]
        assert [(ue["ue"], ue["reason"]) for ue in answer["skipped"]] == [("dead", "too old")]
    assert "older than 0.0001 s" in problem(bs.http.post(route, json={"max_age_s": 1e-4}), 409)


def test_an_idle_ue_with_a_deleted_model_does_not_stop_the_cell(bs, cell):
    for ue, model in ("idle", doomed := small_model(12, "pca")), ("busy", small_model()):
        bs.deploy(model, cell, [ue])
        bs.report(cell, ue, model.encode(channels(1)[0]))
    bs.ok("DELETE", f"/v1/models/{doomed.id}")
    for asked in {}, {"schedule": {}}:
        answer = bs.ok("POST", f"/v1/cells/{cell}/precode", json=asked)
        assert (served(answer), answer["skipped"][0]["reason"]) == (["busy"], "model deleted")
    assert "was deleted" in problem(bs.http.post(f"/v1/cells/{cell}/precode", json={"ues": ["idle"]}), 409)
    assert "was deleted" in problem(bs.http.get(f"/v1/cells/{cell}/ues/idle/csi"), 409)


def test_a_report_that_is_not_stored_gets_no_figures_of_its_own(bs, cell):
    bs.deploy(model := small_model(), cell, ["a"])
    first, second = channels(2)
    stored = bs.report(cell, "a", model.encode(first, slot=3), first).json()
    assert bs.report(cell, "a", model.encode(first, slot=3), second).json() == stored | {"outcome": "duplicate"}
    for earlier in 3, 2:
        receipt = bs.report(cell, "a", model.encode(second, slot=earlier), second).json()
        assert (receipt["nmse_db"], receipt["sgcs"], receipt["latest_slot"]) == (None, None, 3)
        assert "not stored" in receipt["warning"]


def test_the_window_of_samples_starts_again_with_new_bits(bs, cell):
    bs.deploy(small_model(), cell, ["a"])
    [channel] = channels(1)
    sample = {"slot": 0, "channel": {"real": channel.real.tolist(), "imag": channel.imag.tolist()}}
    assert bs.ok("POST", f"/v1/cells/{cell}/ues/a/samples", json=sample)["monitor"]["window_samples"] == 1
    bs.deploy(small_model(), cell, bits=8)
    monitor = bs.ok("GET", f"/v1/cells/{cell}/monitor")
    assert (monitor["samples"], monitor["window_samples"]) == (1, 0)


def test_the_scheduler_sees_the_latest_reports_whichever_worker_took_them(tmp_path):
    model, names = small_model(), [f"{ue:03}" for ue in range(150)]
    with Station(tmp_path) as first, Station(tmp_path) as second:
        first.deploy(model, ues=names)
        for turn, taker in enumerate([first, second, first]):
            reports = [model.encode(channel, slot=turn) for channel in channels(len(names), turn)]
            items = [{"ue": ue, "report": report.to_map()} for ue, report in zip(names, reports, strict=True)]
            taker.ok("POST", "/v1/cells/default/reports", content=pack({"reports": items}))
            group = slot.schedule(list(map(model.decode, reports)), [0] * len(names), size=4, snr_db=10, normalize=True)
            for bs in first, second, first:
                answer = bs.ok("POST", "/v1/cells/default/precode", json={"schedule": {"remember": False}})
                assert served(answer) == [names[place] for place in group]


@pytest.mark.parametrize(("limit_bytes", "kept"), [(0, ""), (40_000, "ca"), (10**6, "abc")])
def test_decoded_reports_take_bounded_memory(limit_bytes, kept):
    recent = RecentReports(limit_bytes)
    for ue in "abca":
        recent.keep("cell", ue, b"s", slot.Candidate(np.zeros((1, 32, 32), complex), 1))
    assert recent.find("cell", [UeRow(ue, 0, 1, b"s") for ue in "abc"]).keys() == set(kept)


def test_a_codec_that_stumbles_over_one_report_fails_that_one_alone():
    class Broken:
        id = "broken"

        def decode(self, report, state):
            raise IndexError

    report = small_model().encode(channels(1)[0])
    examine(arrivals := [Arrival("a", report, None, model, None) for model in (Broken(), small_model())])
    assert (arrivals[0].refusal.status, arrivals[1].refusal, arrivals[1].latest.ue) == (500, None, "a")
