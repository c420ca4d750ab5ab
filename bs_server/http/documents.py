"""Request and response bodies, in msgpack or in JSON."""

import asyncio
import codecs
import json
from collections.abc import AsyncIterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel
from pydantic_core import from_json, to_json
from starlette.requests import Request
from starlette.responses import Response

from bs_server.errors import MalformedError, TooLargeError, UnusableError
from bs_server.http.negotiation import prefers_msgpack
from bs_server.service import Station
from common.core.packing import MAX_VALUES, pack, unpack
from common.feedback.wire import MSGPACK, channel_to_map

Schema = TypeVar("Schema", bound=BaseModel)

_PARSE_IN_PLACE_BYTES = 2**16
_MAX_ITEMS = 4096
_BYTE_ORDER_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)


def station_of(request: Request) -> Station:
    station: Station = request.app.state.station
    return station


async def read_document(request: Request) -> Any:
    return await parse_document(await request.body(), station_of(request))


async def parse_document(body: bytes, station: Station) -> Any:
    """The body is a map, so its first byte tells the format, whatever header curl has put on it."""
    if len(body) <= _PARSE_IN_PLACE_BYTES:
        return _parse(body)
    async with station.parsing:
        return await asyncio.to_thread(_parse, body)


async def read_as(request: Request, schema: type[Schema]) -> Schema:
    """An empty body asks for the defaults."""
    return schema.model_validate(await read_document(request) if await request.body() else {})


def _parse(body: bytes) -> Any:
    try:
        if body.startswith(_BYTE_ORDER_MARKS) or (b"\0" in body[:2] and b"{" in body[:4] and body[0] < 0x80):
            body = body.decode(json.detect_encoding(body)).encode()  # Windows tools write UTF-16
        elif body[:1] >= b"\x80":
            return unpack(body, max_items=_MAX_ITEMS)
        if sum(map(body.count, (b",", b"[", b"{"))) > MAX_VALUES:
            raise TooLargeError(f"a JSON body may have at most {MAX_VALUES} values: send arrays in msgpack")
        return from_json(body, allow_inf_nan=False)
    except ValueError as error:
        raise MalformedError(f"the body must be a JSON or msgpack map: {_likely_cause(body) or error}") from error


def _likely_cause(body: bytes) -> str | None:
    """Of a body that cannot be parsed, where the parser's own words would not help."""
    if body.startswith(b"--"):
        return "it is a multipart form, so send the document itself, as with curl -d"
    if body.startswith(b"\x1f\x8b"):
        return "it is compressed with gzip, so send it unpacked"
    with suppress(ValueError):
        from_json(body, allow_inf_nan=True)
        return "it holds NaN or Infinity, which JSON has no place for: send finite numbers"
    return None


async def save_body(chunks: AsyncIterator[bytes], path: Path) -> None:
    with path.open("wb") as file:
        async for chunk in chunks:
            await asyncio.to_thread(file.write, chunk)
    with path.open("rb") as file:
        start = file.read(1024)
    remedy = "send the file itself, as with curl --data-binary @FILE"
    if not start:
        raise MalformedError(f"the body is empty: {remedy}")
    if start.startswith(b"--") and b"content-disposition:" in start.lower():
        raise UnusableError(f"the body is a multipart form, as curl -F sends: {remedy}")


def wants_msgpack(request: Request, *, by_default: bool = False) -> bool:
    return prefers_msgpack(",".join(request.headers.getlist("accept")), by_default=by_default)


def respond(request: Request, document: Any, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    """JSON, unless the client prefers msgpack. Complex arrays become {real, imag} or {dtype, shape, data}."""
    body, media_type = serialize(document, wants_msgpack(request))
    return Response(body, status, {"Vary": "Accept", **(headers or {})}, media_type)


def serialize(document: Any, as_msgpack: bool) -> tuple[bytes, str]:
    """The body and its media type."""
    if as_msgpack:
        return pack(document, default=_for_msgpack), MSGPACK
    return to_json(document, fallback=_for_json), "application/json"


def _for_msgpack(value: Any) -> Any:
    return channel_to_map(value) if isinstance(value, np.ndarray) else value.model_dump()


def _for_json(value: Any) -> Any:
    return {"real": value.real.tolist(), "imag": value.imag.tolist()}
