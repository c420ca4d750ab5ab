"""Who may ask for what: Host and Origin checks, the operator's token, and each UE's credential."""

import base64
import hmac
from collections.abc import Mapping
from typing import Literal

from bs_server.errors import ForbiddenError, UnauthorizedError
from bs_server.settings import Settings
from common.feedback.api import is_loopback

Role = Literal["operator", "ue"]

BEARER = "mlcf.bearer"
"""The key in a request's scope for the cell and name of the UE that made it. It holds None for the operator."""


class Access:
    def __init__(self, settings: Settings) -> None:
        self._token = settings.token.encode() if settings.token else None
        self._hosts = set(settings.allowed_hosts)
        self._any_host = "*" in self._hosts or not (self._hosts or is_loopback(settings.host))
        self._accepted_host: bytes | None = None

    def credential(self, cell: str, ue: str) -> str | None:
        """A UE's name and its signature by the token, so any replica can check it and nothing is stored."""
        if self._token is None:
            return None
        identity = f"{cell}/{ue}".encode()
        return ".".join(_text(part) for part in (identity, hmac.digest(self._token, b"ue:" + identity, "sha256")))

    def check(self, method: str, path: str, headers: Mapping[bytes, bytes]) -> Role:
        return "ue" if self.bearer(method, path, headers) else "operator"

    def bearer(self, method: str, path: str, headers: Mapping[bytes, bytes]) -> tuple[str, str] | None:
        """Refuse a request that is not allowed. Give the cell and name of a UE, or None for the operator."""
        self._check_site(headers.get(b"host", b""), headers.get(b"origin"))
        if self._token is None or not path.startswith("/v1"):
            return None
        scheme, _, secret = headers.get(b"authorization", b"").partition(b" ")
        if scheme.lower() != b"bearer":
            raise UnauthorizedError("this base station needs a token: send the header 'Authorization: Bearer TOKEN'")
        if hmac.compare_digest(secret, self._token):
            return None
        identity = self._identify(secret)
        if not _is_for_ue(method, path.split("/")[2:], *identity):
            raise ForbiddenError("a UE's credential serves that UE alone; this needs the operator's token")
        return identity

    def _check_site(self, host: bytes, origin: bytes | None) -> None:
        """A web page must not reach a local BS, whether by DNS rebinding or by a cross-site request."""
        if not self._any_host and host != self._accepted_host:
            text = host.decode("latin-1").lower()
            name = text if text.endswith("]") else text.rsplit(":", 1)[0]
            if not (is_loopback(name) or name in self._hosts):
                raise ForbiddenError(f"the Host {name!r:.80} is not this base station's: add it to MLCF_ALLOWED_HOSTS")
            self._accepted_host = host
        if origin is not None and origin.lower().partition(b"://")[2] != host.lower():
            raise ForbiddenError("requests from pages of another origin are refused")

    def _identify(self, secret: bytes) -> tuple[str, str]:
        try:
            cell, ue = base64.urlsafe_b64decode(secret.partition(b".")[0] + b"==").decode().split("/")
            if hmac.compare_digest(secret, str(self.credential(cell, ue)).encode()):
                return cell, ue
        except ValueError:
            pass
        raise UnauthorizedError("the token is wrong")


def _is_for_ue(method: str, segments: list[str], cell: str, ue: str) -> bool:
    match method, segments:
        case "GET", ["models", _, "encoder"]:
            return True
        case "GET", ["cells", asked_cell, "events"]:
            return asked_cell == cell
        case ("PUT" | "DELETE", ["cells", asked_cell, "ues", asked_ue]) | (
            "POST",
            ["cells", asked_cell, "ues", asked_ue, "reports" | "samples"],
        ):
            return (asked_cell, asked_ue) == (cell, ue)
    return False


def _text(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).decode().rstrip("=")
