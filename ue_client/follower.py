"""Following a cell's event stream on a thread, and fetching the encoder that each push names."""

import hashlib
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from weakref import WeakValueDictionary

import httpx
from httpx_sse import EventSource
from socksio import SOCKSError

from common.codecs import FeedbackRate
from common.core.errors import LinkError, MlcfError, ModelError
from common.core.types import Complex
from common.feedback.api import Push
from common.feedback.model import ModelEncoder
from common.feedback.wire import Report
from ue_client.connection import RETRIED, Connection, cell_path, refusal

_SILENCE_S = 30
"""The BS sends a keep-alive every 10 s, so a stream that is silent for this long is dead."""

# The UEs of one process share a verified encoder, or a fleet would hold a thousand copies.
_encoders: WeakValueDictionary[tuple[str, str | None], ModelEncoder] = WeakValueDictionary()
_fetching = threading.Lock()


@dataclass(frozen=True)
class Assignment:
    """What a push told the UE to report with."""

    encoder: ModelEncoder
    rate: FeedbackRate
    revision: int

    def encode(self, channel: Complex, slot: int) -> Report:
        return self.encoder.encode(channel, self.rate, slot=slot)


def fetch_assignment(connection: Connection, push: Push, token: str | None = None) -> Assignment:
    """What `push` asks for, with the encoder from the BS and its hash checked."""
    assert push.model
    with _fetching:
        encoder = _encoders.get((push.model, push.encoder_sha256))
        if encoder is None:
            half = connection.request("GET", f"/v1/models/{push.model}/encoder", token=token).content
            if hashlib.sha256(half).hexdigest() != push.encoder_sha256:
                raise ModelError(f"the encoder of model {push.model} does not match the hash in the push")
            encoder = _encoders[push.model, push.encoder_sha256] = ModelEncoder(push.model, half)
    return Assignment(encoder, push.rate, push.revision)


class Follower:
    def __init__(self, connection: Connection, cell: str, token: str | None) -> None:
        self._connection, self._cell, self._token = connection, cell, token
        self._assignment: Assignment | None = None
        self._failure: MlcfError | None = None
        self._changed = threading.Condition()
        self._stopped = threading.Event()
        self._socket: socket.socket | None = None
        self._thread = threading.Thread(target=self._follow, name="mlcf-push", daemon=True)
        self._thread.start()

    def wait(self, revision: int, timeout_s: float | None) -> Assignment:
        with self._changed:
            self._changed.wait_for(
                lambda: self._failure or (self._assignment and self._assignment.revision >= revision), timeout_s
            )
            if self._failure:
                raise self._failure
            if self._assignment is None or self._assignment.revision < revision:
                raise LinkError(
                    f"no model was pushed in cell {self._cell!r} within {timeout_s:g} s: activate one, "
                    "or start the base station with --bootstrap"
                )
            return self._assignment

    def stop(self) -> None:
        self._stopped.set()
        self._interrupt()
        self._thread.join(timeout=1)

    def _interrupt(self) -> None:
        if self._socket:
            with suppress(OSError):  # closing would not wake the blocked read
                self._socket.shutdown(socket.SHUT_RDWR)

    def _follow(self) -> None:
        pauses = self._connection.backoff.pauses()
        while not self._stopped.is_set():
            try:
                with self._open_stream() as events:
                    for event in events.iter_sse():
                        if event.event == "model":
                            self._adopt(Push.model_validate_json(event.data))
                            pauses = self._connection.backoff.pauses()
            except MlcfError as error:
                # A detached UE keeps its encoder, and its stream opens again once it is attached again.
                passing = (None, *RETRIED, *([403] if self._assignment else []))
                if not (isinstance(error, LinkError) and error.status in passing):
                    self._publish(None, error)
            except (httpx.HTTPError, httpx.StreamError, SOCKSError, RuntimeError, ValueError):
                pass  # the BS is away, or the client was closed; the current model comes first on every connect
            self._stopped.wait(next(pauses))

    @contextmanager
    def _open_stream(self) -> Iterator[EventSource]:
        headers, timeout = self._connection.authorization(self._token), httpx.Timeout(_SILENCE_S, connect=5)
        path = cell_path(self._cell, "events")
        with self._connection.client.stream("GET", path, headers=headers, timeout=timeout) as response:
            if not response.is_success:
                response.read()
                raise refusal(response)
            if stream := response.extensions.get("network_stream"):
                self._socket = stream.get_extra_info("socket")
            if self._stopped.is_set():
                self._interrupt()
            yield EventSource(response)

    def _adopt(self, push: Push) -> None:
        if push.model is None:
            return self._publish(None, None)
        return self._publish(fetch_assignment(self._connection, push, self._token), None)

    def _publish(self, assignment: Assignment | None, failure: MlcfError | None) -> None:
        with self._changed:
            self._assignment, self._failure = assignment, failure
            self._changed.notify_all()
