"""How often the 95% interval of a gain with file traffic holds the gain that many seeds give together.

    python -m benchmarks.coverage [--seeds 40] [--drops 4] [--slots 300] [--load 0.7] [--whole]

Each seed is a whole study of `ideal` against eType II, with its own search for the load. The network is one static drop
of 9 cells. With `--whole` it is the default one of 21 cells, whose UEs move, and that takes four times as long.
"""

import argparse
import warnings

import numpy as np

import mlcf_link as ml
from emulator.network import NetworkPlan
from emulator.output.console import note, print_table

SEED_OF_THE_DROP, CELLS = 1000, 9
FIGURES = {"upt_mbps": np.mean, "upt_p5_mbps": lambda mbps: np.percentile(mbps, 5)}


def small_drop() -> np.ndarray:
    """Three neighbouring sites of the default network with their UEs: [ue, cell, rx, subcarrier, tx]."""
    network = NetworkPlan().network
    ues = [network.ue(SEED_OF_THE_DROP, 0, number) for number in range(10 * network.cells)]
    return np.array([[ue.link(cell)(0) for cell in range(CELLS)] for ue in ues if ue.gains.argmax() < CELLS])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"seeds": 40, "drops": 4, "slots": 300, "load": 0.7, "jobs": 1}.items():
        parser.add_argument(f"--{name}", type=type(default), default=default)
    parser.add_argument("--whole", action="store_true")
    settings = vars(parser.parse_args())
    if not settings.pop("whole"):
        settings |= {"channels": small_drop(), "preset": "urban"}
    warnings.simplefilter("ignore", ml.MlcfWarning)
    studies = []
    for seed in range(1, settings.pop("seeds") + 1):
        studies.append(ml.network(codecs="etype2,ideal", traffic="ftp", **settings, seed=seed).results)
        note(f"seed {seed}: {studies[-1][1]['gains']['upt_mbps']}")
    baseline, ideal = (np.concatenate([row["ue_mbps"] for row in rows]) for rows in zip(*studies, strict=True))
    table = []
    for key, figure in FIGURES.items():
        pooled = figure(ideal) / figure(baseline) - 1
        gains = [row["gains"][key] for _, row in studies if key in row["gains"]]
        intervals = np.array([gain["interval"] for gain in gains if gain["interval"]]).reshape(-1, 2)
        held = np.count_nonzero((intervals[:, 0] <= pooled) & (pooled <= intervals[:, 1]))
        spread, width = np.std([gain["gain"] for gain in gains], ddof=1), np.median(np.diff(intervals))
        table.append([key, f"{pooled:+.1%}", f"{100 * spread:.1f}", len(intervals), held, f"{100 * width:.1f}"])
    print_table(
        ["Gain in", "Pooled", "Standard deviation", "Intervals", "That hold it", "Median width"],
        table,
        title=f"{len(studies)} seeds with {len(baseline):,} files. Deviations and widths are in points.",
    )


if __name__ == "__main__":
    main()
