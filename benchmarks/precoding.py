"""Zero-forcing against one batched solve of NumPy's."""

from collections.abc import Sequence

import numpy as np

from benchmarks.timing import drops, milliseconds
from common import zero_forcing
from common.core.types import Complex
from emulator.output.console import print_table


def by_solve(ues: Sequence[Complex]) -> Complex:
    """Hᴴ (H Hᴴ)⁻¹ on all subcarriers at once. It fails if two UEs have one direction, or one has no channel."""
    rows = np.stack([ue[0] for ue in ues], axis=1)
    beams = np.linalg.solve(rows @ rows.conj().swapaxes(1, 2), rows)
    beams *= 1 / np.sqrt(len(ues) * np.vecdot(beams, beams).real)[..., None]
    return beams.conj().swapaxes(1, 2)


def main() -> None:
    rows = []
    for count in 4, 8, 16:
        groups = [list(drops(count, seed, azimuth_spread_deg=60).astype(complex)) for seed in range(20)]
        ms = milliseconds({"solve": (by_solve, groups), "ours": (zero_forcing, groups)})
        gap = max(np.abs(by_solve(group) - zero_forcing(group)).max() for group in groups)
        rows.append((count, f"{ms['solve']:.2f}", f"{ms['ours']:.2f}", f"{ms['ours'] / ms['solve']:.2f}", f"{gap:.0e}"))
    print_table(("UEs", "Batched solve (ms)", "Ours (ms)", "Ours / solve", "Largest difference"), rows)


if __name__ == "__main__":
    main()
