"""Request and response bodies, in msgpack or in JSON."""

import asyncio
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel
from pydantic_core import from_json, to_json
from starlette.requests import Request
from starlette.responses import Response

from bs_server.errors import MalformedError, TooLargeError
from bs_server.service import Station
from common.packing import MAX_VALUES, pack, unpack
from common.wire import MSGPACK, channel_to_map

Schema = TypeVar("Schema", bound=BaseModel)

_PARSE_IN_PLACE_BYTES = 2**16
_MAX_ITEMS = 4096


def station_of(request: Request) -> Station:
    station: Station = request.app.state.station
    return station


async def read_document(request: Request) -> Any:
    """The body is a map, so its first byte tells the format, whatever header curl has put on it."""
    body = await request.body()
    if len(body) <= _PARSE_IN_PLACE_BYTES:
        return _parse(body)
    async with request.app.state.parsing:  # one at a time, so that parsed documents do not pile up
        return await asyncio.to_thread(_parse, body)


async def read_as(request: Request, schema: type[Schema]) -> Schema:
    """An empty body asks for the defaults."""
    return schema.model_validate(await read_document(request) if await request.body() else {})


def _parse(body: bytes) -> Any:
    body = body.removeprefix(b"\xef\xbb\xbf")
    try:
        if body[:1] >= b"\x80":
            return unpack(body, max_items=_MAX_ITEMS)
        if sum(map(body.count, (b",", b"[", b"{"))) > MAX_VALUES:
            raise TooLargeError(f"a JSON body may have at most {MAX_VALUES} values: send arrays in msgpack")
        return from_json(body, allow_inf_nan=False)
    except ValueError as error:
        raise MalformedError(f"the body must be a JSON or msgpack map: {error}") from error


async def save_body(chunks: AsyncIterator[bytes], path: Path) -> None:
    with path.open("wb") as file:
        async for chunk in chunks:
            await asyncio.to_thread(file.write, chunk)
    if not path.stat().st_size:
        raise MalformedError("the body is empty: send the file itself, as with curl --data-binary @FILE")


def wants_msgpack(request: Request) -> bool:
    return "msgpack" in request.headers.get("accept", "")


def respond(request: Request, document: Any, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    """JSON, unless the client accepts msgpack. Complex arrays become {real, imag} or {dtype, shape, data}."""
    if wants_msgpack(request):
        return Response(pack(document, default=_for_msgpack), status, headers, MSGPACK)
    return Response(to_json(document, fallback=_for_json), status, headers, "application/json")


def _for_msgpack(value: Any) -> Any:
    return channel_to_map(value) if isinstance(value, np.ndarray) else value.model_dump()


def _for_json(value: Any) -> Any:
    return {"real": value.real.tolist(), "imag": value.imag.tolist()}
