"""Writing CSI as .npy, a chunk at a time."""

import itertools
import math
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.lib import format as npy_format

from common.core.atomic import write_atomically
from common.core.errors import DataError
from common.core.types import Complex
from common.files.csi.limits import check_room


def save_csi(
    path: str | os.PathLike[str],
    chunks: Iterable[Complex],
    snapshots: int | tuple[int, ...],
    *,
    track_length: int | None = None,
) -> None:
    """Write chunks [n, rx, subcarrier, tx] that hold `snapshots` in all. The rx axis is dropped when rx is 1.

    With `track_length` the file is [track, time, rx, subcarrier, tx]. A tuple for `snapshots` gives the leading axes
    outright. Either keeps every axis of a snapshot, also one of length 1.

    The first chunk sets the shape and the precision. On any failure `path` stays as it was.
    """
    remaining = iter(chunks)
    first = next(remaining, None)
    if first is None:
        raise DataError(f"there are no snapshots to write to {os.fspath(path)}")
    dtype = np.result_type(first.dtype, np.complex64)
    leading = snapshots if isinstance(snapshots, tuple) else (snapshots,)
    count = math.prod(leading)
    if track_length:
        if count % track_length:
            raise DataError(f"{count} snapshots do not make whole tracks of {track_length} times")
        leading = (count // track_length, track_length)
    drop_rx = first.shape[1] == 1 and not track_length and not isinstance(snapshots, tuple)
    shape = (*map(int, leading), *first.shape[1 + drop_rx :])
    if Path(path).is_file() or not Path(path).exists():  # a pipe or a device takes no room
        remedy = "ask for less, free some space, or write to another disk"
        check_room(os.fspath(path), math.prod(shape) * dtype.itemsize, Path(path).resolve(), remedy)
    with write_atomically(path) as file:
        npy_format.write_array_header_1_0(file, {"descr": dtype.str, "fortran_order": False, "shape": shape})
        written = 0
        for chunk in itertools.chain([first], remaining):
            if chunk.shape[1:] != first.shape[1:]:
                raise DataError(f"snapshots {list(first.shape[1:])} and {list(chunk.shape[1:])} cannot share a file")
            file.write(np.ascontiguousarray(chunk, dtype).reshape(-1).view(np.uint8).data)
            written += len(chunk)
        if written != count:
            raise DataError(f"{count} snapshots were to be written to {os.fspath(path)}, but {written} came")
