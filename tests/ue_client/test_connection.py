"""Lost answers, and surroundings that are set up wrongly."""

import httpx
import pytest

from common import LinkError, SettingsError
from common.codecs import FeedbackRate
from emulator.station.control import Operator
from tests.servers import small_model
from ue_client import Backoff, Connection


class Forgetful(httpx.HTTPTransport):
    """Every POST arrives, but the answer to the first is lost."""

    posts = 0

    def handle_request(self, request):
        response = super().handle_request(request)
        self.posts += request.method == "POST"
        if request.method == "POST" and self.posts == 1:
            response.close()
            raise httpx.ReadError("lost")
        return response


def test_a_lost_answer_starts_no_second_training(bs, cell):
    with Operator(bs.url, transport=(transport := Forgetful())) as operator:
        job = operator.call("POST", "/v1/trainings", {"codec": "pca", "snapshots": 20, "name": cell})
        trainings = operator.call("GET", "/v1/trainings")["trainings"]
        operator.wait_for_training(job["id"])
    assert transport.posts == 2
    assert [other["id"] for other in trainings if (other["request"] or {}).get("name") == cell] == [job["id"]]


def test_a_lost_answer_does_not_roll_back_twice(bs, cell):
    bs.deploy(small_model(), cell, bits=2)
    with Operator(bs.url, transport=Forgetful()) as operator:
        for bits in 3, 4:
            operator.activate(cell, small_model().id, FeedbackRate(bits))
        with pytest.raises(LinkError, match="may or may not"):
            operator.call("POST", f"/v1/cells/{cell}/rollback")
        assert operator.cell(cell)["bits"] == 3


@pytest.mark.parametrize("token", ["hidden ", " hidden", "hidden\n"])
def test_a_token_with_a_space_is_refused_and_not_shown(token):
    with pytest.raises(SettingsError, match="without spaces") as refusal:
        Connection("http://127.0.0.1", token=token)
    assert "hidden" not in str(refusal.value)


def test_proxy_variables_give_no_raw_exception(monkeypatch, bs):
    for name in "all_proxy", "http_proxy", "https_proxy", "no_proxy":
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.upper(), raising=False)
    monkeypatch.setenv("ALL_PROXY", f"socks4://me:hidden@127.0.0.1:{bs.port}")
    with pytest.raises(SettingsError, match="ALL_PROXY") as refusal:
        Connection("http://station.test")
    assert "hidden" not in str(refusal.value)
    # Our own BS stands in for a proxy that does not speak SOCKS, so the request goes no further.
    monkeypatch.setenv("ALL_PROXY", f"socks5://127.0.0.1:{bs.port}")
    connection = Connection("http://station.test", backoff=Backoff(patience_s=0))
    with connection, pytest.raises(LinkError, match="check the proxy"):
        connection.request("GET", "/health/live")
