"""The push: telling every open stream of a cell when its model changes."""

import asyncio
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress

from bs_server import metrics
from bs_server.errors import UnavailableError
from bs_server.service.cells import CellRecord, no_such_cell, read_cells
from bs_server.store import Store
from bs_server.store.base import DEPARTURES
from common.feedback.api import Push

_CHECK_S = 0.05
_WAVE, _WAVE_S = 4, 0.01
"""UEs answer a push by fetching its encoder. Told all at once, they would hold up every report behind them."""
_MOST_WAVES_MADE_UP = 31


class Subscription:
    """Only the newest state matters, so a slow reader costs no queue."""

    def __init__(self, push: str | None, ue: str | None = None) -> None:
        self.push = push
        """The JSON of the cell's `Push`, or None once the stream is to end."""
        self.ue = ue
        """The UE whose credential opened the stream."""
        self.changed = asyncio.Event()

    def tell(self, push: str | None) -> None:
        if self.push is not None:
            self.push = push
            self.changed.set()


class PushHub:
    """It watches one counter in the store. Unlike publish/subscribe, that misses nothing during a reconnect."""

    def __init__(self, store: Store, limit: int) -> None:
        self._store, self._limit = store, limit
        self.cells: dict[str, CellRecord] = {}
        """As of the latest refresh."""
        self._pushes: dict[str, str] = {}
        self._revision = self._departures = -1
        self._subscriptions: dict[str, set[Subscription]] = {}
        self._untold: dict[str, set[Subscription]] = {}
        self._next_wave: asyncio.TimerHandle | None = None
        self._count = 0
        self._refreshing = asyncio.Lock()
        self._woken = asyncio.Event()
        self.closed = False

    def wake(self) -> None:
        self._woken.set()

    async def watch_once(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_CHECK_S):
                await self._woken.wait()
        self._woken.clear()
        await self.refresh()

    async def refresh(self) -> None:
        try:
            if await self._store.revision("cells") == self._revision:
                return
            async with self._refreshing:
                revision = await self._store.revision("cells")
                if revision != self._revision:
                    self.cells = await read_cells(self._store)
                    self._publish({name: cell.active.model_dump_json() for name, cell in self.cells.items()})
                    self._revision = revision
        except UnavailableError:
            self._revision = self._departures = -1  # the store may come back with other content under the same number
            raise

    @contextmanager
    def subscribe(self, cell: str, ue: str | None = None) -> Iterator[Subscription]:
        """Call `refresh` first, so that the stream starts with the current model."""
        if self.closed:
            raise UnavailableError("the base station is shutting down")
        if cell not in self._pushes:
            raise no_such_cell(cell)
        if self._count >= self._limit:
            raise UnavailableError(f"this worker has its limit of {self._limit} open streams (MLCF_MAX_STREAMS)")
        subscription = Subscription(self._pushes[cell], ue)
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
        return [self.cells[cell].active for cell in self._subscriptions if cell in self.cells]

    def dismiss(self, cell: str, ues: Collection[str]) -> None:
        """End the streams that these UEs opened with their credentials."""
        if ues := set(ues):
            for subscription in self._subscriptions.get(cell, ()):
                if subscription.ue in ues:
                    subscription.tell(None)

    async def dismiss_departed(self) -> None:
        """Catch up with the UEs that other workers have detached."""
        departures = await self._store.revision(DEPARTURES)
        if departures != self._departures:
            for cell, subscriptions in list(self._subscriptions.items()):
                if following := {subscription.ue for subscription in subscriptions if subscription.ue}:
                    self.dismiss(cell, following - {row.ue for row in await self._store.ues(cell)})
            self._departures = departures

    def close(self) -> None:
        """End every stream: uvicorn does not shut down while one is open."""
        self.closed = True
        self._publish({})

    def _publish(self, pushes: dict[str, str]) -> None:
        for cell, subscriptions in self._subscriptions.items():
            if cell not in pushes:
                for subscription in subscriptions:
                    subscription.tell(None)
            elif pushes[cell] != self._pushes.get(cell):
                self._untold[cell] = set(subscriptions)
        self._pushes = pushes
        if not self._next_wave:
            self._tell_a_wave()

    def _tell_a_wave(self, due: float | None = None) -> None:
        """Cells take turns, so that a small one does not wait for a large one."""
        self._next_wave = None
        if not self._untold:
            return
        loop = asyncio.get_running_loop()
        # A busy loop comes late, and then makes up for it, or a push would crawl just when the BS is overloaded.
        waves = 1 + min(max(0, int((loop.time() - due) / _WAVE_S)), _MOST_WAVES_MADE_UP) if due else 1
        cell = next(iter(self._untold))
        untold = self._untold.pop(cell)
        for _ in range(min(waves * _WAVE, len(untold))):
            untold.pop().tell(self._pushes.get(cell))
        if untold:
            self._untold[cell] = untold
        self._next_wave = loop.call_later(_WAVE_S, self._tell_a_wave, loop.time() + _WAVE_S)
