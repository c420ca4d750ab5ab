"""Each cell's drift monitor in the store, and the samples and the job of its retraining."""

from contextlib import suppress
from typing import Any

from bs_server import logs
from bs_server.errors import BusyError, ConflictError, NotFoundError, TooLargeError
from bs_server.service.cells import CellRecord, Cells
from bs_server.service.jobs import Job, Jobs, Retraining
from bs_server.service.models import Models
from bs_server.service.numerics import Numerics
from bs_server.service.reports import describe_ue, not_attached
from bs_server.store import Store
from common.codecs import FeedbackRate
from common.core.errors import DataError, SettingsError
from common.core.packing import array_from_map, pack, unpack
from common.core.types import Complex, Json
from common.feedback.api import Policy
from common.feedback.model import Model
from common.feedback.wire import channel_from_map, channel_to_map
from common.training import drift

MAX_SAMPLE_VALUES = 2**15


class Monitor(drift.Monitor):
    def follow(self, revision: int, job: Job | None) -> None:
        """Catch up with the end of the retraining `job`, and with a change of model or bits."""
        if job and job.id == self.job and job.state not in ("queued", "running"):
            self.end_retraining(job.model, job.error, job.result, activated=job.activated)
        self.follow_revision(revision)


class Drift:
    def __init__(self, store: Store, cells: Cells, models: Models, jobs: Jobs, numerics: Numerics) -> None:
        self._store, self._cells, self._models, self._jobs, self._numerics = store, cells, models, jobs, numerics

    async def monitor(self, name: str) -> Monitor:
        return (await self._read(name, await self._cells.get(name)))[1]

    async def add_sample(self, name: str, ue: str, slot: int, entry: Any, size: int) -> Json:
        """`size` is what the sample cost on the uplink, in bytes."""
        if (row := await self._store.ue(name, ue)) is None:
            raise not_attached(name, ue)
        cell = await self._cells.get(name)
        if cell.active.model is None:
            raise ConflictError(f"cell {name!r} has no model to monitor yet")
        model = await self._models.get(cell.active.model)
        shape = describe_ue(row).get("shape")
        channel, error_db = await self._numerics.run(lambda: _score(entry, model, cell.active.rate, shape), model.id)
        while True:
            document, monitor = await self._read(name, cell)
            if error_db is None or monitor.last_slots.get(ue) == slot:
                break
            monitor.last_slots = dict([*monitor.last_slots.items(), (ue, slot)][-256:])
            monitor.samples += 1
            monitor.sample_bytes += size
            if monitor.revision == cell.active.revision:
                monitor.observe(error_db, cell.policy)
            if await self._store.swap("monitors", name, document, monitor.to_bytes()):
                _log_new_events(name, Monitor.read(document), monitor)
                if monitor.state == "drift" and cell.policy.retrain:
                    await self._collect(name, cell.policy, monitor, channel)
                break
        return {"error_db": error_db, "bytes": size, "monitor": monitor.describe()}

    async def forget(self, name: str) -> None:
        for key in await self._store.documents(f"samples:{name}"):
            await self._store.put(f"samples:{name}", key, None)
        await self._store.put("monitors", name, None)

    async def _read(self, name: str, cell: CellRecord) -> tuple[bytes | None, Monitor]:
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
        sample = pack({"number": monitor.samples, "channel": channel_to_map(channel)})
        await self._store.put(f"samples:{name}", str(monitor.samples % policy.samples), sample)
        if not monitor.has_samples_to_retrain(policy):
            return
        first = monitor.samples + 1 - policy.samples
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
    return drift.alike_samples(channels)


def _log_new_events(cell: str, before: Monitor, after: Monitor) -> None:
    for event in after.events:
        if event not in before.events:
            (logs.warning if event["kind"] in ("drift", "failed") else logs.event)("drift monitor", cell=cell, **event)


def _score(
    entry: Any, model: Model, rate: FeedbackRate, reported_shape: list[int] | None
) -> tuple[Complex, float | None]:
    """There is no error for a UE that goes on with an earlier model, because this one does not fit its channels."""
    channel = channel_from_map(entry)
    if channel.size > MAX_SAMPLE_VALUES:
        raise TooLargeError(f"a sample may have at most {MAX_SAMPLE_VALUES} values")
    try:
        return channel, drift.sample_error_db(model, channel, rate)
    except (DataError, SettingsError):
        if list(channel.shape) != reported_shape or not channel.any():
            raise
        return channel, None
