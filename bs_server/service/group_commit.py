"""Storing the reports that arrive together in one transaction. Each is still acknowledged only once it is stored."""

import asyncio

from bs_server.store import Latest, Outcome, Store


class GroupCommit:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._open: dict[str, list[tuple[Latest, asyncio.Future[Outcome | Exception]]]] = {}
        self._commits: set[asyncio.Task[None]] = set()

    async def put(self, cell: str, report: Latest) -> Outcome:
        if cell not in self._open:
            self._open[cell] = []
            # It starts after the requests that are ready in this turn of the loop, so nothing waits on a timer.
            commit = asyncio.create_task(self._commit(cell))
            self._commits.add(commit)
            commit.add_done_callback(self._commits.discard)
        stored: asyncio.Future[Outcome | Exception] = asyncio.get_running_loop().create_future()
        self._open[cell].append((report, stored))
        outcome = await stored
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    async def _commit(self, cell: str) -> None:
        group = self._open.pop(cell)
        outcomes: list[Outcome] | list[Exception]
        try:
            outcomes = await self._store.put_reports(cell, [report for report, _ in group])
        except Exception as error:
            outcomes = [error] * len(group)
        for place, (_, stored) in enumerate(group):
            if not stored.cancelled():
                stored.set_result(outcomes[place])
