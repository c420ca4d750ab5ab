"""Each worker's turn at the training queue: claim a job, run it in a child process, and notice jobs that died."""

import asyncio
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from bs_server import logs, metrics
from bs_server.errors import ConflictError, RefusalError
from bs_server.scratch import scratch_folder
from bs_server.service.activation import misfit_warnings
from bs_server.service.cells import Cells
from bs_server.service.child import run_in_child
from bs_server.service.datasets import Datasets
from bs_server.service.drift import read_samples
from bs_server.service.jobs import Job, Jobs, Retraining, TrainingRequest
from bs_server.service.models import Models
from bs_server.store import Store
from common.cautions.figures import giveaway_line
from common.channel import ChannelConfig
from common.core.errors import MlcfError
from common.core.messages import as_key, spelled
from common.core.types import Json, Step
from common.training.learning import is_improvement, training_summary

_HEARTBEAT_S = 0.25
_SILENCE_S = 10.0
"""A running job that shows no heartbeat for this long, by the observer's own clock, has lost its worker."""
CANCELLED = "the training was cancelled"
"""The error of a cancelled job. On a job that is still running, it asks its worker to stop."""
_STOPPING_S = 3


class Trainer:
    def __init__(
        self, store: Store, jobs: Jobs, models: Models, datasets: Datasets, cells: Cells, limit_s: float
    ) -> None:
        self._store, self._jobs, self._models, self._datasets, self._cells = store, jobs, models, datasets, cells
        self._limit_s = limit_s
        self._unchanged_since: dict[bytes, float] = {}
        self._child: asyncio.Task[Json] | None = None

    async def cancel(self, job_id: str) -> Job:
        """End a job, whichever worker runs it. Cancelling again changes nothing."""
        while document := await self._store.get("queue", job_id):
            job = Job.model_validate_json(document)
            waiting, job.state, job.error = job.state == "queued", "running", CANCELLED  # no worker claims it now
            if await self._store.swap("queue", job_id, document, job.to_bytes()):
                if waiting:
                    await self._end(job, CANCELLED)
                break
        deadline = time.monotonic() + _STOPPING_S
        while (job := await self._jobs.get(job_id)).state == "running" and time.monotonic() < deadline:
            await asyncio.sleep(0.05)
        if job.error != CANCELLED:
            raise ConflictError(f"training {job_id} has {job.state} already, so it cannot be cancelled")
        return job

    async def take_turn(self) -> None:
        await asyncio.sleep(_HEARTBEAT_S)
        # An outage leaves this empty: time in which no heartbeat could be written does not count as silence.
        seen, self._unchanged_since = self._unchanged_since, {}
        await self._jobs.save_finished()
        documents = (await self._store.documents("queue")).values()
        queue = sorted(((Job.model_validate_json(d), d) for d in documents), key=lambda entry: entry[0].created)
        now = time.monotonic()
        self._unchanged_since = {document: seen.get(document, now) for document in documents}
        for job, document in queue:
            abandoned = job.state == "running" and now - self._unchanged_since[document] > _SILENCE_S
            if job.state == "queued" or abandoned:
                job.state = "running"
                job.heartbeat += 1
                if await self._store.swap("queue", job.id, document, job.to_bytes()):
                    await (self._bury(job) if abandoned else self._run(job))
                    return

    async def _bury(self, job: Job) -> None:
        job = await self._jobs.get(job.id)
        if job.state == "running":  # else its worker died just after storing the result
            await self._end(job, job.error or "the base station process that ran this training died: start it again")
        else:
            await self._jobs.finish(job)

    async def _end(self, job: Job, error: str | None) -> None:
        job.state, job.error = "failed" if error else "succeeded", error
        if error == CANCELLED:
            logs.event("training cancelled", id=job.id)
        elif error:
            logs.fault("training failed", id=job.id, detail=error)
        else:
            logs.event("training succeeded", id=job.id, model=job.model, activated=job.activated)
        metrics.TRAININGS.labels("cancelled" if error == CANCELLED else job.state).inc()
        await self._jobs.finish(job)

    async def _run(self, job: Job) -> None:
        logs.event("training started", id=job.id, retraining=job.retraining and job.retraining.cell)
        heartbeat = asyncio.create_task(self._beat(job))
        error: str | None = "the base station shut down during this training: start it again"
        try:
            with scratch_folder(self._store.scratch_root) as folder:
                if job.request:
                    await self._train(job, job.request, folder)
                elif job.retraining:
                    await self._retrain(job, job.retraining, folder)
            error = None
        except MlcfError as failure:
            error = spelled(failure.message, as_key)
        except OSError as failure:
            error = f"the model could not be stored: {failure.strerror}"
        except Exception as failure:
            logs.fault("internal error in a training", failure, id=job.id)
            error = "an internal error: see the base station's log"
        finally:
            heartbeat.cancel()
            with suppress(RefusalError):  # it is stored on a later turn
                await self._end(job, error)

    async def _beat(self, job: Job) -> None:
        def renew(document: bytes | None) -> bytes | None:
            if document and Job.model_validate_json(document).error == CANCELLED:
                job.error = CANCELLED
            return document and job.to_bytes()

        while True:
            await asyncio.sleep(_HEARTBEAT_S)
            job.heartbeat += 1
            with suppress(RefusalError):
                await self._store.update("queue", job.id, renew)
            if job.error and self._child and not self._child.cancelling():
                self._child.cancel()

    async def _train(self, job: Job, request: TrainingRequest, folder: Path) -> None:
        task = {"options": request.options}
        if request.dataset:
            read = (await self._datasets.describe(request.dataset))["read"]
            async with self._datasets.file(request.dataset) as path:
                job.result = await self._in_child(job, folder, task="train_on_file", path=str(path), read=read, **task)
        else:
            cdl = (request.cdl or ChannelConfig()).model_dump()
            drawn = {"cdl": cdl, "snapshots": request.snapshots}
            job.result = await self._in_child(job, folder, task="train_on_cdl", **drawn, **task)
        model_id = await self._keep(job, folder, request.name)
        if order := request.activate:
            cell = await self._cells.activate(order.cell, model_id, order.rate, if_revision=order.if_revision)
            job.activated = cell.active.model == model_id
            if job.activated:
                job.result["warnings"] += await misfit_warnings(self._store, self._models, cell)

    async def _retrain(self, job: Job, order: Retraining, folder: Path) -> None:
        active = (await self._cells.get(order.cell)).active
        if active.revision != order.revision or not active.model:
            raise ConflictError("the cell's model was changed before retraining began")
        await asyncio.to_thread(np.save, folder / "samples.npy", await read_samples(self._store, order))
        async with self._models.file(active.model) as path:
            inputs = {"path": str(folder / "samples.npy"), "active": str(path), "rate": active.rate.as_dict()}
            job.result = await self._in_child(job, folder, task="retrain", **inputs)
        if is_improvement(job.result):
            model_id = await self._keep(job, folder, f"retrained for {order.cell}")
            cell = await self._cells.activate(order.cell, model_id, active.rate, if_revision=order.revision)
            job.activated = cell.active.model == model_id

    async def _in_child(self, job: Job, folder: Path, **task: object) -> Json:
        def record(step: Step) -> None:
            job.progress = step
            if step.loss is not None:
                job.loss.setdefault(step.stage, []).append(step.loss)

        # Only this part can be cancelled, so a cancelled job never leaves a model or an activation behind.
        task["out"] = str(folder / "model")
        self._child = asyncio.create_task(run_in_child(task, timeout_s=self._limit_s, progress=record))
        try:
            return await self._child
        except asyncio.CancelledError:
            if (worker := asyncio.current_task()) and worker.cancelling():
                raise
            raise ConflictError(CANCELLED) from None
        finally:
            self._child = None

    async def _keep(self, job: Job, folder: Path, name: str | None) -> str:
        description = await self._models.add(folder / "model", name)
        job.model = str(description["id"])
        job.result = training_summary(description["training"]) | job.result
        if line := giveaway_line(job.result["giveaway"]):
            job.result["notes"] = [*job.result["notes"], line]
        return job.model
