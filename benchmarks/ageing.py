"""What prediction and memory cost the UE, against a plain atlas encode of the same snapshots."""

from collections.abc import Callable

import numpy as np

from benchmarks.timing import milliseconds
from common import ChannelConfig, FeedbackRate, Model, TrainOptions, draw_drops, train
from common.channel import add_estimation_noise, draw_tracks
from common.core.snapshots import as_snapshots
from common.core.types import Complex
from common.prediction import Predictor
from emulator.output.console import print_table

CONFIG = ChannelConfig(preset="urban", rx=2, speed_kmh=30, indoor_share=0)
RATE = FeedbackRate(budget=128)
STEP_S = 5e-3


def reporting(model: Model | None, *, predicts: bool, remembers: bool) -> Callable[[Complex], None]:
    """A UE's work on each estimate. It starts afresh with each track, so the cost of starting counts too."""

    def report(track: Complex) -> None:
        predictor, state = Predictor(), None
        for estimate in track:
            if predicts:
                predictor.observe(estimate)
                estimate = predictor.predict(1)
            if model:
                _, state = model.encoder.step(estimate, RATE, state=state if remembers else None)

    return report


def main() -> None:
    rng, times_s = np.random.default_rng(0), np.arange(40) * STEP_S
    drops, learning = draw_drops(CONFIG, 2000, rng), as_snapshots(draw_tracks(CONFIG, 40, times_s, rng))
    tracks = list(add_estimation_noise(draw_tracks(CONFIG, 3, times_s, rng), 20, rng))
    rows = []
    for target in "precoder", "channel":
        options = TrainOptions(codec="atlas", target=target)
        plain = train(drops, options, baselines=False)
        with_memory = train(drops, options.changed(memory=True), tracks=learning, baselines=False)
        cases = {
            "a plain encode": reporting(plain, predicts=False, remembers=False),
            "prediction alone": reporting(None, predicts=True, remembers=False),
            "prediction and the encode": reporting(plain, predicts=True, remembers=False),
        }
        if with_memory.spec.memory:
            cases["prediction and the encode with memory"] = reporting(with_memory, predicts=True, remembers=True)
        ms = milliseconds({name: (case, tracks) for name, case in cases.items()}, rounds=3)
        for name, taken in ms.items():
            rows.append((target, name, f"{taken / len(times_s):.2f}", f"{taken / ms['a plain encode']:.2f}"))
    print_table(("Target", "128 bits, 2 x 52 x 32", "An estimate (ms)", "Plain encodes"), rows)


if __name__ == "__main__":
    main()
