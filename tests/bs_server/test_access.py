"""Who may do what, and how much."""

import socket
from contextlib import ExitStack

import httpx
import pytest

from tests.helpers import mlcf
from tests.servers import Station, channels, problem, small_model, until
from ue_client import UE

LIMITS = {"max_ues": 2, "max_cells": 3, "max_streams": 2, "max_jobs": 1, "max_requests": 8, "max_connections": 40}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    sizes = {"max_body_bytes": 50_000, "max_dataset_bytes": 1000}
    with Station(tmp_path_factory.mktemp("bs"), token="s3cret", **sizes, **LIMITS) as station:
        station.deploy(small_model(), ues=["a", "b"])
        yield station


def test_on_loopback_foreign_hosts_and_origins_are_refused(bs):
    problem(bs.http.get("/v1/models", headers={"Host": "example.test"}), 403)
    problem(bs.http.get("/v1/models", headers={"Host": "127.0.0.1.example.test"}), 403)
    for origin in "http://example.test", "null", "http://127.0.0.1:1":
        problem(bs.http.post("/v1/trainings", headers={"Origin": origin}), 403)
    assert bs.http.get("/v1/models", headers={"Origin": bs.url}).is_success
    assert bs.http.get("/v1/models", headers={"Host": "localhost:80"}).is_success


def test_other_addresses_need_a_token_or_an_opt_out(tmp_path):
    assert "MLCF_TOKEN" in mlcf("serve", "--host", "0.0.0.0", "--data-dir", tmp_path, status=2).stderr


def test_a_port_in_use_is_named(bs, tmp_path):
    assert "--port" in mlcf("serve", "--port", bs.port, "--data-dir", tmp_path, status=2).stderr


def test_every_route_needs_the_token_and_a_credential_opens_only_its_own(guarded):
    credential = guarded.ok("PUT", "/v1/cells/default/ues/a")["credential"]
    shared = {("get", "/v1/models/{id}/encoder"), ("get", "/v1/cells/{cell}/events")}
    paths = guarded.ok("GET", "/openapi.json")["paths"]
    with httpx.Client(base_url=guarded.url, trust_env=False) as client:
        assert client.get("/health/ready").is_success
        for method, route in [(verb, key) for key in paths for verb in paths[key] if key.startswith("/v1")]:
            path = route.format(cell="default", ue="b", id=small_model().id)
            problem(client.request(method, path), 401)
            problem(client.request(method, path, headers={"Authorization": f"Bearer {credential[:-2]}"}), 401)
            if (method, route) not in shared:
                problem(client.request(method, path, headers={"Authorization": f"Bearer {credential}"}), 403)
        client.headers["Authorization"] = f"Bearer {credential}"
        problem(client.get("/v1/cells/default/ues/a/csi"), 403)
        problem(client.post("/v1/cells/other/ues/a/reports"), 403)
        with UE(guarded.url, "a", token=credential) as ue:
            assert ue.report(channels(1)[0])["outcome"] == "stored"
            ue.detach()
        problem(client.put("/v1/cells/default/ues/a"), 403)
    guarded.ok("PUT", "/v1/cells/default/ues/a")


def test_counts_are_limited(guarded):
    assert "MLCF_MAX_UES" in problem(guarded.http.put("/v1/cells/default/ues/c"), 409)
    assert [guarded.http.put(f"/v1/cells/{cell}/policy").status_code for cell in "xyz"] == [200, 200, 409]
    job = guarded.ok("POST", "/v1/trainings", json={"codec": "pca", "snapshots": 20})
    problem(guarded.http.post("/v1/trainings"), 429)
    assert guarded.finished(job["id"])["state"] == "succeeded"


def test_streams_are_limited_and_freed(guarded):
    route = "/v1/cells/default/events"
    until(lambda: "mlcf_streams 0.0" in guarded.http.get("/metrics").text)
    with guarded.http.stream("GET", route), guarded.http.stream("GET", route):
        problem(guarded.http.get(route), 503)
    until(lambda: "mlcf_streams 0.0" in guarded.http.get("/metrics").text)


def test_endless_headers_are_cut_off(guarded):
    with socket.create_connection(("127.0.0.1", guarded.port)) as connection:
        connection.sendall(b"GET / HTTP/1.1\r\nX: ")
        with pytest.raises(ConnectionError):
            for _ in range(1000):
                connection.sendall(b"x" * 2**16)


def test_bodies_are_limited_with_and_without_a_length(guarded):
    route = "/v1/cells/default/ues/a/reports"
    problem(guarded.http.post(route, content=bytes(50_001)), 413)
    problem(guarded.http.post(route, content=iter([bytes(30_000)] * 2)), 413)
    problem(guarded.http.post("/v1/datasets", content=iter([bytes(2000)])), 413)


@pytest.mark.parametrize(
    ("stalled", "sent_bytes", "cause"),
    [(8, 0, "overloaded"), (4, 49_990, "too much at once"), (40, None, "connections")],
)
def test_overload_is_refused_and_passes(guarded, stalled, sent_bytes, cause):
    head = "POST /v1/trainings HTTP/1.1\r\nHost: localhost\r\n"
    head += "Authorization: Bearer s3cret\r\nContent-Length: 50000\r\n\r\n"

    def attempt():
        url, body = f"{guarded.url}/v1/cells/default/policy", b"{}" + b" " * 100
        return httpx.put(url, content=body, headers=guarded.http.headers, trust_env=False)

    with ExitStack() as stack:
        for _ in range(stalled):
            connection = stack.enter_context(socket.create_connection(("127.0.0.1", guarded.port)))
            if sent_bytes is not None:
                connection.sendall(head.encode() + bytes(sent_bytes))
        assert cause in problem(until(lambda: (response := attempt()).is_error and response), 503)
    until(lambda: attempt().is_success)
