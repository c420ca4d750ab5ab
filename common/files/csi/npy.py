"""NumPy's .npy and .npz. Only headers go through NumPy, so nothing is ever unpickled."""

import io
import math
import struct
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from numpy.lib import format as npy_format

from common.core.errors import DataError
from common.files.csi.limits import check_declared, check_variable_count, damaged, size_text, truncated
from common.files.csi.storage import PIECE_BYTES, RawArray, Scratch, memory_order
from common.files.csi.variables import Entry, Unreadable, entry_for, failed, quoted

_HEADER_BYTES = 10_240
_ZIP_HEADER = struct.Struct("<26xHH")
_ENCRYPTED = 0x1

Locate = Callable[[Scratch], tuple[io.FileIO, int]]
"""Gives a file and the offset in it at which a .npy begins."""


def list_npy(file: io.FileIO, size: int) -> list[Entry]:
    """The one array of a .npy file, from its header alone."""
    file.seek(0)
    return [_entry("", file.read(_HEADER_BYTES), size, size, lambda scratch: (file, 0))]


def list_npz(file: io.FileIO, size: int) -> list[Entry]:
    """The arrays of a .npz archive, from their headers alone."""
    entries: list[Entry] = []
    with _zip_errors(), zipfile.ZipFile(file) as archive:
        members = [member for member in archive.infolist() if member.filename.lower().endswith(".npy")]
        check_variable_count(len(members))
        if archive.infolist() and not members:
            raise DataError(
                "it is a zip archive with no NumPy array in it, such as a PyTorch file or a workbook: "
                "unpack it, or save the CSI with numpy.save"
            )
        for member in members:
            name = member.filename[: -len(".npy")]
            # zipfile cannot bound the output of the other methods.
            if member.flag_bits & _ENCRYPTED or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                entries.append(Unreadable(name, "encrypted or oddly compressed", "save it with numpy.savez"))
                continue
            try:
                with _zip_errors(), archive.open(member) as stream:
                    head = stream.read(_HEADER_BYTES)
                stored = min(member.compress_size, size)
                locate = partial(_locate_member, file, member, stored)
                entries.append(_entry(name, head, member.file_size, stored, locate))
            except DataError as error:
                entries.append(failed(name, error))
    return entries


def _entry(name: str, head: bytes, size: int, stored_bytes: int, locate: Locate) -> Entry:
    header = io.BytesIO(head)
    try:
        major, _ = npy_format.read_magic(header)
        read_header = npy_format.read_array_header_1_0 if major == 1 else npy_format.read_array_header_2_0
        with warnings.catch_warnings(action="ignore"):
            shape, fortran, dtype = read_header(header)
    except (ValueError, TypeError, LookupError, SyntaxError, RecursionError, tokenize.TokenError) as error:
        raise damaged("a NumPy header cannot be read") from error
    if dtype.hasobject:
        return Unreadable(
            name, "pickled Python objects", "unpickling can run code, so save one numeric array with numpy.save"
        )
    shape = tuple(map(int, shape))
    start = header.tell()

    def load(scratch: Scratch) -> list[RawArray]:
        needed = math.prod(shape) * dtype.itemsize
        if start + needed > size:
            raise truncated(f"its array needs {size_text(needed)} and {size_text(size - start)} are there")
        file, offset = locate(scratch)
        return [RawArray(file, offset + start, shape, dtype, memory_order(len(shape), fortran=fortran))]

    return entry_for(name, shape, dtype, stored_bytes, load)


def _locate_member(file: io.FileIO, member: zipfile.ZipInfo, stored: int, scratch: Scratch) -> tuple[io.FileIO, int]:
    check_declared(quoted(member.filename), member.file_size, stored)
    with _zip_errors(), zipfile.ZipFile(file) as archive, archive.open(member) as stream:
        pieces = iter(partial(stream.read, PIECE_BYTES), b"")
        if member.compress_type != zipfile.ZIP_STORED:
            return scratch.unpack(pieces, member.file_size), 0
        # It can be read in place. Passing over it once makes zipfile verify the checksum.
        if sum(map(len, pieces)) != member.file_size:
            raise truncated(f"{quoted(member.filename)} ends early")
    file.seek(member.header_offset)
    name_and_extra = sum(_ZIP_HEADER.unpack(file.read(_ZIP_HEADER.size)))
    return file, member.header_offset + _ZIP_HEADER.size + name_and_extra


@contextmanager
def _zip_errors() -> Iterator[None]:
    try:
        yield
    except DataError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, OverflowError, ValueError) as error:
        raise damaged(f"the .npz archive cannot be read: {error}") from error
