"""A folder with one file for each snapshot, as measurement campaigns save them."""

import re
from collections.abc import Iterator
from pathlib import Path

from common.errors import DataError
from common.files.csi.formats import named_errors, open_variable
from common.files.csi.options import ReadOptions
from common.files.csi.stacks import stacked
from common.files.csi.storage import Scratch
from common.files.csi.variables import Variable, quoted
from common.types import Progress, Step

_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".hdf")
_QUIET_FILES = 2000


def open_folder(folder: Path, options: ReadOptions, progress: Progress) -> tuple[str, Variable]:
    """What to call the folder's format, and its files as one variable whose first axis counts them."""
    visible = [path for path in folder.iterdir() if not path.name.startswith(".")]
    files = [path for path in visible if not path.is_dir()]
    files = sorted([path for path in files if path.suffix.lower() in _SUFFIXES] or files, key=_natural_order)
    if not files:
        raise DataError("it is a directory with no files in it: name a file, or the folder that holds the files")

    def members(_: Scratch) -> Iterator[tuple[str, Variable]]:
        for done, path in enumerate(files, 1):
            with Scratch() as scratch:
                with named_errors(quoted(path.name)):
                    variable = open_variable(path, options, scratch)[1]
                yield quoted(path.name), variable
            if len(files) > _QUIET_FILES:
                progress(Step("reading files", done, len(files)))

    with Scratch() as scratch, named_errors(quoted(files[0].name)):
        file_format, first = open_variable(files[0], options, scratch)
    others = f", not its {len(visible) - len(files):,} other entries" * (len(visible) > len(files))
    span = f"{quoted(files[0].name)} to {quoted(files[-1].name)}{others}"
    # Each file is held to the limit of expansion when its turn comes.
    variable = stacked(first, (len(files),), len(files) * first.stored_bytes, members)
    return f"a folder of {len(files):,} {file_format} files ({span})", variable


def _natural_order(path: Path) -> tuple[list[str | int], str]:
    """Numbers count by value, so that csi_2 comes before csi_10."""
    words = re.split("([0-9]+)", path.stem.casefold())
    return [int(word) if place % 2 else word for place, word in enumerate(words)], path.name
