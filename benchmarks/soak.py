"""Kill a base station again and again under load. It exits with 1 if anything acknowledged is lost, or use grows.

A process that is killed every second cannot show a leak. So a second one on the same store takes the same load all the
time, and its memory and file handles are watched. With --alone there is none, and every start has to recover the store.
"""

import argparse
import itertools
import random
import statistics
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import httpx
import psutil

from benchmarks.forked import CHANNEL, MODELS, REPORT, ForkedStation
from tests.servers import RedisServer, until

_LONGEST_S = 3600
_MEMORY_GROWTH, _HANDLE_GROWTH = 1.03, 4


class Load:
    """Reports, swaps, visiting UEs, streams and precoding on one station, and what the station has acknowledged."""

    def __init__(self, bs: ForkedStation, cell: str) -> None:
        self.bs, self._cell, self._path = bs, cell, f"/v1/cells/{cell}"
        self.latest = dict.fromkeys("abc", (-1, 0))
        """Each UE's slot and number of reports."""
        self._revision = self._visitors_gone = 0
        self._visitor: str | None = None
        bs.deploy(MODELS[1], cell, self.latest)
        bs.deploy(MODELS[0], cell)
        for ue in self.latest:
            self._report(ue, 0)

    @property
    def reports(self) -> int:
        return sum(count for _, count in self.latest.values())

    def loops(self) -> list[Callable[[int], None]]:
        return [*(lambda turn, ue=ue: self._report(ue, turn) for ue in self.latest), self._operate]

    def losses(self, bs: ForkedStation) -> int:
        """What `bs` lacks. It may hold more than was acknowledged, since a kill can fall between commit and answer."""
        ues = {ue["ue"]: ue for ue in bs.ok("GET", f"{self._path}/ues")["ues"]}
        lost = sum(ues[ue]["slot"] < slot or ues[ue]["reports"] < count for ue, (slot, count) in self.latest.items())
        lost += self._visitor is not None and self._visitor not in ues
        lost += any(name.isdecimal() and int(name) <= self._visitors_gone for name in ues)
        return lost + (bs.ok("GET", self._path)["revision"] < self._revision)

    def _report(self, ue: str, turn: int) -> None:
        answer = self.bs.report(self._cell, ue, replace(REPORT, slot=turn), CHANNEL if turn % 4 == 0 else None)
        if answer.raise_for_status().json()["outcome"] == "stored":
            self.latest[ue] = turn, self.latest[ue][1] + 1

    def _operate(self, turn: int) -> None:
        name = str(self._visitors_gone + 1)
        self._visitor = self.bs.ok("PUT", f"{self._path}/ues/{name}")["ue"]
        with self.bs.http.stream("GET", f"{self._path}/events"):
            self._revision = self.bs.ok("PUT", f"{self._path}/model", json={"model": MODELS[turn % 2].id})["revision"]
        self.bs.ok("POST", f"{self._path}/precode", json={"schedule": {}})
        self._visitor = None
        self.bs.ok("DELETE", f"{self._path}/ues/{name}")
        self._visitors_gone += 1


def repeat(loop: Callable[[int], None], stop: threading.Event) -> None:
    deadline = time.monotonic() + _LONGEST_S
    for turn in itertools.takewhile(lambda _: not stop.is_set() and time.monotonic() < deadline, itertools.count(1)):
        try:
            loop(turn)
        except httpx.TransportError:
            stop.wait(0.1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--redis", action="store_true")
    parser.add_argument("--alone", action="store_true")
    args, stop, lost, usage = parser.parse_args(), threading.Event(), 0, []
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        store = {"redis": stack.enter_context(RedisServer(folder)).url} if args.redis else {}
        cells = ["victim"] if args.alone else ["victim", "survivor"]
        loads = [Load(stack.enter_context(ForkedStation(folder, **store)), cell) for cell in cells]
        pool, victim = stack.enter_context(ThreadPoolExecutor(8)), loads[0]
        stack.callback(stop.set)
        running = [pool.submit(repeat, loop, stop) for load in loads for loop in load.loops()]
        for _ in range(args.kills):
            until(lambda enough=victim.reports + 30: victim.reports >= enough)
            time.sleep(random.uniform(0, 0.05))
            watched = psutil.Process(loads[-1].bs.process.pid)
            usage.append((watched.memory_info().rss / 1e6, watched.num_fds()))
            victim.bs.kill()
            # No load reaches it on another port, so nothing new can cover up a loss before the check.
            with ForkedStation(folder, **store) as witness:
                lost += victim.losses(witness)
            victim.bs.start()
        stop.set()
        for loop in running:
            loop.result()
        lost += sum(load.losses(load.bs) for load in loads)
    quarter = max(1, args.kills // 4)
    early, late = (
        [statistics.median(each) for each in zip(*part, strict=True)]
        for part in (usage[quarter : 2 * quarter], usage[-quarter:])
    )
    print(f"{args.kills} kills, {sum(load.reports for load in loads)} reports acknowledged, {lost} losses")
    print(
        f"From the second quarter to the last: {early[0]:.1f} to {late[0]:.1f} MB, {early[1]:g} to {late[1]:g} handles"
    )
    sys.exit(bool(lost) or late[0] > _MEMORY_GROWTH * early[0] or late[1] > early[1] + _HANDLE_GROWTH)


if __name__ == "__main__":
    main()
