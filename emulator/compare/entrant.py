"""One codec's preparation. It holds training and validation snapshots only, so no choice can depend on the test."""

import time
from dataclasses import dataclass, replace
from typing import Any

from common.codecs import Rate, TrainOptions
from common.errors import MlcfError, SettingsError
from common.evaluation import round_trip
from common.metrics import nmse_db, squared_cosine_similarity
from common.model import Model
from common.training import train
from common.types import Complex, Json, Progress, Snapshots


@dataclass(frozen=True)
class Trained:
    model: Model
    seconds: float


@dataclass(frozen=True)
class Entry:
    """A model and bit setting to be scored. `budget` is None where the codec sets its own size."""

    budget: int | None
    trained: Trained
    rate: Rate
    setting: Json


@dataclass(frozen=True)
class Skipped:
    """`budget` is None if the reason does not concern one budget."""

    budget: int | None
    reason: str


@dataclass(frozen=True)
class Trial:
    loss: float
    """NMSE in dB, or 1 - SGCS for a model that conveys directions only."""
    most_bits: int


class Entrant:
    def __init__(
        self, name: str, options: TrainOptions, training: Snapshots, validation: Complex, progress: Progress
    ) -> None:
        self.name, self.options, self.training, self.validation = name, options, training, validation
        self._progress = progress
        self.models: list[Trained] = []

    def train(self, variant: str = "", **changes: Any) -> Trained:
        stage = f"training {self.name} {variant}".strip()
        options = self.options.model_copy(update=changes)
        started = time.perf_counter()
        model = train(self.training, options, progress=lambda step: self._progress(replace(step, stage=stage)))
        if options.target == "precoder" and model.spec.target != "precoder":
            raise SettingsError(f"{options.codec} has no precoder target: compare it as plain {options.codec}")
        self.models.append(Trained(model, time.perf_counter() - started))
        return self.models[-1]

    def validate(self, model: Model, rate: Rate) -> Trial:
        trip = round_trip(model, self.validation, rate)
        if model.spec.target == "channel":
            loss = nmse_db(self.validation, trip.channels)
        else:
            loss = 1 - float(squared_cosine_similarity(self.validation, trip.channels).mean())
        return Trial(loss, max(trip.payload_bits))


def reason_for(error: Exception) -> str:
    return str(error) if isinstance(error, MlcfError) else f"it failed with {error!r:.300}"
