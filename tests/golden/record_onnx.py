"""Record imported models and their reports: `python -m tests.golden.record_onnx FOLDER`.

Run it into a new folder when their halves or payloads get a new format. Older folders stay as they are.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from onnx import helper

import mlcf_link as ml
from tests.pairs import graph, saved

FOLDER = Path(__file__).parent / "onnx-1"
LAYOUTS = {
    "eigenvectors": ({"input_axes": "reim,tx,subband", "bits": 3, "conjugate": True, "swap_ports": "2,4"}, 32, 2),
    "angle-delay": ({"input": "angle-delay", "taps": 3, "input_offset": 0.5, "input_scale": 0.1, "bits": 6}, 48, 1),
}
"""The options, the values of an input, and the rank."""


def main(folder):
    folder.mkdir()
    channels = ml.generate(100, seed=0, profile="C", antennas=8, subcarriers=8, rx=2)
    for name, (options, size, rank) in LAYOUTS.items():
        axes = np.linalg.qr(np.random.default_rng(0).standard_normal((size, size))).Q.astype(np.float32)
        nodes = [helper.make_node("MatMul", ["x", "axes"], ["y"])]
        halves = [graph(nodes, ["batch", size], ["batch", size], axes=each) for each in (axes, axes.T.copy())]
        with tempfile.TemporaryDirectory() as scratch:
            model = ml.wrap(*saved(Path(scratch), *halves), like=channels, **options)
        ml.save_model(model, folder / f"{name}.model")
        (reports := ml.encode(model, channels[:2], rank=rank)).save(folder / f"{name}.reports")
        np.savez_compressed(
            folder / f"{name}.npz", channels=channels[:2], decoded=np.complex64(ml.decode(model, reports))
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
