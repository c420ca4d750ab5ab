"""Cells: the active model with its history, and the drift policy."""

from collections.abc import Callable

import numpy as np
from pydantic import BaseModel

from bs_server import logs
from bs_server.errors import ConflictError, NotFoundError
from bs_server.service.models import Models
from bs_server.service.numerics import Numerics
from bs_server.store import Store
from common.cell.group import Group, choose_group
from common.codecs import FeedbackRate
from common.core.errors import DataError
from common.core.snapshots import checked_shape
from common.evaluation.scoring import round_trip
from common.evaluation.series import TRIAL_UPLINK
from common.feedback.api import Policy, Push
from common.feedback.model import Model

DEFAULT_CELL = "default"
_HISTORY = 10


class CellRecord(BaseModel):
    active: Push
    history: list[Push] = []
    """Earlier activations, the latest last."""
    deleted_history: list[Push] = []
    """Earlier activations that a rollback now passes over, because their model was deleted."""
    policy: Policy = Policy()
    ue_timeout_s: float | None = None

    @classmethod
    def read(cls, name: str, document: bytes | None) -> "CellRecord":
        return cls.model_validate_json(document) if document else cls(active=Push(cell=name))

    def activate(self, model: Model, rate: FeedbackRate) -> None:
        current = self.active
        if (current.model, current.rate) == (model.id, rate):
            return
        if current.model:
            self.history = [*self.history, current][-_HISTORY:]
        fields = {"model": model.id, "encoder_sha256": model.encoder_sha256, **rate.as_dict()}
        self.active = Push(cell=current.cell, revision=current.revision + 1, **fields)

    def roll_back(self, if_revision: int | None = None) -> None:
        if if_revision not in (None, self.active.revision):
            raise ConflictError(
                f"cell {self.active.cell!r} was not rolled back: it is at revision {self.active.revision}, not "
                f"{if_revision}, so its model has been changed meanwhile"
            )
        if not self.history:
            deleted = f"; model {self.deleted_history[-1].model} was deleted" if self.deleted_history else ""
            raise ConflictError(f"cell {self.active.cell!r} has no earlier model to roll back to{deleted}")
        earlier = self.history.pop()
        self.deleted_history = [push for push in self.deleted_history if push.revision < earlier.revision]
        self.active = earlier.model_copy(update={"revision": self.active.revision + 1})


class Cells:
    def __init__(
        self, store: Store, models: Models, numerics: Numerics, limit: int, on_change: Callable[[], None]
    ) -> None:
        self._store, self._models, self._numerics = store, models, numerics
        self._limit, self._on_change = limit, on_change
        self._warm_codecs: set[str] = set()

    async def get(self, name: str) -> CellRecord:
        document = await self._store.get("cells", name)
        if document is None and name != DEFAULT_CELL:
            raise no_such_cell(name)
        return CellRecord.read(name, document)

    async def all(self) -> dict[str, CellRecord]:
        return await read_cells(self._store)

    async def ensure(self, name: str) -> CellRecord:
        return await self._change(name, lambda cell: None)

    async def set_policy(self, name: str, policy: Policy) -> CellRecord:
        cell = await self._change(name, lambda cell: setattr(cell, "policy", policy))
        logs.event("policy set", cell=name, **policy.model_dump())
        return cell

    async def set_timeout(self, name: str, seconds: float | None) -> CellRecord:
        cell = await self._change(name, lambda cell: setattr(cell, "ue_timeout_s", seconds))
        logs.event("UE time-out set" if seconds else "UE time-out removed", cell=name, seconds=seconds)
        return cell

    async def try_out(self, model_id: str, rate: FeedbackRate) -> tuple[Model, FeedbackRate]:
        """Refuse what could not be activated, and give the rate with the codec's defaults."""
        model = await self._models.get(model_id)
        rate = model.resolve_rate(rate)
        await self._numerics.run(lambda: _try_out(model, rate), model.id)
        self._warm_codecs.add(model.spec.codec)
        await self._models.describe(model_id)  # this worker may hold a model that another has just deleted
        return model, rate

    async def activate(
        self, name: str, model_id: str, rate: FeedbackRate, *, if_revision: int | None = None
    ) -> CellRecord:
        """With `if_revision`, do nothing if someone has changed the cell's model since that revision."""
        model, rate = await self.try_out(model_id, rate)

        def change(cell: CellRecord) -> None:
            if if_revision in (None, cell.active.revision):
                cell.activate(model, rate)

        return await self._change(name, change)

    async def warm_up(self, push: Push) -> None:
        """Load a codec's kernels before its first reports come, or those would pile up and be refused."""
        if push.model and (codec := (await self._models.describe(push.model))["codec"]) not in self._warm_codecs:
            self._warm_codecs.add(codec)
            model = await self._models.get(push.model)
            await self._numerics.run(lambda: _try_out(model, push.rate), model.id)

    async def roll_back(self, name: str, if_revision: int | None = None) -> CellRecord:
        await self.get(name)
        return await self._change(name, lambda cell: cell.roll_back(if_revision))

    async def require_inactive(self, model_id: str) -> None:
        if users := [name for name, cell in (await self.all()).items() if cell.active.model == model_id]:
            raise ConflictError(f"model {model_id} is active in cell {users[0]!r}: activate another first")

    async def release(self, model_id: str) -> list[str]:
        """Take a deleted model out of the rollback histories, and give the cells whose history had it."""

        def forget(cell: CellRecord) -> None:
            deleted = [push for push in cell.history if push.model == model_id]
            cell.deleted_history = sorted(cell.deleted_history + deleted, key=lambda push: push.revision)[-_HISTORY:]
            cell.history = [push for push in cell.history if push.model != model_id]

        names = [name for name, cell in (await self.all()).items() if any(p.model == model_id for p in cell.history)]
        for name in names:
            await self._change(name, forget)
            logs.warning("rollback history shortened", cell=name, model=model_id)
        return names

    async def delete(self, name: str) -> None:
        await self.get(name)
        if name == DEFAULT_CELL:
            raise ConflictError("the default cell always exists")
        await self._store.put("cells", name, None)
        logs.event("cell deleted", cell=name)
        self._on_change()

    async def _change(self, name: str, change: Callable[[CellRecord], None]) -> CellRecord:
        before: bytes | None = None

        def apply(document: bytes | None) -> bytes:
            nonlocal before
            before = document
            cell = CellRecord.read(name, document)
            change(cell)
            return cell.model_dump_json().encode()

        document = await self._store.update("cells", name, apply, limit=None if name == DEFAULT_CELL else self._limit)
        self._on_change()
        cell = CellRecord.read(name, document)
        if before is None:
            logs.event("cell created", cell=name)
        if cell.active != CellRecord.read(name, before).active:
            logs.event("model activated", **cell.active.model_dump(exclude={"encoder_sha256"}))
        return cell


async def read_cells(store: Store) -> dict[str, CellRecord]:
    documents = {DEFAULT_CELL: None, **dict(sorted((await store.documents("cells")).items()))}
    return {name: CellRecord.read(name, document) for name, document in documents.items()}


def no_such_cell(name: str) -> NotFoundError:
    return NotFoundError(f"there is no cell {name!r}: activating a model or attaching a UE creates it")


def _try_out(model: Model, rate: FeedbackRate) -> None:
    """Refuse a bit setting that no UE could meet. This also compiles the kernels before reports and precodings."""
    try:
        shape = checked_shape(model.training.get("shape"))
    except DataError:
        shape = (1, model.spec.subcarriers, model.spec.tx or 1)
    layers = 1 if rate.rank == "auto" else rate.rank  # the UEs may have more antennas than the training data had
    flat = np.ones((max(shape[0], layers), shape[1], model.spec.tx or max(shape[2], layers)), complex)
    [decoded] = round_trip(model, flat[None], rate, conditions=TRIAL_UPLINK).decoded
    decoded.score(flat)
    choose_group([decoded, decoded], [1.0, 1.0], size=2, snr_db=10)
    Group([decoded], rank_snr_db=10).predict(10)
