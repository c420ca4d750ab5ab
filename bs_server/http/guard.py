"""What every request passes first: access, overload and size limits, and the metrics."""

import asyncio
import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from bs_server import metrics
from bs_server.errors import RefusalError, TooLargeError, TooSlowError, UnavailableError
from bs_server.http.access import BEARER, Access
from bs_server.http.problems import problem_response
from bs_server.settings import Settings
from common.files.model_file import MAX_MODEL_BYTES

BODY_COMPLETE = "mlcf.body_complete"
"""The key in a request's scope by which the protocol tells that the whole body has arrived."""
HEAD_ONLY = "mlcf.head_only"
"""The key that marks a HEAD request. Routes see it as a GET, and the server leaves the body out."""

_BODY_PAUSE_S = 30
_BODIES_IN_MEMORY = 4
"""All bodies in progress may together take this many times the largest one."""


class Guard:
    def __init__(self, app: ASGIApp, settings: Settings, access: Access) -> None:
        self._app, self._settings, self._access = app, settings, access
        self._uploads = {"/v1/datasets": settings.max_dataset_bytes, "/v1/models": MAX_MODEL_BYTES}
        self._requests = 0
        self._held_bytes = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started, method, path = time.perf_counter(), scope["method"], scope["path"]
        if method == "HEAD":
            scope = {**scope, "method": "GET", HEAD_ONLY: True}
        limit = self._uploads.get(path, self._settings.max_body_bytes)
        received = held = 0
        answered = False

        async def receive_bounded() -> Message:
            nonlocal received, held
            if answered:  # a stream is listening for the disconnect
                return await receive()
            message = await (receive() if BODY_COMPLETE in scope else _in_time(receive))
            size = len(message.get("body", b""))
            received += size
            _require_within(received, limit)
            if path not in self._uploads:  # those go to disk
                held += size
                self._held_bytes += size
                if self._held_bytes > _BODIES_IN_MEMORY * limit:
                    raise UnavailableError("the base station is taking in too much at once: try again shortly")
            return message

        async def send_counted(message: Message) -> None:
            nonlocal answered
            if not answered:
                # A stream stops counting as a request here; streams have a limit of their own.
                answered = True
                self._requests -= 1
                route = getattr(scope.get("route"), "path", "other")
                metrics.count_request(method, route, message["status"], time.perf_counter() - started)
            await send(message)

        self._requests += 1
        try:
            self._admit(scope, limit)
            await self._app(scope, receive_bounded, send_counted)
        except RefusalError as error:
            await problem_response(error)(scope, receive, send_counted)
        finally:
            self._requests -= not answered
            self._held_bytes -= held
        return None

    def _admit(self, scope: Scope, limit: int) -> None:
        headers = dict(scope["headers"])
        scope[BEARER] = self._access.bearer(scope["method"], scope["path"], headers)
        if self._requests > self._settings.max_requests and scope["path"].startswith("/v1"):
            raise UnavailableError("the base station is overloaded: try again shortly")
        _require_within(int(headers.get(b"content-length", 0)), limit)


async def _in_time(receive: Receive) -> Message:
    try:
        async with asyncio.timeout(_BODY_PAUSE_S):
            return await receive()
    except TimeoutError:
        raise TooSlowError(f"no part of the body came for {_BODY_PAUSE_S} s") from None


def _require_within(size: int, limit: int) -> None:
    if size > limit:
        raise TooLargeError(f"the body is larger than this route's limit of {limit} bytes")
