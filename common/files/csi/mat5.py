"""MATLAB's v5 format, which `save -v6` and `save -v7` write.

SciPy's reader allocates whatever a file declares and holds a variable whole, so the elements are walked here.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from common.core.errors import DataError
from common.files.csi.limits import MAX_NESTING, check_declared, check_variable_count, damaged, size_text, truncated
from common.files.csi.stacks import across_elements
from common.files.csi.storage import PIECE_BYTES, RawArray, Scratch, memory_order
from common.files.csi.variables import EMPTY, Entry, Unreadable, Variable, failed, leads_to

HEADER_BYTES = 128

_TAG_BYTES = 8
_MATRIX, _COMPRESSED = 14, 15
_STORAGE_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_NUMERIC_CLASSES = {6: "f8", 7: "f4", 8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4", 14: "i8", 15: "u8"}
_CELL, _STRUCT, _OPAQUE = 1, 2, 17
_OTHER_CLASSES = {4: "text", 5: "a sparse matrix"}
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_MOST_HEADER_BYTES = 2**20


@dataclass(frozen=True)
class _Element:
    """The bytes of one top-level variable."""

    file: io.FileIO
    endian: str
    start: int
    size: int
    compressed: bool

    def pieces(self, piece_bytes: int) -> Iterator[bytes]:
        """The inflated content of a compressed element."""
        inflater = zlib.decompressobj()
        position, end = self.start, self.start + self.size
        while not inflater.eof:
            packed = inflater.unconsumed_tail
            if not packed:
                self.file.seek(position)
                packed = self.file.read(min(piece_bytes, end - position))
                position += len(packed)
            try:
                piece = inflater.decompress(packed, piece_bytes)
            except zlib.error as error:
                raise damaged(f"a compressed variable cannot be unpacked: {error}") from error
            if not piece and not packed and not inflater.eof:
                raise truncated("a compressed variable ends early")
            yield piece

    def unpacked(self, start: int, end: int, scratch: Scratch) -> tuple["_Element", int, int]:
        """An element that is not compressed, and the range in it that holds this range."""
        if not self.compressed:
            return self, start, end
        check_declared("a compressed variable", end, self.size)
        file = scratch.unpack(_between(self, start, end), end - start)
        return _Element(file, self.endian, 0, file.tell(), False), 0, file.tell()


class _Cursor:
    """Moves forward through an element. Skipping costs nothing until the next read."""

    def __init__(self, element: _Element, position: int = 0) -> None:
        self.element = element
        self.position = position
        self._pieces = element.pieces(2**16)
        self._held = b""
        self._held_end = 0

    def read(self, count: int) -> bytes:
        start, self.position = self.position, self.position + count
        if not self.element.compressed:
            if self.position > self.element.size:
                raise damaged("a variable is shorter than it declares")
            self.element.file.seek(self.element.start + start)
            return self.element.file.read(count)
        while self._held_end < self.position:
            piece = next(self._pieces, None)
            if piece is None:
                raise damaged("a variable is shorter than it declares")
            self._held = (self._held if self._held_end > start else b"") + piece
            self._held_end += len(piece)
        first = len(self._held) - (self._held_end - start)
        return self._held[first : first + count]

    def tag(self) -> tuple[int, int, int]:
        """The type and size of the data that follows, and the position of the next tag."""
        (word,) = struct.unpack(self.element.endian + "I", self.read(4))
        if word >> 16:  # up to four bytes share the tag's own eight
            return word & 0xFFFF, word >> 16, self.position + 4
        (size,) = struct.unpack(self.element.endian + "I", self.read(4))
        return word, size, self.position + size + -size % 8

    def data(self) -> bytes:
        _, size, end = self.tag()
        if size > min(_MOST_HEADER_BYTES, end - self.position):
            raise damaged("a variable has an impossible header")
        data = self.read(size)
        self.position = end
        return data

    def integers(self) -> tuple[int, ...]:
        data = self.data()
        if not data or len(data) % 4:
            raise damaged("a variable has an impossible header")
        return struct.unpack(f"{self.element.endian}{len(data) // 4}i", data)


def list_mat5(file: io.FileIO, size: int) -> list[Entry]:
    """The variables of a MATLAB file of version 5 to 7, without loading their values."""
    file.seek(HEADER_BYTES - 2)
    endian = "<" if file.read(2) == b"IM" else ">"
    entries: list[Entry] = []
    position = HEADER_BYTES
    while position < size:
        try:
            element = _element_at(file, endian, position, size)
        except DataError as error:
            return [*entries, failed("", error, ends_file=True)]
        found = []
        try:
            for entry in _walk(_Cursor(element), (), None, None):
                found.append(entry)
                check_variable_count(len(found))
        except DataError as error:
            found = [failed(found[0].name.partition(".")[0] if found else f"at byte {position}", error)]
        entries += [entry for entry in found if entry.name]  # MATLAB keeps its objects' data in a nameless variable
        check_variable_count(len(entries))
        position = element.start + element.size
    return entries


def _element_at(file: io.FileIO, endian: str, position: int, size: int) -> _Element:
    file.seek(position)
    tag = file.read(_TAG_BYTES)
    if len(tag) < _TAG_BYTES:
        raise truncated("it ends inside a variable's header")
    kind, length = struct.unpack(endian + "II", tag)
    if kind not in (_MATRIX, _COMPRESSED):
        raise damaged(f"there is no variable at byte {position}")
    end = position + _TAG_BYTES + length
    if end > size:
        raise truncated(f"a variable needs {size_text(length)} and {size_text(size - position)} are there")
    start = position + _TAG_BYTES if kind == _COMPRESSED else position
    return _Element(file, endian, start, end - start, kind == _COMPRESSED)


def _walk(
    cursor: _Cursor, path: tuple[str, ...], parent_end: int | None, wanted: str | None, depth: int = 0
) -> Iterator[Entry]:
    """The matrix at the cursor, or the arrays inside it. The cursor ends behind it."""
    kind, size, end = cursor.tag()
    if kind != _MATRIX or depth > MAX_NESTING or (parent_end is not None and end > parent_end):
        raise damaged("a variable has an impossible header")
    if size == 0:
        yield Unreadable(".".join(path), EMPTY)
    elif leads_to(".".join(path), wanted):
        flags = cursor.integers()[0]
        matlab_class = flags & 0xFF
        shape = () if matlab_class == _OPAQUE else cursor.integers()
        own_name = cursor.data().decode("utf-8", "replace")
        path = path or (own_name,)
        name = ".".join(path)
        if matlab_class in _NUMERIC_CLASSES and not flags & _LOGICAL_FLAG:
            number, is_complex = np.dtype(_NUMERIC_CLASSES[matlab_class]), bool(flags & _COMPLEX_FLAG)
            load = partial(_load, cursor.element, cursor.position, end, shape, number, is_complex)
            yield Variable(name, shape, number, is_complex, cursor.element.size, load, from_matlab=True)
        elif matlab_class in (_CELL, _STRUCT):
            try:
                check_declared("it", size, cursor.element.size)
            except DataError as error:
                yield failed(name, error)
            else:
                yield from _inside(cursor, path, end, shape, matlab_class == _STRUCT, wanted, depth + 1)
        else:
            other = "booleans" if flags & _LOGICAL_FLAG else _OTHER_CLASSES.get(matlab_class, "an object")
            yield Unreadable(name, other)
    cursor.position = end


def _inside(
    cursor: _Cursor,
    path: tuple[str, ...],
    end: int,
    shape: tuple[int, ...],
    is_struct: bool,
    wanted: str | None,
    depth: int,
) -> Iterator[Entry]:
    """The arrays in a struct or cell array, which holds a matrix for each field of each element."""
    paths = [path]
    if is_struct:
        width = max(cursor.integers()[0], 1)
        names = cursor.data()
        fields = (names[start : start + width].partition(b"\0")[0] for start in range(0, len(names), width))
        paths = [(*path, field.decode("utf-8", "replace")) for field in fields]
    if not paths or min(shape) < 1:
        yield Unreadable(".".join(path), EMPTY)
    elif is_struct and set(shape) == {1}:
        for field in paths:
            yield from _walk(cursor, field, end, wanted, depth)
    else:
        element, start = cursor.element, cursor.position

        def elements(scratch: Scratch | None, wanted: str | None) -> Iterator[list[Entry]]:
            source, first, last = element.unpacked(start, end, scratch) if scratch else (element, start, end)
            inner = _Cursor(source, first) if scratch else cursor
            for _ in range(math.prod(shape)):
                yield [entry for field in paths for entry in _walk(inner, field, last, wanted, depth)]

        yield from across_elements(".".join(path), shape, element.size, elements)


def _load(
    element: _Element,
    start: int,
    end: int,
    shape: tuple[int, ...],
    number: np.dtype[Any],
    is_complex: bool,
    scratch: Scratch,
) -> list[RawArray]:
    element, start, end = element.unpacked(start, end, scratch)
    cursor = _Cursor(element, start)
    parts = []
    for _ in range(1 + is_complex):
        # MATLAB stores whole numbers in the narrowest type that holds them, whatever their class.
        kind, size, following = cursor.tag()
        if kind not in _STORAGE_TYPES:
            raise damaged("a variable's values are of no known type")
        dtype = np.dtype(element.endian + _STORAGE_TYPES[kind])
        if size != math.prod(shape) * dtype.itemsize or cursor.position + size > min(end, element.size):
            raise damaged(f"a {number.name} variable holds other than the {list(shape)} values that it declares")
        order = memory_order(len(shape), fortran=True)
        parts.append(RawArray(element.file, element.start + cursor.position, shape, dtype, order))
        cursor.position = following
    return parts


def _between(element: _Element, start: int, end: int) -> Iterator[bytes]:
    """A range of the inflated bytes. The rest is inflated too, since the checksum comes last."""
    _, _, declared = _Cursor(element).tag()
    position = 0
    for piece in element.pieces(PIECE_BYTES):
        yield piece[max(start - position, 0) : max(end - position, 0)]
        position += len(piece)
        if position > declared:
            raise damaged("a compressed variable is longer than it declares")
