"""Writing CSI as .npy, a chunk at a time."""

import itertools
import os
from collections.abc import Iterable

import numpy as np
from numpy.lib import format as npy_format

from common.errors import DataError
from common.files.atomic import write_atomically
from common.types import Complex


def save_csi(path: str | os.PathLike[str], chunks: Iterable[Complex], snapshots: int) -> None:
    """Write chunks [n, rx, subcarrier, tx] that hold `snapshots` in all. The rx axis is dropped when rx is 1.

    The first chunk sets the shape and the precision. On any failure `path` stays as it was.
    """
    remaining = iter(chunks)
    first = next(remaining, None)
    if first is None:
        raise DataError(f"there are no snapshots to write to {os.fspath(path)}")
    _, rx, subcarriers, tx = first.shape
    dtype = np.result_type(first.dtype, np.complex64)
    shape = (int(snapshots), subcarriers, tx) if rx == 1 else (int(snapshots), rx, subcarriers, tx)
    with write_atomically(path) as file:
        npy_format.write_array_header_1_0(file, {"descr": dtype.str, "fortran_order": False, "shape": shape})
        written = 0
        for chunk in itertools.chain([first], remaining):
            if chunk.shape[1:] != first.shape[1:]:
                raise DataError(f"snapshots {list(first.shape[1:])} and {list(chunk.shape[1:])} cannot share a file")
            file.write(np.ascontiguousarray(chunk, dtype).reshape(-1).view(np.uint8).data)
            written += len(chunk)
        if written != snapshots:
            raise DataError(f"{snapshots} snapshots were to be written to {os.fspath(path)}, but {written} came")
