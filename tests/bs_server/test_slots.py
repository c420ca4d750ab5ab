"""The slots route on a real base station: retries, refusals, runs, and the state that it stores."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest

from bs_server.service.runs import MAX_RUNS
from bs_server.service.slots import MAX_ITEMS
from common import FeedbackRate, TrainOptions, train
from common.core.packing import pack, unpack
from tests.helpers import ROOT
from tests.servers import Station, channels, problem, small_model
from tests.shared import shared

RATE = FeedbackRate(budget=400, cqi="subband")
GOLDEN = ROOT / "tests/golden/slots-1"


@shared
def model():
    return train(channels(40), TrainOptions(codec="dft"), baselines=False)


def reports(slot, ues="ab"):
    pairs = zip(ues, channels(len(ues)), strict=True)
    return [{"ue": ue, "report": model().encode(channel, RATE, slot=slot).to_map()} for ue, channel in pairs]


def send(bs, cell, **body):
    return bs.http.post(f"/v1/cells/{cell}/slots", content=pack(body))


def start(bs, cell, **more):
    bs.deploy(model(), cell, "ab", **RATE.as_dict())
    answer = send(bs, cell, slot=0, data={"a": "full", "b": 10**6}, reports=reports(0), **more)
    assert answer.status_code == 200, answer.text
    return answer.json()


def acks(answer, decoded=True):
    return [{"ue": grant["ue"], "process": grant["process"], "decoded": decoded} for grant in answer["grants"]]


def remembered(bs, cell):
    """All that can be seen of the cell, but for what ages."""
    listed = bs.ok("GET", f"/v1/cells/{cell}/slots")["runs"] + bs.ok("GET", f"/v1/cells/{cell}/ues")["ues"]
    return [each | {"age_s": None} for each in listed]


def test_a_slot_that_is_sent_again_gets_the_same_answer_and_counts_once(bs, cell):
    first = start(bs, cell)
    beams = np.array(first["beams"]["real"]) + 1j * np.array(first["beams"]["imag"])
    assert beams.shape == (4, 8, sum(grant["layers"] for grant in first["grants"]))
    assert np.sum(abs(beams) ** 2, axis=(1, 2)) == pytest.approx(1)
    body = {"slot": 1, "acks": acks(first), "reports": reports(1)}
    second, before = send(bs, cell, **body).json(), remembered(bs, cell)
    assert send(bs, cell, **body).json() == second and remembered(bs, cell) == before
    assert before[0]["delivered_bits"] == sum(grant["data"] for grant in first["grants"]) > 0
    assert 'mlcf_slots_total{outcome="repeated"}' in bs.http.get("/metrics").text


def test_a_refusal_changes_nothing(bs, cell):
    first = start(bs, cell)
    before, good = remembered(bs, cell), {"slot": 1, "acks": acks(first), "reports": reports(1), "data": {"b": 5}}
    huge = model().encode(channels(1)[0], RATE, slot=1).to_map() | {"shape": [8, 16, 1024]}
    for change, status, words in [
        ({"slot": 2}, 409, "is 1, not 2"),
        ({"slot": 0}, 409, "decided from another request"),
        ({"acks": acks(first) * 2}, 422, "answer each grant once"),
        ({"acks": [*acks(first), {"ue": "a", "process": 9, "decoded": True}]}, 422, "in the process 9"),
        ({"acks": [{"ue": "nobody", "process": 0, "decoded": True}]}, 422, "no grant of UE 'nobody'"),
        ({"acks": acks(first)[:1] * (MAX_ITEMS + 1)}, 422, f"at most {MAX_ITEMS}"),
        ({"data": {"nobody": 1}}, 404, "not attached"),
        ({"data": {"a": -1}}, 422, "data"),
        ({"reports": [{"ue": "a", "report": huge}] * 40}, 413, "smaller batches"),
        ({"max_layers": 25}, 422, "max_layers"),
    ]:
        assert words in problem(send(bs, cell, **good | change), status)
        assert remembered(bs, cell) == before
    assert send(bs, cell, **good).status_code == 200
    assert "no cell" in problem(send(bs, f"{cell}-not", slot=0), 404)


def test_cells_that_share_a_request_are_decided_as_alone_and_refused_one_by_one(bs, cell):
    alone, shared_one, early = cells = [f"{cell}-{number}" for number in range(3)]
    first, *_ = [start(bs, each) for each in cells]
    body, before = {"slot": 1, "acks": acks(first), "reports": reports(1)}, remembered(bs, early)
    request = pack({"cells": {early: body | {"slot": 2}, shared_one: body}})
    answers, expected = bs.ok("POST", "/v1/slots", content=request)["cells"], send(bs, alone, **body).json()
    assert answers[early]["status"] == 409 and "is 1, not 2" in answers[early]["detail"]
    assert remembered(bs, early) == before
    assert expected["grants"] and all(answers[shared_one][key] == expected[key] for key in ("grants", "beams"))
    assert bs.ok("POST", "/v1/slots", content=request)["cells"] == answers
    too_many = {"cells": {early: body} | {f"c{number}": body for number in range(64)}}
    assert "at most 64" in problem(bs.http.post("/v1/slots", content=pack(too_many)), 422)
    assert remembered(bs, early) == before


def test_a_failed_block_comes_again_after_the_round_trip_and_a_silent_ue_runs_out_of_processes(bs, cell):
    [failed] = start(bs, cell, max_ues=1)["grants"]
    nack = [{"ue": failed["ue"], "process": failed["process"], "decoded": False}]
    later = [send(bs, cell, slot=slot, acks=nack * (slot == 1)).json()["grants"] for slot in range(1, 50)]
    [(slot, repeat)] = [(slot, g) for slot, grants in enumerate(later, 1) for g in grants if g["transmission"]]
    assert slot == 8 and all(repeat[key] == failed[key] for key in ("ue", "process", "mcs", "size", "data"))
    sent_to_a = [g["process"] for grants in later for g in grants if g["ue"] == "a"]
    assert later[-1] == [] and {*sent_to_a, 0} == set(range(16))


def test_runs_are_apart_and_go_with_their_cell(bs, cell):
    first = start(bs, cell, run=cell, site={"x_m": 1, "y_m": 2, "azimuth_deg": 30}, places={"a": [3, 4]})
    other = send(bs, cell, slot=70, data={"a": "full", "b": 10**6}).json()
    assert other["grants"] == first["grants"]
    [shown] = bs.ok("GET", "/v1/slots", params={"run": cell})["runs"]
    assert (shown["site"]["x_m"], [ue["place"] for ue in shown["ues"]]) == (1, [[3, 4], None])
    bs.ok("DELETE", f"/v1/cells/{cell}/slots")
    assert "no run 'default'" in problem(bs.http.delete(f"/v1/cells/{cell}/slots"), 404)
    for number in range(MAX_RUNS - 1):
        assert send(bs, cell, slot=0, run=str(number)).status_code == 200
    assert f"limit of {MAX_RUNS} runs" in problem(send(bs, cell, slot=0, run="more"), 409)
    bs.ok("DELETE", f"/v1/cells/{cell}/ues")
    bs.ok("DELETE", f"/v1/cells/{cell}")
    assert bs.ok("GET", "/v1/slots", params={"run": cell})["runs"] == []


def test_a_ue_that_is_detached_or_unfit_is_not_served_but_may_still_answer(bs, cell):
    first = start(bs, cell)
    for ue in "cde":
        bs.ok("PUT", f"/v1/cells/{cell}/ues/{ue}")
    bs.deploy(small_model(codec="pca"), f"{cell}-other")
    narrow = small_model(codec="pca").encode(channels(1)[0, :, :, :4])
    bs.ok("DELETE", f"/v1/cells/{cell}/ues/a")
    arriving = [{"ue": "c", "report": narrow.to_map()}, *reports(1, "e")]
    answer = send(bs, cell, slot=1, data=dict.fromkeys("cde", "full"), reports=arriving).json()
    assert answer["skipped"] == ["c", "d"] and {grant["ue"] for grant in answer["grants"]} <= {"b", "e"}
    assert send(bs, cell, slot=2, acks=acks(first, False)).status_code == 200
    assert [ue["ue"] for ue in bs.ok("GET", f"/v1/cells/{cell}/slots")["runs"][0]["ues"]] == list("bcde")


def test_slots_need_the_operators_token(tmp_path):
    with Station(tmp_path, token="secret") as bs:
        credential = bs.ok("PUT", "/v1/cells/default/ues/a")["credential"]
        for token, status in ("wrong", 401), (credential, 403), ("secret", 200):
            headers = {"Authorization": f"Bearer {token}"}
            assert bs.http.post("/v1/cells/default/slots", json={"slot": 0}, headers=headers).status_code == status
            assert bs.http.post("/v1/slots", json={"cells": {}}, headers=headers).status_code == status


def test_a_stored_run_of_version_1_goes_on(tmp_path):
    """`python -m tests.bs_server.test_slots` recorded the folder, which stands for a user's and stays as it is."""
    last, answered, following, expected = unpack((GOLDEN / "slots.msgpack").read_bytes())
    with Station(shutil.copytree(GOLDEN / "data", tmp_path / "data")) as bs:
        assert send(bs, "golden", **last).json() == answered
        answer = send(bs, "golden", **following).json()
        [run] = bs.ok("GET", "/v1/cells/golden/slots")["runs"]
    assert run["delivered_bits"] == expected["delivered_bits"] > 0
    assert expected["repeated_size"] in [grant["size"] for grant in answer["grants"] if grant["transmission"]]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        with Station(Path(folder) / "data") as bs:
            first = answer = start(bs, "golden")
            for slot in range(1, 8):
                last = {"slot": slot, "acks": acks(answer, decoded=slot > 1), "reports": reports(slot) * (slot == 5)}
                answer = send(bs, "golden", **last).json()
            delivered = bs.ok("GET", "/v1/cells/golden/slots")["runs"][0]["delivered_bits"]
            bs.process.terminate()
            bs.process.wait()
        shutil.copytree(Path(folder) / "data", GOLDEN / "data")
    delivered += sum(grant["data"] for grant in answer["grants"])
    expected = {"delivered_bits": delivered, "repeated_size": first["grants"][0]["size"]}
    (GOLDEN / "slots.msgpack").write_bytes(pack([last, answer, {"slot": 8, "acks": acks(answer)}, expected]))
