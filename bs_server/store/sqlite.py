"""The embedded store: one SQLite file and a folder of blobs, which the workers of one machine share."""

import asyncio
import math
import os
import sqlite3
import time
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import asynccontextmanager, closing
from pathlib import Path
from typing import Any, TypeVar

from bs_server.errors import MisconfiguredError, NotFoundError, StorageFullError, UnavailableError
from bs_server.store.base import (
    DEPARTURES,
    FORMAT_VERSION,
    Latest,
    Store,
    StoringOutcome,
    UeRow,
    cell_is_full,
    kind_is_full,
)
from common.core.errors import SettingsError

_Result = TypeVar("_Result")
_LOCK_WAIT_S = 5.0
_DAMAGED = sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB
_SCANNING_SHARE = 0.01
"""Of the time, the most that goes into reading the whole file for damage."""

_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS documents (kind TEXT, key TEXT, value BLOB NOT NULL, PRIMARY KEY (kind, key));
CREATE TABLE IF NOT EXISTS revisions (kind TEXT PRIMARY KEY, revision INTEGER NOT NULL);
CREATE TABLE IF NOT EXISTS departed (cell TEXT PRIMARY KEY, reports INTEGER NOT NULL);
CREATE TABLE IF NOT EXISTS ues (
    cell TEXT, ue TEXT, slot INTEGER NOT NULL DEFAULT -1, reports INTEGER NOT NULL DEFAULT 0,
    summary BLOB NOT NULL DEFAULT x'', report BLOB NOT NULL DEFAULT x'', truth BLOB NOT NULL DEFAULT x'',
    PRIMARY KEY (cell, ue)
);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
# Before SQLite 3.35, which RHEL 9 does not have, an upsert must name the column of its conflict.
_NEXT_REVISION = "INSERT INTO revisions VALUES (?, 1) ON CONFLICT (kind) DO UPDATE SET revision = revision + 1"
_COUNT_DEPARTED = (
    "INSERT INTO departed VALUES (?, ?) ON CONFLICT (cell) DO UPDATE SET reports = reports + excluded.reports"
)


class SqliteStore(Store):
    """Statements take microseconds, less than a hand-over to a thread, so they run on the event loop."""

    def __init__(self, folder: Path) -> None:
        self._blobs = folder / "blobs"
        self.scratch_root = folder / "scratch"
        self._blobs.mkdir(parents=True, exist_ok=True)
        self._path = path = folder / "state.sqlite3"
        self._damage: str | None = None
        self._next_scan = 0.0
        try:
            self._db = sqlite3.connect(path, isolation_level=None, timeout=30)
            version = self._value("PRAGMA user_version")
            if version > FORMAT_VERSION:
                raise SettingsError(f"{folder} has format {version}, newer than this release: upgrade mlcf-link")
            self._db.execute("PRAGMA journal_mode = WAL")
            if not version:
                self._db.executescript(_SCHEMA)
            # A commit is with the operating system when it returns. Syncing each would cost a millisecond a report.
            self._db.executescript("PRAGMA synchronous = NORMAL; PRAGMA busy_timeout = 0")
        except sqlite3.Error as error:
            raise SettingsError(f"{path} cannot be opened ({error}): check --data-dir") from error

    async def close(self) -> None:
        self._db.close()

    async def check(self) -> None:
        if (started := time.monotonic()) >= self._next_scan and not self._damage:
            self._next_scan = math.inf  # one scan at a time
            try:
                self._damage = await asyncio.to_thread(_find_damage, self._path) or self._damage
            finally:
                self._next_scan = started + (time.monotonic() - started) / _SCANNING_SHARE
        await self._transaction(lambda: self._db.execute("DELETE FROM revisions WHERE kind = ''"))

    async def get(self, kind: str, key: str) -> bytes | None:
        return await self._run(lambda: self._document(kind, key))

    async def documents(self, kind: str) -> dict[str, bytes]:
        return dict(await self._rows("SELECT key, value FROM documents WHERE kind = ?", kind))

    async def swap(
        self, kind: str, key: str, old: bytes | None, new: bytes | None, *, limit: int | None = None
    ) -> bool:
        def work() -> bool:
            if self._document(kind, key) != old:
                return False
            if new is None:
                self._db.execute("DELETE FROM documents WHERE kind = ? AND key = ?", (kind, key))
            elif old is None and limit and self._value("SELECT count(*) FROM documents WHERE kind = ?", kind) >= limit:
                raise kind_is_full(kind, limit)
            else:
                self._db.execute("INSERT OR REPLACE INTO documents VALUES (?, ?, ?)", (kind, key, new))
            self._db.execute(_NEXT_REVISION, (kind,))
            return True

        return await self._transaction(work)

    async def revision(self, kind: str) -> int:
        return await self._run(lambda: int(self._value("SELECT revision FROM revisions WHERE kind = ?", kind) or 0))

    async def put_blob(self, key: str, source: Path) -> None:
        def move() -> None:
            _sync(source)
            source.replace(self._blobs / key)
            _sync(self._blobs)

        await asyncio.to_thread(move)

    @asynccontextmanager
    async def blob(self, key: str) -> AsyncIterator[Path]:
        if not (self._blobs / key).is_file():
            raise NotFoundError(f"the content of {key} is missing from the data folder")
        yield self._blobs / key

    async def delete_blob(self, key: str) -> None:
        await asyncio.to_thread((self._blobs / key).unlink, missing_ok=True)

    async def attach(self, cell: str, ue: str, *, limit: int) -> UeRow:
        def work() -> UeRow:
            if row := self._ue(cell, ue):
                return row
            if self._value("SELECT count(*) FROM ues WHERE cell = ?", cell) >= limit:
                raise cell_is_full(limit)
            self._db.execute("INSERT INTO ues (cell, ue) VALUES (?, ?)", (cell, ue))
            return UeRow(ue, -1, 0, b"")

        return await self._transaction(work)

    async def detach_many(self, cell: str, ues: Mapping[str, int | None]) -> list[str]:
        def work() -> list[str]:
            rows = [row for ue, slot in ues.items() if (row := self._ue(cell, ue)) and slot in (None, row.slot)]
            if rows:
                self._db.executemany("DELETE FROM ues WHERE cell = ? AND ue = ?", [(cell, row.ue) for row in rows])
                self._db.execute(_COUNT_DEPARTED, (cell, sum(row.reports for row in rows)))
                self._db.execute(_NEXT_REVISION, (DEPARTURES,))
            return [row.ue for row in rows]

        return await self._transaction(work)

    async def ues(self, cell: str) -> list[UeRow]:
        rows = await self._rows("SELECT ue, slot, reports, summary FROM ues WHERE cell = ? ORDER BY ue", cell)
        return [UeRow(*row) for row in rows]

    async def ue(self, cell: str, ue: str) -> UeRow | None:
        return await self._run(lambda: self._ue(cell, ue))

    async def put_reports(self, cell: str, reports: Sequence[Latest]) -> list[StoringOutcome]:
        run = self._run if len(reports) == 1 else self._transaction
        return await run(lambda: [self._put_report(cell, report) for report in reports])

    async def latest_of(self, cell: str, ues: Sequence[str], *, with_truth: bool = True) -> list[Latest]:
        columns = "ue, slot, summary, report" + ", truth" * with_truth
        query = f"SELECT {columns} FROM ues WHERE cell = ? AND ue = ? AND slot >= 0"
        return await self._run(lambda: [Latest(*row) for ue in ues for row in self._db.execute(query, (cell, ue))])

    async def totals(self, cell: str) -> tuple[int, int]:
        [(ues, reports)] = await self._rows(
            "SELECT count(*), coalesce(sum(reports), 0) + coalesce((SELECT reports FROM departed WHERE cell = ?), 0) "
            "FROM ues WHERE cell = ?",
            cell,
            cell,
        )
        return ues, reports

    def _put_report(self, cell: str, new: Latest) -> StoringOutcome:
        changed = self._db.execute(
            "UPDATE ues SET slot = ?, reports = reports + 1, summary = ?, report = ?, truth = ? "
            "WHERE cell = ? AND ue = ? AND slot < ?",
            (new.slot, new.summary, new.report, new.truth, cell, new.ue, new.slot),
        )
        if changed.rowcount:
            return "stored"
        row = self._ue(cell, new.ue)
        if row is None or row.slot < new.slot:  # it attached only after the update
            return "unattached"
        return "duplicate" if row.slot == new.slot else "stale"

    def _document(self, kind: str, key: str) -> bytes | None:
        value: bytes | None = self._value("SELECT value FROM documents WHERE kind = ? AND key = ?", kind, key)
        return value

    def _ue(self, cell: str, ue: str) -> UeRow | None:
        query = "SELECT ue, slot, reports, summary FROM ues WHERE cell = ? AND ue = ?"
        rows = self._db.execute(query, (cell, ue)).fetchall()
        return UeRow(*rows[0]) if rows else None

    def _value(self, query: str, *parameters: object) -> Any:
        rows = self._db.execute(query, parameters).fetchall()
        return rows[0][0] if rows else None

    async def _rows(self, query: str, *parameters: object) -> list[Any]:
        return await self._run(lambda: self._db.execute(query, parameters).fetchall())

    async def _transaction(self, work: Callable[[], _Result]) -> _Result:
        def atomically() -> _Result:
            self._db.execute("BEGIN IMMEDIATE")
            with self._db:
                return work()

        return await self._run(atomically)

    async def _run(self, work: Callable[[], _Result]) -> _Result:
        """While another worker holds the lock, wait here and not inside SQLite, so that the loop goes on."""
        deadline = time.monotonic() + _LOCK_WAIT_S
        while not self._damage:
            try:
                return work()
            except sqlite3.DatabaseError as error:
                code = _code_of(error)
                if code in _DAMAGED:
                    self._damage = str(error)
                elif code == sqlite3.SQLITE_FULL:
                    raise StorageFullError("the disk of the data folder is full: free some space") from error
                elif code != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                    raise UnavailableError(f"the data folder cannot be used: {error}") from error
            await asyncio.sleep(0.001)
        raise MisconfiguredError(
            f"{self._path.name} in the data folder is damaged ({self._damage:.200}), and trying again will not help: "
            "stop the base station, and restore the folder from a backup or start with an empty one"
        )


def _code_of(error: sqlite3.Error) -> int:
    """Python's own errors, such as for text that is not UTF-8, have none."""
    return int(getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR)) & 0xFF


def _find_damage(path: Path) -> str | None:
    """SQLite's first complaint about the file. A connection of its own sees the disk, and no pages from a cache."""
    if not os.path.lexists(path):
        return "it has been removed"
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as db:
            (verdict,) = db.execute("PRAGMA quick_check(1)").fetchone()
    except sqlite3.DatabaseError as error:
        return str(error) if _code_of(error) in _DAMAGED else None
    return None if verdict == "ok" else str(verdict).splitlines()[-1]


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
