"""What a new user waits for: compiling in `train --codec pca` and `demo`, and with --compare the README's comparison.

Compiling is the CPU time of a run with an empty kernel cache, less that of the same run again, in all its processes.
"""

import argparse
import os
import resource
import shutil
import subprocess
import sys
import tempfile

import numpy as np

from benchmarks.release import add_release_argument, release_command
from emulator.output.console import print_table

COMPILING = ["train train.npy --codec pca --out pca.model", "demo"]
COMPARE = "compare --preset urban --rank 1,2,4 --jobs 1"
_MLCF = "import sys; from emulator.cli import main; sys.exit(main())"


def cpu_seconds(python: list[str], command: str, folder: str) -> float:
    """Of `mlcf command` on one thread, with its files and its kernel cache in `folder`."""
    settings = {"NUMBA_CACHE_DIR": f"{folder}/kernels", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    arguments = [*python, "-c", _MLCF, *command.split()]
    subprocess.run(arguments, cwd=folder, env=os.environ | settings, capture_output=True, check=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def first_and_second(python: list[str], command: str) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        cpu_seconds(python, "generate --out train.npy --snapshots 2000 --seed 1", folder)
        first = cpu_seconds(python, command, folder)
        shutil.rmtree(f"{folder}/out", ignore_errors=True)  # or the second run would find its results kept
        return first, cpu_seconds(python, command, folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_release_argument(parser)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--compare", action="store_true", help="it takes several minutes a side, and gets one round")
    args = parser.parse_args()
    pythons = [[sys.executable], *([release_command(args.release)] if args.release else [])]
    rows = []
    for command, rounds in (dict.fromkeys(COMPILING, args.rounds) | {COMPARE: int(args.compare)}).items():
        if taken := [[first_and_second(python, command) for python in pythons] for _ in range(rounds)]:
            first, second = np.min(taken, axis=0).T  # a busy machine only ever adds time
            # In one long run, the machine's swings would swamp the difference.
            compiling = {"compiling": first - second} if command in COMPILING else {}
            for what, seconds in (compiling | {"a later run": second}).items():
                ratio = [f"{seconds[0] / seconds[1]:.2f}"] if args.release else []
                rows.append([command.split()[0], what, *(f"{each:.1f}" for each in seconds), *ratio])
    print_table(["Command", "Counted", "CPU seconds", *["The release's", "Ratio"] * bool(args.release)], rows)


if __name__ == "__main__":
    main()
