"""What must hold before a request exists: limits on connections and on a request's head, and no change of protocol.

uvicorn has no public hooks for these, so this class extends its protocol. `pyproject.toml` therefore bounds uvicorn's
version, and `tests/bs_server/test_http.py` must pass before that bound is raised.
"""

import asyncio
import resource
from functools import cache
from typing import Any

import httptools
from pydantic_core import to_json
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from bs_server.errors import HeadTooLargeError, MalformedError, RefusalError, UnavailableError
from bs_server.http.guard import BODY_COMPLETE
from bs_server.http.problems import PROBLEM_TYPE, log_problem, problem_document
from bs_server.http.shortcut import JOIN_WRITES
from bs_server.settings import Settings

MAX_HEAD_BYTES = 2**16
_SPARE_FILES = 128
"""Kept from connections, for the store, uploads and child processes."""


class _JoiningWriter:
    """A transport that can send an answer's head and body together. Each write is a system call and a wake-up."""

    __slots__ = ("_held", "_joining", "_transport")

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport, self._joining, self._held = transport, False, b""

    def join_next_two(self) -> None:
        self._joining = True

    def write(self, data: bytes) -> None:
        if self._joining:
            self._joining, self._held = False, data
        else:
            data, self._held = self._held + data, b""
            self._transport.write(data)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)


class BoundedProtocol(HttpToolsProtocol):
    """uvicorn's own limit on connections answers without Retry-After, and it has none on headers."""

    _unfinished_bytes = 0
    """Of the reads since the parser last finished a head or passed on a piece of a body."""
    _plain_head: bytes | None = None
    """The head of a request that offered an upgrade, without that offer."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._writer = _JoiningWriter(transport)
        self._close_if_idle()

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        try:
            if self.cycle is None and len(self.connections) > _max_connections():
                raise UnavailableError("too many connections: try again shortly")
            self._unfinished_bytes += len(data)
            while data:
                data = self._parse(data)
            _require_short_head(self._unfinished_bytes)
        except RefusalError as error:
            self._refuse(error)
        else:
            if self.cycle is None or self.cycle.response_complete:
                self._close_if_idle()

    def on_headers_complete(self) -> None:
        self._unfinished_bytes = 0
        size = len(self.url)
        for name, value in self.headers:
            size += len(name) + len(value) + len(b": \r\n")
        _require_short_head(size)
        if self.parser.should_upgrade() and (method := self.parser.get_method()) != b"CONNECT":
            start = b"%s %s HTTP/%s" % (method, self.url, self.parser.get_http_version().encode())
            fields = [b"%s: %s" % field for field in self.headers if field[0] != b"upgrade"]
            self._plain_head = b"\r\n".join([start, *fields, b"", b""])
        else:
            super().on_headers_complete()
            self.cycle.transport = self._writer  # type: ignore[assignment]
            self.scope[JOIN_WRITES] = self._writer.join_next_two  # type: ignore[literal-required]

    def on_body(self, body: bytes) -> None:
        self._unfinished_bytes = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        if self._plain_head is None:
            self.scope[BODY_COMPLETE] = True  # type: ignore[literal-required]
            super().on_message_complete()

    def _parse(self, data: bytes) -> bytes:
        """Give what has to be parsed again."""
        try:
            self.parser.feed_data(data)
        except httptools.HttpParserUpgrade as upgrade:
            # The parser takes all that follows an offer such as `Upgrade: h2c` for the other protocol, the body
            # included. A server may ignore the offer (RFC 9110, 7.8), so read the request again without it.
            head, self._plain_head = self._plain_head, None
            if head:
                self.parser = httptools.HttpRequestParser(self)
                self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # as uvicorn sets up its own
                return head + data[int(upgrade.args[0]) :]
        except httptools.HttpParserError as error:
            if isinstance(error.__context__, RefusalError):
                raise error.__context__ from None
            raise MalformedError("the request is not valid HTTP/1.1; this port speaks neither TLS nor HTTP/2") from None
        return b""

    def _close_if_idle(self) -> None:
        """uvicorn starts this timer only after an answer, so a client that never finishes a head would stay."""
        self.timeout_keep_alive_task = self.loop.call_later(self.timeout_keep_alive, self.timeout_keep_alive_handler)

    def _refuse(self, error: RefusalError) -> None:
        document = problem_document(error)
        log_problem(document)
        body = to_json(document)
        head = [f"HTTP/1.1 {error.status} {document['title']}", "Connection: close", f"Content-Type: {PROBLEM_TYPE}"]
        head += [f"Content-Length: {len(body)}", *["Retry-After: 1"] * isinstance(error, UnavailableError)]
        self.transport.write("\r\n".join([*head, "", ""]).encode() + body)
        self.transport.close()


def _require_short_head(size: int) -> None:
    if size > MAX_HEAD_BYTES:
        raise HeadTooLargeError(f"the URL and headers may have at most {MAX_HEAD_BYTES} bytes")


@cache
def _max_connections() -> int:
    files, wanted = resource.getrlimit(resource.RLIMIT_NOFILE)[0], Settings().max_connections
    return min(wanted, files - _SPARE_FILES) if files > 2 * _SPARE_FILES else wanted
