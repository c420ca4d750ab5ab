"""HTTP to the base station, with retries."""

import random
import ssl
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

import httpx

from common.api import is_loopback
from common.errors import LinkError, SettingsError
from common.packing import pack, unpack
from common.wire import MSGPACK

RETRIED = frozenset({408, 429, 502, 503, 504})


@dataclass(frozen=True)
class Backoff:
    """Pauses double from `first_s` up to `longest_s`. A request is given up after `patience_s`."""

    first_s: float = 0.05
    longest_s: float = 2.0
    patience_s: float = 60.0

    def pauses(self) -> Iterator[float]:
        pause = self.first_s
        while True:
            yield pause * random.uniform(0.5, 1)  # or UEs that lost the BS together would return together
            pause = min(2 * pause, self.longest_s)


DEFAULT_BACKOFF = Backoff()


class Connection:
    """Each UE has its own, because httpx's shared pool slows down with the square of its connections."""

    def __init__(
        self,
        url: str,
        *,
        token: str | None = None,
        backoff: Backoff = DEFAULT_BACKOFF,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        address = _checked_url(url)
        if token and not (token.isascii() and token.isprintable()):
            raise SettingsError("the token must be printable ASCII")
        self.url, self.token, self.backoff = url.rstrip("/"), token, backoff
        self.client = httpx.Client(
            base_url=address,
            timeout=httpx.Timeout(30, connect=5),
            transport=transport,
            verify=_tls_context(),
            trust_env=not is_loopback(address.host),  # a proxy cannot reach our loopback
        )

    def call(self, method: str, path: str, document: Any = None, **options: Any) -> Any:
        """Send and receive msgpack."""
        answer = self.request(method, path, None if document is None else pack(document), **options).content
        try:
            return unpack(answer) if answer else None
        except ValueError as error:
            raise LinkError(f"{self.url} does not answer like a base station: check the address") from error

    def request(
        self,
        method: str,
        path: str,
        body: bytes | Path | None = None,
        *,
        token: str | None = None,
        **options: Any,
    ) -> httpx.Response:
        """Try again while the BS is away or busy. Any other refusal raises `LinkError` at once."""
        headers = {"Accept": MSGPACK, **self.authorization(token)}
        if body is not None:
            headers["Content-Type"] = "application/octet-stream" if isinstance(body, Path) else MSGPACK
        deadline, pauses = time.monotonic() + self.backoff.patience_s, self.backoff.pauses()
        while True:
            pause = next(pauses)
            try:
                content = _pieces(body) if isinstance(body, Path) else body
                response = self.client.request(method, path, content=content, headers=headers, **options)
            except httpx.TransportError as error:
                failure = LinkError(
                    f"the base station at {self.url} cannot be reached ({error or type(error).__name__}): "
                    "check the address, or start one with `mlcf serve`"
                )
            else:
                if response.is_success:
                    return response
                failure = refusal(response)
                if response.status_code not in RETRIED:
                    raise failure
                with suppress(KeyError, ValueError):
                    pause += max(0, int(response.headers["retry-after"]))
            if time.monotonic() + pause > deadline:
                raise failure
            time.sleep(pause)

    def authorization(self, token: str | None = None) -> dict[str, str]:
        token = token or self.token
        return {"Authorization": f"Bearer {token}"} if token else {}

    def close(self) -> None:
        self.client.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def cell_path(cell: str, *rest: str) -> str:
    return "/".join(["/v1/cells", *(quote(segment, safe="") for segment in (cell, *rest))])


def refusal(response: httpx.Response) -> LinkError:
    try:
        detail = response.json()["detail"]
    except (ValueError, KeyError, TypeError):
        detail = response.reason_phrase
    return LinkError(f"the base station answered {response.status_code}: {detail}", status=response.status_code)


def _checked_url(url: str) -> httpx.URL:
    with suppress(httpx.InvalidURL):
        address = httpx.URL(url)
        if address.scheme in ("http", "https") and address.host:
            return address
    raise SettingsError(f"the base station's address must be a URL such as http://127.0.0.1:8000; got {url!r}")


def _pieces(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while piece := file.read(2**20):
            yield piece


@cache
def _tls_context() -> ssl.SSLContext:
    """Loading the certificates takes longer than a thousand reports, so all clients share them."""
    return httpx.create_ssl_context()
