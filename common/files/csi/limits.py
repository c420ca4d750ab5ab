"""Bounds on what a file may declare. They are checked before anything is allocated or unpacked."""

import shutil
from pathlib import Path

from common.core.errors import DataError

MAX_ARRAY_BYTES = 16 * 2**30
MAX_SNAPSHOTS = 2**25
MAX_VARIABLES = 10_000
MAX_AXES = 32
MAX_NESTING = 16
MAX_MEMBER_BYTES = 256 * 2**20
"""One file of a folder, or one element of a cell array, is held in memory whole."""
MAX_HDF5_CHUNK_BYTES = 256 * 2**20
MAX_HDF5_CHUNKS = 2**22

# Channels are noise-like and barely compress, so a large array in very few bytes is empty or a bomb.
MAX_EXPANSION = 200
SMALL_ARRAY_BYTES = 64 * 2**20


def size_text(size: int) -> str:
    """A number of bytes for people, such as 1.5 GiB."""
    if size >= 2**60:
        return "over a million TiB"
    for power, unit in ((40, "TiB"), (30, "GiB"), (20, "MiB"), (10, "KiB")):
        if size >= 2**power:
            return f"{size / 2**power:,.1f} {unit}".replace(".0 ", " ")
    return f"{size} bytes"


def check_declared(what: str, declared: int, stored: int) -> None:
    """`declared` is the size in bytes once unpacked, `stored` the room that it takes in the file."""
    if declared > MAX_ARRAY_BYTES:
        raise DataError(
            f"{what} declares {size_text(declared)}, which is too large: the limit is {size_text(MAX_ARRAY_BYTES)}. "
            "If the file is not damaged, split it by snapshots"
        )
    if declared > max(SMALL_ARRAY_BYTES, MAX_EXPANSION * stored):
        raise DataError(
            f"{what} declares {size_text(declared)} but only {size_text(stored)} are stored, and the limit is "
            f"{MAX_EXPANSION} times as much. The file is truncated, damaged or nearly all zeros: "
            "save it again in full, without compression"
        )


def check_room(what: str, size: int, place: Path, remedy: str) -> None:
    """Refuse now to write `size` bytes at `place` if they cannot fit. Some file systems do not tell their size."""
    usage = shutil.disk_usage(next(folder for folder in (place, *place.parents) if folder.is_dir()))
    if usage.total and size > usage.free:
        raise DataError(f"{what} needs {size_text(size)}, but its disk has only {size_text(usage.free)} free: {remedy}")


def check_variable_count(count: int) -> None:
    """Refuse a file with so many variables that listing them would take too long."""
    if count > MAX_VARIABLES:
        raise DataError(f"it holds more than {MAX_VARIABLES:,} variables: save the CSI alone, as one array")


def truncated(detail: str) -> DataError:
    """The error for a file that ends too early."""
    return DataError(f"the file is truncated ({detail}): copy or save it again")


def damaged(detail: object) -> DataError:
    """The error for a file that contradicts its own format."""
    return DataError(f"the file is damaged or truncated ({detail!s:.200}): copy or save it again")
