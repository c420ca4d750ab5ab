"""Reports and slots go straight to their routes: FastAPI's routing and injection cost more than decoding a report."""

from functools import lru_cache
from types import SimpleNamespace

from fastapi import FastAPI
from pydantic import BaseModel
from starlette.datastructures import QueryParams
from starlette.requests import ClientDisconnect
from starlette.types import Receive, Scope, Send

from bs_server.http.documents import parse_document, serialize
from bs_server.http.negotiation import prefers_msgpack
from bs_server.http.problems import HANDLED, problem_response
from bs_server.http.schemas import CqiSnr
from bs_server.http.slot_routes import answer_slot
from bs_server.service import Station

JOIN_WRITES = "mlcf.join_writes"
"""The key in a request's scope of a function by which the protocol sends the next head together with its body."""

_ROUTE = SimpleNamespace(path="/v1/cells/{cell}/ues/{ue}/reports")
_SLOT_ROUTE = SimpleNamespace(path="/v1/cells/{cell}/slots")


class ReportShortcut:
    """It does what `ue_routes.post_report` and `slot_routes.decide_slot` do, in plain ASGI."""

    def __init__(self, app: FastAPI) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        match scope.get("method"), scope.get("path", "").split("/"):
            case "POST", ["", "v1", "cells", cell, "ues", ue, "reports"]:
                scope["route"] = _ROUTE
            case "POST", ["", "v1", "cells", cell, "slots"]:
                scope["route"] = _SLOT_ROUTE
            case _:
                return await self._app(scope, receive, send)
        station: Station = self._app.state["station"]
        try:
            fields = await parse_document(await _body(receive), station)
            if scope["route"] is _SLOT_ROUTE:
                answer = await answer_slot(station, cell, fields)
            else:
                answer = await station.reports.accept(cell, ue, fields, _cqi_snr_db(scope["query_string"]))
        except HANDLED as error:
            return await problem_response(error)(scope, receive, send)
        accept = b",".join([value for name, value in scope["headers"] if name == b"accept"])
        body, media_type = serialize(answer, prefers_msgpack(accept.decode("latin-1")))
        headers = [(b"content-length", b"%d" % len(body)), (b"content-type", media_type.encode()), (b"vary", b"Accept")]
        if join_writes := scope.get(JOIN_WRITES):
            join_writes()
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        return await send({"type": "http.response.body", "body": body})


class _Query(BaseModel):
    cqi_snr_db: CqiSnr = None


@lru_cache(maxsize=64)
def _cqi_snr_db(query: bytes) -> float | None:
    return _Query.model_validate(dict(QueryParams(query))).cqi_snr_db


async def _body(receive: Receive) -> bytes:
    pieces = []
    while (message := await receive())["type"] == "http.request":
        pieces.append(message.get("body", b""))
        if not message.get("more_body"):
            return b"".join(pieces)
    raise ClientDisconnect
