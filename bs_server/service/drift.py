"""Noticing that a cell's model has aged, from its UEs' full-precision samples. The truth side channel plays no part.

The first `window` samples under a model are its baseline. Drift is a rise of the median error of the latest `window`.
"""

import secrets
import statistics
from contextlib import suppress
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from bs_server.errors import BusyError, ConflictError, NotFoundError, TooLargeError
from bs_server.service.cells import Cell, Cells
from bs_server.service.jobs import Job, Jobs, Retraining
from bs_server.service.models import Models
from bs_server.service.numerics import Numerics
from bs_server.service.reports import not_attached
from bs_server.store import Store
from common.api import Policy
from common.codecs import Rate
from common.errors import DataError
from common.evaluation import round_trip
from common.metrics import decibels, error_ratio, squared_cosine_similarity
from common.model import Model
from common.packing import array_from_map, pack, unpack
from common.types import Complex, Json
from common.wire import channel_from_map, channel_to_map

MAX_SAMPLE_VALUES = 2**15
_EVENTS_KEPT = 50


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
    def read(cls, document: bytes | None) -> "Monitor":
        return cls.model_validate_json(document) if document else cls()

    def to_bytes(self) -> bytes:
        return self.model_dump_json().encode()

    def follow(self, revision: int, job: Job | None) -> None:
        """Catch up with the end of the retraining `job`, and with a change of model or bits."""
        if job and job.id == self.job and job.state in ("succeeded", "failed"):
            kind = "failed" if job.error else "swapped" if job.activated else "kept"
            compared = {key: value for key, value in job.result.items() if key.endswith("_error_db")}
            self._log(kind, model=job.model, error=job.error, **compared)
            self._restart()  # if nothing better was found, the present error is the new normal
        if revision > self.revision and self.state != "retraining":
            self.revision = revision
            self._restart()

    def observe(self, error_db: float, policy: Policy) -> None:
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
        return self.model_dump(exclude={"errors_db", "last_slots", "alarm_sample", "alarm_id"})

    def _restart(self) -> None:
        self.state, self.baseline_db, self.recent_db, self.errors_db, self.job = "learning", None, None, [], None

    def _log(self, kind: str, **details: object) -> None:
        number = self.events[-1]["number"] + 1 if self.events else 1
        self.events = [*self.events, {"number": number, "kind": kind, "sample": self.samples, **details}][
            -_EVENTS_KEPT:
        ]


class Drift:
    def __init__(self, store: Store, cells: Cells, models: Models, jobs: Jobs, numerics: Numerics) -> None:
        self._store, self._cells, self._models, self._jobs, self._numerics = store, cells, models, jobs, numerics

    async def monitor(self, name: str) -> Monitor:
        return (await self._read(name, await self._cells.get(name)))[1]

    async def add_sample(self, name: str, ue: str, slot: int, entry: Any, size: int) -> Json:
        """`size` is what the sample cost on the uplink, in bytes."""
        if await self._store.ue(name, ue) is None:
            raise not_attached(name, ue)
        cell = await self._cells.get(name)
        if cell.active.model is None:
            raise ConflictError(f"cell {name!r} has no model to monitor yet")
        model = await self._models.get(cell.active.model)
        channel, error_db = await self._numerics.run(lambda: _score(entry, model, cell.active.rate))
        while True:
            document, monitor = await self._read(name, cell)
            if monitor.last_slots.get(ue) == slot:
                break
            monitor.last_slots = dict([*monitor.last_slots.items(), (ue, slot)][-256:])
            monitor.samples += 1
            monitor.sample_bytes += size
            if monitor.revision == cell.active.revision:
                monitor.observe(error_db, cell.policy)
            if await self._store.swap("monitors", name, document, monitor.to_bytes()):
                if monitor.state == "drift" and cell.policy.retrain:
                    await self._collect(name, cell.policy, monitor, channel)
                break
        return {"error_db": error_db, "bytes": size, "monitor": monitor.describe()}

    async def forget(self, name: str) -> None:
        for key in await self._store.documents(f"samples:{name}"):
            await self._store.put(f"samples:{name}", key, None)
        await self._store.put("monitors", name, None)

    async def _read(self, name: str, cell: Cell) -> tuple[bytes | None, Monitor]:
        document = await self._store.get("monitors", name)
        monitor = Monitor.read(document)
        job = None
        if monitor.job:
            try:
                job = await self._jobs.get(monitor.job)
            except NotFoundError:
                job = Job(id=monitor.job, state="failed", error="its record is gone")
        monitor.follow(cell.active.revision, job)
        return document, monitor

    async def _collect(self, name: str, policy: Policy, monitor: Monitor, channel: Complex) -> None:
        """Samples are stored only after an alarm, since older ones show the old environment."""
        sample = pack({"number": monitor.samples, "channel": channel_to_map(channel)})
        await self._store.put(f"samples:{name}", str(monitor.samples % policy.samples), sample)
        first = monitor.samples + 1 - policy.samples
        if first < monitor.alarm_sample:
            return
        order = Retraining(cell=name, revision=monitor.revision, first_sample=first, samples=policy.samples)
        with suppress(BusyError):  # the next sample tries again
            # The alarm gave the job its id, so workers that get here together queue it once.
            await self._jobs.submit(Job(id=monitor.alarm_id, retraining=order))
            monitor.state, monitor.job = "retraining", monitor.alarm_id

            def mark(document: bytes | None) -> bytes:
                current = Monitor.read(document)
                current.state, current.job = monitor.state, monitor.job
                return current.to_bytes()

            await self._store.update("monitors", name, mark)


async def read_samples(store: Store, order: Retraining) -> Complex:
    """The order's samples, oldest first. If their shapes differ, those of the most common one."""
    documents = [await store.get(f"samples:{order.cell}", str(place)) for place in range(order.samples)]
    samples = sorted((unpack(document) for document in documents if document), key=lambda sample: sample["number"])
    channels = [array_from_map(sample["channel"]) for sample in samples if sample["number"] >= order.first_sample]
    if len(channels) < 10:
        raise DataError(f"only {len(channels)} samples have come since the alarm, too few to retrain on")
    shape = statistics.mode(channel.shape for channel in channels)
    return np.array([channel for channel in channels if channel.shape == shape])


def _score(entry: Any, model: Model, rate: Rate) -> tuple[Complex, float]:
    channel = channel_from_map(entry)
    if channel.size > MAX_SAMPLE_VALUES:
        raise TooLargeError(f"a sample may have at most {MAX_SAMPLE_VALUES} values")
    if not channel.any():
        raise DataError("the sample is all zero, which says nothing of the model")
    [decoded] = round_trip(model, channel[None], rate).channels
    by_direction = model.spec.target == "precoder"
    error = 1 - squared_cosine_similarity(channel, decoded) if by_direction else error_ratio(channel, decoded)
    return channel, decibels(float(error))
