"""The log, on standard error: one line for each change of state and each fault, as text or as JSON."""

import json
import logging
import time
from collections.abc import Hashable, Iterable
from datetime import UTC, datetime
from typing import Any

from common.core import notices

_QUIET_S = 10
_SHORTEST_SECRET = 6
"""Hiding a shorter one would blank out parts of ordinary words. No event is given a secret in the first place."""

_log = logging.getLogger("bs_server")
_repeats: dict[Hashable, tuple[float, int]] = {}


def event(name: str, /, **fields: object) -> None:
    """A change of state. `name` is a fixed phrase, and whatever users chose goes into `fields`."""
    _log.info(name, extra={"fields": fields})


def warning(name: str, /, **fields: object) -> None:
    _log.warning(name, extra={"fields": fields})


def fault(name: str, error: BaseException | None = None, /, **fields: object) -> None:
    """With `error`, the line carries its traceback."""
    _log.error(name, exc_info=error, extra={"fields": fields})


def recurring(kind: Hashable, name: str, /, **fields: object) -> None:
    """A warning that every request might cause. Each `kind` is written once in 10 s, with a count of those left out."""
    now = time.monotonic()
    quiet_until, left_out = _repeats.get(kind, (now, 0))
    if now < quiet_until:
        _repeats[kind] = quiet_until, left_out + 1
    else:
        _repeats[kind] = now + _QUIET_S, 0
        warning(name, **fields, **({"repeats": left_out} if left_out else {}))


class LineFormatter(logging.Formatter):
    def __init__(self, as_json: bool, secrets: Iterable[str]) -> None:
        super().__init__()
        self._as_json = as_json
        self._secrets = [json.dumps(secret)[1:-1] for secret in secrets if len(secret) >= _SHORTEST_SECRET]

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        name = record.getMessage().strip()
        fields = {"pid": record.process, **getattr(record, "fields", {})}
        fields = {key: value for key, value in fields.items() if value is not None}
        traceback = self.formatException(record.exc_info) if record.exc_info else ""
        if self._as_json:
            head = {"time": moment, "level": record.levelname.lower(), "event": name}
            line = json.dumps(head | fields | ({"traceback": traceback} if traceback else {}), default=str)
        else:
            # Values are quoted and tracebacks indented, so that no text of a user can pass for a line of the log.
            pairs = [f"{key}={json.dumps(value, default=str)}" for key, value in fields.items()]
            line = "\n    ".join([" ".join([moment, record.levelname, name, *pairs]), *traceback.splitlines()])
        for secret in self._secrets:
            line = line.replace(secret, "***")
        return line


def configuration(log_format: str, level: str, secrets: Iterable[str]) -> dict[str, Any]:
    """For `logging.config.dictConfig`. Libraries, uvicorn among them, add only their warnings and errors."""
    formatter = {"()": LineFormatter, "as_json": log_format == "json", "secrets": list(secrets)}
    return {
        "version": 1,
        "disable_existing_loggers": False,
        "formatters": {"line": formatter},
        "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "line"}},
        "root": {"handlers": ["stderr"], "level": "ERROR" if level == "error" else "WARNING"},
        "loggers": {name: {"level": level.upper(), "propagate": True} for name in ("bs_server", notices.log.name)},
    }
