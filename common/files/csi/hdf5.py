"""HDF5, and MATLAB's v7.3, which is HDF5 with every array's axes reversed."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from common.errors import DataError
from common.files.csi.limits import (
    MAX_HDF5_CHUNK_BYTES,
    MAX_HDF5_CHUNKS,
    check_variable_count,
    damaged,
    size_text,
)
from common.files.csi.mat5 import CELL_REMEDY
from common.files.csi.storage import Box, Scratch, memory_order
from common.files.csi.variables import Entry, Unreadable, entry_for, quoted

_MATLAB_INTERNALS = ("#refs#", "#subsystem#")
_MATLAB_NON_NUMBERS = {b"char": "text", b"logical": "booleans", b"string": "text"}


class _Dataset:
    """A dataset with its axes in the order of the program that wrote it."""

    def __init__(self, dataset: Any, *, matlab: bool) -> None:
        self._dataset = dataset
        self._step = -1 if matlab else 1
        self.shape: tuple[int, ...] = dataset.shape[:: self._step]
        self.dtype: np.dtype[Any] = dataset.dtype
        self.order = memory_order(dataset.ndim, fortran=matlab)
        self.block: tuple[int, ...] = (dataset.chunks or (1,) * dataset.ndim)[:: self._step]

    def read(self, box: Box) -> NDArray[Any]:
        with _library_errors():
            return np.asarray(self._dataset[box[:: self._step]]).transpose(self.order)


@contextmanager
def _library_errors() -> Iterator[None]:
    try:
        yield
    except DataError:
        raise
    except (OSError, RuntimeError, LookupError, ValueError, TypeError, OverflowError) as error:
        raise damaged(f"HDF5 says: {error}") from error


def list_hdf5(file: io.FileIO, size: int, *, matlab: bool) -> list[Entry]:
    with _library_errors(), h5py.File(file, "r") as root:
        return [_entry(file, size, path, dataset, matlab) for path, dataset in _datasets(root, matlab)]


def _datasets(root: Any, matlab: bool) -> Iterator[tuple[str, Any]]:
    """Every dataset that hard links lead to. Soft links only give those a second name."""
    groups, seen, count = [("", root)], {root.id}, 0
    while groups:
        prefix, group = groups.pop()
        count += len(group)
        check_variable_count(count)
        for name in group:
            path = f"{prefix}{name}"
            link = group.get(name, getlink=True)
            if isinstance(link, h5py.ExternalLink):
                raise _reaches_outside(path, "is an external link")
            if not isinstance(link, h5py.HardLink) or (matlab and path in _MATLAB_INTERNALS):
                continue
            member = group[name]
            if isinstance(member, h5py.Dataset):
                yield path, member
            elif isinstance(member, h5py.Group) and member.id not in seen:
                seen.add(member.id)
                groups.append((f"{path}/", member))


def _reaches_outside(path: str, how: str) -> DataError:
    return DataError(f"{quoted(path)} {how}, and other files are never opened: copy the values into one file")


def _entry(file: io.FileIO, size: int, path: str, dataset: Any, matlab: bool) -> Entry:
    if dataset.is_virtual:
        raise _reaches_outside(path, "is a virtual dataset")
    if dataset.external:
        raise _reaches_outside(path, "uses external storage")
    name = path.replace("/", ".") if matlab else path
    if dataset.shape is None or (matlab and "MATLAB_empty" in dataset.attrs):
        return Unreadable(name, "empty")
    try:
        dtype = dataset.dtype
    except TypeError:
        return Unreadable(name, "of a type that NumPy lacks")
    if matlab and dtype.hasobject:
        return Unreadable(name, "a cell or struct array", CELL_REMEDY)
    if matlab and isinstance(kind := dataset.attrs.get("MATLAB_class"), bytes) and kind in _MATLAB_NON_NUMBERS:
        return Unreadable(name, _MATLAB_NON_NUMBERS[kind])
    shape = dataset.shape[::-1] if matlab else dataset.shape
    return entry_for(name, shape, dtype, min(dataset.id.get_storage_size(), size), partial(_load, file, path, matlab))


def _load(file: io.FileIO, path: str, matlab: bool, scratch: Scratch) -> list[_Dataset]:
    with _library_errors():
        dataset = scratch.enter_context(h5py.File(file, "r"))[path]
        if not dataset.id.get_storage_size():
            raise DataError(f"{quoted(path)} was declared but never written: save the file again")
        if dataset.chunks:
            _check_chunks(path, dataset)
        return [_Dataset(dataset, matlab=matlab)]


def _check_chunks(path: str, dataset: Any) -> None:
    chunk_bytes = math.prod(dataset.chunks) * dataset.dtype.itemsize
    chunks = math.prod(-(-size // step) for size, step in zip(dataset.shape, dataset.chunks, strict=True))
    if chunk_bytes > MAX_HDF5_CHUNK_BYTES or chunks > MAX_HDF5_CHUNKS:
        raise DataError(
            f"{quoted(path)} is stored in {chunks:,} chunks of {size_text(chunk_bytes)}, and the limits are "
            f"{MAX_HDF5_CHUNKS:,} and {size_text(MAX_HDF5_CHUNK_BYTES)}: save it with chunks=True"
        )
    creation = dataset.id.get_create_plist()
    for index in range(creation.get_nfilters()):
        code = creation.get_filter(index)[0]
        if not h5py.h5z.filter_avail(code):
            raise DataError(f"{quoted(path)} needs HDF5 filter {code}, which is not installed: save it with gzip")
