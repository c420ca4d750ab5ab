"""The Locust processes of a load test.

    master HOST PORT WORKERS   reads a plan on stdin and writes the counts on stdout; with 0 workers it does the work
    worker HOST PORT           joins a master

The master writes a line when the reports begin and when they end, so that its parent can measure the BS in between.
"""

import locust  # noqa: I001 - first, since it patches the standard library

import itertools
import json
import logging
import random
import sys
import time
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import gevent
import msgpack
from locust.env import Environment

from emulator.load.plan import Counts, LoadPlan, count, count_time
from emulator.load.user import FAILURES, GRACE_S, ReportingUe, Share, call_as_operator

_JOINING_S = 120
_ATTACHED_PER_S = 1000
_PRECODED_UES = 4
_SCHEDULED: dict[str, Any] = {"schedule": {}}


class AbortError(Exception):
    """The test cannot go on."""


def _generate_on(runner: Any) -> None:
    """Make this process do a share of the reporting, on the master's messages."""

    def take_plan(msg: Any, **_: object) -> None:
        ReportingUe.share = Share(LoadPlan(**msg.data), getattr(runner, "worker_index", 0))
        ReportingUe.host = runner.environment.host = ReportingUe.share.plan.url
        runner.send_message("planned", getattr(runner, "client_id", ""))

    def report() -> None:
        share = ReportingUe.share
        cpu = time.process_time()
        share.report()
        gevent.sleep(max(0, share.started + share.plan.duration_s - time.monotonic()))
        share.counts.seconds = time.monotonic() - share.started
        share.counts.cpu_share = (time.process_time() - cpu) / share.counts.seconds
        runner.send_message("counts", asdict(share.counts))

    runner.register_message("plan", take_plan)
    runner.register_message("go", lambda **_: gevent.spawn(report))


def _wait(done: Callable[[], bool], seconds: float, what: str) -> None:
    deadline = time.monotonic() + seconds
    while not done():
        if time.monotonic() > deadline:
            raise AbortError(f"waited {seconds:.0f} s in vain for {what}")
        gevent.sleep(0.02)


def _precode(plan: LoadPlan, own: Counts) -> None:
    """The cells take turns until the end. However short the test is, the first has its turn."""
    end = time.monotonic() + plan.duration_s
    gevent.sleep(min(1 / plan.rate + 0.5, plan.duration_s))  # until every UE has reported
    tx = next(iter(plan.reports.values()))[0]["shape"][2]
    names: dict[str, list[str]] = {}
    for cell in itertools.cycle(plan.cell_names):
        due = time.monotonic() + plan.precode_every_s
        own.unanswered += 1
        try:
            if not names.get(cell):
                listing = json.loads(call_as_operator(plan.url, "GET", f"/v1/cells/{cell}/ues"))
                names[cell] = [ue["ue"] for ue in listing["ues"] if ue["reports"]]
            if ues := names[cell]:
                few = {"ues": random.sample(ues, min(_PRECODED_UES, tx, len(ues)))}
                asked = time.monotonic()
                call_as_operator(plan.url, "POST", f"/v1/cells/{cell}/precode", _SCHEDULED if plan.schedule else few)
                count_time(own.latency, time.monotonic() - asked)
            own.unanswered -= 1
        except FAILURES as error:
            count(own.errors, f"precode: {error}")
        if max(due, time.monotonic()) >= end:
            return
        gevent.sleep(max(0, due - time.monotonic()))


def _swap(plan: LoadPlan, own: Counts) -> None:
    for cell in plan.cell_names:
        try:
            call_as_operator(plan.url, "PUT", f"/v1/cells/{cell}/model", plan.swap)
        except FAILURES as error:
            count(own.errors, f"swap: {error}")


def _conduct(runner: Any, plan: LoadPlan, workers: int) -> dict[str, Any]:
    inbox: dict[str, list[Any]] = {"planned": [], "ready": [], "counts": []}
    for kind in inbox:
        runner.register_message(kind, lambda msg, **_: inbox[msg.type].append(msg.data))
    _wait(lambda: not workers or runner.worker_count >= workers, _JOINING_S, f"{workers} workers to join")
    shares = runner.worker_count if workers else 1

    def all_have_the_plan() -> bool:
        """A worker joins before it listens, so on a busy machine it can miss the first message."""
        runner.send_message("plan", asdict(plan))
        gevent.sleep(0.2)
        return len(set(inbox["planned"])) == shares

    _wait(all_have_the_plan, 30, "the workers to take the plan")
    runner.start(plan.ues, _ATTACHED_PER_S)
    _wait(lambda: len(inbox["ready"]) == plan.ues, 90 + plan.ues / 20, "the UEs to attach")
    if problem := next(filter(None, inbox["ready"]), None):
        raise AbortError(problem)

    own = Counts()
    _tell("started", True)
    runner.send_message("go")
    chores = [gevent.spawn(_precode, plan, own)] if plan.precode_every_s else []
    chores += [gevent.spawn_later(plan.duration_s / 2, _swap, plan, own)] if plan.swap else []
    _wait(lambda: len(inbox["counts"]) == shares, plan.duration_s + GRACE_S + 60, "the workers' counts")
    gevent.joinall(chores, timeout=GRACE_S)
    gevent.killall(chores)
    return {"generators": inbox["counts"], "operator": asdict(own)}


def _tell(kind: str, content: Any) -> None:
    print(json.dumps({kind: content}), flush=True)


def main(role: str, host: str, port: str, workers: str = "0") -> None:
    logging.getLogger("locust.runners").setLevel(logging.ERROR)  # it warns of a spawn rate that the UEs pace themselves
    environment = Environment(user_classes=[ReportingUe], events=locust.events)
    runner: Any
    if role == "worker":
        runner = environment.create_worker_runner(host, int(port))
        _generate_on(runner)
        runner.greenlet.join()
        return
    plan = LoadPlan(**msgpack.unpackb(sys.stdin.buffer.read()))
    if int(workers):
        runner = environment.create_master_runner(host, int(port))
    else:
        runner = environment.create_local_runner()
        _generate_on(runner)
    try:
        _tell("result", _conduct(runner, plan, int(workers)))
    except AbortError as error:
        _tell("error", str(error))
    runner.quit()


if __name__ == "__main__":
    main(*sys.argv[1:])
