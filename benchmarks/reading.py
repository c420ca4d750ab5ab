"""The reader: how the time for a folder grows with its files, and how often its advice about axes is right."""

import itertools
import re
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

from common import ChannelConfig, DataError, ReadOptions, draw_drops, open_csi

CHANNELS = [
    {},
    {"profile": "C", "azimuth_spread_deg": 60},
    {"profile": "D", "azimuth_spread_deg": 60},
    {"profile": "B", "antennas": 64, "subcarriers": 32, "azimuth_spread_deg": 60},
    {"profile": "uma", "polarization": "cross"},
    {"profile": "umi", "antennas": 8, "subcarriers": 100, "rx": 2},
    {"preset": "urban"},
]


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


def outcome(path: Path, expected: np.ndarray) -> str:
    """What becomes of a user who gives no flags, and then tries those that the message offers."""
    try:
        with open_csi(path) as data:
            message = " ".join(data.warnings).partition("If it was read right")[0]
            if np.array_equal(data[:], expected):
                return "right, but doubted" if message else "right as it is"
    except DataError as error:
        message = str(error)
    for place, (flag, value) in enumerate(re.findall(r"--(axes|layout) ([a-z,]*[a-z])", message)):
        with open_csi(path, ReadOptions(**{flag: value})) as data:
            if np.array_equal(data[:], expected):
                return "a later offer is right" if place else "the first offer is right"
    return "no offer is right" if message else "read wrong in silence"


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        small, large = folder_seconds(Path(name), (2_000, 20_000))
        print(f"A folder of 2,000 files: {small:.2f} s; of 20,000: {large:.2f} s, {large / small:.1f} times as long")
        outcomes: Counter[str] = Counter()
        for settings in CHANNELS:
            drops = draw_drops(ChannelConfig(**settings), 200, np.random.default_rng(1))
            stored = drops if drops.shape[1] > 1 else drops[:, 0]
            for order in itertools.permutations(range(stored.ndim)):
                if 0 in (order[0], order[-1]):  # snapshots first or last
                    np.save(Path(name) / "csi.npy", stored.transpose(order))
                    outcomes[outcome(Path(name) / "csi.npy", drops)] += 1
        print(f"Generated sets saved in {outcomes.total()} orders of their axes, and opened without flags:")
        for text, count in outcomes.most_common():
            print(f"{count:4}  {text}")


if __name__ == "__main__":
    main()
