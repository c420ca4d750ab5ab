"""A real base station in a child process, on a free loopback port and a temporary data folder."""

import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from common.core.errors import LinkError


@contextmanager
def local_station(*, workers: int = 1, port: int = 0) -> Iterator[str]:
    """Gives its URL. It also ends if this process is killed, since its standard input then closes."""
    # The user's own MLCF_* settings are meant for their own base station.
    environment = {name: value for name, value in os.environ.items() if not name.upper().startswith("MLCF_")}
    with tempfile.TemporaryDirectory(prefix="mlcf-") as folder:
        command = [
            sys.executable,
            "-P",
            "-m",
            "emulator.cli._child",
            "serve",
            f"--port={port}",
            f"--data-dir={folder}",
            f"--workers={workers}",
            "--log-level=error",
        ]
        pipe = subprocess.PIPE
        with subprocess.Popen(
            command, stdin=pipe, stdout=pipe, text=True, env=environment, start_new_session=True
        ) as bs:
            assert bs.stdout
            try:
                announcement = bs.stdout.readline().split()
                if not announcement:
                    raise LinkError("the local base station did not start: see its message above")
                yield announcement[-1]
            finally:
                bs.terminate()
                try:
                    bs.wait(10)
                except subprocess.TimeoutExpired:
                    os.killpg(bs.pid, signal.SIGKILL)
