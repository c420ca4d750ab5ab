"""Uploaded training CSI. The file is kept as it came, with the options that read it."""

import asyncio
import hashlib
import json
from pathlib import Path

from bs_server.service.catalog import Catalog
from bs_server.service.child import run_in_child
from bs_server.store import Store
from common.core.types import Json
from common.files import ReadOptions

_READING_S = 600


class Datasets(Catalog):
    def __init__(self, store: Store, limit: int) -> None:
        super().__init__(store, "dataset", limit)
        self._reading = asyncio.Semaphore(2)

    async def add(self, path: Path, options: ReadOptions, name: str | None) -> Json:
        """Uploading the same file with the same options again changes nothing."""
        read = options.model_dump(exclude_defaults=True)
        async with self._reading:
            task = {"task": "inspect", "path": str(path), "read": read, "name": name or "the upload"}
            summary = await run_in_child(task, timeout_s=_READING_S)
            dataset_id = await asyncio.to_thread(_identify, path, read)
        return await self.enter(
            path, {"id": dataset_id, "name": name, "bytes": path.stat().st_size, "read": read, **summary}
        )


def _identify(path: Path, read: Json) -> str:
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256")
    digest.update(json.dumps(read, sort_keys=True).encode())
    return digest.hexdigest()[:16]
