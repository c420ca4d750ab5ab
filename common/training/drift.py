"""Noticing that a cell's model has aged, from its UEs' full-precision samples. The truth side channel plays no part.

The first `window` samples under a model are its baseline. Drift is a rise of the median error of the latest `window`.
"""

import secrets
import statistics
from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel

from common.codecs import FeedbackRate
from common.core.errors import DataError
from common.core.types import Complex, Json
from common.evaluation.scoring import round_trip
from common.feedback.api import Policy
from common.feedback.model import Model
from common.mimo.metrics import decibels

_EVENTS_KEPT = 50
_FEWEST_SAMPLES = 10


class Monitor(BaseModel):
    """Errors are NMSE in dB, or 1 - SGCS in dB for a model that conveys directions only."""

    state: Literal["learning", "steady", "drift", "retraining"] = "learning"
    revision: int = 0
    baseline_db: float | None = None
    recent_db: float | None = None
    samples: int = 0
    sample_bytes: int = 0
    events: list[dict[str, Any]] = []
    errors_db: list[float] = []
    last_slots: dict[str, int] = {}
    """Of the latest few UEs, so that a sample that is sent twice counts once."""
    alarm_sample: int = 0
    alarm_id: str = ""
    job: str | None = None

    @classmethod
    def read(cls, document: bytes | None) -> Self:
        return cls.model_validate_json(document) if document else cls()

    def to_bytes(self) -> bytes:
        return self.model_dump_json().encode()

    def end_retraining(self, model: str | None, error: str | None, result: Json, *, activated: bool) -> None:
        """Log how it ended. If nothing better was found, the present error is the new normal."""
        compared = {key: value for key, value in result.items() if key.endswith("_error_db")}
        self._log("failed" if error else "swapped" if activated else "kept", model=model, error=error, **compared)
        self._restart()

    def follow_revision(self, revision: int) -> None:
        """Learn a new baseline after a change of model or bits."""
        if revision > self.revision and self.state != "retraining":
            self.revision = revision
            self._restart()

    def has_samples_to_retrain(self, policy: Policy) -> bool:
        """Only samples since the alarm count, since older ones show the old environment."""
        return self.samples + 1 - policy.samples >= self.alarm_sample

    def observe(self, error_db: float, policy: Policy) -> None:
        """Take in a sample's error. The alarm comes at `threshold_db` over the baseline, and ends at half that."""
        self.errors_db = [*self.errors_db, error_db][-policy.window :]
        if len(self.errors_db) < policy.window:
            return
        self.recent_db = statistics.median(self.errors_db)
        if self.baseline_db is None:
            self.state, self.baseline_db = "steady", self.recent_db
        elif self.state == "steady" and self.recent_db - self.baseline_db > policy.threshold_db:
            self.state, self.alarm_sample, self.alarm_id = "drift", self.samples, secrets.token_hex(8)
            self._log("drift", baseline_db=self.baseline_db, recent_db=self.recent_db)
        elif self.state == "drift" and self.recent_db - self.baseline_db < policy.threshold_db / 2:
            self.state = "steady"
            self._log("recovered", baseline_db=self.baseline_db, recent_db=self.recent_db)

    def describe(self) -> Json:
        shown = self.model_dump(exclude={"errors_db", "last_slots", "alarm_sample", "alarm_id"})
        return shown | {"window_samples": len(self.errors_db)}

    def _restart(self) -> None:
        self.state, self.baseline_db, self.recent_db, self.errors_db, self.job = "learning", None, None, [], None

    def _log(self, kind: str, **details: object) -> None:
        number = self.events[-1]["number"] + 1 if self.events else 1
        self.events = [*self.events, {"number": number, "kind": kind, "sample": self.samples, **details}][
            -_EVENTS_KEPT:
        ]


def sample_error_db(model: Model, channel: Complex, rate: FeedbackRate) -> float:
    """The error with which `model` would report `channel` [rx, subcarrier, tx]: `Decoded.loss` in dB."""
    if not channel.any():
        raise DataError("the sample is all zero, which says nothing of the model")
    return decibels(round_trip(model, channel[None], rate).decoded[0].loss(channel))


def alike_samples(channels: Sequence[Complex]) -> Complex:
    """The samples to retrain on, [snapshot, rx, subcarrier, tx]. If their shapes differ, those of the most common."""
    if len(channels) < _FEWEST_SAMPLES:
        raise DataError(f"only {len(channels)} samples have come since the alarm, too few to retrain on")
    shape = statistics.mode(channel.shape for channel in channels)
    return np.array([channel for channel in channels if channel.shape == shape])
