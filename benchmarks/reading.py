"""The reader: how the time for a folder grows with its files."""

import itertools
import tempfile
import time
from pathlib import Path

import numpy as np

from common import open_csi


def folder_seconds(root: Path, counts: tuple[int, ...]) -> list[float]:
    """The least of five openings of each folder, taken in turns so that all meet the same machine."""
    random = np.random.default_rng(0)
    for count in counts:
        (root / str(count)).mkdir()
        for number in range(count):
            snapshot = random.standard_normal((48, 16), np.float32).view(np.complex64)
            np.save(root / str(count) / f"csi_{number}.npy", snapshot)
    best = [np.inf] * len(counts)
    for _, (place, count) in itertools.product(range(5), enumerate(counts)):
        start = time.process_time()
        open_csi(root / str(count)).close()
        best[place] = min(best[place], time.process_time() - start)
    return best


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        small, large = folder_seconds(Path(name), (2_000, 20_000))
        print(f"A folder of 2,000 files: {small:.2f} s; of 20,000: {large:.2f} s, {large / small:.1f} times as long")


if __name__ == "__main__":
    main()
