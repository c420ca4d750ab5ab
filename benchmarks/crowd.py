"""The two large load tests, each with a model swap half-way. It exits with 1 if one fails or misses its mark."""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import drops
from common import TrainOptions, save_model, train
from emulator.load.verdict import print_summary

_RUNS = {
    "tail": "--ues 1000 --duration 60",
    "crowd": "--ues 10000 --cells 4 --rate 0.1 --duration 120 --workers 2 --processes 2",
}
_MOST_P99_OVER_P50 = 25


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Further flags go to `mlcf load`.")
    parser.add_argument("run", choices=_RUNS)
    args, flags = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as folder:
        for seed in 0, 1:  # the default sizes, with less time spent on learning
            options = TrainOptions(embedding="pca", iterations=2, seed=seed)
            save_model(
                train(drops(1100, seed, azimuth_spread_deg=60), options, baselines=False), Path(folder) / str(seed)
            )
        models = [f"--model={folder}/{seed}" for seed in (0, 1)]
        command = [sys.executable, "-m", "emulator", "load", *_RUNS[args.run].split(), *flags, *models, "--json"]
        result = json.loads(subprocess.run(command, stdout=subprocess.PIPE).stdout or sys.exit(1))
    print_summary(result)
    print(f"p99 is {(tail := result['p99_ms'] / result['p50_ms']):.1f} times p50.")
    sys.exit(not result["passed"] or (args.run == "tail" and tail > _MOST_P99_OVER_P50))


if __name__ == "__main__":
    main()
