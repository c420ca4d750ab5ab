"""Keeping numerics off the event loop."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

from bs_server.errors import UnavailableError
from common.core.system import work_time

_Result = TypeVar("_Result")
_Item = TypeVar("_Item")
_PIECES_IN_A_TURN = 16
_THREADS = 2
_MAX_WAITING = 1024
_QUICK_S = 0.001
_MAX_REMEMBERED = 4096


class Numerics:
    """A few threads behind a bounded queue."""

    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(_THREADS, "numerics")
        self._waiting = 0
        self._seconds: dict[Hashable, float] = {}

    async def run(self, work: Callable[[], _Result]) -> _Result:
        if self._waiting >= _MAX_WAITING:
            raise UnavailableError("the base station has too much to compute: try again shortly")
        self._waiting += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._threads, work)
        finally:
            self._waiting -= 1

    async def run_by_cost(self, kind: Hashable, work: Callable[[], _Result], pieces: int = 1) -> _Result:
        """Run in place if work of this `kind` is quick, and else on a thread."""
        timed = partial(self.timed, kind, work, pieces)
        return timed() if self.is_quick(kind) else await self.run(timed)

    async def run_in_turns(
        self, items: Iterable[_Item], kind_of: Callable[[_Item], Hashable], work: Callable[[list[_Item]], bool | None]
    ) -> None:
        """`work` on a few items of one kind at a time, with other requests in between.

        Many quick pieces must stay on the loop. On a thread, each would hand the interpreter back and forth several
        times, which takes longer than the piece and holds up every request.
        """
        by_kind = defaultdict(list)
        for item in items:
            by_kind[kind_of(item)].append(item)
        for kind, alike in by_kind.items():
            for start in range(0, len(alike), _PIECES_IN_A_TURN):
                few = alike[start : start + _PIECES_IN_A_TURN]
                await self.run_by_cost(kind, partial(work, few), len(few))
                await asyncio.sleep(0)

    def is_quick(self, kind: Hashable) -> bool:
        """Whether such work takes under a millisecond, so that a thread would cost more than the work."""
        return self._seconds.get(kind, _QUICK_S) < _QUICK_S

    def timed(self, kind: Hashable, work: Callable[[], _Result], pieces: int = 1) -> _Result:
        """Do `work`, which is this many `pieces` of its `kind`, and remember how long one took.

        Work that gives False was cut short, as by a refusal, and says nothing of its kind.
        """
        start = work_time()
        result = work()
        if result is False:
            return result
        taken = (work_time() - start) / pieces
        if len(self._seconds) > _MAX_REMEMBERED:
            self._seconds.clear()
        # One quick run is believed at once, and slow ones only when they persist: they are mostly noise.
        usual = self._seconds.get(kind, taken)
        self._seconds[kind] = min(taken, usual + 0.1 * (taken - usual))
        return result

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
