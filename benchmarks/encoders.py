"""The codecs of directions on urban drops of 4 x 52 x 32 and one thread, with --release against an earlier release.

Each side trains its own models. They then take turns on the same unseen drops, and CPU time is counted.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from benchmarks.release import add_release_argument, release_command
from benchmarks.timing import drops, milliseconds
from common.mimo.eigen import strongest_layers
from emulator.output.console import print_table

# It answers each line [codec, rank, drops] with times and scores. It uses only names that every release has.
_RACER = """
import functools, json, pathlib, sys, time, numpy as np, mlcf_link as ml
from common import Rate
from common.metrics import unit_power
from common.slot import Transmission
folder = pathlib.Path(sys.argv[1])
test = unit_power(ml.generate(int(sys.argv[2]), preset="urban", seed=int(sys.argv[3])))
folder.mkdir(parents=True, exist_ok=True)
load = functools.cache(ml.load_model)  # the first round then prepares every table that a model uses
for line in sys.stdin:
    codec, rank, count = json.loads(line)
    if not (path := folder / codec).exists():
        training = ml.generate(4000 if codec == "atlas" else 500, preset="urban", seed=1)
        ml.save_model(ml.train(training, codec=codec, target="precoder", facts={"ports": "8x2"}), path)
    model, rate, channels = load(path), Rate(budget=256 if codec == "atlas" else None, rank=rank), test[:count]
    model.decode(model.encode(channels[0], rate))
    start = time.process_time()
    reports = [model.encode(h, rate) for h in channels]
    middle = time.process_time()
    decoded = [model.decode(report) for report in reports]
    times = [1000 * taken / count for taken in (middle - start, time.process_time() - middle)]
    sgcs = np.mean([known.score(h).sgcs for known, h in zip(decoded, channels)])
    alone = np.mean([Transmission([k], rank_snr_db=10).score([h], 10)["achieved"] for k, h in zip(decoded, channels)])
    print(json.dumps([*times, sgcs, alone]), flush=True)
"""


def ask(racer: subprocess.Popen[str], *question: object) -> list[float]:
    print(json.dumps(question), file=racer.stdin, flush=True)
    return json.loads(racer.stdout.readline())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_release_argument(parser)
    parser.add_argument("--models", type=Path, help="a folder that keeps the trained models between runs")
    parser.add_argument("--drops", type=int, default=200, help="to score on")
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--ranks", default="1,2,4,auto")
    args = parser.parse_args()
    pythons = {"this": [sys.executable]} | ({"release": release_command(args.release)} if args.release else {})
    kernel = {"": (lambda h: strongest_layers(h, 2, 4), list(drops(50, 0, preset="urban").astype(complex)))}
    rows = []
    with ExitStack() as stack:
        folder = args.models or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        commands = [[*p, "-c", _RACER, folder / side, str(args.drops), str(args.seed)] for side, p in pythons.items()]
        racers = [stack.enter_context(subprocess.Popen(command, **pipes)) for command in commands]
        for codec in "type1", "etype2", "atlas":
            for rank in args.ranks.split(","):
                scores = [ask(racer, codec, rank, args.drops if rank != "auto" else 20)[2:] for racer in racers]
                rounds = [[ask(racer, codec, rank, 20)[:2] for racer in racers] for _ in range(5)]
                encode, decode = (statistics.median(each[0][step] for each in rounds) for step in (0, 1))
                row = [codec, rank, f"{encode:.2f}", f"{decode:.2f}", f"{encode / milliseconds(kernel, 3)['']:.1f}"]
                if args.release:
                    row += [f"{statistics.median(old[s] / new[s] for new, old in rounds):.1f}" for s in (0, 1)]
                    (sgcs, rate), (old_sgcs, old_rate) = scores
                    row += ["", ""] if rank == "auto" else [f"{sgcs - old_sgcs:+.4f}", f"{rate / old_rate - 1:+.1%}"]
                rows.append(row)
    against = ["Encodes faster by", "Decodes faster by", "SGCS", "One UE's Shannon rate"] * bool(args.release)
    print_table(["Codec", "Rank", "Encode ms", "Decode ms", "Encode / eigenvectors", *against], rows)


if __name__ == "__main__":
    main()
