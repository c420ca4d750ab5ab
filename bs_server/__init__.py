"""The base station. Its parts are imported on first use, since a training process needs none of the HTTP stack."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import _mlcf_compat  # noqa: F401

if TYPE_CHECKING:
    from bs_server.http import create_app
    from bs_server.server import serve
    from bs_server.settings import Settings

__all__ = ["Settings", "create_app", "serve"]

_MODULES = {"Settings": "settings", "create_app": "http", "serve": "server"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'bs_server' has no attribute {name!r}")
    return getattr(import_module(f"bs_server.{_MODULES[name]}"), name)
