"""A Locust user that behaves as a UE: it holds the event stream open, fetches each pushed encoder, and reports."""

import gc
import hashlib
import http.client
import itertools
import json
import os
import random
import time
from contextlib import closing
from typing import Any, ClassVar

import gevent
import msgpack
from gevent.event import Event
from gevent.lock import BoundedSemaphore, Semaphore
from locust import User, task

from emulator.load.line import Line
from emulator.load.plan import Counts, LoadPlan, count, count_time

FAILURES = (OSError, http.client.HTTPException)
GRACE_S = 5.0
"""After the end, reports that are still owed may be sent for this long."""

_JOINING_AT_ONCE = 16
_START_S = 1e-4
"""For each sender to start, before the first report is due."""
_HEADERS = {"Content-Type": "application/msgpack", "Accept": "application/msgpack"}


def authorization(credential: str | None = None) -> dict[str, str]:
    token = credential or os.environ.get("MLCF_TOKEN")
    return {"Authorization": f"Bearer {token}"} if token else {}


def call_as_operator(url: str, method: str, path: str, document: Any = None) -> bytes:
    """A request on a connection of its own. Any refusal is one of `FAILURES`."""
    with closing(Line(url, authorization())) as line:
        return line.call(method, path, b"" if document is None else json.dumps(document).encode())


class Share:
    """This process's part of the test."""

    def __init__(self, plan: LoadPlan, index: int) -> None:
        self.plan, self.counts = plan, Counts()
        self.names = (f"ue-{index}-{number}" for number in itertools.count(1))
        self.cells = itertools.islice(itertools.cycle(plan.cell_names), index, None)
        self.ues: dict[str, list[ReportingUe]] = {}
        """Those that are ready, by cell."""
        self.joining = BoundedSemaphore(_JOINING_AT_ONCE)
        self.started = 0.0

    def report(self) -> None:
        """Send every report of the plan, and return when the last is answered."""
        size = self.plan.gateway or 1
        groups = [ues[start : start + size] for ues in self.ues.values() for start in range(0, len(ues), size)]
        gc.freeze()  # or a collection would walk every UE, and make the generator late
        self.started = time.monotonic() + len(groups) * _START_S
        gevent.joinall([gevent.spawn(self._send_on_schedule, group) for group in groups])

    def _send_on_schedule(self, ues: list["ReportingUe"]) -> None:
        plan, counts = self.plan, self.counts
        line = Line(plan.url, _HEADERS | authorization()) if plan.gateway else ues[0].line
        first, end = self.started + random.random() / plan.rate, self.started + plan.duration_s
        for slot in itertools.count():
            if (due := first + slot / plan.rate) >= end:
                return
            counts.offered += len(ues)
            if (wait := due - time.monotonic()) > 0:
                gevent.sleep(wait)
                count_time(counts.wake_lag, time.monotonic() - due)
            elif time.monotonic() > end + GRACE_S:
                continue
            try:
                statuses = self._send_batch(line, ues, slot) if plan.gateway else ues[0].send(slot)
            except FAILURES as error:
                count(counts.errors, f"report: {error}", len(ues))
            else:
                for ue, status in zip(ues, statuses, strict=True):
                    if status == 200:
                        count(counts.acknowledged, ue.name)
                    else:
                        count(counts.errors, f"report: HTTP {status}")
            count_time(counts.latency, time.monotonic() - due, len(ues))

    def _send_batch(self, line: Line, ues: list["ReportingUe"], slot: int) -> list[int]:
        body = msgpack.packb({"reports": [{"ue": ue.name, "report": ue.report(slot)} for ue in ues]})
        answer = msgpack.unpackb(line.call("POST", f"/v1/cells/{ues[0].cell}/reports", body))
        return [result["status"] for result in answer["results"]]


class ReportingUe(User):
    share: ClassVar[Share]

    @task
    def live(self) -> None:
        """Attach, and then follow the pushes until the test is stopped. `Share.report` sets the pace of the reports."""
        share, runner = self.share, self.environment.runner
        self.name, self.cell = next(share.names), next(share.cells)
        self._path = f"/v1/cells/{self.cell}/ues/{self.name}"
        self._model = ""
        self._turn = random.randrange(2**16)
        self._pushed = Event()
        with share.joining:
            try:
                attached = json.loads(call_as_operator(share.plan.url, "PUT", self._path))
            except FAILURES as error:
                runner.send_message("ready", f"a UE could not attach ({error})")
                gevent.sleep(10**9)
            self._headers = authorization(attached["credential"])
            self.line = Line(share.plan.url, _HEADERS | self._headers)
            self._line_is_busy = Semaphore()
            stream = gevent.spawn(self._follow)
            pushed = self._pushed.wait(60)
        try:
            share.ues.setdefault(self.cell, []).append(self)
            runner.send_message("ready", None if pushed else "a UE got no push on its event stream")
            stream.join()
        finally:
            share.counts.stopped_ues += 1  # the counts are sent before a test that runs to its end stops its users
            stream.kill(block=False)

    def report(self, slot: int) -> dict[str, Any]:
        plan = self.share.plan
        pool = plan.reports[self._model]
        place = (self._turn + slot) % len(pool)
        if random.random() >= plan.truth_share:
            return pool[place] | {"slot": slot}
        self.share.counts.with_truth += 1
        return pool[place] | {"slot": slot, "truth": plan.truths[self._model][place]}

    def send(self, slot: int) -> list[int]:
        with self._line_is_busy:
            self.line.call("POST", f"{self._path}/reports", msgpack.packb(self.report(slot)))
        return [200]

    def _follow(self) -> None:
        while True:
            try:
                unfinished = b""
                for piece in Line(self.share.plan.url, self._headers).pieces("GET", f"/v1/cells/{self.cell}/events"):
                    *lines, unfinished = (unfinished + piece).split(b"\n")
                    for line in lines:
                        if line.startswith(b"data:"):
                            self._adopt(json.loads(line.removeprefix(b"data:")))
            except FAILURES as error:
                count(self.share.counts.errors, f"stream: {error}")
            self.share.counts.streams_reopened += 1
            gevent.sleep(0.5 + random.random())

    def _adopt(self, push: dict[str, Any]) -> None:
        model, digest = push["model"], hashlib.sha256()
        if model == self._model or model not in self.share.plan.reports:
            return
        with self._line_is_busy:  # as in the `UE` class, encoders and reports share a connection
            for piece in self.line.pieces("GET", f"/v1/models/{model}/encoder"):
                digest.update(piece)
        if self.share.plan.gateway:
            self.line.close()
        if digest.hexdigest() != push["encoder_sha256"]:
            raise http.client.HTTPException("the encoder does not match its hash")
        if self._model:
            self.share.counts.swapped_after_s.append(time.monotonic() - self.share.started)
        self._model = model
        self._pushed.set()
