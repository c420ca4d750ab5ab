import json

import httpx
import numpy as np
import pytest

from common import LinkError, ModelError, SettingsError
from common.core.packing import pack
from tests.servers import SMALL, channels, small_model
from ue_client import UE, Backoff, Connection, FileSource, Fleet, TrackSource

HASTY = Backoff(first_s=0.001, longest_s=0.002, patience_s=0.2)


def test_a_ue_follows_pushes_and_resumes_its_slots(bs, cell):
    name, channel = "a b?#%2F<ü>", channels(1)[0]
    with UE(bs.url, name, cell=cell) as ue:
        with pytest.raises(LinkError, match="no model was pushed"):
            ue.wait_for_model(timeout_s=0.05)
        bs.deploy(small_model(), cell, bits=2)
        coarse = ue.report(channel[0], truth=channel[0])
        bs.deploy(small_model(), cell, bits=8)
        ue.wait_for_model(revision=2)
        fine = ue.report(channel, truth=channel)
    assert (coarse["ue"], coarse["payload_bits"], fine["payload_bits"]) == (name, 48 + 64, 48 + 256)
    assert fine["nmse_db"] < coarse["nmse_db"] - 3
    with Fleet(bs.url, [name], cell=cell) as fleet:
        assert fleet.ues[0].report(channel)["slot"] == 2
        fleet.ues[0].detach()
    assert bs.ok("GET", f"/v1/cells/{cell}/ues") == {"ues": []}


def test_an_encoder_that_does_not_match_its_hash_is_refused():
    def station(request):
        if request.url.path.endswith("/events"):
            push = {"cell": "default", "revision": 1, "model": "forged", "encoder_sha256": small_model().encoder_sha256}
            return httpx.Response(
                200, text=f"event: model\ndata: {json.dumps(push)}\n\n", headers={"content-type": "text/event-stream"}
            )
        if request.url.path.endswith("/encoder"):
            return httpx.Response(200, content=small_model(1).encoder_half)
        return httpx.Response(200, content=pack({"credential": None, "slot": None}))

    with (
        UE("http://127.0.0.1", "a", transport=httpx.MockTransport(station)) as ue,
        pytest.raises(ModelError, match="hash"),
    ):
        ue.report(channels(1)[0])


def test_only_passing_faults_are_retried(monkeypatch):
    pauses = []
    monkeypatch.setattr("ue_client.connection.time.sleep", pauses.append)
    answers = [httpx.ConnectError("away"), httpx.Response(502), httpx.Response(429, headers={"Retry-After": "7"})]
    answers += [httpx.Response(422, json={"detail": "the cause"}), httpx.Response(200)]

    def station(request):
        if isinstance(answer := answers.pop(0), Exception):
            raise answer
        return answer

    backoff = Backoff(first_s=1, longest_s=2)
    connection = Connection("http://127.0.0.1", backoff=backoff, transport=httpx.MockTransport(station))
    with connection, pytest.raises(LinkError, match="422: the cause"):
        connection.request("GET", "/")
    assert len(answers) == 1
    assert all(low <= pause <= high for pause, (low, high) in zip(pauses, [(0.5, 1), (1, 2), (8, 9)], strict=True))


def test_patience_ends():
    transport = httpx.MockTransport(lambda request: httpx.Response(503))
    with pytest.raises(LinkError, match="503"):
        UE("http://127.0.0.1", "a", backoff=HASTY, transport=transport).attach()
    with pytest.raises(SettingsError, match="URL"):
        UE("localhost:8000", "a")


def test_sources_have_unit_gain_and_blocks_of_their_own():
    track = TrackSource(SMALL, 0, slot_s=0.37)
    assert np.mean([np.abs(track.at(slot)) ** 2 for slot in range(500)]) == pytest.approx(1, abs=0.2)
    data = channels(10) * np.float32(1e-20)
    first, second = FileSource.split(data, 2, start=4)
    assert np.mean([np.abs(first.at(slot)) ** 2 for slot in range(3)]) == pytest.approx(1)
    np.testing.assert_allclose(np.angle(second.at(4)), np.angle(data[8]), atol=1e-5)
