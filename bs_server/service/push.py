"""The push: telling every open stream of a cell when its model changes."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from bs_server import metrics
from bs_server.errors import UnavailableError
from bs_server.service.cells import no_such_cell, read_cells
from bs_server.store import Store
from common.api import Push

_CHECK_S = 0.05


class Subscription:
    """Only the newest state matters, so a slow reader costs no queue."""

    def __init__(self, push: str | None) -> None:
        self.push = push
        """The JSON of the cell's `Push`, or None once the stream is to end."""
        self.changed = asyncio.Event()

    def tell(self, push: str | None) -> None:
        if self.push is not None:
            self.push = push
            self.changed.set()


class PushHub:
    """It watches one counter in the store. Unlike publish/subscribe, that misses nothing during a reconnect."""

    def __init__(self, store: Store, limit: int) -> None:
        self._store, self._limit = store, limit
        self._pushes: dict[str, str] = {}
        self._revision = -1
        self._subscriptions: dict[str, set[Subscription]] = {}
        self._count = 0
        self._refreshing = asyncio.Lock()
        self._woken = asyncio.Event()
        self.closed = False

    def wake(self) -> None:
        self._woken.set()

    async def watch_once(self) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._woken.wait(), _CHECK_S)
        self._woken.clear()
        await self.refresh()

    async def refresh(self) -> None:
        try:
            if await self._store.revision("cells") == self._revision:
                return
            async with self._refreshing:
                revision = await self._store.revision("cells")
                if revision != self._revision:
                    cells = await read_cells(self._store)
                    self._publish({name: cell.active.model_dump_json() for name, cell in cells.items()})
                    self._revision = revision
        except UnavailableError:
            self._revision = -1  # the store may come back with other content under the same number
            raise

    @contextmanager
    def subscribe(self, cell: str) -> Iterator[Subscription]:
        """Call `refresh` first, so that the stream starts with the current model."""
        if self.closed:
            raise UnavailableError("the base station is shutting down")
        if cell not in self._pushes:
            raise no_such_cell(cell)
        if self._count >= self._limit:
            raise UnavailableError(f"this worker has its limit of {self._limit} open streams (MLCF_MAX_STREAMS)")
        subscription = Subscription(self._pushes[cell])
        self._subscriptions.setdefault(cell, set()).add(subscription)
        self._count += 1
        metrics.STREAMS.inc()
        try:
            yield subscription
        finally:
            metrics.STREAMS.dec()
            self._count -= 1
            self._subscriptions[cell].remove(subscription)
            if not self._subscriptions[cell]:
                del self._subscriptions[cell]

    def followed(self) -> list[Push]:
        """Of the cells that have a stream open on this worker."""
        return [Push.model_validate_json(self._pushes[cell]) for cell in self._subscriptions if cell in self._pushes]

    def close(self) -> None:
        """End every stream: uvicorn does not shut down while one is open."""
        self.closed = True
        self._publish({})

    def _publish(self, pushes: dict[str, str]) -> None:
        for cell, subscriptions in self._subscriptions.items():
            if pushes.get(cell) != self._pushes.get(cell):
                for subscription in subscriptions:
                    subscription.tell(pushes.get(cell))
        self._pushes = pushes
