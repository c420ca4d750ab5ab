"""Any stored array as complex snapshots [n, rx, subcarrier, tx]."""

import math
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from common.files.csi.layout import Layout
from common.files.csi.storage import Axes, RawArray, Scratch, StoredArray
from common.files.csi.variables import Variable, part_fields
from common.types import Complex, Integers

CSINET_OFFSET = 0.5
_RESULT_AXES = ("rx", "subcarrier", "tx", "reim")


def components(values: NDArray[Any]) -> list[NDArray[Any]]:
    """A compound array as its real and its imaginary part; any other as it is."""
    fields = part_fields(values.dtype)
    return [values[field] for field in fields] if fields else [values]


class StoredSnapshots:
    """Every snapshot of a variable, the zero ones too. Each is one run of bytes in the file or in a copy of it."""

    def __init__(self, variable: Variable, parts: Sequence[StoredArray], layout: Layout, scratch: Scratch) -> None:
        self.layout = layout
        self.count = layout.size("snapshot")
        exact_in_single = np.can_cast(variable.number, np.float32) and not layout.csinet
        self.dtype = np.dtype(np.complex64 if exact_in_single else np.complex128)
        counting = tuple(axis for axis, name in enumerate(layout.axes[: len(variable.shape)]) if name == "snapshot")
        counting = tuple(sorted(counting, key=lambda axis: axis in layout.times))
        self._parts = [_by_snapshot(part, counting, scratch) for part in parts]
        self.reads_in_place = any(used is part for used, part in zip(self._parts, parts, strict=True))
        self._lock = threading.Lock()

    def read(self, index: Integers) -> Complex:
        result = np.empty((len(index), *self.layout.snapshot_shape), self.dtype)
        if not len(index):
            return result
        firsts = np.flatnonzero(np.diff(index, prepend=-2) != 1)
        starts, lengths = index[firsts], np.diff(firsts, append=len(index))
        pieces = [piece for part in self._parts for piece in components(self._read_part(part, starts, lengths))]
        # A long double beyond the range of a double becomes infinity, which opening then reports.
        with np.errstate(over="ignore", invalid="ignore"):
            if pieces[0].dtype.kind == "c":
                result[...] = pieces[0][..., 0]
            else:
                result.real, result.imag = pieces[0][..., 0], pieces[-1][..., -1]
            if self.layout.csinet:
                return np.ascontiguousarray(np.fft.fft(result - CSINET_OFFSET * (1 + 1j), axis=2, norm="ortho"))
        return result

    def _read_part(self, part: RawArray, starts: Integers, lengths: Integers) -> NDArray[Any]:
        """[n, rx, subcarrier, tx, reim] in the stored type."""
        width = math.prod(part.shape) // self.count
        with self._lock:
            values = part.read_runs((starts * width).tolist(), (lengths * width).tolist())
        axes, sizes = self.layout.axes, self.layout.sizes
        if self.layout.csinet and len(part.shape) < len(axes):
            stored = list(axes[1:])  # flattened in C order, whatever the order of the file
        else:
            stored = [axes[axis] for axis in part.order if axis < len(axes) and axes[axis] != "snapshot"]
        stored += [name for name in _RESULT_AXES if name not in stored]
        size = dict(zip(axes, sizes, strict=True))
        values = values.reshape(-1, *(size.get(name, 1) for name in stored))
        return values.transpose(0, *(1 + stored.index(name) for name in _RESULT_AXES))


def _by_snapshot(array: StoredArray, counting: Axes, scratch: Scratch) -> RawArray:
    """The array with the axes that count snapshots slowest, copied only if it is not so already."""
    order = (*counting, *(axis for axis in array.order if axis not in counting))

    def longer_than_one(axes: Axes) -> list[int]:
        return [axis for axis in axes if array.shape[axis] > 1]

    if isinstance(array, RawArray) and longer_than_one(array.order) == longer_than_one(order):
        return array
    return scratch.reorder(array, order)
