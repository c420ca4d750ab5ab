"""Cells: the active model with its history, and the drift policy."""

from collections.abc import Callable

import numpy as np
from pydantic import BaseModel

from bs_server.errors import ConflictError, NotFoundError
from bs_server.service.models import Models
from bs_server.service.numerics import Numerics
from bs_server.store import Store
from common.api import Policy, Push
from common.codecs import Rate
from common.errors import DataError
from common.evaluation import round_trip
from common.model import Model
from common.wire import checked_shape

DEFAULT_CELL = "default"
_HISTORY = 10


class Cell(BaseModel):
    active: Push
    history: list[Push] = []
    """Earlier activations, the latest last."""
    policy: Policy = Policy()

    @classmethod
    def read(cls, name: str, document: bytes | None) -> "Cell":
        return cls.model_validate_json(document) if document else cls(active=Push(cell=name))


class Cells:
    def __init__(
        self, store: Store, models: Models, numerics: Numerics, limit: int, on_change: Callable[[], None]
    ) -> None:
        self._store, self._models, self._numerics = store, models, numerics
        self._limit, self._on_change = limit, on_change
        self._warm_codecs: set[str] = set()

    async def get(self, name: str) -> Cell:
        document = await self._store.get("cells", name)
        if document is None and name != DEFAULT_CELL:
            raise no_such_cell(name)
        return Cell.read(name, document)

    async def all(self) -> dict[str, Cell]:
        return await read_cells(self._store)

    async def ensure(self, name: str) -> Cell:
        return await self._change(name, lambda cell: None)

    async def set_policy(self, name: str, policy: Policy) -> Cell:
        return await self._change(name, lambda cell: setattr(cell, "policy", policy))

    async def activate(self, name: str, model_id: str, rate: Rate, *, if_revision: int | None = None) -> Cell:
        """With `if_revision`, do nothing if someone has changed the cell's model since that revision."""
        model = await self._models.get(model_id)
        rate = model.resolve_rate(rate)
        await self._numerics.run(lambda: _try_out(model, rate))
        self._warm_codecs.add(model.spec.codec)

        def change(cell: Cell) -> None:
            current = cell.active
            if (current.model, current.rate) == (model_id, rate) or if_revision not in (None, current.revision):
                return
            if current.model:
                cell.history = [*cell.history, current][-_HISTORY:]
            fields = {"model": model_id, "encoder_sha256": model.encoder_sha256, **rate.as_dict()}
            cell.active = Push(cell=name, revision=current.revision + 1, **fields)

        return await self._change(name, change)

    async def warm_up(self, push: Push) -> None:
        """Load a codec's kernels before its first reports come, or those would pile up and be refused."""
        if push.model and (codec := (await self._models.describe(push.model))["codec"]) not in self._warm_codecs:
            self._warm_codecs.add(codec)
            model = await self._models.get(push.model)
            await self._numerics.run(lambda: _try_out(model, push.rate))

    async def roll_back(self, name: str) -> Cell:
        await self.get(name)

        def change(cell: Cell) -> None:
            if not cell.history:
                raise ConflictError(f"cell {name!r} has no earlier model to roll back to")
            cell.active = cell.history.pop().model_copy(update={"revision": cell.active.revision + 1})

        return await self._change(name, change)

    async def release(self, model_id: str) -> None:
        """Make sure that no cell refers to a model that is about to be deleted."""
        cells = await self.all()
        if users := [name for name, cell in cells.items() if cell.active.model == model_id]:
            raise ConflictError(f"model {model_id} is active in cell {users[0]!r}: activate another first")

        def forget(cell: Cell) -> None:
            cell.history = [push for push in cell.history if push.model != model_id]

        for name, cell in cells.items():
            if any(push.model == model_id for push in cell.history):
                await self._change(name, forget)

    async def delete(self, name: str) -> None:
        await self.get(name)
        if name == DEFAULT_CELL:
            raise ConflictError("the default cell always exists")
        await self._store.put("cells", name, None)
        self._on_change()

    async def _change(self, name: str, change: Callable[[Cell], None]) -> Cell:
        def apply(document: bytes | None) -> bytes:
            cell = Cell.read(name, document)
            change(cell)
            return cell.model_dump_json().encode()

        document = await self._store.update("cells", name, apply, limit=None if name == DEFAULT_CELL else self._limit)
        self._on_change()
        return Cell.read(name, document)


async def read_cells(store: Store) -> dict[str, Cell]:
    documents = {DEFAULT_CELL: None, **dict(sorted((await store.documents("cells")).items()))}
    return {name: Cell.read(name, document) for name, document in documents.items()}


def no_such_cell(name: str) -> NotFoundError:
    return NotFoundError(f"there is no cell {name!r}: activating a model or attaching a UE creates it")


def _try_out(model: Model, rate: Rate) -> None:
    """Refuse a bit setting that no UE could meet. This also compiles the codec before the first report comes."""
    try:
        shape = checked_shape(model.training.get("shape"))
    except DataError:
        shape = (1, model.spec.subcarriers, model.spec.tx or 1)
    round_trip(model, np.ones((1, *shape), complex), rate)
