"""HDF5, and what MATLAB (v7.3) and Octave (-hdf5) build on it. Both store every array with its axes reversed."""

import io
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from common.core.errors import DataError
from common.core.types import ceil_div
from common.files.csi.limits import (
    MAX_HDF5_CHUNK_BYTES,
    MAX_HDF5_CHUNKS,
    MAX_NESTING,
    MAX_VARIABLES,
    check_variable_count,
    damaged,
    size_text,
)
from common.files.csi.stacks import across_elements
from common.files.csi.storage import Box, Scratch, memory_order
from common.files.csi.variables import EMPTY, Entry, Unreadable, Variable, entry_for, failed, leads_to, quoted

_MATLAB_INTERNALS = ("#refs#", "#subsystem#")
_NON_NUMBERS = {b"char": "text", b"logical": "booleans", b"string": "text", b"sq_string": "text", b"bool": "booleans"}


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


def list_hdf5(file: io.FileIO, size: int, scratch: Scratch | None = None, *, matlab: bool) -> list[Entry]:
    """The file stays open until `scratch` closes, or without one for as long as its entries live."""
    with _library_errors():
        root = h5py.File(file, "r")
        if scratch is not None:
            scratch.enter_context(root)
        walk = _Walk(size, matlab=matlab)
        entries = list(walk.entries(root, "", 0))
        check_variable_count(walk.count)
        # A soft link is a second name, which --var may use.
        for group, key, name in list(walk.soft_links):
            walk.seen = {root.id}
            entries += [replace(entry, secondary=True) for entry in walk.member(group, key, name, 0)]
        return entries


class _Walk:
    """A search for arrays that opens no other file, and ends however the groups and references loop."""

    def __init__(self, size: int, *, matlab: bool, wanted: str | None = None) -> None:
        self._size, self._matlab, self._wanted = size, matlab, wanted
        self.seen: set[Any] = set()
        self.soft_links: list[tuple[Any, str, str]] = []
        self.count = 0

    def member(self, group: Any, key: str, name: str, depth: int) -> list[Entry]:
        """What is wrong with one member stays with that member."""
        try:
            with _library_errors():
                return list(self.entries(_follow(group, key), name, depth + 1))
        except DataError as error:
            return [failed(name, error)]

    def entries(self, node: Any, name: str, depth: int) -> Iterator[Entry]:
        if depth > 4 * MAX_NESTING:
            raise damaged("its groups or cells are nested too deeply")
        if isinstance(node, h5py.Dataset):
            _require_inside(node)
            if self._matlab and h5py.check_ref_dtype(node.dtype) and node.nbytes <= self._size:
                yield from self._cells(name, node.shape[::-1], lambda: map(node.file.__getitem__, node[()].flat), depth)
            else:
                yield self._array(node, name, node.attrs.get("MATLAB_class"), reverse=self._matlab)
        elif isinstance(node, h5py.Group) and node.id not in self.seen:
            self.seen.add(node.id)
            if "OCTAVE_NEW_FORMAT" in node.attrs and name:
                yield from self._octave(node, name, depth)
            else:
                yield from self._members(node, name, "." if self._matlab else "/", depth)

    def _members(self, group: Any, name: str, separator: str, depth: int) -> Iterator[Entry]:
        self.count += len(group)
        for key in group if self.count <= MAX_VARIABLES else ():
            path = f"{name}{separator}{key}" if name else key
            if (self._matlab and path in _MATLAB_INTERNALS) or not leads_to(path, self._wanted):
                continue
            if isinstance(group.get(key, getlink=True), h5py.SoftLink):
                self.soft_links.append((group, key, path))
            else:
                yield from self.member(group, key, path, depth)

    def _octave(self, group: Any, name: str, depth: int) -> Iterator[Entry]:
        """Octave wraps each variable in a group of its `type` and its `value`."""
        type_name, value = _follow(group, "type"), _follow(group, "value")
        kind = bytes(_small(type_name))
        if isinstance(value, h5py.Dataset):
            _require_inside(value)
            if "OCTAVE_EMPTY_MATRIX" in group.attrs:
                yield Unreadable(name, EMPTY)
                return
            yield self._array(value, name, kind.removesuffix(b" matrix"), reverse=True)
            if depth == 1:  # the dataset's own path gives it as it is stored
                yield replace(self._array(value, f"{name}/value", None, reverse=False), secondary=True)
        elif kind == b"cell":
            shape = tuple(_small(_follow(value, "dims")).tolist())[::-1]
            keys = sorted((key for key in value if key != "dims"), key=lambda key: int(key[1:]))
            if len(keys) != math.prod(shape):
                raise damaged("a cell array has other than the elements that it declares")
            yield from self._cells(name, shape, lambda: (_follow(value, key) for key in keys), depth)
        elif kind.endswith(b"struct"):
            yield from self._members(value, name, ".", depth)
        else:
            yield Unreadable(name, "an object")

    def _cells(
        self, name: str, shape: tuple[int, ...], nodes: Callable[[], Iterable[Any]], depth: int
    ) -> Iterator[Entry]:
        def elements(_: Scratch | None, wanted: str | None) -> Iterator[list[Entry]]:
            with _library_errors():
                for node in nodes():
                    # Listing counts towards the file's limit, which also ends cells that contain themselves.
                    walk = _Walk(self._size, matlab=self._matlab, wanted=wanted) if wanted else self
                    walk.count += 1
                    check_variable_count(walk.count)
                    yield list(walk.entries(node, name, depth + 1))

        return across_elements(name, shape, self._size, elements)

    def _array(self, dataset: Any, name: str, kind: object, *, reverse: bool) -> Entry:
        if dataset.shape is None or (reverse and "MATLAB_empty" in dataset.attrs):
            return Unreadable(name, EMPTY)
        if reverse and isinstance(kind, bytes) and kind in _NON_NUMBERS:
            return Unreadable(name, _NON_NUMBERS[kind])
        shape = dataset.shape[::-1] if reverse else dataset.shape
        stored = min(dataset.id.get_storage_size(), self._size)
        entry = entry_for(name, shape, dataset.dtype, stored, partial(_load, dataset, name, reverse))
        return replace(entry, from_matlab=reverse) if isinstance(entry, Variable) else entry


def _follow(group: Any, path: str, hops: int = 0) -> Any:
    """The object at a path, one link at a time: h5py would follow an external link on the way."""
    node = group.file if path.startswith("/") else group
    for key in (key for key in path.split("/") if key not in ("", ".")):
        link = node.get(key, getlink=True) if isinstance(node, h5py.Group) else None
        if isinstance(link, h5py.ExternalLink):
            raise _reaches_outside("is an external link")
        if link is None or hops > MAX_NESTING:
            raise DataError("it is a link that leads nowhere: save the file again")
        node = _follow(node, link.path, hops + 1) if isinstance(link, h5py.SoftLink) else node[key]
        hops += isinstance(link, h5py.SoftLink)
    return node


def _require_inside(dataset: Any) -> None:
    if dataset.is_virtual:
        raise _reaches_outside("is a virtual dataset")
    if dataset.external:
        raise _reaches_outside("uses external storage")


def _reaches_outside(how: str) -> DataError:
    return DataError(f"it {how}, and other files are never opened: copy the values into one file")


def _small(dataset: Any) -> Any:
    """The value of a dataset that describes a variable."""
    if not isinstance(dataset, h5py.Dataset) or dataset.nbytes > 1024:
        raise damaged("a variable has an impossible header")
    _require_inside(dataset)
    return dataset[()]


def _load(dataset: Any, name: str, matlab: bool, scratch: Scratch) -> list[_Dataset]:
    with _library_errors():
        if not dataset.id.get_storage_size():
            raise DataError(f"{quoted(name)} was declared but never written: save the file again")
        if dataset.chunks:
            _check_chunks(name, dataset)
        return [_Dataset(dataset, matlab=matlab)]


def _check_chunks(path: str, dataset: Any) -> None:
    chunk_bytes = math.prod(dataset.chunks) * dataset.dtype.itemsize
    chunks = math.prod(ceil_div(size, step) for size, step in zip(dataset.shape, dataset.chunks, strict=True))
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
