"""Runs of slots in the store. Each program that drives a cell has its own, so that none disturbs another."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field

from bs_server.errors import ConflictError, NotFoundError
from bs_server.service.reports import age_s
from bs_server.store import Store
from common.cell.state import CellState
from common.core.packing import pack, unpack
from common.core.types import Json

MAX_RUNS = 64
"""In one cell."""
_ABANDONED_S = 600
_KEPT_BYTES = 2**25


@dataclass
class Run:
    """A cell's `state`, the digest of its last `request` with the `answer` to it, and what the dashboard is `shown`."""

    state: CellState
    request: bytes = b""
    answer: Json = field(default_factory=dict)
    shown: Json = field(default_factory=lambda: {"site": None, "places": {}})
    stored: bytes | None = None
    """The document that it was read from."""

    def show(self, slot_ms: float, snr_db: float, site: Json | None, places: Mapping[str, object]) -> None:
        placed = {ue: place for ue, place in {**self.shown["places"], **places}.items() if ue in self.state.ues}
        timing = {"slot_ms": slot_ms, "snr_db": snr_db, "decided": time.time()}
        self.shown = {"site": site or self.shown["site"], "places": placed, **timing}

    def describe(self) -> Json:
        state, shown = self.state, self.shown
        ues = [
            {
                "ue": name,
                "delivered_bits": ue.buffer.acknowledged,
                "mcs": ue.mcs,
                "offset_db": state.offset_db(name),
                "place": shown["places"].get(name),
            }
            for name, ue in state.ues.items()
        ]
        return {
            "slot": state.slot - 1,
            "age_s": age_s(shown["decided"]),
            **{key: shown[key] for key in ("slot_ms", "snr_db", "site")},
            **{key: getattr(state, key) for key in ("delivered_bits", "blocks", "errors")},
            "ues": ues,
        }


class Runs:
    """The kind `slots` has each run under CELL/RUN, and the kind `runs` the names of each cell's."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._kept: dict[str, Run] = {}
        """Those that this worker has last written, which need no parsing if the store still has the same."""
        self._kept_bytes = 0

    async def take(self, cell: str, name: str) -> Run | None:
        """`get`, for a caller that will change the run and `put` it."""
        key = f"{cell}/{name}"
        if (kept := self._forget(key)) and kept.stored == await self._store.get("slots", key):
            return kept
        return await self.get(cell, name)

    async def get(self, cell: str, name: str) -> Run | None:
        if (stored := await self._store.get("slots", f"{cell}/{name}")) is None:
            return None
        fields = unpack(stored)
        return Run(CellState.from_bytes(fields["state"]), fields["request"], fields["answer"], fields["shown"], stored)

    async def put(self, cell: str, name: str, run: Run) -> bool:
        """False if the run has changed since it was read."""
        fields = {"state": run.state.to_bytes(), "request": run.request, "answer": run.answer, "shown": run.shown}
        key, document = f"{cell}/{name}", pack(fields)
        if not await self._store.swap("slots", key, run.stored, document):
            return False
        self._forget(key)
        self._kept[key], run.stored, self._kept_bytes = run, document, self._kept_bytes + len(document)
        while self._kept_bytes > _KEPT_BYTES:
            self._forget(next(iter(self._kept)))
        return True

    async def make_room(self, cell: str, name: str) -> None:
        """List a new run. A cell that is full gives up one that has long been silent."""
        if len(others := [each for each in await self._names(cell) if each != name]) >= MAX_RUNS:
            ages = dict.fromkeys(others, float("inf")) | {run["run"]: run["age_s"] for run in await self.of_cell(cell)}
            oldest = max(others, key=ages.__getitem__)
            if ages[oldest] < _ABANDONED_S:
                raise ConflictError(
                    f"cell {cell!r} has its limit of {MAX_RUNS} runs: end one with DELETE /v1/cells/{{cell}}/slots?run="
                )
            await self._remove(cell, oldest)
        await self._store.update("runs", cell, lambda old: pack(sorted({*_listed(old), name})))

    async def of_cell(self, cell: str) -> list[Json]:
        """The one that was last decided comes first."""
        described = [await self._describe(cell, name) for name in await self._names(cell)]
        return sorted(filter(None, described), key=lambda run: run["age_s"])

    async def named(self, name: str) -> list[Json]:
        """The run of this name in each cell that has one."""
        cells = sorted(cell for cell, names in (await self._store.documents("runs")).items() if name in _listed(names))
        return [run for cell in cells if (run := await self._describe(cell, name))]

    async def delete(self, cell: str, name: str) -> None:
        if name not in await self._names(cell):
            raise NotFoundError(f"cell {cell!r} has no run {name!r}: see GET /v1/cells/{{cell}}/slots")
        await self._remove(cell, name)

    async def delete_all(self, cell: str) -> None:
        for name in await self._names(cell):
            await self._remove(cell, name)

    async def _remove(self, cell: str, name: str) -> None:
        def without(old: bytes | None) -> bytes | None:
            left = [each for each in _listed(old) if each != name]
            return pack(left) if left else None

        self._forget(f"{cell}/{name}")
        await self._store.put("slots", f"{cell}/{name}", None)
        await self._store.update("runs", cell, without)

    def _forget(self, key: str) -> Run | None:
        if run := self._kept.pop(key, None):
            self._kept_bytes -= len(run.stored or b"")
        return run

    async def _names(self, cell: str) -> list[str]:
        return _listed(await self._store.get("runs", cell))

    async def _describe(self, cell: str, name: str) -> Json | None:
        run = await self.get(cell, name)
        return {"cell": cell, "run": name, **run.describe()} if run else None


def _listed(document: bytes | None) -> list[str]:
    return list(unpack(document)) if document else []
