"""Arrays on disk, read and transposed a box at a time.

Nothing is memory-mapped: mapped pages count against memory caps, and a file that shrinks would kill the process.
"""

import errno
import io
import itertools
import math
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from common.core.errors import DataError
from common.core.types import Progress, Step, no_progress
from common.files.csi.limits import check_room, truncated

TILE_BYTES = 8 * 2**20
PIECE_BYTES = 2**20
QUIET_BYTES = 32 * 2**20
"""Work on no more than this is too quick to need progress reports."""
# HDF5 keeps several KiB of bookkeeping for each chunk that one read touches.
_MOST_BLOCKS_A_TILE = 2048
_MORE_ROOM = "free some space, or set TMPDIR to a larger disk"

Box = tuple[slice, ...]
Axes = tuple[int, ...]


class StoredArray(Protocol):
    """An array in a file, which is read a block at a time."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    @property
    def order(self) -> Axes:
        """The axes from the slowest in the file to the fastest."""

    @property
    def block(self) -> tuple[int, ...]:
        """The smallest box that can be read without waste."""

    def read(self, box: Box) -> NDArray[Any]: ...


def memory_order(axes: int, *, fortran: bool) -> Axes:
    """The axes from the slowest to the fastest, for C or Fortran order."""
    return tuple(range(axes))[:: -1 if fortran else 1]


@dataclass(frozen=True)
class RawArray:
    """Values that lie one after another in a file."""

    file: io.FileIO
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    order: Axes

    @property
    def block(self) -> tuple[int, ...]:
        return (1,) * len(self.shape)

    def read(self, box: Box) -> NDArray[Any]:
        starts, length = self._runs(box)
        values = self.read_runs(starts, [length] * len(starts))
        return values.reshape([box[axis].stop - box[axis].start for axis in self.order]).transpose(
            np.argsort(self.order)
        )

    def read_runs(self, starts: list[int], lengths: list[int]) -> NDArray[Any]:
        """The runs joined into one flat array. Both lists count values, not bytes."""
        width = self.dtype.itemsize
        buffer = np.empty(sum(lengths) * width, np.uint8)
        view, filled = buffer.data, 0
        for start, length in zip(starts, lengths, strict=True):
            self.file.seek(self.offset + start * width)
            end = filled + length * width
            while filled < end:
                count = self.file.readinto(view[filled:end])
                if not count:
                    raise truncated("it ends before its array does")
                filled += count
        return buffer.view(self.dtype)

    def write(self, box: Box, values: NDArray[Any]) -> None:
        starts, _ = self._runs(box)
        runs = np.ascontiguousarray(values.transpose(self.order)).reshape(len(starts), -1).view(np.uint8)
        for start, run in zip(starts, runs, strict=True):
            self.file.seek(self.offset + start * self.dtype.itemsize)
            _write_all(self.file, run.data)

    def _runs(self, box: Box) -> tuple[list[int], int]:
        """Where each unbroken run of the box starts, and their common length."""
        starts = np.zeros(1, np.int64)
        length = stride = 1
        for axis in reversed(self.order):
            part = box[axis]
            if length == stride:
                starts += part.start * stride
                length *= part.stop - part.start
            else:
                starts = np.add.outer(np.arange(part.start, part.stop) * stride, starts).ravel()
            stride *= self.shape[axis]
        return starts.tolist(), length


def _write_all(file: io.FileIO, data: memoryview) -> None:
    try:
        while data:
            data = data[file.write(data) :]
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise DataError(f"the temporary folder has no room to unpack it: {_MORE_ROOM}") from error


def tiles(array: StoredArray, target_order: Axes) -> list[Box]:
    """Boxes of whole blocks that cover the array, shaped to have long runs in its own order and in the target's."""
    shape = array.shape
    tile = [min(block, size) for block, size in zip(array.block, shape, strict=True)]
    most = TILE_BYTES // array.dtype.itemsize
    if math.prod(tile) > 1:
        most = min(most, _MOST_BLOCKS_A_TILE * math.prod(tile))

    def run(order: Axes) -> tuple[int, int]:
        """The length of a run, and the axis that cuts it short."""
        length = 1
        for axis in reversed(order):
            length *= tile[axis]
            if tile[axis] < shape[axis]:
                break
        return length, axis

    while tuple(tile) != shape and 2 * math.prod(tile) <= most:
        _, axis = min(run(array.order), run(target_order))
        tile[axis] = min(2 * tile[axis], shape[axis])
    cuts = [
        [slice(start, min(start + step, size)) for start in range(0, size, step)]
        for step, size in zip(tile, shape, strict=True)
    ]
    return list(itertools.product(*cuts))


class Scratch(ExitStack):
    """Temporary files without names, which vanish on closing and also when the process is killed."""

    def __init__(self, progress: Progress = no_progress) -> None:
        super().__init__()
        self._progress = progress
        self._temporary: list[io.FileIO] = []

    def _new_file(self, size: int) -> io.FileIO:
        check_room("unpacking it in the temporary folder", size, Path(tempfile.gettempdir()), _MORE_ROOM)
        self._temporary.append(self.enter_context(tempfile.TemporaryFile(buffering=0)))  # noqa: SIM115
        return self._temporary[-1]

    def keep_only(self, needed: list[io.FileIO]) -> None:
        """Give back the disk space of the copies that were only steps on the way."""
        for file in self._temporary:
            if file not in needed:
                file.close()

    def _counted(self, pieces: Iterable[bytes], size: int) -> Iterator[bytes]:
        done = 0
        for piece in pieces:
            done += len(piece)
            self._progress(Step("unpacking (MiB)", min(done, size) >> 20, max(size >> 20, 1)))
            yield piece

    def unpack(self, pieces: Iterable[bytes], size: int) -> io.FileIO:
        file = self._new_file(size)
        for piece in self._counted(pieces, size) if size > QUIET_BYTES else pieces:
            _write_all(file, memoryview(piece))
        return file

    def reshaped(self, array: StoredArray, shape: tuple[int, ...]) -> StoredArray:
        """The same values under another shape, as `numpy.reshape` gives them: the last axis runs fastest."""
        if shape == array.shape:
            return array
        shared = min(len(shape), len(array.shape))
        if isinstance(array, RawArray) and shape[:shared] == array.shape[:shared]:  # but for trailing axes of length 1
            order = (*(axis for axis in array.order if axis < shared), *range(shared, len(shape)))
            return RawArray(array.file, array.offset, shape, array.dtype, order)
        raw = self.with_slowest(array, memory_order(len(array.shape), fortran=False))
        return RawArray(raw.file, raw.offset, shape, raw.dtype, memory_order(len(shape), fortran=False))

    def with_slowest(self, array: StoredArray, slowest: Axes) -> RawArray:
        """The array with these axes slowest in the file, copied only if it is not so already."""
        order = (*slowest, *(axis for axis in array.order if axis not in slowest))
        moved = [axis for axis in order if array.shape[axis] > 1] != [a for a in array.order if array.shape[a] > 1]
        return array if isinstance(array, RawArray) and not moved else self.reorder(array, order)

    def reorder(self, array: StoredArray, order: Axes) -> RawArray:
        """A copy in another memory order. Every value is read once."""
        size = math.prod(array.shape) * array.dtype.itemsize
        copy = RawArray(self._new_file(size), 0, array.shape, array.dtype, order)
        boxes = tiles(array, order)
        for done, box in enumerate(boxes, 1):
            copy.write(box, array.read(box))
            if size > QUIET_BYTES:
                self._progress(Step("ordering by snapshot", done, len(boxes)))
        return copy
