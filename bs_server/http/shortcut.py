"""Reports go straight to their route: FastAPI's routing and injection cost more than decoding one."""

from types import SimpleNamespace

from fastapi import FastAPI
from starlette.requests import Request
from starlette.types import Receive, Scope, Send

from bs_server.http.problems import HANDLED, problem_response
from bs_server.http.ue_routes import post_report

_ROUTE = SimpleNamespace(path="/v1/cells/{cell}/ues/{ue}/reports")


class ReportShortcut:
    def __init__(self, app: FastAPI) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        match scope.get("method"), scope.get("path", "").split("/"):
            case "POST", ["", "v1", "cells", cell, "ues", ue, "reports"]:
                scope["app"], scope["route"] = self._app, _ROUTE
                try:
                    response = await post_report(Request(scope, receive), cell, ue)
                except HANDLED as error:
                    response = problem_response(error)
                await response(scope, receive, send)
            case _:
                await self._app(scope, receive, send)
