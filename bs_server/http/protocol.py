"""The limits that must hold before a request exists: on connections, and on a request's head."""

from functools import cache

from pydantic_core import to_json
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from bs_server.errors import HeadTooLargeError, RefusalError, UnavailableError
from bs_server.http.problems import PROBLEM_TYPE, problem_document
from bs_server.settings import Settings

MAX_HEAD_BYTES = 2**16


class BoundedProtocol(HttpToolsProtocol):
    """uvicorn's own limit on connections answers without Retry-After, and it has none on headers."""

    _head_bytes: int | None = None
    """Of a head that has begun and not yet ended."""

    def data_received(self, data: bytes) -> None:
        if self.cycle is None and len(self.connections) > _max_connections():
            self._refuse(UnavailableError("too many connections: try again shortly"))
            return
        if self._head_bytes is not None:
            self._head_bytes += len(data)
            if self._head_bytes > MAX_HEAD_BYTES:
                self._refuse(HeadTooLargeError(f"the URL and headers may have at most {MAX_HEAD_BYTES} bytes"))
                return
        super().data_received(data)

    def on_message_begin(self) -> None:
        self._head_bytes = 0
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        self._head_bytes = None
        super().on_headers_complete()

    def _refuse(self, error: RefusalError) -> None:
        document = problem_document(error)
        body = to_json(document)
        head = [f"HTTP/1.1 {error.status} {document['title']}", "Connection: close", f"Content-Type: {PROBLEM_TYPE}"]
        head += [f"Content-Length: {len(body)}", *["Retry-After: 1"] * isinstance(error, UnavailableError)]
        self.transport.write("\r\n".join([*head, "", ""]).encode() + body)
        self.transport.close()


@cache
def _max_connections() -> int:
    return Settings().max_connections
