"""Keeping numerics off the event loop."""

import asyncio
import time
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from bs_server.errors import UnavailableError

_Result = TypeVar("_Result")
_THREADS = 2
_MAX_WAITING = 512
_QUICK_S = 0.001
_MAX_REMEMBERED = 4096


class Numerics:
    """A few threads behind a bounded queue."""

    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(_THREADS, "numerics")
        self._waiting = 0
        self._quick: dict[Hashable, bool] = {}

    async def run(self, work: Callable[[], _Result]) -> _Result:
        if self._waiting >= _MAX_WAITING:
            raise UnavailableError("the base station has too much to compute: try again shortly")
        self._waiting += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._threads, work)
        finally:
            self._waiting -= 1

    async def run_by_cost(self, kind: Hashable, work: Callable[[], _Result]) -> _Result:
        """Run in place if work of this `kind` last took under a millisecond: a thread would cost more than it."""

        def timed() -> _Result:
            start = time.perf_counter()
            result = work()
            if len(self._quick) > _MAX_REMEMBERED:
                self._quick.clear()
            self._quick[kind] = time.perf_counter() - start < _QUICK_S
            return result

        return timed() if self._quick.get(kind) else await self.run(timed)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
