"""HTTP as clients other than our own speak it."""

import asyncio
import io
import json
import socket
import subprocess
import time
from contextlib import contextmanager

import numpy as np
import pytest
import uvicorn
from bs_server.wording import without_flags
from uvicorn.server import ServerState

from bs_server.http.negotiation import prefers_msgpack
from bs_server.http.protocol import BoundedProtocol
from tests.servers import channels, need, problem, small_model

H2C = "Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABkAAQAoAAAAAIAAAAA\r\n"
RETRAIN = b'{"retrain": true}'


@contextmanager
def exchange(bs, *pieces):
    """Send each piece so that the BS reads it alone, and give a function that reads one answer."""
    with socket.create_connection(("127.0.0.1", bs.port), timeout=60) as link, link.makefile("rb") as file:
        for number, piece in enumerate(pieces):
            time.sleep(0.1 * bool(number))
            link.sendall(piece)

        def answer():
            status, *lines = iter(file.readline, b"\r\n")
            length = next(int(line[15:]) for line in lines if line.lower().startswith(b"content-length:"))
            return int(status.split()[1]), json.loads(file.read(length))

        yield answer


def put_policy(cell, headers, body=RETRAIN):
    length = "" if "chunked" in headers else f"Content-Length: {len(body)}\r\n"
    return f"PUT /v1/cells/{cell}/policy HTTP/1.1\r\nHost: localhost\r\n{headers}{length}\r\n".encode() + body


def test_an_offered_upgrade_is_ignored_and_the_body_is_read(bs, cell):
    whole = put_policy(cell, H2C)
    chunked = put_policy(cell, f"{H2C}Transfer-Encoding: chunked\r\n", b"11\r\n%s\r\n0\r\n\r\n" % RETRAIN)
    closing = put_policy(cell, "Connection: close, upgrade\r\nUpgrade: websocket\r\n")
    with exchange(bs, whole + chunked + whole[:-17], whole[-17:] + whole[:50], whole[50:] + closing) as answer:
        assert [answer()[1]["policy"]["retrain"] for _ in range(5)] == 5 * [True]
    command = [need("curl"), "-sS", "--noproxy", "*", "--http2", "-X", "PUT", "-d", '{"window": 9}']
    printed = subprocess.run([*command, f"{bs.url}/v1/cells/{cell}/policy"], capture_output=True, check=True).stdout
    assert json.loads(printed)["policy"]["window"] == 9


@pytest.mark.parametrize("cut", [None, 20, 40_000])
def test_the_limit_on_a_head_does_not_depend_on_how_it_arrives(bs, cell, cut):
    for header_bytes, body_bytes, status in (0, 100_000, 200), (65_000, 100_000, 200), (66_000, 0, 431):
        request = put_policy(cell, f"X: {'x' * header_bytes}\r\n", RETRAIN + b" " * body_bytes)
        with exchange(bs, *([request[:cut], request[cut:]] if cut else [request])) as answer:
            assert answer()[0] == status


def test_what_is_not_http_gets_a_problem_document(bs):
    with exchange(bs, b"\x16\x03\x01\x02\x00") as answer:
        status, document = answer()
    assert (status, "TLS" in document["detail"]) == (400, True)


def test_head_is_get_without_the_body(bs, cell):
    bs.deploy(small_model(), cell)
    for path in "/", "/health/ready", f"/v1/cells/{cell}", f"/v1/models/{small_model().id}/encoder", "/v1/cells/no":
        head, got = bs.http.head(path), bs.http.get(path)
        assert (head.status_code, head.content) == (got.status_code, b"")
        assert {**head.headers, "date": ""} == {**got.headers, "date": ""}
    assert bs.http.head(f"/v1/cells/{cell}/events").headers["content-type"] == "text/event-stream"
    assert bs.http.get("/health/live", timeout=8).is_success  # on the same connection, so that stream has ended


def test_allow_names_every_method(bs):
    for path, allowed in {
        "/v1/models": "GET, HEAD, POST",
        "/v1/models/x": "DELETE, GET, HEAD",
        "/v1/cells/c/ues/u": "DELETE, PUT",
        "/openapi.json": "GET, HEAD",
    }.items():
        assert allowed in problem(response := bs.http.patch(path), 405)
        assert response.headers["allow"] == allowed


@pytest.mark.parametrize(
    ("accept", "usually", "for_an_encoder"),
    [
        ("", False, True),
        ("*/*", False, True),
        ("text/html", False, True),
        ("application/json", False, False),
        ("application/json, */*", False, False),
        ("Application/X-Msgpack", True, True),
        ("application/json, application/msgpack", True, True),
        ("application/msgpack;q=0", False, False),
        ("application/msgpack; q=0.0, */*", False, False),
        ("application/msgpack;q=0.5, application/json", False, False),
        ("application/json;q=0, */*", True, True),
        ("application/msgpack, application/problem+json", True, True),
    ],
)
def test_accept_is_weighed(accept, usually, for_an_encoder):
    assert (prefers_msgpack(accept), prefers_msgpack(accept, by_default=True)) == (usually, for_an_encoder)


def test_negotiated_answers_say_that_they_vary(bs):
    response = bs.http.get("/v1/cells", headers={"Accept": "application/msgpack;q=0"})
    assert (response.headers["content-type"], response.headers["vary"]) == ("application/json", "Accept")


def test_a_multipart_form_is_called_that(bs):
    np.save(file := io.BytesIO(), channels(2))
    for route, status in ("/v1/datasets", 422), ("/v1/models", 422), ("/v1/trainings", 400):
        assert "multipart" in problem(bs.http.post(route, files={"file": file.getvalue()}), status)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_json_is_read_in_any_unicode_encoding(bs, cell, encoding):
    assert bs.ok("PUT", f"/v1/cells/{cell}/policy", content='{"window": 7}'.encode(encoding))["policy"]["window"] == 7


def test_nan_is_named(bs):
    for word in "NaN", "-Infinity":
        assert "NaN or Infinity" in problem(bs.http.post("/v1/trainings", content=f'{{"ratio": {word}}}'), 400)


def test_messages_name_keys_and_not_flags(bs):
    job = bs.finished(bs.ok("POST", "/v1/trainings", json={"snapshots": 2})["id"])
    assert "`landmarks`" in job["error"]
    assert "--" not in problem(bs.http.post("/v1/trainings", json={"codec": "atlas", "activate": {"bits": 4}}), 422)
    message = "the file's '--a' needs --subband-rows 1, --axes rx,tx or --var; mlcf convert --keep-zeros reads a--b"
    expected = "the file's '--a' needs `subband_rows=1`, `axes=rx,tx` or `var`; mlcf convert --keep-zeros reads a--b"
    assert without_flags(message) == expected  # released, and no longer used


@pytest.mark.parametrize("sent", [b"", b"GET / HTTP/1.1\r\nX: "])
def test_a_connection_that_never_finishes_a_head_is_closed(sent):
    async def wait_for_the_end():
        config = uvicorn.Config(None, timeout_keep_alive=0.1, log_config=None, interface="asgi3")
        ours, theirs = socket.socketpair()
        await asyncio.get_running_loop().connect_accepted_socket(
            lambda: BoundedProtocol(config, ServerState(), {}), theirs
        )
        reader, writer = await asyncio.open_connection(sock=ours)
        writer.write(sent)
        assert await asyncio.wait_for(reader.read(), 30) == b""
        writer.close()

    asyncio.run(wait_for_the_end())
