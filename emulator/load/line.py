"""A lean HTTP/1.1 connection. A general client would cost the generator more for a report than it costs the BS."""

import http.client
import socket
import ssl
import time
from collections.abc import Iterator, Mapping
from functools import cache
from urllib.parse import urlsplit

import httptools

_PATIENCE_S = 30
_IDLE_S = 50
"""A server or proxy may close a connection that has been idle for a minute, so it is not used again after this."""


class Line:
    """It connects when it is first used. Every failure is an `OSError` or an `http.client.HTTPException`."""

    def __init__(self, url: str, headers: Mapping[str, str]) -> None:
        self._address = urlsplit(url)
        fields = {"Host": self._address.netloc.rpartition("@")[2], **headers}
        self._fields = "".join(f"{name}: {value}\r\n" for name, value in fields.items())
        self._socket: socket.socket | None = None
        self._used = 0.0
        self._pieces: list[bytes] = []
        self._complete = self._reusable = False

    def call(self, method: str, path: str, body: bytes = b"") -> bytes:
        return b"".join(self.pieces(method, path, body))

    def pieces(self, method: str, path: str, body: bytes = b"") -> Iterator[bytes]:
        """The body of the answer, as it comes. Any status but 200 is a failure."""
        self._complete = self._reusable = False
        try:
            link = self._connected()
            head = f"{method} {self._address.path}{path} HTTP/1.1\r\n{self._fields}Content-Length: {len(body)}\r\n\r\n"
            link.sendall(head.encode() + body)
            while not self._complete:
                if not (data := link.recv(2**16)):
                    raise http.client.HTTPException("no answer")
                self._parser.feed_data(data)
                pieces, self._pieces = self._pieces, []
                if self._parser.get_status_code() == 200:
                    yield from pieces
            if (status := self._parser.get_status_code()) != 200:
                raise http.client.HTTPException(f"HTTP {status}")
        except httptools.HttpParserError as error:
            raise http.client.HTTPException("the answer is not HTTP") from error
        finally:
            self._used = time.monotonic()
            if not self._reusable:
                self.close()

    def close(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None

    def on_body(self, piece: bytes) -> None:
        self._pieces.append(piece)

    def on_message_complete(self) -> None:
        self._complete, self._reusable = True, self._parser.should_keep_alive()

    def _connected(self) -> socket.socket:
        if self._socket is None or time.monotonic() - self._used > _IDLE_S:
            self.close()
            host, secure = self._address.hostname, self._address.scheme == "https"
            self._socket = socket.create_connection((host, self._address.port or (443 if secure else 80)), _PATIENCE_S)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if secure:
                self._socket = verifying_context().wrap_socket(self._socket, server_hostname=host)
            self._parser = httptools.HttpResponseParser(self)
        return self._socket


@cache
def verifying_context() -> ssl.SSLContext:
    """It checks the certificate and the name, against the system's authorities or those in SSL_CERT_FILE."""
    return ssl.create_default_context()
