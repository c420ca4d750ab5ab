"""What `evaluate` adds to an imported pair, over the cost of the eigenvectors: `python -m benchmarks.imported MODEL`.

The floor is what any script has to do: find the eigenvectors, run both graphs in this process, and take the SGCS.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import onnxruntime

import mlcf_link as ml
from common import evaluate
from common.codecs.external.codec import frame_of
from emulator.sweep.task import one_thread


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path, help="from `mlcf import`, for the eigenvectors of the urban preset")
    model, channels = ml.load_model(parser.parse_args().model), ml.generate(2000, preset="urban", seed=2)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    halves = [
        onnxruntime.InferenceSession(model.arrays(half)["graph"].tobytes(), options) for half in ("encoder", "decoder")
    ]
    batches = np.array_split(frame_of(model.spec).layout.to_inputs(ml.eigenvectors(channels)), 32)

    def graphs() -> None:
        for values in batches:
            for half in halves:
                (values,) = half.run(None, {half.get_inputs()[0].name: values})

    def numpy_eigenvectors() -> None:
        for part in np.array_split(channels, 32):
            subbands = part.reshape(-1, 4, 13, 4, 32).swapaxes(1, 2).reshape(-1, 16, 32)
            np.linalg.eigh(subbands @ subbands.conj().mT)[1][..., -1:].conj().mT @ subbands

    rivals = {
        "NumPy's eigenvectors": numpy_eigenvectors,
        "eigenvectors": lambda: ml.eigenvectors(channels),
        "graphs": graphs,
        "evaluate": lambda: evaluate(model, channels),
    }
    best = dict.fromkeys(rivals, np.inf)
    with one_thread():
        for name in [*rivals] * 5:  # by the wall clock, since the graphs of a model run in other processes
            started = time.perf_counter()
            rivals[name]()
            best[name] = min(best[name], 1e3 * (time.perf_counter() - started) / len(channels))
    print(", ".join(f"{name} {ms:.3f} ms" for name, ms in best.items()), "a snapshot")
    overhead = best["evaluate"] - best["graphs"] - best["eigenvectors"]
    ours, numpy = (overhead / best[name] for name in ("eigenvectors", "NumPy's eigenvectors"))
    print(f"Beyond the graphs and the eigenvectors: {ours:.2f} times those again, or {numpy:.2f} times NumPy's")


if __name__ == "__main__":
    main()
