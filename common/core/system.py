"""What processes ask of the operating system."""

import os
import resource
import signal
import threading
from contextlib import suppress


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
