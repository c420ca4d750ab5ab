"""How the time and peak memory of `mlcf train` and `mlcf evaluate` grow with ten times the data."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path


def measure(*arguments: object) -> tuple[float, float]:
    """CPU seconds and peak resident MB of one command. This process stays small, as a child inherits its peak."""
    command = [sys.executable, "-m", "emulator", *map(str, arguments)]
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def show(label: str, small: tuple[float, float], large: tuple[float, float]) -> None:
    print(
        f"{label}: {small[0]:.1f} s to {large[0]:.1f} s ({large[0] / small[0]:.1f} times), "
        f"{small[1]:.0f} MB to {large[1]:.0f} MB"
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        small, large, model = (Path(folder) / name for name in ("small.npy", "large.npy", "model"))
        measure("generate", "--out", small, "--snapshots", 5000, "--seed", 1)
        measure("generate", "--out", large, "--snapshots", 50_000, "--seed", 2)
        measure("train", small, "--out", model, "--iterations", 1, "--embedding", "pca")  # compiles the kernels
        training = [measure("train", large, "--out", model, "--samples", samples) for samples in (4000, 40_000)]
        show("train, 4,000 to 40,000 samples", *training)
        show("evaluate, 5,000 to 50,000 snapshots", *(measure("evaluate", model, data) for data in (small, large)))


if __name__ == "__main__":
    main()
