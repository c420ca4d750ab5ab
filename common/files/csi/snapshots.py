"""Any stored array as complex snapshots [n, rx, subcarrier, tx]."""

import math
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from common.core.types import Complex, Integers
from common.files.csi.layout import Layout
from common.files.csi.storage import RawArray, Scratch, StoredArray
from common.files.csi.variables import Variable, components

CSINET_OFFSET = 0.5

_RESULT_AXES = ("snapshot", "rx", "subcarrier", "tx", "reim")


class StoredSnapshots:
    """Every snapshot of a variable, the zero ones too. Each is one run of bytes in the file or in a copy of it."""

    def __init__(self, variable: Variable, parts: Sequence[StoredArray], layout: Layout, scratch: Scratch) -> None:
        self.layout = layout
        self.shape = (layout.size("snapshot"), *layout.snapshot_shape)
        self.dtype = np.dtype(np.complex64 if np.can_cast(variable.number, np.float32) else np.complex128)
        # Axes of one name fold with the last running fastest.
        within = [axis for axis in range(len(layout.sizes)) if axis not in layout.counting]
        self._within = sorted(within, key=lambda axis: _RESULT_AXES.index(layout.axes[axis]))
        self._parts = [scratch.with_slowest(scratch.reshaped(part, layout.sizes), layout.counting) for part in parts]
        scratch.keep_only([part.file for part in self._parts])
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return self.shape[0]

    def read(self, index: Integers) -> Complex:
        result = np.empty((len(index), *self.shape[1:]), self.dtype)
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
        return result

    def _read_part(self, part: RawArray, starts: Integers, lengths: Integers) -> NDArray[Any]:
        """[n, rx, subcarrier, tx, reim] in the stored type."""
        width = math.prod(part.shape) // len(self)
        with self._lock:
            values = part.read_runs((starts * width).tolist(), (lengths * width).tolist())
        stored = [axis for axis in part.order if axis in self._within]
        values = values.reshape(-1, *(part.shape[axis] for axis in stored))
        values = values.transpose(0, *(1 + stored.index(axis) for axis in self._within))
        return values.reshape(len(values), *self.shape[1:], -1)
