"""What processes ask of the operating system."""

import os
import resource
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress


def raise_file_limit(wanted: int = 65536) -> None:
    """Each UE takes two sockets, and the usual soft limit is 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted if hard < 0 else min(wanted, hard), hard))


def stop_with_parent() -> None:
    """Send this process SIGTERM once its standard input closes, as a pipe does even if the parent is killed."""

    def watch() -> None:
        while os.read(0, 1):
            pass
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()


_waited = threading.local()


def work_time() -> float:
    """A clock in seconds of this thread's processor time, and of its waits for a child process that works for it."""
    return time.thread_time() + float(getattr(_waited, "seconds", 0))


@contextmanager
def child_at_work() -> Iterator[None]:
    """This wait counts in `work_time`."""
    started = time.perf_counter()
    try:
        yield
    finally:
        _waited.seconds = getattr(_waited, "seconds", 0) + time.perf_counter() - started
