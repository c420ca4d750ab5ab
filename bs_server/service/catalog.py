"""Files in the store with a description each: how models and datasets are kept."""

import json
import time
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager
from pathlib import Path

from bs_server import logs
from bs_server.errors import ConflictError, NotFoundError
from bs_server.store import Store
from bs_server.store.base import LimitError
from common.core.types import Json


class Catalog:
    def __init__(self, store: Store, noun: str, limit: int) -> None:
        self._store, self._noun, self._kind, self._limit = store, noun, f"{noun}s", limit

    async def enter(self, path: Path, description: Json) -> Json:
        """Ids are hashes of content, so entering the same file again changes nothing."""
        key = description["id"]
        document = json.dumps({**description, "created": time.time()}).encode()
        # The description goes last, so whatever is listed is whole.
        await self._store.put_blob(f"{self._noun}-{key}", path)
        try:
            stored = await self._store.update(self._kind, key, lambda old: old or document, limit=self._limit)
        except LimitError:
            await self._store.delete_blob(f"{self._noun}-{key}")
            raise
        if stored == document:
            logs.event(f"{self._noun} added", id=key, name=description["name"])
        return await self.describe(key)

    async def describe(self, key: str) -> Json:
        document = await self._store.get(self._kind, key)
        if document is None:
            raise NotFoundError(f"there is no {self._noun} {key!r}: see GET /v1/{self._kind}")
        description: Json = json.loads(document)
        return description

    async def describe_all(self) -> list[Json]:
        """Oldest first."""
        descriptions = map(json.loads, (await self._store.documents(self._kind)).values())
        return sorted(descriptions, key=lambda description: description["created"])

    def file(self, key: str) -> AbstractAsyncContextManager[Path]:
        return self._store.blob(f"{self._noun}-{key}")

    async def delete(self, key: str, require_unused: Callable[[], Awaitable[None]] | None = None) -> None:
        """`require_unused` raises `ConflictError`. It is asked again once the entry is off the list, since another
        worker may have begun to use it in between."""
        description = await self.describe(key)
        if require_unused:
            await require_unused()
        await self._store.put(self._kind, key, None)
        try:
            if require_unused:
                await require_unused()
        except ConflictError:
            await self._store.put(self._kind, key, json.dumps(description).encode())
            raise
        await self._store.delete_blob(f"{self._noun}-{key}")
        logs.event(f"{self._noun} deleted", id=key, name=description["name"])
