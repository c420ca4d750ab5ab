"""MLCF against batched NumPy and, with --release, its encoder against an earlier release on the same model files."""

import argparse
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.release import add_release_argument, release_command
from benchmarks.timing import drops, milliseconds
from common import Model, TrainOptions, save_model, train
from common.codecs.shared.columns import to_columns
from common.core.packing import array_from_map, unpack
from common.core.types import Complex, Real
from emulator.output.console import print_table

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


def in_numpy(half: bytes, source: str, target: str, k: int) -> Callable[[Real], Real]:
    """Theorem 2 for all columns at once, with the Gram matrix prepared. It neither checks nor quantizes."""
    landmarks, partners = (array_from_map(unpack(half)["arrays"][name]).astype(float) for name in (source, target))
    gram, diagonal = landmarks @ landmarks.T, np.arange(k)

    def transfer(columns: Real) -> Real:
        inner = columns @ landmarks.T
        near = np.argpartition(gram.diagonal() - 2 * inner, k, axis=1)[:, :k]
        own = 0.5 * np.sum(columns**2, axis=1, keepdims=True) - np.take_along_axis(inner, near, axis=1)
        system = gram[near[:, :, None], near[:, None]] + own[:, :, None] + own[:, None]
        system[:, diagonal, diagonal] *= 1.001
        weights = np.linalg.solve(system, np.ones(k))
        return ((weights / weights.sum(axis=1, keepdims=True))[:, None] @ partners[near])[:, 0]

    return transfer


def against_numpy(model: Model, k: int, channels: Complex) -> str:
    compress, expand = in_numpy(model.encoder_half, "high", "low", k), in_numpy(model.decoder_half, "low", "high", k)
    columns = list(map(to_columns, channels))
    cases = {
        "encode": (model.encode, list(channels)),
        "NumPy encode": (compress, columns),
        "decode": (model.decode, list(map(model.encode, channels))),
        "NumPy decode": (expand, list(map(compress, columns))),
    }
    ms = milliseconds(cases, 3)
    figures = (f"{step} {ms[step]:.3f} ms, {ms[f'NumPy {step}'] / ms[step]:.1f}" for step in ("encode", "decode"))
    return f"k = {k}: {' and '.join(figures)} times as fast as batched NumPy"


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
            print(against_numpy(model, k, test))
    print_table(("k", "Encoder", "ms", "Times ours", "NMSE (dB)"), rows)


if __name__ == "__main__":
    main()
