"""Temporary folders, named after their process so that those of a killed one can be cleared."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def scratch_folder(root: Path) -> Iterator[Path]:
    root.mkdir(mode=0o700, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=root, prefix=f"{os.getpid()}-", ignore_cleanup_errors=True) as folder:
        yield Path(folder)


def clear_abandoned(root: Path) -> None:
    """Call this before the process makes its own: in a container it has the id of its predecessor."""
    for path in root.glob("*-*"):
        owner = path.name.partition("-")[0]
        if owner.isdecimal() and (int(owner) == os.getpid() or not is_running(int(owner))):
            if path.is_dir():
                shutil.rmtree(path, ignore_errors=True)
            else:
                path.unlink(missing_ok=True)


def is_running(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except OSError as error:
        return isinstance(error, PermissionError)
    return True
