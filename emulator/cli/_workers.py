"""The flags that say where the points of a study run."""

import argparse

from emulator.cli import _options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("where the work runs").add_mutually_exclusive_group().add_argument
    add("--jobs", type=_options.positive, metavar="N", help="processes on this machine (default: one for each core)")
    add("--cluster", metavar="ADDRESS", help="a Dask scheduler, such as tcp://HOST:8786; needs mlcf-link[cluster]")
