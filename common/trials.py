"""Where a codec tries its settings out. There are no test snapshots here, so no choice can depend on the test."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from common.codecs import Rate, TrainOptions, get_codec
from common.codecs.points import Trained, Trial
from common.evaluation import round_trip
from common.metrics import decibels
from common.model import Model
from common.types import Complex, Progress, Snapshots


class Trials:
    """Models of the codec in `options`, learned from `training` and judged on `validation`.

    Both are [snapshot, rx, subcarrier, tx]. `name` appears in the progress, and `models` keeps all that were trained.
    """

    def __init__(
        self, name: str, options: TrainOptions, training: Snapshots, validation: Complex, progress: Progress
    ) -> None:
        self.name, self.options, self.training, self.validation = name, options, training, validation
        self._progress = progress
        self.models: list[Trained] = []

    def train(self, variant: str = "", **changes: Any) -> Trained:
        """A model with these `changes` to the options. `variant` tells it from the others in the progress."""
        stage = f"training {self.name} {variant}".strip()
        started = time.perf_counter()
        model = self.learn(self.options.changed(**changes), lambda step: self._progress(replace(step, stage=stage)))
        self.models.append(Trained(model, time.perf_counter() - started))
        return self.models[-1]

    def learn(self, options: TrainOptions, progress: Progress) -> Model:
        """The codec's bare result, for snapshots that have unit power already."""
        learned = get_codec(options.codec).train(self.training[:], self.validation, options, progress)
        return Model.from_learned(learned.named(options), {})

    def validate(self, model: Model, rate: Rate) -> Trial:
        """The loss and the largest payload on the validation snapshots."""
        trip = round_trip(model, self.validation, rate)
        loss = float(np.mean([known.loss(true) for known, true in zip(trip.decoded, self.validation, strict=True)]))
        return Trial(decibels(loss) if trip.decoded[0].has_phases else loss, max(trip.payload_bits))
