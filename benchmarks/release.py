"""Racing an earlier release, which is installed in an environment of its own."""

import argparse
import os
from pathlib import Path


def add_release_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--release", type=Path, metavar="PYTHON", help="the interpreter of an environment to race")


def release_command(python: Path) -> list[str]:
    """The start of a command for that interpreter, which then cannot import this checkout by accident."""
    return ["env", "-u", "PYTHONPATH", os.fspath(python), "-P"]
