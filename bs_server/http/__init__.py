"""The HTTP layer: thin routes over `bs_server.service`."""

from bs_server.http.app import create_app

__all__ = ["create_app"]
