"""A folder with one file for each snapshot or batch of snapshots, as measurement campaigns save them."""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

from common.core.errors import DataError
from common.core.types import Progress, Step
from common.files.csi.formats import named_errors, open_variable
from common.files.csi.options import ReadOptions
from common.files.csi.stacks import as_complex_if_any, joined, stacked
from common.files.csi.storage import Scratch
from common.files.csi.variables import Variable, quoted

_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".hdf")
_QUIET_FILES = 2000


def open_folder(folder: Path, options: ReadOptions, progress: Progress) -> tuple[str, Variable]:
    """What to call the folder's format, and its files as one variable whose first axis counts them.

    If the last file differs from the first along one axis, they are batches, and are joined along that axis instead.
    """
    with os.scandir(folder) as listing:
        visible = {entry.name: entry.is_dir() for entry in listing if not entry.name.startswith(".")}
    files = [name for name, is_folder in visible.items() if not is_folder]
    files = sorted([name for name in files if name.lower().endswith(_SUFFIXES)] or files, key=_natural_order)
    if not files:
        raise DataError("it is a directory with no files in it: name a file, or the folder that holds the files")

    def members(_: Scratch) -> Iterator[tuple[str, Variable]]:
        for done, name in enumerate(files, 1):
            with Scratch() as scratch:
                with named_errors(quoted(name)):
                    variable = open_variable(folder / name, options, scratch)[1]
                yield quoted(name), variable
            if len(files) > _QUIET_FILES:
                progress(Step("reading files", done, len(files)))

    def header(name: str) -> tuple[str, Variable]:
        with Scratch() as scratch, named_errors(quoted(name)):
            return open_variable(folder / name, options, scratch)

    (file_format, first), (_, last) = header(files[0]), header(files[-1])
    others = f", not its {len(visible) - len(files):,} other entries" * (len(visible) > len(files))
    span = f"{quoted(files[0])} to {quoted(files[-1])}{others}"
    # Each file is held to the limit of expansion when its turn comes.
    differing = [axis for axis, (one, other) in enumerate(zip(first.shape, last.shape, strict=False)) if one != other]
    if len(differing) == 1 and len(first.shape) == len(last.shape) and (len(first.shape) > 2 or options.axes):
        (axis,), batches = differing, [header(name)[1] for name in files]
        length = sum(math.prod(batch.shape[axis : axis + 1]) for batch in batches)
        variable = joined(first, axis, length, sum(batch.stored_bytes for batch in batches), members)
        span += f", joined along their axis {axis}"
    else:
        variable = as_complex_if_any(stacked(first, (len(files),), len(files) * first.stored_bytes, members), options)
    return f"a folder of {len(files):,} {file_format} files ({span})", variable


def _natural_order(name: str) -> tuple[str, str]:
    """Numbers count by value, so that csi_2 comes before csi_10."""
    return re.sub("[0-9]+", lambda number: number[0].zfill(24), name.casefold()), name
