"""Racing an earlier release, which is installed in an environment of its own."""

import argparse
import os
import shlex
from pathlib import Path

from tests.servers import Station


def add_release_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--release", type=Path, metavar="PYTHON", help="the interpreter of an environment to race")


def release_command(python: Path) -> list[str]:
    """The start of a command for that interpreter, which then cannot import this checkout by accident."""
    return ["env", "-u", "PYTHONPATH", os.fspath(python), "-P"]


def release_station(python: Path, folder: Path, **settings: object) -> Station:
    """A base station of that release. The shell drops this interpreter from the front of the usual command."""
    wrapper = ["sh", "-c", f'shift; exec {shlex.join(release_command(python))} "$@"', "sh"]
    return Station(folder, wrapper=wrapper, **settings)
