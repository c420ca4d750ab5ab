"""The least that a server can do with a report: ASGI applications without routing, checks, metrics or a store."""

import os
from functools import cache

from starlette.types import Receive, Scope, Send

from common import Model, Report, load_model


async def empty(scope: Scope, receive: Receive, send: Send) -> None:
    await receive()
    await _answer(send)


async def decoding(scope: Scope, receive: Receive, send: Send) -> None:
    if body := (await receive())["body"]:
        _model().decode(Report.from_bytes(body))
    await _answer(send)


async def _answer(send: Send) -> None:
    await send({"type": "http.response.start", "status": 200, "headers": [(b"content-length", b"2")]})
    await send({"type": "http.response.body", "body": b"{}"})


@cache
def _model() -> Model:
    return load_model(os.environ["MODEL_FILE"])
