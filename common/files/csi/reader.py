"""Opening a CSI file."""

import io
import math
import os
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Self

import numpy as np

from common.errors import DataError
from common.files.csi.formats import MATLAB_V5, MATLAB_V73, list_contents
from common.files.csi.layout import resolve_layout
from common.files.csi.limits import SMALL_ARRAY_BYTES, check_declared
from common.files.csi.options import ReadOptions
from common.files.csi.snapshots import CSINET_OFFSET, StoredSnapshots
from common.files.csi.storage import Scratch
from common.files.csi.survey import Survey, check_finite, survey
from common.files.csi.tracks import without_gaps
from common.files.csi.variables import Variable, choose_variable
from common.types import Complex, Integers, Json, Progress, no_progress

_NO_OPTIONS = ReadOptions()
_MOST_LISTED = 12


class CsiFile:
    """The usable snapshots of a file, [snapshot, rx, subcarrier, tx], read on demand. Threads may share one.

    Tracks lie one after another, each `track_length` snapshots long. Without a time axis that is None.
    """

    def __init__(
        self,
        name: str,
        file_format: str,
        variable: Variable,
        stored: StoredSnapshots,
        found: Survey,
        scratch: Scratch,
        *,
        keep_zeros: bool,
    ) -> None:
        self.name = name
        self._format = file_format
        self._variable = variable
        self._stored = stored
        self._found = found
        self._scratch = scratch
        zeros = found.zero_snapshots[:0] if keep_zeros else found.zero_snapshots
        skipped, self.track_length = without_gaps(stored.count, zeros, stored.layout.track_length)
        self._usable_before_skipped = skipped - np.arange(len(skipped))
        self.shape: tuple[int, ...] = (stored.count - len(skipped), *stored.layout.snapshot_shape)
        self.dtype = stored.dtype
        snapshots, rx, subcarriers, tx = self.shape
        tracks = (
            f" in {_counted(snapshots // n, 'track')} of {_counted(n, 'time')}," if (n := self.track_length) else ""
        )
        self.description = (
            f"{name}: {file_format}, {variable} read as {stored.layout}: "
            f"{_counted(snapshots, 'snapshot')}{tracks} of {rx} rx, {subcarriers} subcarriers and {tx} tx."
        )
        self.warnings = [f"{name}: {warning}" for warning in _warnings(stored, found, keep_zeros)]
        if more := len(skipped) - len(zeros):
            self.warnings.append(f"{name}: {more:,} more were skipped, so that no track has a gap in its times")

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: slice | Integers, /) -> Complex:
        if isinstance(index, slice):
            wanted = np.arange(*index.indices(len(self)))
        else:
            given = np.asarray(index)
            if given.ndim != 1 or (given.size and given.dtype.kind not in "iu"):
                raise TypeError("snapshots are chosen by a slice or by a 1-D array of integers")
            if given.size and not -len(self) <= int(given.min()) <= int(given.max()) < len(self):
                raise IndexError(f"an index is outside the {len(self)} snapshots")
            wanted = given.astype(np.int64) % len(self)
        with _named_errors(self.name):
            return self._stored.read(wanted + np.searchsorted(self._usable_before_skipped, wanted, side="right"))

    def summary(self) -> Json:
        snapshots, rx, subcarriers, tx = self.shape
        layout = self._stored.layout
        return {
            "snapshots": snapshots,
            "track_length": self.track_length,
            "rx": rx,
            "subcarriers": subcarriers,
            "tx": tx,
            "zero_snapshots": len(self._found.zero_snapshots),
            "null_subcarriers": len(self._found.null_subcarriers),
            "format": self._format,
            "variable": self._variable.name or None,
            "axes": ",".join(layout.labels if layout.times else layout.axes),
            "stored_shape": list(self._variable.shape),
            "stored_dtype": self._variable.type_name,
            "mean_gain": self._found.mean_gain,
            "description": self.description,
            "warnings": list(self.warnings),
        }

    def close(self) -> None:
        self._scratch.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def open_csi(
    path: str | os.PathLike[str],
    options: ReadOptions = _NO_OPTIONS,
    *,
    name: str | None = None,
    progress: Progress = no_progress,
    keep_zeros: bool = False,
) -> CsiFile:
    """Open a file of any supported format and check its values. Every failure is a DataError.

    `name` stands for the path in messages. `keep_zeros` keeps all-zero snapshots in place, as a reconstruction
    needs if it is to line up with its original.
    """
    name = os.fspath(path) if name is None else name
    scratch = Scratch(progress)
    try:
        with _named_errors(name):
            file = scratch.enter_context(_open_regular(Path(path)))
            file_format, entries = list_contents(file, os.fstat(file.fileno()).st_size)
            variable = choose_variable(entries, options)
            stored = _load(variable, options, scratch, progress, matlab=file_format in (MATLAB_V5, MATLAB_V73))
            found = survey(stored, variable, progress)
            if len(found.zero_snapshots) == stored.count and not keep_zeros:
                offset = " once CsiNet's 0.5 is removed" if stored.layout.csinet else ""
                raise DataError(
                    f"all {stored.count:,} snapshots of {variable} are zero{offset}, so none is usable. "
                    "Check how it was saved; if it is a reconstruction, mlcf convert --keep-zeros reads it"
                )
            return CsiFile(name, file_format, variable, stored, found, scratch, keep_zeros=keep_zeros)
    except BaseException:
        scratch.close()
        raise


@contextmanager
def _named_errors(name: str) -> Iterator[None]:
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


def _open_regular(path: Path) -> io.FileIO:
    mode = path.stat().st_mode
    if stat.S_ISDIR(mode):
        raise DataError("it is a directory: name one file in it")
    if not stat.S_ISREG(mode):
        raise DataError("it is a pipe or a device, and CSI is read more than once: save it to a file first")
    return io.FileIO(path)


def _load(
    variable: Variable, options: ReadOptions, scratch: Scratch, progress: Progress, *, matlab: bool
) -> StoredSnapshots:
    check_declared(str(variable), variable.declared_bytes, variable.stored_bytes)
    if not math.prod(variable.shape):
        raise DataError(f"{variable} is empty: save at least one snapshot")
    try:
        layout = resolve_layout(variable, options, matlab=matlab)
    except DataError:
        # No flag can cure NaN, so it is named first wherever looking for it is quick.
        if variable.is_complex and variable.shape and variable.declared_bytes <= SMALL_ARRAY_BYTES:
            check_finite(variable, variable.load(scratch))
        raise
    with Scratch(progress) as unpacked:
        stored = StoredSnapshots(variable, variable.load(unpacked), layout, scratch)
        if stored.reads_in_place:
            scratch.enter_context(unpacked.pop_all())
    return stored


def _warnings(stored: StoredSnapshots, found: Survey, keep_zeros: bool) -> Iterator[str]:
    layout = stored.layout
    _, subcarriers, tx = layout.snapshot_shape
    if layout.warning:
        yield layout.warning
    if zeros := len(found.zero_snapshots):
        yield f"{zeros} of {stored.count} snapshots are all zero and were {'kept' if keep_zeros else 'skipped'}"
    if zeros == stored.count:
        return
    if not found.has_phase:
        yield "every imaginary part is zero: check that the phase was saved"
    if nulls := found.null_subcarriers:
        yield f"{len(nulls)} of {subcarriers} subcarriers are null in every snapshot ({_listing(nulls)})"
    if nulls := found.null_tx:
        yield f"{len(nulls)} of {tx} tx antennas are zero in every snapshot ({_listing(nulls)})"
    # The first bin of the unitary DFT is the mean over the delays, times the root of their number.
    if layout.csinet and abs(found.mean_first_subcarrier) / math.sqrt(subcarriers) > CSINET_OFFSET / 2:
        yield "the values are not centred on 0.5, as CsiNet's are: if they have no offset, use --axes with reim"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _listing(indices: Sequence[int]) -> str:
    return "counting from 0: " + ", ".join(map(str, indices[:_MOST_LISTED])) + ", ..." * (len(indices) > _MOST_LISTED)
