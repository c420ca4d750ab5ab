"""The caller's side of `graph_process.py`: a process for each graph in use, within one limit of memory."""

import hashlib
import os
import select
import socket
import subprocess
import sys
import threading
import time
import weakref
from contextlib import suppress
from typing import IO, cast

from common.codecs.external import graph_process
from common.codecs.external.graph_process import INPUT_S, LOADING_S, receive, send
from common.core.types import Json

MAX_POOL_MEMORY = 2**31
"""Bytes. Beyond them the graphs that have waited longest are stopped, and start again when they are needed."""
_ALWAYS_KEPT = 8
"""So many make one model with a pair for each layer."""
_SETTINGS = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "ORT_DISABLE_TELEMETRY": "1"}


class GraphProcess:
    """It starts when it is first asked, and again after it was stopped or its graph has ended it."""

    def __init__(self, content: bytes) -> None:
        self._content, self._lock = content, threading.Lock()
        self._ends: tuple[socket.socket, IO[bytes]] | None = None
        self.memory, self.last_used = 0, 0.0

    def ask(self, request: Json | None) -> Json:
        """The answer, which may be an `error`. None asks what the graph takes."""
        with self._lock:
            before, self.last_used = self.memory, time.monotonic()
            answer = self._started()
            if request and "error" not in answer:
                answer = self._exchange(request, INPUT_S, "for an input")
        if self.memory > before:
            _pool.shrink()
        return answer

    def stop_if_idle(self) -> None:
        if self._lock.acquire(blocking=False):
            self._stop()
            self._lock.release()

    def forget(self) -> None:
        """After a fork, since two processes cannot share a socket."""
        self._lock = threading.Lock()
        self._stop()

    def _started(self) -> Json:
        if self._ends is None or _has_ended(self._ends[0]):
            self._stop()
            own = _pool.new_process()
            self._ends = own, cast(IO[bytes], own.makefile("rwb"))
            self._close = weakref.finalize(self, _close, *self._ends)
            self._described = self._exchange({"graph": self._content}, LOADING_S, "to load")
            if "error" in self._described:
                self._stop()
        return self._described

    def _exchange(self, request: Json, seconds: int, task: str) -> Json:
        assert self._ends
        answer, started = None, time.monotonic()
        try:
            with suppress(ConnectionError):
                send(self._ends[1], request)
                answer = receive(self._ends[1])
        finally:
            if answer is None:  # after an interrupt too, or the next request would get this one's answer
                self._stop()
        if answer is None:
            is_late = time.monotonic() - started > 0.9 * seconds  # the timer counts in coarse ticks
            return {"error": f"it takes more than {seconds} s {task}" if is_late else "it has ended its process"}
        self.memory = answer["memory"]
        return dict(answer)

    def _stop(self) -> None:
        """The process ends when its socket closes."""
        if self._ends:
            self._close()
        self._ends, self.memory = None, 0


class _Pool:
    def __init__(self) -> None:
        self.processes: weakref.WeakValueDictionary[bytes, GraphProcess] = weakref.WeakValueDictionary()
        self.lock = threading.Lock()
        self._control: socket.socket | None = None

    def new_process(self) -> socket.socket:
        own, theirs = _socket_pair()
        with self.lock, theirs:
            if self._control is None or _has_ended(self._control):
                self._control = _start_forking_process()
            socket.send_fds(self._control, [b"."], [theirs.fileno()])
        return own

    def shrink(self) -> None:
        with self.lock:
            running = sorted((each for each in self.processes.values() if each.memory), key=lambda p: p.last_used)
        for process in running[:-_ALWAYS_KEPT]:
            if sum(each.memory for each in running) > MAX_POOL_MEMORY:
                process.stop_if_idle()

    def forget(self) -> None:
        if self._control:
            self._control.close()
        self.lock, self._control = threading.Lock(), None
        for process in self.processes.values():
            process.forget()


_pool = _Pool()
os.register_at_fork(after_in_child=_pool.forget)


def process_of(content: bytes) -> GraphProcess:
    """The one for this graph, which lives for as long as somebody holds it."""
    digest = hashlib.sha256(content).digest()
    with _pool.lock:
        return _pool.processes.setdefault(digest, GraphProcess(content))


def _start_forking_process() -> socket.socket:
    control, theirs = _socket_pair()
    with theirs:
        child = subprocess.Popen(
            [sys.executable, "-P", graph_process.__file__],
            stdin=theirs.fileno(),
            env={**os.environ, **_SETTINGS, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            start_new_session=True,  # Ctrl-C is for the caller
        )
    weakref.finalize(control, child.poll)
    return control


def _socket_pair() -> tuple[socket.socket, socket.socket]:
    own, theirs = socket.socketpair()
    own.settimeout(None)  # whatever default the program has set
    return own, theirs


def _has_ended(own: socket.socket) -> bool:
    """Between requests the other end says nothing, so there is something to read only if it has gone."""
    poller = select.poll()
    poller.register(own, select.POLLIN)
    return bool(poller.poll(0))


def _close(own: socket.socket, pipe: IO[bytes]) -> None:
    with suppress(OSError), own:
        pipe.close()
