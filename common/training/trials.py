"""Training and validating the models among which a codec chooses its operating points."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from common.codecs import FeedbackRate, TrainOptions, get_codec
from common.codecs.points import Entry, Skipped, Trained, ValidationScore
from common.core.types import Complex, Progress, Snapshots
from common.evaluation.scoring import round_trip
from common.feedback.model import Model
from common.mimo.metrics import decibels
from common.training.column_points import column_entries


class TrainingTrials:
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

    def validate(self, model: Model, rate: FeedbackRate) -> ValidationScore:
        """The loss and the largest payload on the validation snapshots."""
        trip = round_trip(model, self.validation, rate)
        loss = float(np.mean([known.loss(true) for known, true in zip(trip.decoded, self.validation, strict=True)]))
        return ValidationScore(decibels(loss) if trip.decoded[0].has_phases else loss, max(trip.payload_bits))

    def column_points(self, budgets: Sequence[int]) -> Iterator[Entry | Skipped]:
        return column_entries(self, budgets)
