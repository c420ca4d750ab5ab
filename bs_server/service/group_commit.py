"""Handling the reports that arrive together as one group. Each is still acknowledged only once it is stored."""

import asyncio
from collections.abc import Awaitable, Callable, Hashable, Sequence
from typing import Generic, TypeVar

from bs_server.store import Latest, Store, StoringOutcome

_Key = TypeVar("_Key", bound=Hashable)
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class Groups(Generic[_Key, _Item, _Result]):
    """`handle` gets the items that were put under one key in one turn of the loop, and gives a result or an exception
    for each. It starts after the requests that are ready in that turn, so nothing waits on a timer."""

    def __init__(self, handle: Callable[[_Key, list[_Item]], Awaitable[Sequence[_Result | Exception]]]) -> None:
        self._handle = handle
        self._open: dict[_Key, tuple[list[_Item], list[asyncio.Future[_Result | Exception]]]] = {}
        self._running: set[asyncio.Task[None]] = set()

    async def put(self, key: _Key, item: _Item, /) -> _Result:
        loop = asyncio.get_running_loop()
        if (group := self._open.get(key)) is None:
            group = self._open[key] = [], []
            task = loop.create_task(self._close(key))
            self._running.add(task)
            task.add_done_callback(self._running.discard)
        group[0].append(item)
        group[1].append(done := loop.create_future())
        result: _Result | Exception = await done
        if isinstance(result, Exception):
            raise result
        return result

    async def _close(self, key: _Key) -> None:
        items, waiting = self._open.pop(key)
        try:
            results = await self._handle(key, items)
        except Exception as error:
            results = [error] * len(items)
        for done, result in zip(waiting, results, strict=True):
            if not done.cancelled():
                done.set_result(result)


class GroupCommit(Groups[str, Latest, StoringOutcome]):
    """One transaction for a cell's reports."""

    def __init__(self, store: Store) -> None:
        super().__init__(store.put_reports)

    async def put(self, cell: str, report: Latest) -> StoringOutcome:
        return await super().put(cell, report)
