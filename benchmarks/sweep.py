"""The wall-clock time of a whole `mlcf run` of 8 points, plots included, with one job and with two."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SCENARIO = """
slots = 500
[training]
codec = "pca"
[feedback]
period = 5
[[ues]]
count = 32
speed_kmh = 3
[sweep]
feedback.delay = [0, 1, 2, 3, 4, 5, 6, 7]
"""
ROUNDS = 3
_BUSY = 0.9


def measure(jobs: int, scenario: str = SCENARIO) -> tuple[float, bytes]:
    """Seconds and the JSON of a run into a new folder, so that nothing is resumed."""
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "sweep.toml").write_text(scenario)
        command = [sys.executable, "-m", "emulator", "run", str(file), f"--jobs={jobs}", f"--out={folder}", "--json"]
        start, before = time.perf_counter(), os.times()
        done = subprocess.run(command, capture_output=True, check=True)
        seconds, after = time.perf_counter() - start, os.times()
        used = after.children_user + after.children_system - before.children_user - before.children_system
        if jobs == 1 and used < _BUSY * seconds:
            print(f"One job got only {used / seconds:.0%} of a core: the machine is too busy for this ratio to hold")
        return seconds, done.stdout


def main() -> None:
    measure(1, SCENARIO.replace("500", "2"))  # compiles the kernels
    rounds = [(measure(1), measure(2)) for _ in range(int(sys.argv[1]) if sys.argv[1:] else ROUNDS)]
    alone, together = (statistics.median(seconds for seconds, _ in runs) for runs in zip(*rounds, strict=True))
    same = len({document for runs in rounds for _, document in runs}) == 1
    print(f"--jobs 1: {alone:.1f} s, --jobs 2: {together:.1f} s, {alone / together:.2f} times as fast")
    print("The JSON is", "the same" if same else "DIFFERENT")


if __name__ == "__main__":
    main()
