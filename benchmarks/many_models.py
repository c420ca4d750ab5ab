"""A BS with an imported model of its own in each of 32 cells: `python -m benchmarks.many_models`.

It times reports to one of those cells and to all in turn, and those of a `dft` cell in between and beside graphs that
stall. Times are medians by the wall clock, since the graphs run in other processes.
"""

import argparse
import itertools
import statistics
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from common import Model, TrainOptions, train
from common.codecs.external.codec import frame_of, learned
from common.codecs.external.graph_pool import MAX_POOL_MEMORY
from common.codecs.external.layout import InputOptions
from common.codecs.external.quantizer import LatentQuantizer
from common.files.model_file import model_to_bytes
from common.training.wrapping import wrap_pair
from tests.pair_kinds import parsed
from tests.pairs import TEST, TRAIN, saved, sign_graphs
from tests.servers import Station

_ROUNDS, _STALLED = 20, 4
_NETWORK = "(float[N, {}] x) => (float[N, {}] y) {{ a = MatMul(x, first) b = Tanh(a) y = MatMul(b, second) }}"
_STALLING = """(float[N, 64] x) => (float[N, 832] y) {
    most = ReduceMax<keepdims = 0>(x) go = Greater(most, half)
    term = Loop<body = b (int64 n, bool on, float a) => (bool still, float c) { still = Identity(on) c = Sin(a) }>(
        rounds, go, most)
    flat = MatMul(x, axes) y = Add(flat, term) }"""


def models(count: int, folder: Path) -> tuple[list[Model], list[Model]]:
    """Networks of 460,000 weights at each end, and some whose decoder never ends if its latent has a 1."""
    frame = frame_of(wrap_pair(*saved(folder, *sign_graphs()), TRAIN[:4], InputOptions()).spec)
    frame = replace(frame, layout=frame.layout.changed(input_shape=(832,)))
    rng, signs = np.random.default_rng(0), LatentQuantizer(np.zeros(64), np.ones(64), np.array([0.0, 1]))

    def network(inputs: int, outputs: int) -> bytes:
        first, second = (rng.standard_normal(shape, np.float32) / 20 for shape in [(inputs, 512), (512, outputs)])
        return bytes(parsed(_NETWORK.format(inputs, outputs), first=first, second=second).SerializeToString())

    def stalling() -> bytes:
        axes = rng.standard_normal((64, 832), np.float32)
        return bytes(parsed(_STALLING, axes=axes, half=np.float32(0.5), rounds=2**60).SerializeToString())

    def model(decoder: bytes) -> Model:
        return Model.from_learned(learned("onnx", frame, 52, signs, network(832, 64), decoder), {})

    return [model(network(64, 832)) for _ in range(count)], [model(stalling()) for _ in range(_STALLED)]


def processor_time(processes: list[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=32)
    count, slots, times = parser.parse_args().models, itertools.count(), defaultdict(list)
    with tempfile.TemporaryDirectory() as folder, Station(Path(folder, "bs"), log_level="warning") as bs:
        imported, stalling = models(count, Path(folder))
        cells = {f"cell-{number}": model for number, model in enumerate(imported)}
        reports = {}
        for cell, model in (cells | {"dft": train(TRAIN[:20], TrainOptions(codec="dft"), baselines=False)}).items():
            bs.deploy(model, cell, ["ue"])
            reports[cell] = model.encode(TEST[0])

        def timed(name: str, cell: str) -> None:
            started = time.perf_counter()
            bs.report(cell, "ue", replace(reports[cell], slot=next(slots))).raise_for_status()
            times[name].append(1e3 * (time.perf_counter() - started))

        server = psutil.Process(bs.process.pid)
        processes, spent = [server, *server.children(True)], dict.fromkeys(["one", "all"], 0.0)
        for _ in range(_ROUNDS):  # the cases take turns, so that a busy moment hits them alike
            for name, visited in ("one", ["cell-0"] * count), ("all", list(cells)):
                spent[name] -= processor_time(processes)
                for cell in visited:
                    timed(name, cell)
                spent[name] += processor_time(processes)
                for cell in visited[::4]:
                    timed(name, cell)
                    timed(f"dft beside {name}", "dft")
        memory = [sum(p.memory_full_info().pss for p in own) / 2**20 for own in ([server], server.children(True))]

        for number, model in enumerate(stalling):
            bs.ok("POST", "/v1/models", content=model_to_bytes(model))
            reports[number] = replace(reports["cell-0"], model=model.id, payload=b"\xff" * 8)
        with ThreadPoolExecutor(_STALLED) as threads:
            stalled = [threads.submit(bs.report, "cell-0", "ue", reports[number]) for number in range(_STALLED)]
            while not any(each.done() for each in stalled):
                timed("dft beside stalls", "dft")
        assert all("takes more than" in each.result().text for each in stalled)

    first = {"all": "one", "dft beside all": "dft beside one", "dft beside stalls": "dft beside one"}
    for name, taken in times.items():
        median = statistics.median(taken)
        ratio = f", {median / statistics.median(times[first[name]]):.2f} times '{first[name]}'" if name in first else ""
        print(f"{name}: {median:.2f} ms{ratio}. The longest of {len(taken)} took {max(taken):.0f} ms")
    one, every = (1e3 * spent[name] / (_ROUNDS * count) for name in ("one", "all"))
    print(f"Processor time of BS and graphs: {one:.2f} ms a report to one, and {every / one:.2f} times that to all")
    print(f"The BS holds {memory[0]:.0f} MiB, and its graphs {memory[1]:.0f} of at most {MAX_POOL_MEMORY >> 20}")


if __name__ == "__main__":
    main()
