"""One worker's services, put together, and their background work."""

import asyncio
import hashlib
import traceback
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress

from bs_server import logs
from bs_server.errors import ConflictError, NotFoundError, RefusalError, UnusableError
from bs_server.scratch import clear_abandoned
from bs_server.service.activation import misfit_warnings
from bs_server.service.cells import DEFAULT_CELL, CellRecord, Cells
from bs_server.service.datasets import Datasets
from bs_server.service.downlinks import Downlinks
from bs_server.service.drift import Drift
from bs_server.service.jobs import Activation, Job, Jobs, TrainingRequest
from bs_server.service.models import Models
from bs_server.service.numerics import Numerics
from bs_server.service.precoder import Precoder
from bs_server.service.push import PushHub
from bs_server.service.reports import Reports
from bs_server.service.roster import Roster
from bs_server.service.slots import Slots
from bs_server.service.trainer import CANCELLED, Trainer
from bs_server.settings import Settings
from bs_server.store import open_store
from common.channel.config import SECTOR_DEG, ChannelConfig
from common.codecs import FeedbackRate, get_codec
from common.core.types import Json
from common.feedback.api import Push

SECTOR = ChannelConfig(azimuth_spread_deg=SECTOR_DEG)
"""What `--bootstrap` learns from: CDL-A over the sector in which `mlcf ue` places its UEs."""
_STOPPING_S = 5


class Station:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.store = store = open_store(settings)
        self.numerics = numerics = Numerics()
        self.parsing = asyncio.Lock()
        """Large bodies are parsed one at a time, so that their documents do not pile up."""
        self.hub = PushHub(store, settings.max_streams)
        self.models = Models(store, numerics, settings.max_models)
        self.datasets = Datasets(store, settings.max_datasets)
        self.cells = Cells(store, self.models, numerics, settings.max_cells, self.hub.wake)
        self.roster = Roster(store, self.cells, self.hub, settings.max_ues)
        self.reports = Reports(store, self.models, numerics, settings.max_cache_bytes)
        self.precoder = Precoder(store, self.reports, numerics)
        self.downlinks = Downlinks(store)
        self.slots = Slots(store, self.cells, self.reports, self.downlinks, numerics)
        self.jobs = Jobs(store, settings.max_jobs)
        self.drift = Drift(store, self.cells, self.models, self.jobs, numerics)
        self.trainer = Trainer(store, self.jobs, self.models, self.datasets, self.cells, settings.max_training_seconds)
        self._bootstrap_tries = 2 if settings.bootstrap else 0
        self._bootstrap_queued = False
        self._store_fault: str | None = None

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        clear_abandoned(self.store.scratch_root)
        turns = (self.hub.watch_once, self.trainer.take_turn, self._watch_store, self._keep_house)
        tasks = {asyncio.create_task(_forever(turn)) for turn in turns}
        logs.event("started", port=self.settings.port, store="Redis" if self.settings.redis else "embedded")
        try:
            yield
        finally:
            while tasks:  # each gets time to store what it must, and is then told again
                for task in tasks:
                    task.cancel()
                _, tasks = await asyncio.wait(tasks, timeout=_STOPPING_S)
            self.numerics.close()
            await self.store.close()
            logs.event("stopped")

    async def start_training(self, request: TrainingRequest, key: str | None = None) -> Job:
        """Whatever can be seen to be wrong now is refused now, and not in the job. One `key` starts one job."""
        job = Job(request=request)
        if key:
            job.id = hashlib.sha256(key.encode()).hexdigest()[:16]
            with suppress(NotFoundError):
                earlier = await self.jobs.get(job.id)
                if not earlier.request or earlier.request.model_dump_json() != request.model_dump_json():
                    raise UnusableError(f"this Idempotency-Key started training {job.id} with another body")
                return earlier
        codec = await self.numerics.run(lambda: get_codec(request.codec))
        if request.activate:
            codec.resolve_rate(request.activate.rate)
        if request.dataset:
            await self.datasets.describe(request.dataset)
        await self.jobs.submit(job)
        logs.event("training queued", id=job.id, codec=request.codec, dataset=request.dataset)
        return job

    async def describe_cell(self, cell: CellRecord) -> Json:
        ues, reports = await self.store.totals(cell.active.cell)
        return {
            **cell.active.model_dump(),
            "ues": ues,
            "reports": reports,
            "history": list(map(_describe_activation, cell.history)),
            "deleted_history": list(map(_describe_activation, cell.deleted_history)),
            "policy": cell.policy.model_dump(),
            "ue_timeout_s": cell.ue_timeout_s,
            "snr_db": await self.downlinks.fixed_snr_db(cell.active.cell),
        }

    async def activate(self, name: str, model_id: str, rate: FeedbackRate, *, dry_run: bool = False) -> Json:
        """The cell as it is afterwards, or with `dry_run` as it would be, and `warnings`."""
        if dry_run:
            model, rate = await self.cells.try_out(model_id, rate)
            cell = CellRecord.read(name, await self.store.get("cells", name))
            cell.activate(model, rate)
        else:
            cell = await self.cells.activate(name, model_id, rate)
        return await self._describe_change(cell, [], dry_run)

    async def roll_back(self, name: str, *, dry_run: bool = False, if_revision: int | None = None) -> Json:
        cell = await self.cells.get(name)
        deleted = cell.deleted_history
        if dry_run:
            cell.roll_back(if_revision)
        else:
            cell = await self.cells.roll_back(name, if_revision)
        passed = [push.model for push in deleted if push not in cell.deleted_history]
        warnings = [f"the rollback passes over model {model}, which was deleted" for model in dict.fromkeys(passed)]
        return await self._describe_change(cell, warnings, dry_run)

    async def delete_model(self, model_id: str) -> list[str]:
        """Give the cells that can no longer roll back to it."""
        shortened: list[str] = []

        async def release() -> None:
            await self.cells.require_inactive(model_id)
            shortened.extend(await self.cells.release(model_id))

        await self.models.delete(model_id, release)
        return shortened

    async def delete_dataset(self, dataset_id: str) -> None:
        async def require_unused() -> None:
            for job in await self.jobs.all():
                if job.state in ("queued", "running") and job.request and job.request.dataset == dataset_id:
                    raise ConflictError(
                        f"training {job.id} needs dataset {dataset_id}: wait for it, or cancel it with "
                        f"DELETE /v1/trainings/{job.id}"
                    )

        await self.datasets.delete(dataset_id, require_unused)

    async def delete_cell(self, name: str) -> None:
        if ues := (await self.store.totals(name))[0]:
            raise ConflictError(f"cell {name!r} still has {ues} UEs: detach them with DELETE /v1/cells/{{cell}}/ues")
        if name != DEFAULT_CELL:  # first, so that a BS that dies in between leaves no run without a cell
            await self.slots.runs.delete_all(name)
        await self.cells.delete(name)
        await self.drift.forget(name)
        for kind in "fairness", "downlink":
            await self.store.put(kind, name, None)

    async def _describe_change(self, cell: CellRecord, warnings: list[str], dry_run: bool) -> Json:
        warnings = warnings + await misfit_warnings(self.store, self.models, cell)
        for warning in () if dry_run else warnings:
            logs.warning("doubtful activation", cell=cell.active.cell, detail=warning)
        return {**await self.describe_cell(cell), "warnings": warnings}

    async def _watch_store(self) -> None:
        fault = None
        try:
            await self.store.check()
        except RefusalError as error:
            fault = str(error)
            self.roster.note_outage()
        if fault and fault != self._store_fault:
            logs.fault("store unusable", detail=fault)
        elif self._store_fault and not fault:
            logs.warning("store usable again")
        self._store_fault = fault
        await asyncio.sleep(1)

    async def _keep_house(self) -> None:
        await self.models.forget_deleted()
        await self.hub.dismiss_departed()
        await self.roster.expire({name: c.ue_timeout_s for name, c in self.hub.cells.items() if c.ue_timeout_s})
        if self._bootstrap_tries:
            await self._bootstrap()
        for push in {push.model: push for push in self.hub.followed()}.values():
            await self.cells.warm_up(push)
        await asyncio.sleep(1)

    async def _bootstrap(self) -> None:
        """The job has a fixed id, so of several workers only one queues it."""
        if await self.store.get("queue", "bootstrap"):
            self._bootstrap_queued = True
            return
        cancelled = self._bootstrap_queued and any(
            job.id == "bootstrap" and job.error == CANCELLED for job in await self.jobs.all()
        )
        if cancelled or (await self.cells.get(DEFAULT_CELL)).active.model:
            self._bootstrap_tries = 0
        else:
            self._bootstrap_tries -= 1
            await self.store.put("trainings", "bootstrap", None)
            request = TrainingRequest(cdl=SECTOR, name="CDL-A sector", activate=Activation(if_revision=0))
            await self.jobs.submit(Job(id="bootstrap", request=request))
            self._bootstrap_queued = True
            logs.event("training queued", id="bootstrap", reason="the default cell has no model")


def _describe_activation(push: Push) -> Json:
    return push.model_dump(exclude={"cell", "revision", "encoder_sha256"})


async def _forever(turn: Callable[[], Awaitable[None]]) -> None:
    """Until the task is cancelled, even if a library has swallowed the exception that says so."""
    task = asyncio.current_task()
    while task and not task.cancelling():
        try:
            await turn()
        except Exception as error:
            # A refusal means that the store is away or full, which `_watch_store` and requests already report.
            if not isinstance(error, RefusalError):
                logs.recurring(turn, "background work failed", detail="".join(traceback.format_exception(error)))
            await asyncio.sleep(0.25)
