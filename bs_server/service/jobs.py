"""The queue of training jobs. A job lives under `queue` until it ends, and under `trainings` after that."""

import math
import secrets
import time
from typing import Any, Literal, Self

from pydantic import BaseModel, Field, model_validator

from bs_server.errors import BusyError, NotFoundError
from bs_server.store import Store
from bs_server.store.base import LimitError
from common.channel import ChannelConfig
from common.codecs import TrainOptions
from common.core.types import Json, Step
from common.feedback.api import BitSetting, Id, Name
from common.training.holdout import MAX_TRAINING_VALUES

_KEPT = 100


class Activation(BitSetting):
    cell: Name = "default"
    if_revision: int | None = Field(None, ge=0, lt=2**53, description="only if the cell is still at this revision")


class TrainingRequest(TrainOptions):
    """The options of `mlcf train`, and where the CSI comes from: by default, CDL-A with the paper's settings."""

    dataset: Id | None = None
    cdl: ChannelConfig | None = None
    snapshots: int | None = Field(
        None, ge=2, le=100_000, description="CDL drops; by default all that the codec can use"
    )
    name: str | None = Field(None, max_length=200, description="a label for the model")
    activate: Activation | None = Field(None, description="activate the model once it is learned")

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if self.dataset and (self.cdl or self.snapshots):
            raise ValueError("give either dataset, or cdl and snapshots")
        if (self.snapshots or 0) * math.prod((self.cdl or ChannelConfig()).shape) > MAX_TRAINING_VALUES:
            raise ValueError(f"the drops may hold at most {MAX_TRAINING_VALUES} channel values: lower snapshots")
        return self

    @property
    def options(self) -> Json:
        return self.changed().model_dump(exclude_unset=True)


class Retraining(BaseModel):
    """Replace a cell's model, as it was at `revision`, with one learned from these of its samples."""

    cell: str
    revision: int
    first_sample: int
    samples: int


class Job(BaseModel):
    id: str = Field(default_factory=lambda: secrets.token_hex(8))
    state: Literal["queued", "running", "succeeded", "failed"] = "queued"
    created: float = Field(default_factory=time.time)
    request: TrainingRequest | None = None
    retraining: Retraining | None = None
    progress: Step | None = None
    loss: dict[str, list[float]] = Field({}, description="the loss curve of each stage")
    model: str | None = None
    activated: bool = False
    result: dict[str, Any] = Field({}, description="the model's validation beside plain PCA's, and notes")
    error: str | None = None
    heartbeat: int = 0

    def to_bytes(self) -> bytes:
        return self.model_dump_json().encode()


class Jobs:
    def __init__(self, store: Store, limit: int) -> None:
        self._store, self._limit = store, limit
        self._unsaved: dict[str, Job] = {}

    async def submit(self, job: Job) -> Job:
        try:
            await self._store.swap("queue", job.id, None, job.to_bytes(), limit=self._limit)
        except LimitError:
            raise BusyError(
                f"{self._limit} trainings are queued or running, which is the limit: wait for one"
            ) from None
        return job

    async def get(self, job_id: str) -> Job:
        if job_id in self._unsaved:
            return self._unsaved[job_id]
        # In this order a job that ends between the two reads is still found.
        queued = await self._store.get("queue", job_id)
        document = await self._store.get("trainings", job_id) or queued
        if document is None:
            raise NotFoundError(f"there is no training {job_id!r}: see GET /v1/trainings")
        return Job.model_validate_json(document)

    async def all(self) -> list[Job]:
        """Oldest first."""
        documents = await self._store.documents("queue") | await self._store.documents("trainings")
        jobs = {key: Job.model_validate_json(document) for key, document in documents.items()} | self._unsaved
        return sorted(jobs.values(), key=lambda job: job.created)

    async def finish(self, job: Job) -> None:
        """The result is kept in memory until it is stored, so that a full disk can still be reported."""
        self._unsaved[job.id] = job
        await self.save_finished()

    async def save_finished(self) -> None:
        for job in list(self._unsaved.values()):
            await self._store.put("trainings", job.id, job.to_bytes())
            await self._store.put("queue", job.id, None)
            self._unsaved.pop(job.id, None)
            for old in [old for old in await self.all() if old.state in ("succeeded", "failed")][:-_KEPT]:
                await self._store.put("trainings", old.id, None)
