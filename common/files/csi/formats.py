"""Opening one file, whose format is recognised by its content."""

import io
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from common.core.errors import DataError
from common.files.csi.limits import truncated
from common.files.csi.mat5 import HEADER_BYTES, list_mat5
from common.files.csi.npy import list_npy, list_npz
from common.files.csi.options import ReadOptions
from common.files.csi.stacks import as_complex_if_any
from common.files.csi.storage import Scratch
from common.files.csi.variables import Entry, Variable, choose_variable

NPY, MATLAB_V5, MATLAB_V73 = "NumPy .npy", "MATLAB v5", "MATLAB v7.3"

_NPY = b"\x93NUMPY"
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_HDF5 = b"\x89HDF\r\n\x1a\n"
_MAT5_VERSION = (b"\x00\x01IM", b"\x01\x00MI")
_MODEL_KEY = b"\xa6format\xaamlcf-model"
_ARCHIVES = {b"\x1f\x8b": "gzip", b"BZh": "bzip2", b"\xfd7zXZ": "xz", b"\x28\xb5\x2f\xfd": "zstd", b"7z\xbc\xaf": "7z"}
_PICKLES = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")
_REMEDY = "save the CSI as .npy, .npz, .mat (v5 to v7.3) or HDF5"


@contextmanager
def named_errors(name: str) -> Iterator[None]:
    """Every failure becomes a DataError that starts with `name`."""
    try:
        yield
    except DataError as error:
        raise DataError(f"{name}: {error}") from error
    except FileNotFoundError as error:
        raise DataError(f"{name}: there is no such file: check the path") from error
    except BrokenPipeError:  # from showing progress, not from the file
        raise
    except OSError as error:
        raise DataError(f"{name}: it cannot be read ({error.strerror}): check the file and its permissions") from error


def open_variable(path: Path, options: ReadOptions, scratch: Scratch) -> tuple[str, Variable]:
    """The name of the file's format, and the variable with the CSI. It can be loaded until `scratch` closes."""
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise DataError("it is a pipe or a device, and CSI is read more than once: save it to a file first")
    file_format, entries = list_contents(scratch.enter_context(io.FileIO(path)), status.st_size, scratch)
    return file_format, as_complex_if_any(choose_variable(entries, options), options)


def list_contents(file: io.FileIO, size: int, scratch: Scratch | None = None) -> tuple[str, list[Entry]]:
    """The name of the format, and what the file holds."""
    head = file.read(512)
    if head.startswith(_NPY):
        return NPY, list_npy(file, size)
    if head.startswith(_ZIP):
        return "NumPy .npz", list_npz(file, size)
    if head[HEADER_BYTES - 4 : HEADER_BYTES] in _MAT5_VERSION and not head.startswith(_HDF5):
        return MATLAB_V5, list_mat5(file, size)
    if _is_hdf5(file, size):
        from common.files.csi.hdf5 import list_hdf5  # h5py is slow to import

        matlab = head.startswith(b"MATLAB")
        return MATLAB_V73 if matlab else "HDF5", list_hdf5(file, size, scratch, matlab=matlab)
    raise _refusal(head)


def _is_hdf5(file: io.FileIO, size: int) -> bool:
    """The signature stands at the start, or behind a user block of 512 bytes times a power of two."""
    offset = 0
    while offset < size:
        file.seek(offset)
        if file.read(len(_HDF5)) == _HDF5:
            return True
        offset = max(512, 2 * offset)
    return False


def _refusal(head: bytes) -> DataError:
    if not head:
        return DataError("the file is empty: copy or save it again")
    if head.startswith(b"MATLAB ") or any(magic.startswith(head) for magic in (_NPY, _HDF5, b"MATLAB ", *_ZIP)):
        return truncated("it ends inside its header")
    if _MODEL_KEY in head[: 5 + len(_MODEL_KEY)]:
        return DataError("it is a model file, not CSI: check the order of the arguments")
    if head.startswith(_PICKLES):
        return DataError(f"it is a Python pickle, which is never loaded because it can run code: {_REMEDY}")
    for magic, archive in _ARCHIVES.items():
        if head.startswith(magic):
            return DataError(f"it is compressed with {archive}: unpack it first")
    if head.startswith(b"version https://git-lfs"):
        return DataError("it is a Git LFS pointer, not the data: fetch the file with git lfs pull")
    if head.startswith((b"\xff\xfe", b"\xfe\xff")) or all(byte >= 32 or byte in b"\t\r\n" for byte in head):
        return DataError(f"it is text, such as CSV, which does not record the axes of an array: {_REMEDY}")
    return DataError(f"its format is not recognised: {_REMEDY}")
