"""The application."""

import asyncio
import gc
import multiprocessing
import signal
import sys
import threading
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import cache
from importlib.metadata import version
from types import FrameType

from fastapi import FastAPI, HTTPException, Request, Response
from starlette.routing import Route
from starlette.types import ASGIApp
from threadpoolctl import threadpool_limits

from bs_server.http import cell_routes, library_routes, problems, site_routes, slot_routes, ue_routes
from bs_server.http.access import Access
from bs_server.http.guard import Guard
from bs_server.http.openapi import describe_api
from bs_server.http.shortcut import ReportShortcut
from bs_server.service import Station
from bs_server.settings import Settings

_DESCRIPTION = (
    "The base station of the CSI feedback link. Bodies are JSON or msgpack; "
    "answers are JSON unless `Accept` asks for `application/msgpack`."
)
_OBJECTS_BETWEEN_COLLECTIONS = 20_000
"""With the default of 700, requests in progress outlive a collection, and bring on those that walk every stream."""
_SWITCH_S = 0.0005
"""How long a numerics thread may keep the loop from Python. The loop waits for that after every system call."""
_ROUTERS = (slot_routes.router, ue_routes.router, cell_routes.router, library_routes.router, site_routes.router)


def create_app(settings: Settings | None = None) -> ASGIApp:
    """An ASGI application. Without `settings` it reads the `MLCF_*` variables."""
    settings = settings or Settings()

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        app.state.station = station = Station(settings)
        _call_on_stop_signal(station.hub.close)
        _stop_with_supervisor()
        gc.freeze()  # or each full collection walks every imported library, which stalls the loop
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        sys.setswitchinterval(_SWITCH_S)
        with threadpool_limits(1):
            async with station.running():
                yield

    app = FastAPI(
        title="mlcf-link",
        version=version("mlcf-link"),
        description=_DESCRIPTION,
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
    )
    app.state.access = access = Access(settings)
    for router in _ROUTERS:
        app.include_router(router)
    for kind in (*problems.HANDLED, Exception):
        app.add_exception_handler(kind, problems.handle)
    app.add_exception_handler(405, _refuse_method)
    app.openapi = cache(lambda: describe_api(app))  # type: ignore[method-assign]
    return Guard(ReportShortcut(app), settings, access)


async def _refuse_method(request: Request, error: Exception) -> Response:
    """Starlette would name only the methods of the first route that has this path."""
    routes = [route for router in (*_ROUTERS, request.app) for route in router.routes if isinstance(route, Route)]
    path = request.scope["path"]
    methods = {method for route in routes if route.path_regex.match(path) for method in route.methods or ()}
    allowed = ", ".join(sorted(methods | ({"HEAD"} if "GET" in methods else set())))
    return problems.problem_response(HTTPException(405, f"this path takes {allowed}", {"Allow": allowed}))


def _call_on_stop_signal(callback: Callable[[], None]) -> None:
    """uvicorn ends the lifespan only after every connection has closed, which is too late to close the streams."""
    if threading.current_thread() is not threading.main_thread():
        return
    loop = asyncio.get_running_loop()
    previous = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGINT)}

    def handle(number: int, frame: FrameType | None) -> None:
        loop.call_soon_threadsafe(callback)
        if callable(handler := previous[signal.Signals(number)]):
            handler(number, frame)

    for number, handler in previous.items():
        if callable(handler):
            signal.signal(number, handle)


def _stop_with_supervisor() -> None:
    """A worker that outlived a killed supervisor would keep the port from its successor."""
    supervisor, loop = multiprocessing.parent_process(), asyncio.get_running_loop()
    if supervisor is None:
        return

    def stop() -> None:
        loop.remove_reader(supervisor.sentinel)
        signal.raise_signal(signal.SIGTERM)

    loop.add_reader(supervisor.sentinel, stop)
