"""A Locust user that behaves as a UE: it holds the event stream open, fetches each pushed encoder, and reports."""

import hashlib
import http.client
import itertools
import json
import os
import random
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any, ClassVar
from urllib.parse import urlsplit

import gevent
import msgpack
from gevent.event import Event
from locust import FastHttpUser, task

from emulator.load.plan import Counts, Plan, count, count_time

FAILURES = (OSError, http.client.HTTPException)
GRACE_S = 5.0
"""After the end, reports that are still owed may be sent for this long."""

_HEADERS = {"Content-Type": "application/msgpack", "Accept": "application/msgpack"}


def authorization(credential: str | None = None) -> dict[str, str]:
    token = credential or os.environ.get("MLCF_TOKEN")
    return {"Authorization": f"Bearer {token}"} if token else {}


@contextmanager
def exchange(
    url: str, method: str, path: str, document: Any = None, credential: str | None = None
) -> Iterator[http.client.HTTPResponse]:
    """A request on a connection of its own, for everything but reports. Any refusal is one of `FAILURES`."""
    address = urlsplit(url)
    kind = http.client.HTTPSConnection if address.scheme == "https" else http.client.HTTPConnection
    with closing(kind(address.netloc, timeout=30)) as connection:
        body = None if document is None else json.dumps(document)
        connection.request(method, address.path + path, body, authorization(credential))
        with connection.getresponse() as response:
            if response.status != 200:
                raise http.client.HTTPException(f"HTTP {response.status}")
            yield response


class Share:
    """This process's part of the test."""

    def __init__(self, plan: Plan, index: int) -> None:
        self.plan, self.counts = plan, Counts()
        self.names = (f"ue-{index}-{number}" for number in itertools.count(1))
        self.go = Event()
        self.started = 0.0
        self.reporting = 0


class ReportingUe(FastHttpUser):
    share: ClassVar[Share]
    network_timeout = connection_timeout = 30.0
    concurrency = 1

    @task
    def live(self) -> None:
        share, runner = self.share, self.environment.runner
        self._name = next(share.names)
        self._model: str | None = None
        self._pushed = Event()
        path = f"/v1/cells/{share.plan.cell}/ues/{self._name}"
        try:
            with exchange(share.plan.url, "PUT", path) as response:
                self._credential = json.load(response)["credential"]
        except FAILURES as error:
            runner.send_message("ready", f"a UE could not attach ({error})")
            gevent.sleep(10**9)
        stream = gevent.spawn(self._follow)
        try:
            runner.send_message("ready", None if self._pushed.wait(60) else "a UE got no push on its event stream")
            share.reporting += 1
            share.go.wait()
            self._report(f"{path}/reports")
            share.reporting -= 1
            gevent.sleep(10**9)  # the stream stays open until the test is stopped
        finally:
            stream.kill(block=False)

    def _report(self, path: str) -> None:
        plan, counts = self.share.plan, self.share.counts
        headers = _HEADERS | authorization(self._credential)
        first, turn = random.random() / plan.rate, random.randrange(2**16)
        end = self.share.started + plan.duration_s
        for slot in itertools.count():
            due = self.share.started + first + slot / plan.rate
            if due >= end:
                return
            counts.offered += 1
            if (wait := due - time.monotonic()) > 0:
                gevent.sleep(wait)
                count_time(counts.wake_lag, time.monotonic() - due)
            elif time.monotonic() > end + GRACE_S:
                continue
            pool = plan.reports[self._model or ""]
            body = msgpack.packb(pool[(turn + slot) % len(pool)] | {"slot": slot})
            response = self.client.post(path, data=body, headers=headers, name="report")
            count_time(counts.latency, time.monotonic() - due)
            if response.status_code == 200:
                count(counts.acknowledged, self._name)
            else:
                cause = f"HTTP {response.status_code}" if response.status_code else "no answer"
                count(counts.errors, f"report: {cause}")

    def _follow(self) -> None:
        plan = self.share.plan
        while True:
            try:
                with exchange(plan.url, "GET", f"/v1/cells/{plan.cell}/events", None, self._credential) as events:
                    for line in events:
                        if line.startswith(b"data:"):
                            self._adopt(json.loads(line.removeprefix(b"data:")))
            except FAILURES as error:
                count(self.share.counts.errors, f"stream: {error}")
            self.share.counts.streams_reopened += 1
            gevent.sleep(0.5 + random.random())

    def _adopt(self, push: dict[str, Any]) -> None:
        plan, model = self.share.plan, push["model"]
        if model == self._model or model not in plan.reports:
            return
        with exchange(plan.url, "GET", f"/v1/models/{model}/encoder", None, self._credential) as response:
            digest = hashlib.sha256()
            while piece := response.read(2**16):
                digest.update(piece)
        if digest.hexdigest() != push["encoder_sha256"]:
            raise http.client.HTTPException("the encoder does not match its hash")
        if self._model is not None:
            self.share.counts.swapped_after_s.append(time.monotonic() - self.share.started)
        self._model = model
        self._pushed.set()
