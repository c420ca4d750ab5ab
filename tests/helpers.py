"""What tests of several packages share."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def outside_file(name):
    """A channel file that others made, from the folder in MLCF_TEST_DATA. Without it the test skips."""
    folder = os.environ.get("MLCF_TEST_DATA")
    if not folder or not (Path(folder) / name).exists():
        pytest.skip(f"needs the outside file {name}: set MLCF_TEST_DATA to the folder that holds it")
    return Path(folder) / name


def mlcf(*arguments, status=0, **options):
    """Run the real command and check its exit status."""
    command = [sys.executable, "-m", "emulator", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done
