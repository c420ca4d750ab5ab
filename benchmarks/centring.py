"""Atlas at 32, 128 and 256 ports: what its training takes, and its SGCS at rank 1 beside eType II's at equal bits.

Each size trains in a process of its own, with memory and on drops that are drawn on demand, as a network does.
"""

import argparse
import multiprocessing
import resource
import sys
import time

import numpy as np

from common import ChannelConfig, FeedbackRate, Model, TrainOptions, train
from common.core.types import Complex, Real
from common.training.holdout import snapshots_to_draw
from common.training.learning import without_memory
from emulator.generated import DropsOnDemand
from emulator.output.console import print_table

_COMBINATIONS = 1, 3


def score(model: Model, test: Complex, rate: FeedbackRate) -> tuple[Real, int, float]:
    """Each drop's SGCS, the most bits, and the CPU time of one report in ms."""
    model.encode(test[0], rate)
    start = time.process_time()
    reports = [model.encode(channel, rate) for channel in test]
    taken = 1000 * (time.process_time() - start) / len(test)
    decoded = model.decode_batch(reports)
    sgcs = np.array([known.score(channel).sgcs for known, channel in zip(decoded, test, strict=True)])
    return sgcs, max(known.payload_bits for known in decoded), taken


def measure(ports: int, args: argparse.Namespace) -> list[str]:
    channel = ChannelConfig(preset="urban", antennas=ports, **({"panel_rows": 4, "subarray": 3} if ports > 32 else {}))
    options = TrainOptions(codec="atlas", target="precoder", memory=True, centring=args.centring)
    drops = DropsOnDemand(channel, snapshots_to_draw(options, channel.shape, on_demand=True), args.seed)
    atlas = without_memory(train(drops, options, baselines=False, auto_rank=False))
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    is_centred = bool(atlas.training["details"]["centred_on"])
    row = [ports, atlas.training["snapshots"], is_centred, f"{time.process_time():.0f}", f"{peak_gb:.1f}"]
    test = DropsOnDemand(channel, args.drops, args.seed + 1)[:]
    for combination in _COMBINATIONS:
        codebook = TrainOptions(codec="etype2", ports=channel.ports, combination=combination)
        theirs, bits, _ = score(train(drops[:20], codebook, baselines=False, auto_rank=False), test, FeedbackRate())
        ours, _, taken = score(atlas, test, FeedbackRate(budget=bits))
        margin = 1.96 * np.std(ours - theirs, ddof=1) / np.sqrt(len(test))
        row += [bits, f"{theirs.mean():.3f}", f"{ours.mean():.3f}", f"{np.mean(ours - theirs):+.3f} ± {margin:.3f}"]
    return [*map(str, row), f"{taken:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ports", default="32,128,256")
    parser.add_argument("--centring", choices=("auto", "on", "off"), default="auto")
    parser.add_argument("--drops", type=int, default=1000, help="to score on")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        rows = pool.starmap(measure, [(int(ports), args) for ports in args.ports.split(",")], chunksize=1)
    scores = ["Bits", "eType II", "Atlas", "Lead"] * len(_COMBINATIONS)
    print_table(["Ports", "Drops", "Centred", "Training (CPU s)", "Peak (GB)", *scores, "Encode (ms)"], rows)


if __name__ == "__main__":
    main()
