"""A worker process on this machine.

It is a fresh interpreter that never imports the caller's script, so scripts need no main guard and notebooks work.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe

from common.codecs.shipping import Shipment
from common.core.messages import Message, setting
from common.core.system import stop_with_parent
from emulator.sweep.store import code_fingerprint, source_digest
from emulator.sweep.task import THREAD_VARIABLES, Task, perform_for

_STANDARD_ERROR = 2
_PATIENCE_S = 3


class Worker:
    """The caller's end. The process ends with its caller, even a killed one, since its standard input then closes."""

    def __init__(self) -> None:
        self._connection, far_end = Pipe()
        settings = {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), **dict.fromkeys(THREAD_VARIABLES, "1")}
        with far_end:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(far_end.fileno())],
                stdin=subprocess.PIPE,
                stdout=_STANDARD_ERROR,  # what an add-on prints must not get into --json
                pass_fds=[far_end.fileno()],
                env=os.environ | settings,
                process_group=0,  # Ctrl-C is for the caller, which then stops its workers
            )
        self._started, self._starting = False, threading.Lock()

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def wait_until_started(self) -> bool:
        """False if it ended instead."""
        with self._starting, suppress(EOFError, OSError):
            self._started = self._started or self._connection.recv()
        return self._started

    def perform(self, task: Task) -> bytes | str:
        try:
            self._connection.send((Shipment(task.codec), source_digest(), task, code_fingerprint()))
            outcome: bytes | str = self._connection.recv()
        except (EOFError, OSError):
            return Message(
                f"its worker process ended with status {self._process.wait()}; if memory ran out, use fewer "
                f"{setting('jobs')}"
            )
        return outcome

    def stop(self) -> None:
        with self._process as process:
            process.terminate()
            try:
                process.wait(_PATIENCE_S)
            except subprocess.TimeoutExpired:  # compiled code does not stop for a signal's handler
                process.kill()


def _serve(connection: Connection) -> None:
    code_fingerprint()  # now, while the files are still those that were imported
    with suppress(EOFError, OSError):
        connection.send(True)
        while True:
            message = connection.recv_bytes()
            # During a task, unwind, so that its child processes and partial files are removed.
            signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
            outcome = perform_for(*pickle.loads(message)[1:])
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            connection.send(outcome)


if __name__ == "__main__":
    stop_with_parent()
    _serve(Connection(int(sys.argv[1])))
