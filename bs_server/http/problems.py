"""Every error as an RFC 9457 problem document."""

import errno
from collections.abc import Mapping
from http import HTTPStatus

from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ValidationError
from pydantic_core import to_json
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response

from bs_server import logs
from bs_server.errors import RefusalError
from common.core.errors import MlcfError
from common.core.messages import as_key, spelled
from common.core.types import Json
from common.core.validation import describe_errors

PROBLEM_TYPE = "application/problem+json"
HANDLED = (MlcfError, ValidationError, RequestValidationError, HTTPException, OSError, ClientDisconnect)
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "2"}, 503: {"Retry-After": "1"}}


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str


def problem_document(error: Exception) -> Json:
    match error:
        case RefusalError():
            status, detail = error.status, str(error)
        case MlcfError():
            status, detail = 422, spelled(error.message, as_key)
        case ValidationError() | RequestValidationError():
            status, detail = 422, spelled(describe_errors(error.errors()), as_key)
        case HTTPException():
            status, detail = error.status_code, f"{error.detail}: the routes are listed at /docs"
        case ClientDisconnect():
            status, detail = 400, "the client left before it had sent the body"
        case OSError(errno=errno.ENOSPC | errno.EDQUOT | errno.EFBIG):
            status, detail = 507, f"the base station's disk is full ({error.strerror}); nothing was stored"
        case OSError():
            status, detail = 503, f"the base station cannot use its files ({error.strerror})"
        case _:
            status, detail = 500, "an internal error: see the base station's log"
    printable = detail.encode(errors="backslashreplace").decode()
    return Problem(title=HTTPStatus(status).phrase, status=status, detail=printable).model_dump()


def batch_entry(result: Json | MlcfError) -> Json:
    """What became of one report among several: its receipt or its problem, each with a `status`."""
    return problem_document(result) if isinstance(result, Exception) else {"status": 200, **result}


def log_problem(document: Json) -> None:
    """Refusals that tell of the station's own state or of its access. A client's other mistakes are only counted."""
    if (status := document["status"]) > 500 or status in (401, 403, 429):
        logs.recurring(status, "request refused", status=status, detail=document["detail"])


def problem_response(error: Exception) -> Response:
    document = problem_document(error)
    log_problem(document)
    headers: Mapping[str, str] | None = error.headers if isinstance(error, HTTPException) else None
    return Response(to_json(document), document["status"], headers or _HEADERS.get(document["status"]), PROBLEM_TYPE)


async def handle(request: Request, error: Exception) -> Response:
    return problem_response(error)
