"""What the benchmarks share."""

import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from common import ChannelConfig, Model, TrainOptions, draw_drops, train
from common.core.types import Complex
from common.mimo.metrics import unit_power


def drops(count: int, seed: int, **config: Any) -> Complex:
    return unit_power(draw_drops(ChannelConfig(**config), count, np.random.default_rng(seed)))


def paper_model() -> Model:
    """48 x 32, a ratio of 1/16 and k = 50."""
    return train(drops(1100, 0), TrainOptions(neighbors=50, embedding="pca"), baselines=False)


def milliseconds(
    cases: Mapping[str, tuple[Callable[[Any], object], Sequence[Any]]], rounds: int = 9
) -> dict[str, float]:
    """Median CPU time for one input. The cases take turns, so that a busy moment hits them alike."""
    times: dict[str, list[float]] = {name: [] for name in cases}
    for _ in range(rounds + 1):
        for name, (function, inputs) in cases.items():
            start = time.process_time()
            for value in inputs:
                function(value)
            times[name].append(1000 * (time.process_time() - start) / len(inputs))
    return {name: statistics.median(taken[1:]) for name, taken in times.items()}  # the first round compiles
