"""Zero-forcing against a loop of pseudo-inverses over the subcarriers."""

from collections.abc import Sequence

import numpy as np

from benchmarks.timing import drops, milliseconds
from common import zero_forcing
from common.types import Complex
from emulator.console import print_table


def by_loop(ues: Sequence[Complex]) -> Complex:
    beams = np.array([np.linalg.pinv(rows) for rows in np.stack([ue[0] for ue in ues], axis=1)])
    return beams / np.linalg.norm(beams, axis=1, keepdims=True) / np.sqrt(len(ues))


def main() -> None:
    rows = []
    for count in 4, 8, 16:
        groups = [list(drops(count, seed, azimuth_spread_deg=60).astype(complex)) for seed in range(20)]
        ms = milliseconds({"loop": (by_loop, groups), "ours": (zero_forcing, groups)})
        gap = max(np.abs(by_loop(group) - zero_forcing(group)).max() for group in groups)
        rows.append((count, f"{ms['loop']:.2f}", f"{ms['ours']:.2f}", f"{ms['loop'] / ms['ours']:.1f}", f"{gap:.0e}"))
    print_table(("UEs", "Loop (ms)", "Ours (ms)", "Speed-up", "Largest difference"), rows)


if __name__ == "__main__":
    main()
