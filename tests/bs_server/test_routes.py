import base64
import hashlib
import io
import json
from dataclasses import replace

import msgpack
import numpy as np
import pytest
import scipy.io

from common import ChannelConfig, FeedbackRate, sinr, zero_forcing
from common.feedback.wire import channel_from_map, channel_to_map
from common.files.model_file import model_from_bytes
from common.mimo.metrics import unit_power
from tests.servers import QUICK, SMALL, ageless, channels, problem, small_model

MSGPACK = {"Accept": "application/msgpack"}


def feed(bs, cell, truths, *, with_truth=True):
    model, names = small_model(), [f"ue{i}" for i in range(len(truths))]
    bs.deploy(model, cell, names)
    for slot, (name, truth) in enumerate(zip(names, truths, strict=True)):
        assert bs.report(cell, name, model.encode(truth, slot=slot), truth if with_truth else None).is_success


def test_a_matlab_upload_is_trained_on_and_activated(bs, cell):
    file = io.BytesIO()
    scipy.io.savemat(file, {"H": channels(200, 0)[:, 0].T, "other": channels(3)[:, 0]})
    assert "`var=NAME`" in problem(bs.http.post("/v1/datasets", content=file.getvalue()), 422)
    query = {"var": "H", "axes": "tx,subcarrier,snapshot", "name": "<b>"}
    dataset = bs.ok("POST", "/v1/datasets", content=file.getvalue(), params=query)
    assert (dataset["snapshots"], dataset["tx"], dataset["name"]) == (200, 8, "<b>")

    started = bs.http.post(
        "/v1/trainings", json={"dataset": dataset["id"], "activate": {"cell": cell, "bits": 6}, **QUICK}
    )
    assert started.status_code == 202
    job = bs.finished(started.json()["id"])
    assert job["model"] == small_model().id  # the BS and the command learn through the same code
    assert job["loss"]["compression pair"] == small_model().training["details"]["loss"]["compression"]
    assert bs.ok("GET", f"/v1/cells/{cell}")["bits"] == 6
    bs.ok("DELETE", f"/v1/datasets/{dataset['id']}")
    problem(bs.http.post("/v1/trainings", json={"dataset": dataset["id"]}), 404)


def test_a_training_leaves_a_newer_activation_alone(bs, cell):
    bs.deploy(small_model(), cell)
    request = {"codec": "pca", "snapshots": 20, "activate": {"cell": cell, "if_revision": 0}}
    job = bs.finished(bs.ok("POST", "/v1/trainings", json=request)["id"])
    assert (job["state"], job["activated"]) == ("succeeded", False)
    assert bs.ok("GET", f"/v1/cells/{cell}")["model"] == small_model().id


def test_a_training_that_cannot_succeed_says_why(bs):
    job = bs.finished(bs.ok("POST", "/v1/trainings", json={"cdl": SMALL.model_dump(), "snapshots": 10})["id"])
    assert (job["state"], job["model"]) == ("failed", None)
    assert "too few samples" in job["error"]
    assert "landmarks" in problem(bs.http.post("/v1/trainings", json={"landmarks": 10**6}), 422)
    assert "no such key" in problem(bs.http.post("/v1/trainings", json={"neighbours": 5}), 422)


def test_the_encoder_has_an_etag_and_the_file_comes_back_whole(bs, cell):
    model = small_model()
    bs.deploy(model, cell)
    route = f"/v1/models/{model.id}/encoder"
    response = bs.http.get(route)
    assert response.content == model.encoder_half
    assert response.headers["etag"] == f'"{hashlib.sha256(response.content).hexdigest()}"'
    assert bs.http.get(route, headers={"If-None-Match": response.headers["etag"]}).status_code == 304
    low = bs.ok("GET", route, headers={"Accept": "application/json"})["arrays"]["low"]
    assert base64.b64decode(low["data"]) == msgpack.unpackb(model.encoder_half)["arrays"]["low"]["data"]
    assert model_from_bytes(bs.http.get(f"/v1/models/{model.id}/file").content).id == model.id
    assert "not a model file" in problem(bs.http.post("/v1/models", content=b"junk"), 422)


def test_the_stream_starts_with_the_current_model_and_follows_changes(bs, cell):
    bs.deploy(small_model(), cell)
    with bs.http.stream("GET", f"/v1/cells/{cell}/events") as response:
        pushes = (json.loads(line[5:]) for line in response.iter_lines() if line.startswith("data:"))
        assert next(pushes)["model"] == small_model().id
        bs.deploy(small_model(1), cell, bits=8)
        assert [(push := next(pushes))["model"], push["bits"]] == [small_model(1).id, 8]
        bs.ok("POST", f"/v1/cells/{cell}/rollback")
        assert [(push := next(pushes))["model"], push["bits"], push["revision"]] == [small_model().id, 4, 3]
    problem(bs.http.post(f"/v1/cells/{cell}/rollback"), 409)
    problem(bs.http.get("/v1/cells/nowhere/events"), 404)
    assert "budget" in problem(
        bs.http.put(f"/v1/cells/{cell}/model", json={"model": small_model().id, "budget": 9}), 422
    )


def test_a_report_is_decoded_with_the_model_that_it_names(bs, cell):
    old, channel = small_model(), channels(1)[0] * np.float32(1e-6)
    bs.deploy(old, cell, ["a"])
    bs.deploy(small_model(1), cell)
    report = old.encode(channel, slot=5)
    receipt = bs.report(cell, "a", report, truth=channel).json()
    assert (receipt["payload_bits"], receipt["report_bytes"]) == (8 * len(report.payload), len(report.to_bytes()))
    expected, route = old.decode(report).channel, f"/v1/cells/{cell}/ues/a/csi"
    assert receipt["nmse_db"] == pytest.approx(
        20 * np.log10(np.linalg.norm(expected - channel) / np.linalg.norm(channel)), abs=1e-3
    )
    for answer in bs.ok("GET", route), msgpack.unpackb(bs.http.get(route, headers=MSGPACK).content):
        np.testing.assert_allclose(channel_from_map(answer["csi"]), expected, rtol=1e-6)


def test_repeated_and_late_reports_change_nothing(bs, cell):
    bs.deploy(model := small_model(), cell, ["a"])
    sent = [model.encode(h, slot=slot) for h, slot in zip(channels(3), (5, 5, 4), strict=True)]
    assert [bs.report(cell, "a", report).json()["outcome"] for report in sent] == ["stored", "duplicate", "stale"]
    kept = channel_from_map(bs.ok("GET", f"/v1/cells/{cell}/ues/a/csi")["csi"])
    np.testing.assert_allclose(kept, model.decode(sent[0]).channel, rtol=1e-6)
    assert bs.ok("GET", f"/v1/cells/{cell}")["reports"] == 1


@pytest.mark.parametrize("cqi", ["wideband", "subband"])
def test_a_report_that_lacks_its_cqi_or_its_last_byte_is_refused(bs, cell, cqi):
    bs.deploy(model := small_model(codec="dft"), cell, ["a"], rank=2, cqi=cqi)
    channel = channels(2)[:, 0]  # two rx antennas
    report, bare = (model.encode(channel, FeedbackRate(rank=2, cqi=kind)) for kind in (cqi, None))
    for payload in bare.payload, report.payload[:-1]:
        assert "bytes" in problem(bs.report(cell, "a", replace(report, payload=payload)), 422)
    assert bs.ok("GET", f"/v1/cells/{cell}")["reports"] == 0
    assert bs.report(cell, "a", report).json()["outcome"] == "stored"


def test_bad_reports_are_named(bs, cell):
    bs.deploy(model := small_model(), cell, ["a"])
    report = model.encode(channels(1)[0])
    assert "not attached" in problem(bs.report(cell, "b", report), 404)
    assert "no model" in problem(bs.report(cell, "a", replace(report, model="0")), 404)
    assert "bytes" in problem(bs.report(cell, "a", replace(report, payload=b"x")), 422)
    assert "16 subcarriers" in problem(bs.report(cell, "a", replace(report, shape=(1, 8, 16))), 422)
    assert "at most" in problem(bs.report(cell, "a", replace(report, shape=(1, 16, 10**9))), 422)
    assert "shape" in problem(bs.report(cell, "a", report, truth=np.ones((1, 2, 2))), 422)
    assert "NaN" in problem(bs.report(cell, "a", report, truth=np.full((1, 16, 8), np.nan)), 422)
    for body in b"", b"\xc1", b"\x91" * 5000, b"[" * 5000, b'{"v": NaN}':
        problem(bs.http.post(f"/v1/cells/{cell}/ues/a/reports", content=body), 400)
    problem(bs.http.post(f"/v1/cells/{cell}/ues/a/reports", content=b"[" + b"[]," * 2**19 + b"0]"), 413)
    problem(bs.http.get(f"/v1/cells/{cell}/ues/a/csi"), 409)
    problem(bs.http.get(f"/v1/cells/{cell}/ues/a/reports"), 405)
    problem(bs.http.get("/nowhere"), 404)


def test_in_a_batch_one_bad_report_fails_alone(bs, cell):
    bs.deploy(model := small_model(), cell, ["a", "b"])
    good = model.encode(channels(1)[0]).to_map()
    items = [("a", good), ("b", good | {"payload": b""}), ("c", good), ("b", b"\xc1"), ("b", msgpack.packb(good))]
    body = msgpack.packb({"reports": [*({"ue": ue, "report": report} for ue, report in items), 7]})
    answer = bs.ok("POST", f"/v1/cells/{cell}/reports", content=body)
    assert [result["status"] for result in answer["results"]] == [200, 422, 404, 422, 200, 422]
    assert answer["accepted"] == bs.ok("GET", f"/v1/cells/{cell}")["reports"] == 2


def test_precoding_uses_the_reconstruction_and_is_scored_on_the_truth(bs, cell):
    truths = [*channels(2), channels(1, 1, SMALL.model_copy(update={"rx": 2}))[0] * np.float32(1e-6)]
    feed(bs, cell, truths)
    answer = bs.ok("POST", f"/v1/cells/{cell}/precode", json={"snr_db": [20], "include_precoder": True})
    known = [unit_power(small_model().decode(small_model().encode(truth)).channel) for truth in truths]
    actual = [unit_power(truth) for truth in truths]
    for name, (scored, used) in {
        "achieved": (actual, known),
        "perfect": (actual, actual),
        "predicted": (known, known),
    }.items():
        expected = np.log2(1 + sinr(scored, zero_forcing(used), [20])).mean(axis=-1)[0]
        assert [ue[name] for ue in answer["se"][0]["ues"]] == pytest.approx(expected)
        assert answer["se"][0][name] == pytest.approx(expected.sum())
    assert answer["same_slot"] is False

    other_truth = {"truth": {"ue0": channel_to_map(channels(1, 9)[0])}, "snr_db": 20, "include_precoder": True}
    changed = bs.ok("POST", f"/v1/cells/{cell}/precode", content=msgpack.packb(other_truth))
    assert changed["precoder"] == answer["precoder"]
    assert changed["se"][0]["achieved"] < answer["se"][0]["achieved"]


def test_without_truth_only_the_prediction_exists(bs, cell):
    feed(bs, cell, channels(2), with_truth=False)
    assert bs.ok("POST", f"/v1/cells/{cell}/precode")["se"][0].keys() == {"snr_db", "predicted", "ues"}


@pytest.mark.parametrize("options", [{}, {"regularized": True}, {"schedule": {}}])
def test_identical_and_zero_channels_give_finite_figures(bs, cell, options):
    channel = channels(1)[0]
    feed(bs, cell, [channel, channel, 0 * channel])
    point = bs.ok("POST", f"/v1/cells/{cell}/precode", json=options)["se"][0]
    assert 0 < point["achieved"] < 10
    assert np.isfinite([list(ue["sinr_db"].values()) for ue in point["ues"]]).all()


def test_too_many_ues_are_refused_or_scheduled_in_turn(bs, cell):
    feed(bs, cell, channels(12))
    route = f"/v1/cells/{cell}/precode"
    assert "at most 8 UEs" in problem(bs.http.post(route), 422)
    groups = [[ue["ue"] for ue in bs.ok("POST", route, json={"schedule": {}})["ues"]] for _ in range(12)]
    assert max(map(len, groups)) <= 4
    assert len({ue for group in groups for ue in group}) == 12
    watching = {"schedule": {"remember": False}}
    assert ageless(bs.ok("POST", route, json=watching)) == ageless(bs.ok("POST", route, json=watching))


def test_ues_of_different_shapes_cannot_be_precoded_together(bs, cell):
    feed(bs, cell, [channels(1)[0], channels(1, config=ChannelConfig(subcarriers=16))[0]])
    assert "one shape" in problem(bs.http.post(f"/v1/cells/{cell}/precode"), 409)
    problem(bs.http.post(f"/v1/cells/{cell}/precode", json={"ues": ["ue0", "ue0"]}), 422)
    problem(bs.http.post(f"/v1/cells/{cell}/precode", json={"ues": ["nobody"]}), 404)


def test_only_what_is_unused_can_be_deleted(bs, cell):
    bs.deploy(model := small_model(7), cell, ["a"])
    problem(bs.http.delete(f"/v1/models/{model.id}"), 409)
    bs.deploy(small_model(), cell)
    bs.ok("DELETE", f"/v1/models/{model.id}")
    problem(bs.report(cell, "a", model.encode(channels(1)[0], FeedbackRate(4))), 404)
    assert bs.ok("GET", f"/v1/cells/{cell}")["history"] == []
    problem(bs.http.delete(f"/v1/cells/{cell}"), 409)
    bs.ok("DELETE", f"/v1/cells/{cell}/ues/a")
    bs.ok("DELETE", f"/v1/cells/{cell}")
    problem(bs.http.get(f"/v1/cells/{cell}"), 404)
    problem(bs.http.delete("/v1/cells/default"), 409)
