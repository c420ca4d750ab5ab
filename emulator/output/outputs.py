"""Finding out before the work, and not after it, that its output cannot be written."""

import os
import tempfile
from pathlib import Path

from common.core.errors import SettingsError
from common.core.messages import setting


def require_writable(out: Path, *inputs: str | Path, folder: bool = False) -> None:
    """Refuse a file, or with `folder` a folder, that cannot be written or that is one of the `inputs`.

    It tries a real write, since permissions say nothing of read-only or full disks, and it leaves nothing behind.
    """
    try:
        if out.is_dir() != folder and out.exists():
            raise SettingsError(
                f"{setting('out', out)} is " + ("a file: name a folder" if folder else "a folder: name a file")
            )
        if out.is_file() and any(_holds(Path(path), out) for path in inputs):
            raise SettingsError(f"{setting('out', out)} is the input file, and would overwrite it: choose another name")
        if out.exists() and not (folder or out.is_file()):  # a device or a pipe is written in place
            if not os.access(out, os.W_OK):
                raise SettingsError(f"{setting('out', out)} cannot be written: Permission denied")
            return
        target = Path(os.path.realpath(out))
        place = next(path for path in [target] * folder + list(target.parents) if os.path.lexists(path))
        if not place.is_dir():
            raise SettingsError(f"{setting('out', out)} cannot be written: {place} is not a folder")
        with tempfile.TemporaryDirectory(prefix=".mlcf-", dir=place) as trial:
            probe = Path(trial, target.relative_to(place), "probe" * folder)
            probe.parent.mkdir(parents=True, exist_ok=True)
            probe.write_bytes(b"probe")
    except OSError as error:
        raise SettingsError(f"{setting('out', out)} cannot be written: {error.strerror}") from error


def _holds(source: Path, file: Path) -> bool:
    """Whether `file` is `source`, or lies in it if `source` is a folder of snapshots."""
    return source.exists() and source.samefile(file.parent if source.is_dir() else file)
