"""MLCF encode against batched NumPy and, with --release, against an earlier release on the same model files."""

import argparse
import statistics
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.release import add_release_argument, release_command
from benchmarks.timing import drops, milliseconds
from common import Model, TrainOptions, save_model, train
from common.codecs.columns import to_columns
from common.packing import array_from_map, unpack
from common.types import Complex, Real
from emulator.console import print_table

# It prints its NMSE, and then the milliseconds of an encode each time that it reads a line.
_RACER = """
import sys, time, numpy as np
from common import Rate, evaluate, load_model
model, channels = load_model(sys.argv[1]), np.load(sys.argv[2])
print(evaluate(model, channels, Rate(bits=4))["nmse_db"], flush=True)
for _ in sys.stdin:
    start = time.process_time()
    for channel in channels:
        model.encode(channel)
    print(1000 * (time.process_time() - start) / len(channels), flush=True)
"""


def numpy_ms(model: Model, k: int, channels: Complex) -> float:
    """Theorem 2 for all columns at once, with the Gram matrix prepared. It neither checks nor quantizes."""
    arrays = unpack(model.encoder_half)["arrays"]
    high, low = (array_from_map(arrays[name]).astype(float) for name in ("high", "low"))
    gram, diagonal = high @ high.T, np.arange(k)

    def compress(channel: Complex) -> Real:
        columns = to_columns(channel)
        inner = columns @ high.T
        near = np.argpartition(gram.diagonal() - 2 * inner, k, axis=1)[:, :k]
        half = 0.5 * np.sum(columns**2, axis=1, keepdims=True) - np.take_along_axis(inner, near, axis=1)
        system = gram[near[:, :, None], near[:, None]] + half[:, :, None] + half[:, None]
        system[:, diagonal, diagonal] *= 1.001
        weights = np.linalg.solve(system, np.ones(k))
        return np.einsum("nk,nkd->nd", weights / weights.sum(axis=1, keepdims=True), low[near])

    return milliseconds({"numpy": (compress, list(channels))}, 3)["numpy"]


def race(commands: dict[str, list[str]], *files: Path) -> dict[str, tuple[float, float]]:
    """Each racer's median milliseconds and its NMSE. They take turns."""
    with ExitStack() as stack:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        racers = {
            name: stack.enter_context(subprocess.Popen([*command, "-c", _RACER, *files], **pipes))
            for name, command in commands.items()
        }
        nmse_db = {name: float(racer.stdout.readline()) for name, racer in racers.items()}
        times: dict[str, list[float]] = {name: [] for name in racers}
        for _ in range(21):
            for name, racer in racers.items():
                print(file=racer.stdin, flush=True)
                times[name].append(float(racer.stdout.readline()))
    return {name: (statistics.median(times[name]), nmse_db[name]) for name in racers}


def main() -> None:
    add_release_argument(parser := argparse.ArgumentParser(description=__doc__))
    release = parser.parse_args().release
    commands = {"ours": [sys.executable]} | ({"release": release_command(release)} if release else {})
    test, rows = drops(100, 1), []
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder) / "model", Path(folder) / "test.npy"
        np.save(files[1], test)
        for k in 50, 70:
            model = train(drops(1100, 0), TrainOptions(neighbors=k, embedding="pca", iterations=3))
            save_model(model, files[0])
            results = race(commands, *files)
            ours = results["ours"][0]
            rows += [(k, name, f"{ms:.3f}", f"{ms / ours:.2f}", f"{db:.4f}") for name, (ms, db) in results.items()]
            rows.append((k, "batched NumPy", f"{(ms := numpy_ms(model, k, test)):.3f}", f"{ms / ours:.2f}", ""))
    print_table(("k", "Encoder", "ms", "Times ours", "NMSE (dB)"), rows)


if __name__ == "__main__":
    main()
