"""The library of models."""

import asyncio
from collections.abc import Awaitable, Callable
from pathlib import Path
from weakref import WeakKeyDictionary, WeakValueDictionary

from bs_server.service.catalog import Catalog
from bs_server.service.numerics import Lane, Numerics
from bs_server.store import Store
from common.codecs.registry import ONNX
from common.core.errors import ModelError
from common.core.types import Json
from common.feedback.model import Model
from common.files import load_model
from common.files.model_file import model_from_bytes
from common.training.learning import uselessness

_CACHE_BYTES = 2**29


class Models(Catalog):
    def __init__(self, store: Store, numerics: Numerics, limit: int) -> None:
        super().__init__(store, "model", limit)
        self._numerics = numerics
        self._loaded: dict[str, Model] = {}
        self._loading: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._lanes: WeakKeyDictionary[Model, Lane | None] = WeakKeyDictionary()
        self._uploads = Lane(1)
        self._revision = -1

    async def add(self, path: Path, name: str | None = None) -> Json:
        """Take in a model file. Adding the same model again changes nothing."""
        model = await self._uploads.run(lambda: model_from_bytes(path.read_bytes()))
        match model.training:
            case {"validation": dict(scores)} if reason := uselessness(scores, model.spec.tx or 1):
                raise ModelError(f"the model was refused: {reason}")
        return await self.enter(path, {**model.describe(), "name": name})

    async def describe_all(self) -> list[Json]:
        """Without the long details of training."""
        models = await super().describe_all()
        for model in models:
            model["training"].pop("details", None)
        return models

    async def get(self, model_id: str) -> Model:
        if model_id not in self._loaded:
            codec = (await self.describe(model_id))["codec"]
            async with self._loading.setdefault(model_id, asyncio.Lock()):
                if (model := self._loaded.get(model_id)) is None:
                    lane = self._numerics.set_apart(model_id) if codec == ONNX else None  # a graph may take seconds
                    async with self.file(model_id) as path:
                        model = await self._numerics.run(lambda: load_model(path), model_id)
                    self._lanes[model] = lane
                    self._remember(model)
                return model
        model = self._loaded[model_id] = self._loaded.pop(model_id)  # the most recently used goes last
        return model

    async def delete(self, key: str, require_unused: Callable[[], Awaitable[None]] | None = None) -> None:
        await super().delete(key, require_unused)
        self._loaded.pop(key, None)

    async def forget_deleted(self) -> None:
        """Drop the models that another worker has deleted."""
        revision = await self._store.revision("models")
        if revision != self._revision:
            for model_id in list(self._loaded):
                if await self._store.get("models", model_id) is None:
                    self._loaded.pop(model_id, None)
            self._revision = revision

    def _remember(self, model: Model) -> None:
        self._loaded[model.id] = model
        # Always keep a few, or a swap between two large models would reload one for every report.
        while len(self._loaded) > 4 and sum(map(_size, self._loaded.values())) > _CACHE_BYTES:
            del self._loaded[next(iter(self._loaded))]


def _size(model: Model) -> int:
    return len(model.encoder_half) + len(model.decoder_half)
