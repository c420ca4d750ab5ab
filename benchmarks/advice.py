"""How often the reader's advice about axes is right, on drops, tracks and directions saved in a random order of axes.

The advice was tuned on the seeds from 10,000 on. The seeds below those only measure it.
"""

import argparse
import re
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from common import ChannelConfig, DataError, ReadOptions, open_csi
from common.mimo.metrics import subband_layers
from emulator.generated import Drawing

KINDS = ("drops", "tracks", "directions")


def draw(kind: str, seed: int) -> np.ndarray:
    """[snapshot, rx, subcarrier, tx], [track, time, rx, subcarrier, tx] or [snapshot, layer, subband, tx]."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    antennas, rx = pick(4, 8, 8, 16, 16, 32, 32, 64), pick(1, 1, 2, 4)
    config = ChannelConfig(
        profile=pick("A", "B", "C", "D", "E", "uma", "uma", "umi"),
        azimuth_spread_deg=pick(0, 60, 60),
        antennas=antennas,
        polarization=pick("single", "cross"),
        panel_rows=pick(1, 1, 2) if antennas > 8 else 1,
        rx=min(rx, antennas // 2),
        subcarriers=pick(32, 48, 52, 72) if kind == "directions" else pick(12, 16, 18, 24, 32, 48, 52, 108),
        spacing_khz=pick(30, 180, 180, 360),
        speed_kmh=pick(3, 10, 30, 30, 60),
    )
    estimates = {"seed": seed, "estimation_snr": pick(None, None, 20, 10), "random_phase": pick(*[False] * 5, True)}
    if kind == "tracks":
        drawing = Drawing(tracks=pick(3, 7, 8, 12, 20), snapshots=pick(10, 14, 20, 24, 40), **estimates)
        return drawing.draw(config).values.reshape(drawing.tracks, drawing.snapshots, *config.shape)
    drops = Drawing(snapshots=pick(14, 22, 32, 60, 64, 100, 200), **estimates).draw(config).values
    if kind == "drops":
        return drops
    rows = subband_layers(drops, min(pick(1, 1, 2, 4), config.rx), 4)[0]
    return (rows * np.exp(-1j * np.angle(rows[..., pick(0, -1), None]))).astype(np.complex64)


def shuffled(values: np.ndarray, seed: int) -> np.ndarray:
    """In a random order of its axes, and in two cases of three without those of length 1."""
    rng = np.random.default_rng(seed)
    values = values.squeeze() if rng.random() < 2 / 3 else values
    return values.transpose(rng.permutation(values.ndim))


def outcome(path: Path, meant: np.ndarray) -> str:
    """What becomes of a user who gives no flags, and then takes the first order that is offered."""
    snapshots = meant.reshape(-1, *meant.shape[-3:])
    try:
        with open_csi(path) as data:
            message = " ".join(each for each in data.warnings if "--axes" in each).partition("If it was read right")[0]
            if np.array_equal(data[:], snapshots) and not re.search("suggest --", message):
                return "read right, but doubted" if message else "read right"
    except DataError as error:
        message = str(error)
    if not (offer := re.search(r"--(axes|layout) ([a-z,]*[a-z])( --uplink)?", message)):
        return "asked" if message else "read wrong in silence"
    with open_csi(path, ReadOptions(**{offer[1]: offer[2]}, uplink=bool(offer[3]))) as data:
        times = meant.shape[1] if meant.ndim == 5 else None
        is_right = np.array_equal(data[:], snapshots) and data.track_length == times
    return "right offer" if is_right else "wrong offer"


def measure(kind: str, seeds: range, orders: int = 3) -> Counter[str]:
    """The outcomes of `orders` orders of each seed's set."""
    outcomes: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as folder:
        for seed in seeds:
            meant = draw(kind, seed)
            for order in range(orders):
                np.save(path := Path(folder, "csi.npy"), shuffled(meant, seed * orders + order))
                outcomes[outcome(path, meant)] += 1
    return outcomes


def false_alarms(kind: str, seeds: range) -> int:
    """How many sets draw a doubt about their axes although they are saved in the default order."""
    with tempfile.TemporaryDirectory() as folder:
        count, path = 0, Path(folder, "csi.npy")
        for seed in seeds:
            np.save(path, meant := draw(kind, seed))
            count += outcome(path, meant) != "read right"
    return count


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--sets", type=int, default=100, help="of each kind")
    args = parser.parse_args()
    for kind in KINDS:
        outcomes = measure(kind, seeds := range(args.first_seed, args.first_seed + args.sets))
        print(f"{kind}, {outcomes.total()} files:", ", ".join(f"{n} {text}" for text, n in outcomes.most_common()))
        print(f"  In the default order, {false_alarms(kind, seeds)} of {args.sets} sets are doubted.")


if __name__ == "__main__":
    main()
