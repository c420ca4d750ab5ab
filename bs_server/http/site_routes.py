"""Probes, metrics, and the files of the dashboard and of /docs. None needs a token."""

import asyncio
from importlib.resources import files
from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse
from prometheus_client import CONTENT_TYPE_LATEST

from bs_server import metrics
from bs_server.errors import NotFoundError, UnavailableError
from bs_server.http import answers
from bs_server.http.documents import station_of
from bs_server.http.openapi import TEXT

router = APIRouter(tags=["operation"])

_DASHBOARD = {path.name: path for path in (Path(__file__).parents[1] / "dashboard").iterdir()}
_PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_DOCS = {path.name: path for path in (Path(__file__).parent / "docs_page").iterdir()} | {
    name: Path(str(files("fastapi_swagger.resources") / name)) for name in ("swagger-ui-bundle.js", "swagger-ui.css")
}
_DOCS_HEADERS = _PAGE_HEADERS | {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'"
}


@router.get("/health/live", response_model=answers.Health)
async def live() -> dict[str, str]:
    return {"status": "live"}


@router.get("/health/ready", response_model=answers.Health)
async def ready(request: Request) -> dict[str, str]:
    """503 while the store cannot be reached or is unfit for use, and during shutdown."""
    station = station_of(request)
    if station.hub.closed:
        raise UnavailableError("the base station is shutting down")
    await station.store.check()
    return {"status": "ready"}


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": TEXT}}})
async def prometheus_metrics() -> Response:
    return Response(await asyncio.to_thread(metrics.render), media_type=CONTENT_TYPE_LATEST)


@router.get("/", include_in_schema=False)
async def dashboard() -> Response:
    return await dashboard_file("index.html")


@router.get("/dashboard/{name}", include_in_schema=False)
async def dashboard_file(name: str) -> Response:
    if name not in _DASHBOARD:
        raise NotFoundError("the dashboard has no such file")
    return FileResponse(_DASHBOARD[name], headers=_PAGE_HEADERS)


@router.get("/docs", include_in_schema=False)
async def docs() -> Response:
    return await docs_file("index.html")


@router.get("/docs/{name}", include_in_schema=False)
async def docs_file(name: str) -> Response:
    if name not in _DOCS:
        raise NotFoundError("/docs has no such file")
    return FileResponse(_DOCS[name], headers=_DOCS_HEADERS)
