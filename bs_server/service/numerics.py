"""Keeping numerics off the event loop."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar
from weakref import WeakValueDictionary

from bs_server.errors import UnavailableError

_Result = TypeVar("_Result")
_Item = TypeVar("_Item")
_PIECES_IN_A_TURN = 16
_THREADS = 2
_MAX_WAITING = 1024
_QUICK_S = 0.001
_MAX_REMEMBERED = 4096


class Lane:
    """Threads behind a bounded queue. They end with this object."""

    def __init__(self, threads: int) -> None:
        self.threads = ThreadPoolExecutor(threads, "numerics")
        self._waiting = 0

    async def run(self, work: Callable[[], _Result]) -> _Result:
        if self._waiting >= _MAX_WAITING:
            raise UnavailableError("the base station has too much to compute: try again shortly")
        self._waiting += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self.threads, work)
        finally:
            self._waiting -= 1


class Numerics:
    """One lane for our own code, and one for each model that may keep its caller waiting.

    A kind of work that uses a model is a tuple that starts with the model's id.
    """

    def __init__(self) -> None:
        self._shared = Lane(_THREADS)
        self._own: WeakValueDictionary[Hashable, Lane] = WeakValueDictionary()
        self._seconds: dict[Hashable, float] = {}

    def set_apart(self, model_id: str) -> Lane:
        """For as long as the result is held, work with this model waits only for its like, and never runs in place."""
        return self._own.setdefault(model_id, Lane(1))

    async def run(self, work: Callable[[], _Result], *model_ids: Hashable) -> _Result:
        """On a thread. `model_ids` are the models that `work` encodes or decodes with."""
        return await next(filter(None, map(self._own.get, model_ids)), self._shared).run(work)

    async def run_by_cost(self, kind: Hashable, work: Callable[[], _Result], pieces: int = 1) -> _Result:
        """Run in place if work of this `kind` is quick, and else on a thread."""
        timed = partial(self.timed, kind, work, pieces)
        return timed() if self.is_quick(kind) else await self.run(timed, _model_of(kind))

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
        return self._seconds.get(kind, _QUICK_S) < _QUICK_S and _model_of(kind) not in self._own

    def timed(self, kind: Hashable, work: Callable[[], _Result], pieces: int = 1) -> _Result:
        """Do `work`, which is this many `pieces` of its `kind`, and remember how long one took.

        Work that gives False was cut short, as by a refusal, and says nothing of its kind.
        """
        start = time.thread_time()
        result = work()
        if result is False:
            return result
        taken = (time.thread_time() - start) / pieces
        if len(self._seconds) > _MAX_REMEMBERED:
            self._seconds.clear()
        # One quick run is believed at once, and slow ones only when they persist: they are mostly noise.
        usual = self._seconds.get(kind, taken)
        self._seconds[kind] = min(taken, usual + 0.1 * (taken - usual))
        return result

    def close(self) -> None:
        for lane in self._shared, *self._own.values():
            lane.threads.shutdown(wait=False, cancel_futures=True)


def _model_of(kind: Hashable) -> Hashable:
    return kind[0] if isinstance(kind, tuple) else None
