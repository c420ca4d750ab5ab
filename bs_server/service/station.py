"""One worker's services, put together, and their background work."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

from bs_server.errors import ConflictError, RefusalError
from bs_server.scratch import clear_abandoned
from bs_server.service.cells import DEFAULT_CELL, Cell, Cells
from bs_server.service.datasets import Datasets
from bs_server.service.drift import Drift
from bs_server.service.jobs import Activation, Job, Jobs, TrainingRequest
from bs_server.service.models import Models
from bs_server.service.numerics import Numerics
from bs_server.service.precoder import Precoder
from bs_server.service.push import PushHub
from bs_server.service.reports import Reports
from bs_server.service.trainer import Trainer
from bs_server.settings import Settings
from bs_server.store import open_store
from common.channel.config import SECTOR_DEG, CdlConfig
from common.codecs import get_codec
from common.types import Json

SECTOR = CdlConfig(azimuth_spread_deg=SECTOR_DEG)
"""What `--bootstrap` learns from: CDL-A over the sector in which `mlcf ue` places its UEs."""

log = logging.getLogger(__name__)


class Station:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.store = store = open_store(settings)
        self.numerics = numerics = Numerics()
        self.hub = PushHub(store, settings.max_streams)
        self.models = Models(store, numerics, settings.max_models)
        self.datasets = Datasets(store, settings.max_datasets)
        self.cells = Cells(store, self.models, numerics, settings.max_cells, self.hub.wake)
        self.reports = Reports(store, self.models, numerics)
        self.precoder = Precoder(store, self.reports, numerics)
        self.jobs = Jobs(store, settings.max_jobs)
        self.drift = Drift(store, self.cells, self.models, self.jobs, numerics)
        self._trainer = Trainer(store, self.jobs, self.models, self.datasets, self.cells, settings.max_training_seconds)
        self._bootstrap_tries = 2 if settings.bootstrap else 0

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        clear_abandoned(self.store.scratch_root)
        turns = (self.hub.watch_once, self._trainer.take_turn, self._keep_house)
        tasks = [asyncio.create_task(_forever(turn)) for turn in turns]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            self.numerics.close()
            await self.store.close()

    async def start_training(self, request: TrainingRequest) -> Job:
        """Whatever can be seen to be wrong now is refused now, and not in the job."""
        codec = await self.numerics.run(lambda: get_codec(request.codec))
        if request.activate:
            codec.resolve_rate(request.activate.rate)
        if request.dataset:
            await self.datasets.describe(request.dataset)
        return await self.jobs.submit(Job(request=request))

    async def describe_cell(self, cell: Cell) -> Json:
        ues, reports = await self.store.totals(cell.active.cell)
        earlier = [push.model_dump(include={"model", "bits", "budget"}) for push in cell.history]
        counts = {"ues": ues, "reports": reports}
        return {**cell.active.model_dump(), **counts, "history": earlier, "policy": cell.policy.model_dump()}

    async def delete_model(self, model_id: str) -> None:
        await self.cells.release(model_id)
        await self.models.delete(model_id)

    async def delete_cell(self, name: str) -> None:
        if ues := (await self.store.totals(name))[0]:
            raise ConflictError(f"cell {name!r} still has {ues} UEs: detach them first")
        await self.cells.delete(name)
        await self.drift.forget(name)
        await self.store.put("fairness", name, None)

    async def _keep_house(self) -> None:
        await self.models.forget_deleted()
        if self._bootstrap_tries:
            await self._bootstrap()
        for push in {push.model: push for push in self.hub.followed()}.values():
            await self.cells.warm_up(push)
        await asyncio.sleep(1)

    async def _bootstrap(self) -> None:
        """The job has a fixed id, so of several workers only one queues it."""
        if await self.store.get("queue", "bootstrap"):
            return
        if (await self.cells.get(DEFAULT_CELL)).active.model:
            self._bootstrap_tries = 0
        else:
            self._bootstrap_tries -= 1
            await self.store.put("trainings", "bootstrap", None)
            request = TrainingRequest(cdl=SECTOR, name="CDL-A sector", activate=Activation(if_revision=0))
            await self.jobs.submit(Job(id="bootstrap", request=request))


async def _forever(turn: Callable[[], Awaitable[None]]) -> None:
    while True:
        try:
            await turn()
        except Exception as error:
            # A refusal means that the store is away or full, which requests already report.
            if not isinstance(error, RefusalError):
                log.exception("background work failed")
            await asyncio.sleep(0.25)
