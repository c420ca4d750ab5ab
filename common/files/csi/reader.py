"""Opening a CSI file: choose the variable, reshape it, name its axes, correct its values, and check them."""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Self

import numpy as np

from common.cautions.causes import likely_cause
from common.cautions.figures import Assessment, assess
from common.cautions.giveaway import measure_giveaway, offset_text, sample_of
from common.cautions.scenes import stillness
from common.core.errors import DataError
from common.core.messages import Message, setting
from common.core.types import Complex, Integers, Json, Progress, no_progress
from common.files.csi.advice import Advisor
from common.files.csi.corrections import CorrectedSnapshots
from common.files.csi.folder import open_folder
from common.files.csi.formats import named_errors, open_variable
from common.files.csi.layout import UnclearAxesError, resolve_layout
from common.files.csi.limits import SMALL_ARRAY_BYTES, check_declared
from common.files.csi.options import ReadOptions
from common.files.csi.snapshots import StoredSnapshots
from common.files.csi.storage import Scratch
from common.files.csi.survey import Survey, check_finite, survey
from common.files.csi.tracks import ordered_in_time, series_length_of, without_gaps
from common.files.csi.variables import Variable, reshaped
from common.mimo.metrics import SUBBAND_ROWS

_NO_OPTIONS = ReadOptions()
_MOST_LISTED = 12


class CsiFile:
    """The usable snapshots of a file, [snapshot, rx, subcarrier, tx], read on demand. Threads may share one.

    Tracks lie one after another, each `track_length` snapshots long. Without a time axis that is None.
    `series_length` also counts the neighbours in time that were folded into plain snapshots.
    With `holds_directions` the file has an axis layer or subband, and its layers stand in the place of rx.
    With `rows_are_subbands` each row is a whole subband.
    `assessment` says why figures from this data would mislead; `warnings` has its cautions and all else that is odd.
    """

    def __init__(
        self,
        name: str,
        file_format: str,
        variable: Variable,
        stored: CorrectedSnapshots,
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
        skipped, self.track_length = without_gaps(len(stored), zeros, stored.layout.track_length)
        self.series_length = self.track_length or series_length_of(stored.layout, skipped)
        self._usable_before_skipped = skipped - np.arange(len(skipped))
        self.shape: tuple[int, ...] = (len(stored) - len(skipped), *stored.shape[1:])
        self.dtype = stored.dtype
        self.tx_in_angles = stored.layout.csinet
        self.rows_are_subbands = "subband" in stored.layout.labels
        self.holds_directions = self.rows_are_subbands or "layer" in stored.layout.labels
        sample = sample_of(self)
        giveaway = measure_giveaway(sample)
        cause = likely_cause(
            sample, giveaway, from_delays=stored.from_delays, numbers=stored.subcarriers, removed=stored.offset
        )
        self.assessment = Assessment(giveaway, list(filter(None, (stored.layout.warning, cause, stillness(self)))))
        warnings = [*_oddities(stored, found, keep_zeros, len(skipped) - len(zeros)), *self.assessment.cautions]
        self.warnings = [Message(f"{name}: {warning}", warning) for warning in warnings]

    @property
    def description(self) -> str:
        """How the file was read, in a sentence."""
        snapshots, rx, subcarriers, tx = self.shape
        steps = f", with {' and '.join(self._stored.said)}" if self._stored.said else ""
        length = self.track_length
        tracks = f", in {counted(snapshots // length, 'track')} of {counted(length, 'time')}," if length else ""
        antennas = counted(rx, "layer") if "layer" in self._stored.layout.labels else f"{rx} rx"
        rows = f"{subcarriers} {'subbands' if self.rows_are_subbands else 'subcarriers'}"
        return (
            f"{self.name}: {self._format}, {self._variable} read as {self._stored.layout}{steps}: "
            f"{counted(snapshots, 'snapshot')}{tracks} of {antennas}, {rows} and {tx} tx."
        )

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
        with named_errors(self.name):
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
            "axes": ",".join(layout.labels if layout.times or self.holds_directions else layout.axes),
            "stored_shape": list(self._variable.stored_shape or self._variable.shape),
            "stored_dtype": self._variable.type_name,
            "mean_gain": self._found.mean_gain,
            "description": self.description,
            "warnings": list(self.warnings),
            **assess(self, 1 if self.rows_are_subbands else SUBBAND_ROWS).as_dict(),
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
    """Open a file of any supported format, or a folder of them, and check its values. Every failure is a DataError.

    `name` stands for the path in messages. `keep_zeros` keeps all-zero snapshots in place, as a reconstruction
    needs if it is to line up with its original.
    """
    name = os.fspath(path) if name is None else name
    scratch = Scratch(progress)
    try:
        with named_errors(name):
            file_format, variable = open_chosen(Path(path), options, scratch, progress)
            stored = CorrectedSnapshots(_arrange(variable, options, scratch), options)
            found = survey(stored, variable, progress)
            if len(found.zero_snapshots) == len(stored) and not keep_zeros:
                whose = "CsiNet's " * (stored.layout.csinet and options.offset is None)
                offset = f" once {whose}{offset_text(stored.offset)} is removed" if stored.offset else ""
                raise DataError(
                    f"all {len(stored):,} snapshots of {variable} are zero{offset}, so none is usable. "
                    "Check how it was saved; if it is a reconstruction, mlcf convert --keep-zeros reads it"
                )
        return CsiFile(name, file_format, variable, stored, found, scratch, keep_zeros=keep_zeros)
    except BaseException:
        scratch.close()
        raise


def open_chosen(path: Path, options: ReadOptions, scratch: Scratch, progress: Progress) -> tuple[str, Variable]:
    """The format of a file or folder, and the variable that `options` choose, under the shape that they give it."""
    if path.is_dir():
        file_format, variable = open_folder(path, options, progress)
    else:
        file_format, variable = open_variable(path, options, scratch)
    check_declared(str(variable), variable.declared_bytes, variable.stored_bytes)
    if not math.prod(variable.shape):
        raise DataError(f"{variable} is empty: save at least one snapshot")
    return file_format, reshaped(variable, options.reshape) if options.reshape else variable


def _arrange(variable: Variable, options: ReadOptions, scratch: Scratch) -> StoredSnapshots:
    """The variable as snapshots. Any doubt about its axes is the `warning` of their layout."""
    parts = variable.load(scratch)
    advisor = Advisor(variable, parts, options)
    try:
        layout = resolve_layout(variable, options)
    except UnclearAxesError as error:
        # No flag can cure NaN, so it is named first wherever looking for it is quick.
        if variable.is_complex and variable.shape and variable.declared_bytes <= SMALL_ARRAY_BYTES:
            check_finite(variable, parts)
        raise DataError(f"{error}. {Message(advisor.after_refusal(error.refused)).marked}") from None
    in_matlabs_order = variable.from_matlab and not (variable.stored_shape or variable.stacked_axes)
    layout = ordered_in_time(layout, advisor.evidence(layout), first_is_fastest=in_matlabs_order and bool(layout.times))
    layout = replace(layout, warning=next(advisor.doubts(layout), None))
    return StoredSnapshots(variable, parts, layout, scratch)


def _oddities(stored: CorrectedSnapshots, found: Survey, keep_zeros: bool, beside_gaps: int) -> Iterator[str]:
    count, _, subcarriers, tx = stored.shape
    layout = stored.layout
    long = [axis for axis in layout.counting if layout.sizes[axis] > 1]
    if long != sorted(long) and layout.labels[long[-1]] == "snapshot":
        yield (
            f"neighbours along axis {long[-1]} (counting from 0) are nearly equal, as times are, so it runs fastest "
            f"among the snapshots. Call it time in {setting('axes')} to read it as tracks"
        )
    if zeros := len(found.zero_snapshots):
        yield f"{zeros} of {count} snapshots are all zero and were {'kept' if keep_zeros else 'skipped'}"
    if beside_gaps:
        yield f"{beside_gaps} more were skipped, so that no track has a gap in its times"
    if zeros == count:
        return
    if not found.has_phase:
        yield "every imaginary part is zero: check that the phase was saved"
    if nulls := found.null_subcarriers:
        yield f"{len(nulls)} of {subcarriers} subcarriers are null in every snapshot ({_listing(nulls)})"
    if nulls := found.null_tx:
        yield f"{len(nulls)} of {tx} tx antennas are zero in every snapshot ({_listing(nulls)})"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _listing(indices: Sequence[int]) -> str:
    return "counting from 0: " + ", ".join(map(str, indices[:_MOST_LISTED])) + ", ..." * (len(indices) > _MOST_LISTED)
