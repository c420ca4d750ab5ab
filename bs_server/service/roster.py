"""Who is attached to a cell: attaching, detaching, and the time-out for UEs that have gone silent."""

import time
from collections.abc import Mapping

from bs_server import logs
from bs_server.errors import ForbiddenError
from bs_server.service.cells import Cells
from bs_server.service.push import PushHub
from bs_server.service.reports import describe_ue
from bs_server.store import Store, UeRow

_SWEEPS_PER_TIMEOUT = 10
_DETACHED_AT_ONCE = 512


class Roster:
    def __init__(self, store: Store, cells: Cells, hub: PushHub, limit: int) -> None:
        self._store, self._cells, self._hub, self._limit = store, cells, hub, limit
        self._next_sweep: dict[str, float] = {}
        self._unheard_since: dict[str, dict[str, float]] = {}
        """By cell, when this worker first saw each UE that has never reported."""
        self._listening_since = time.monotonic()

    async def attach(self, cell: str, ue: str) -> tuple[UeRow, bool]:
        """Give the UE, and whether it is new."""
        if known := await self._store.ue(cell, ue):
            return known, False
        await self._cells.ensure(cell)
        row = await self._store.attach(cell, ue, limit=self._limit)
        logs.event("UE attached", cell=cell, ue=ue)
        return row, True

    async def require_attached(self, cell: str, ue: str) -> UeRow:
        """A credential is a signature and cannot be withdrawn, so it counts only while its UE is attached."""
        if row := await self._store.ue(cell, ue):
            return row
        raise ForbiddenError("this UE was detached, and only the operator can attach it again")

    async def detach(self, cell: str, ues: Mapping[str, int | None], reason: str) -> list[str]:
        """Give those that were detached. A UE that is given with a slot stays if it has reported since."""
        pairs, detached = list(ues.items()), []
        for start in range(0, len(pairs), _DETACHED_AT_ONCE):
            detached += await self._store.detach_many(cell, dict(pairs[start : start + _DETACHED_AT_ONCE]))
        self._hub.dismiss(cell, detached)
        for ue in detached:
            logs.event("UE detached", cell=cell, ue=ue, reason=reason)
        return detached

    async def detach_all(self, cell: str, older_than_s: float | None) -> list[str]:
        rows = await self._store.ues(cell)
        if older_than_s is None:
            return await self.detach(cell, {row.ue: None for row in rows}, "request")
        return await self.detach(cell, _older(rows, older_than_s), "request")

    def note_outage(self) -> None:
        """No UE can report while the BS or its store is away, so each gets a whole time-out afterwards."""
        self._listening_since = time.monotonic()

    async def expire(self, timeouts_s: Mapping[str, float]) -> None:
        """Detach the UEs that have been silent for longer than their cell's time-out."""
        now = time.monotonic()
        for cell in self._next_sweep.keys() - timeouts_s.keys():
            del self._next_sweep[cell]
            self._unheard_since.pop(cell, None)
        for cell, timeout_s in timeouts_s.items():
            pause = timeout_s / _SWEEPS_PER_TIMEOUT
            if now < self._next_sweep.get(cell, now) <= now + pause:
                continue
            self._next_sweep[cell] = now + pause
            rows, seen = await self._store.ues(cell), self._unheard_since.get(cell, {})
            unheard = self._unheard_since[cell] = {row.ue: seen.get(row.ue, now) for row in rows if not row.summary}
            if now - self._listening_since > timeout_s:
                silent = _older(rows, timeout_s) | {ue: -1 for ue, since in unheard.items() if now - since > timeout_s}
                for ue in await self.detach(cell, silent, "time-out"):
                    unheard.pop(ue, None)


def _older(rows: list[UeRow], age_s: float) -> dict[str, int]:
    return {row.ue: row.slot for row in rows if row.summary and describe_ue(row)["age_s"] >= age_s}
