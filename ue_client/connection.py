"""HTTP to the base station, with retries."""

import random
import secrets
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
from socksio import SOCKSError

from common.core.errors import LinkError, SettingsError
from common.core.packing import pack, unpack
from common.feedback.api import is_loopback
from common.feedback.wire import MSGPACK

RETRIED = frozenset({408, 429, 502, 503, 504})
_BEFORE_SENDING = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout, httpx.ProxyError, SOCKSError)
_REPEATABLE_POSTS = ("/reports", "/samples", "/datasets", "/models", "/trainings", "/encode", "/precode", "/slots")
"""The BS knows a repeated report, sample or slot by its number, an upload by its content, and a training by its key."""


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
        if token and not all("!" <= letter <= "~" for letter in token):
            raise SettingsError("the token must be printable ASCII without spaces: look for one at either end")
        self.url, self.token, self.backoff = url.rstrip("/"), token, backoff
        self.shown_url = str(address.copy_with(userinfo=b"")).rstrip("/")  # without any password
        try:
            self.client = httpx.Client(
                base_url=address,
                timeout=httpx.Timeout(30, connect=5),
                transport=transport,
                verify=tls_context(),
                trust_env=not is_loopback(address.host),  # a proxy cannot reach our loopback
            )
        except (ImportError, ValueError, httpx.InvalidURL):  # whose words may quote the proxy's password
            raise SettingsError(
                "the proxy in ALL_PROXY, HTTPS_PROXY or HTTP_PROXY, or the list in NO_PROXY, cannot be used: correct "
                "or unset it. A proxy must be an http://, https:// or socks5:// address"
            ) from None

    def call(self, method: str, path: str, document: Any = None, **options: Any) -> Any:
        """Send and receive msgpack."""
        answer = self.request(method, path, None if document is None else pack(document), **options).content
        try:
            return unpack(answer) if answer else None
        except ValueError as error:
            raise LinkError(f"{self.shown_url} does not answer like a base station: check the address") from error

    def request(
        self,
        method: str,
        path: str,
        body: bytes | Path | None = None,
        *,
        token: str | None = None,
        patience_s: float | None = None,
        **options: Any,
    ) -> httpx.Response:
        """Try again while the BS is away or busy. Any other refusal raises `LinkError` at once.

        A request that may have been carried out is sent again only if a second time does no harm.
        """
        headers = {"Accept": MSGPACK, **self.authorization(token)}
        if body is not None:
            headers["Content-Type"] = "application/octet-stream" if isinstance(body, Path) else MSGPACK
        if (method, path) == ("POST", "/v1/trainings"):
            headers["Idempotency-Key"] = secrets.token_hex(16)
        repeatable = method != "POST" or path.partition("?")[0].endswith(_REPEATABLE_POSTS)
        deadline, pauses = time.monotonic() + (patience_s or self.backoff.patience_s), self.backoff.pauses()
        while True:
            pause = next(pauses)
            try:
                content = _pieces(body) if isinstance(body, Path) else body
                response = self.client.request(method, path, content=content, headers=headers, **options)
            except (httpx.RequestError, SOCKSError) as error:
                failure = self._unreachable(error)
                if "CERTIFICATE_VERIFY_FAILED" in str(error):
                    raise failure from None
                untouched = isinstance(error, _BEFORE_SENDING)
            else:
                if response.is_success:
                    return response
                failure = refusal(response)
                if response.status_code not in RETRIED:
                    raise failure
                untouched = response.status_code in (408, 429)
                with suppress(KeyError, ValueError):
                    pause += max(0, int(response.headers["retry-after"]))
            if not (repeatable or untouched):
                raise LinkError(
                    f"{method} {path} may or may not have been carried out, so it was not sent again: {failure}",
                    status=failure.status,
                )
            if time.monotonic() + pause > deadline:
                raise failure
            time.sleep(pause)

    def _unreachable(self, error: Exception) -> LinkError:
        # This error quotes the header that it could not send, which may be the token.
        cause = "a header is not valid" if isinstance(error, httpx.LocalProtocolError) else str(error)
        if "CERTIFICATE_VERIFY_FAILED" in cause:
            remedy = "name the certificate of its authority in SSL_CERT_FILE"
        elif isinstance(error, httpx.ProxyError | SOCKSError):
            remedy = "check the proxy in ALL_PROXY, HTTPS_PROXY or HTTP_PROXY"
        else:
            remedy = "check the address, or start one with `mlcf serve`"
        return LinkError(
            f"the base station at {self.shown_url} cannot be reached ({cause or type(error).__name__}): {remedy}"
        )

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
def tls_context() -> ssl.SSLContext:
    """Loading the certificates takes longer than a thousand reports, so all clients share them."""
    try:
        return httpx.create_ssl_context()
    except OSError as error:
        raise SettingsError(f"the certificates in SSL_CERT_FILE or SSL_CERT_DIR cannot be read: {error}") from error
