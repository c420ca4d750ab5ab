"""Running the base station on uvicorn."""

import asyncio
import os
import socket
import tempfile
from contextlib import ExitStack

import uvicorn

from bs_server import logs
from bs_server.errors import MisconfiguredError, RefusalError
from bs_server.http.protocol import BoundedProtocol
from bs_server.metrics import FOLDER_VARIABLE
from bs_server.settings import Settings
from bs_server.store import open_store
from common.core.errors import SettingsError
from common.core.system import raise_file_limit

KEEP_ALIVE_S = 75
"""Well above the clients', so that the BS never closes a connection that one is about to use."""

_DRAIN_S = 3


def serve(settings: Settings) -> None:
    """Serve until SIGTERM or Ctrl-C. Port 0 takes a free one; the address is printed on stdout."""
    settings = settings.model_copy(update={"port": _usable_port(settings.host, settings.port)})
    asyncio.run(_try_store(settings))  # fail here, with one message, and not in every worker
    raise_file_limit()
    # Workers are new processes, and take their settings from the environment.
    for name, value in settings.model_dump().items():
        os.environ[f"MLCF_{name.upper()}"] = (
            ",".join(value) if isinstance(value, list) else "" if value is None else str(value)
        )
    host = f"[{settings.host}]" if ":" in settings.host else settings.host
    print(f"Base station at http://{host}:{settings.port}", flush=True)
    with ExitStack() as stack:
        if settings.workers > 1:
            os.environ[FOLDER_VARIABLE] = stack.enter_context(tempfile.TemporaryDirectory(prefix="mlcf-metrics-"))
        uvicorn.run(
            "bs_server.http:create_app",
            factory=True,
            host=settings.host,
            port=settings.port,
            workers=settings.workers,
            http=BoundedProtocol,
            ws="none",
            lifespan="on",
            log_config=logs.configuration(settings.log_format, settings.log_level, settings.secrets),
            log_level="warning",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            backlog=4096,
            timeout_keep_alive=KEEP_ALIVE_S,
            timeout_graceful_shutdown=_DRAIN_S,
            timeout_worker_healthcheck=30,
        )


async def _try_store(settings: Settings) -> None:
    store = open_store(settings)
    try:
        await store.check()
    except MisconfiguredError as error:
        raise SettingsError(str(error)) from error
    except RefusalError:
        pass  # it may be starting too, and the log tells of it
    finally:
        await store.close()


def _usable_port(host: str, port: int) -> int:
    try:
        with socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        reason = str(error.strerror).partition(" (while")[0]
        raise SettingsError(f"cannot listen on {host}:{port} ({reason}): choose another --port or --host") from error
