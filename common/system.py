"""Limits of the operating system that both ends run into."""

import resource
from contextlib import suppress


def raise_file_limit(wanted: int = 65536) -> None:
    """Each UE takes two sockets, and the usual soft limit is 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted if hard < 0 else min(wanted, hard), hard))
