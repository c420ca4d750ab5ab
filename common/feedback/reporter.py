"""The UE's loop: predict, choose the rank, encode with memory, send, and take in the answer.

Offline scoring, scenarios and live UEs all run this loop. They differ in the `Uplink` that they pass in.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from common.codecs import FeedbackRate
from common.core.errors import MissingBaseError
from common.core.types import Complex, Json, ReadsAsJson
from common.feedback.decoded import Decoded, Scores
from common.feedback.memory import UeMemory
from common.feedback.model import ModelEncoder
from common.feedback.parts import PredictorFunction, call_part
from common.feedback.wire import MAX_SLOT, Report
from common.mimo.rank_choice import USUAL_DOWNLINK, ExpectedDownlink
from common.prediction import Predictor

HISTORY = 32
"""The most estimates that a predictor is given."""


@dataclass(frozen=True, eq=False)
class UplinkReceipt(ReadsAsJson):
    """The BS's answer to a report."""

    payload_bits: int
    memory: str | None
    """The name of the state that the BS now holds, for later reports to build on."""
    scores: Scores | None = None
    """Against the true channel, if the BS was given it."""
    decoded: Decoded | None = None
    """From a BS in this process."""
    document: Json | None = None
    """From a BS over HTTP: all of its answer."""

    @classmethod
    def from_dict(cls, document: Json) -> "UplinkReceipt":
        scores = Scores.from_dict(document) if "sgcs" in document else None
        return cls(document["payload_bits"], document.get("memory"), scores, document=document)

    def as_dict(self) -> Json:
        scores = self.scores.as_dict() if self.scores else {}
        return self.document or {"payload_bits": self.payload_bits, "memory": self.memory, **scores}


Uplink = Callable[[Report], UplinkReceipt]
"""Hands a report to the BS. It raises `MissingBaseError` if the BS lacks the state that the report builds on."""


class Arrival(NamedTuple):
    """What became of a report. If it was refused, it has no `receipt`, and a fresh one may have been `resent`."""

    report: Report
    receipt: UplinkReceipt | None
    resent: Report | None = None


@dataclass
class Reporter:
    """One UE's reports over time.

    A report describes the channel `horizon` report periods after its estimate. It reaches the BS, and the receipt
    reaches the UE, `delay` slots after the estimate: in time for a report that is made in that slot.
    """

    predictor: PredictorFunction = field(default_factory=Predictor)
    horizon: float = 0
    delay: int = 0
    memory: UeMemory = field(default_factory=UeMemory)

    def __post_init__(self) -> None:
        self.in_flight: deque[tuple[int, Report, Uplink]] = deque()
        self._arrivals: list[Arrival] = []
        self._newest: Report | None = None
        self._reported: Complex | None = None
        # Ours has learned from each estimate when it came, and so needs only the last.
        self._history: deque[Complex] = deque(maxlen=1 if isinstance(self.predictor, Predictor) else HISTORY)

    def encode(
        self,
        encoder: ModelEncoder,
        rate: FeedbackRate,
        estimate: Complex,
        slot: int,
        *,
        period: int = 1,
        downlink: ExpectedDownlink = USUAL_DOWNLINK,
    ) -> Report:
        """The report for the `estimate` [rx, subcarrier, tx] of `slot`. Estimates come every `period` slots."""
        self._arrive(slot)
        channel, ahead = self._aim(estimate, period)
        downlink = self._after_newest(downlink, rate)
        self._encode = partial(self.memory.encode, encoder, channel, rate, slot=slot, downlink=downlink, ahead=ahead)
        self._newest = self._encode()
        self._reported = self._newest.reported
        return self._newest

    @staticmethod
    def encode_together(
        encoder: ModelEncoder,
        rate: FeedbackRate,
        due: Sequence[tuple["Reporter", Complex, ExpectedDownlink]],
        slot: int,
        *,
        period: int = 1,
    ) -> list[Report]:
        """`encode` for each UE that is `due`, with its estimate and downlink. Without memory they make one batch.

        Such reports do not wait for receipts, so earlier ones reach the BS only at `deliver`.
        """
        if encoder.spec.memory or not due:
            return [ue.encode(encoder, rate, own, slot, period=period, downlink=link) for ue, own, link in due]
        channels, aheads = zip(*(ue._aim(estimate, period) for ue, estimate, _ in due), strict=True)
        downlinks = [ue._after_newest(link, rate) for ue, _, link in due]
        reports = encoder.encode_batch(channels, rate, slots=[slot] * len(due), downlinks=downlinks)
        reports = [replace(each, ahead=ahead) if ahead else each for each, ahead in zip(reports, aheads, strict=True)]
        for (ue, _, _), report in zip(due, reports, strict=True):
            ue._reported = report.reported
        return reports

    def _after_newest(self, downlink: ExpectedDownlink, rate: FeedbackRate) -> ExpectedDownlink:
        return replace(downlink, reported=self._reported) if rate.objective == "throughput" else downlink

    def _aim(self, estimate: Complex, period: int) -> tuple[Complex, int]:
        """The channel to report, and how many slots after the estimate it lies."""
        if not self.horizon or (isinstance(self.predictor, Predictor) and self.predictor.method == "hold"):
            return estimate, 0
        self._history.append(estimate)
        axes = dict(zip(("rx", "subcarrier", "tx"), estimate.shape, strict=True))
        predicted = call_part("predictor", self.predictor, np.stack(self._history), self.horizon, gives=axes)
        return predicted, min(round(self.horizon * period), MAX_SLOT)

    def send(self, report: Report, uplink: Uplink) -> None:
        """Put a report from `encode` on its way. One that is lost is simply not sent."""
        self.in_flight.append((report.slot + self.delay, report, uplink))

    def arriving(self, slot: int) -> list[Report]:
        """The reports that `deliver` will hand to the uplink by `slot`."""
        if not self.in_flight or self.in_flight[0][0] > slot:
            return []
        return [report for due, report, _ in self.in_flight if due <= slot]

    def deliver(self, slot: int) -> list[Arrival]:
        """What has reached the BS since the last call, up to and in `slot`."""
        self._arrive(slot)
        arrivals, self._arrivals = self._arrivals, []
        return arrivals

    def _arrive(self, slot: int) -> None:
        while self.in_flight and self.in_flight[0][0] <= slot:
            _, report, uplink = self.in_flight.popleft()
            try:
                receipt = uplink(report)
            except MissingBaseError:
                self.memory.refused(report)
                # An older report is not worth its bits, since a newer one is under way.
                fresh = self._encode() if report is self._newest else None
                self._arrivals.append(Arrival(report, None, fresh))
                if fresh:
                    self.in_flight.append((slot + self.delay, fresh, uplink))
            else:
                self.memory.acknowledge(receipt.memory)
                self._arrivals.append(Arrival(report, receipt))
