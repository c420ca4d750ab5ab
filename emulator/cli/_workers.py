"""The flags that say where the points of a study run."""

import argparse
from pathlib import Path

from emulator.cli import _options


def add_arguments(parser: argparse.ArgumentParser, *, with_fresh: bool = True) -> None:
    group = parser.add_argument_group("where the work runs")
    if with_fresh:
        group.add_argument("--fresh", action="store_true", help="compute again what an earlier run has kept in --out")
    add = group.add_mutually_exclusive_group().add_argument
    add("--jobs", type=_options.positive, metavar="N", help="processes on this machine (default: one for each core)")
    add("--cluster", metavar="ADDRESS", help="a Dask scheduler, such as tcp://HOST:8786; needs mlcf-link[cluster]")


def note_resumed(count: int, folder: Path | None) -> None:
    from emulator.output.console import note
    from emulator.sweep.runner import CACHE_FOLDER

    if count and folder:
        note(f"Took {count} finished point{'s' * (count > 1)} from {folder / CACHE_FOLDER}.")
