"""One UE's reports over time, without a network: estimate, predict, encode, lose or delay, and decode."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, islice
from typing import Any, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from common.cell.local import LocalCell
from common.channel import add_estimation_noise, add_random_phase
from common.codecs import FeedbackRate
from common.core.errors import DataError, ReportError, SettingsError
from common.core.notices import warn
from common.core.types import MAX_TX, Complex, Snapshots, chunks, track_length
from common.feedback.api import Decibels, Strict
from common.feedback.decoded import Decoded, Scores
from common.feedback.estimator import estimate_channel
from common.feedback.memory import DecoderStates, decode_held
from common.feedback.model import Model
from common.feedback.parts import OUR_PARTS, Parts
from common.feedback.reporter import Uplink, UplinkReceipt
from common.feedback.timing import Timing
from common.feedback.wire import Report
from common.mimo.eigen import layers_computed_once
from common.mimo.rank_choice import USUAL_DOWNLINK, ExpectedDownlink
from common.prediction import Method

_NOISE, _PHASE, _LOSS = range(3)
_BATCH, _BATCH_VALUES = 64, 2**18
Item = TypeVar("Item")


class Conditions(Strict):
    """What happens between the channel and the use of its report. Times are steps of the data's time axis."""

    predict: int = Field(0, ge=0, le=10_000, description="a report describes the channel this long after its estimate")
    predictor: Method = Field("adaptive", description="adaptive, ar (a plain autoregression) or hold")
    delay: int | None = Field(None, ge=0, le=10_000, description="from the estimate to its use; by default `predict`")
    loss: float = Field(0, ge=0, le=1, description="the probability that a report is lost")
    estimation_snr_db: Decibels | None = Field(None, description="the UE's estimates have white noise at this SNR")
    random_phase: bool = Field(False, description="every snapshot gets a random common phase")
    last: int | None = Field(None, ge=1, description="score only this many times, at the end of each track")
    seed: int = Field(0, ge=0, lt=2**63, description="of the noise, the phases and the losses")

    @property
    def steps(self) -> int:
        """The delay, with its default filled in."""
        return self.predict if self.delay is None else self.delay

    @property
    def ahead(self) -> int:
        """What reports say of their prediction. Holding is none."""
        return 0 if self.predictor == "hold" else self.predict

    def timing(self, parts: Parts = OUR_PARTS) -> Timing:
        """A scheme's own predictor turns prediction on, over the delay unless `predict` says otherwise."""
        ahead = self.predict or (self.steps if parts.predictor else 0)
        return Timing(1, self.steps, self.loss, ahead, parts.predictor or self.predictor)

    @model_validator(mode="after")
    def _check_predictor(self) -> Self:
        if self.predictor == "ar" and not self.predict:
            raise ValueError("a predictor needs a horizon: set predict")
        return self


IDEAL = Conditions()
"""An exact estimate, used at once."""


@dataclass(frozen=True)
class TimeStep:
    """One time of one track. An independent drop is a track with one time."""

    track: int
    truth: Complex
    sent: Decoded | None
    """What the report that is made now conveys, whether or not it arrives. None if it would come after the track."""
    report_bytes: int
    known: Decoded | None
    """What the BS holds now, if this time is to be scored."""
    scores: Scores | None = None
    """Of `known` against the truth."""


def encode_all(model: Model, data: Snapshots, rate: FeedbackRate, conditions: Conditions = IDEAL) -> Iterator[Report]:
    """A report for each snapshot of `data`. Within a track, each may build on the one before it."""
    if conditions.predict:
        _require_tracks(data, "prediction")
    if track_length(data) is None:
        for slots, _, _, estimates in _drops(data, conditions):
            yield from model.encoder.encode_batch(estimates, rate, slots=slots)
        return
    for track, time, _, estimate in _estimates(data, conditions):
        if time == 0:
            ue = conditions.timing().reporter()
        report = ue.encode(model.encoder, rate, estimate, time)
        ue.memory.acknowledge(ue.memory.latest_name)
        yield replace(report, track=track)


def decode_all(model: Model, reports: Iterable[Report]) -> Iterator[Decoded]:
    """The inverse of `encode_all`."""
    if not model.spec.memory:
        for batch in _batches(reports, model.spec.subcarriers * (model.spec.tx or MAX_TX)):
            yield from model.decode_batch(batch)
        return
    held: DecoderStates = ()
    for report in reports:
        decoded, held = decode_held(model, report, held)
        yield decoded


def leading_axes(reports: Iterable[Report], name: str = "the reports") -> tuple[int, ...]:
    """(snapshots,) for the array that holds `reports` once decoded, or (tracks, times) if they come from tracks."""
    shapes, lengths = set(), []
    for track, run in groupby(reports, lambda report: report.track):
        run_shapes = Counter(report.shape for report in run)
        shapes |= set(run_shapes)
        lengths.append((track is not None, run_shapes.total()))
    if len(shapes) != 1:
        found = "reports of several shapes, which one array cannot hold" if shapes else "no reports"
        raise ReportError(f"{name} has {found}; `mlcf encode` makes a report file")
    is_tracks = len(set(lengths)) == 1 and lengths[0][0]
    if len(set(times := [length for in_track, length in lengths if in_track])) > 1:
        warn(
            f"in {name}, track {times.index(min(times)) + 1} of {len(times)} is short: it has {min(times)} reports, "
            f"and the longest has {max(times)}. The file may have been cut, and the result has no axis of tracks"
        )
    return (len(lengths), lengths[0][1]) if is_tracks else (sum(length for _, length in lengths),)


def follow(
    model: Model,
    data: Snapshots,
    rate: FeedbackRate,
    conditions: Conditions = IDEAL,
    downlink: ExpectedDownlink = USUAL_DOWNLINK,
    parts: Parts = OUR_PARTS,
) -> Iterator[TimeStep]:
    """Every time of `data` [snapshot, rx, subcarrier, tx] on a link with these `conditions`, through real report bytes.

    The report from the estimate at time t reaches the BS, and its receipt the UE, at t + delay. If it is lost, the BS
    goes on with the one before. A track's first report is never lost, so that the BS always holds one. A UE that
    chooses its rank does so for its `downlink`.
    """
    delay, times = conditions.steps, track_length(data) or 1
    if delay or conditions.predict or conditions.loss or conditions.last:
        _require_tracks(data, "delay, prediction, loss or scoring the last times")
    if delay >= times:
        raise SettingsError(f"a delay of {delay} leaves nothing to score in tracks of {times} times")
    if times == 1 and not conditions.predict:  # nothing passes from one report to the next
        for slots, _, truths, estimates in _drops(data, conditions, parts):
            with layers_computed_once():
                wires, decoded = round_trips(model, estimates, rate, slots[0], downlink)
                each = zip(slots, truths, wires, decoded, strict=True)
                steps = [_time_step(slot, truth, known, wire, known) for slot, truth, wire, known in each]
            yield from steps
    else:
        yield from _follow_tracks(model, data, rate, conditions, parts, downlink)


def round_trips(
    model: Model,
    channels: Sequence[Complex] | Complex,
    rate: FeedbackRate,
    first_slot: int = 0,
    downlink: ExpectedDownlink = USUAL_DOWNLINK,
) -> tuple[list[bytes], list[Decoded]]:
    """Each snapshot's report as it is on the wire, and what the BS decodes from those bytes."""
    slots = range(first_slot, first_slot + len(channels))
    reports = model.encoder.encode_batch(channels, rate, slots=slots, downlinks=[downlink] * len(channels))
    wires = [report.to_bytes() for report in reports]
    return wires, model.decode_batch([Report.from_bytes(wire) for wire in wires])


def _follow_tracks(
    model: Model,
    data: Snapshots,
    rate: FeedbackRate,
    conditions: Conditions,
    parts: Parts,
    downlink: ExpectedDownlink,
) -> Iterator[TimeStep]:
    timing = conditions.timing(parts)
    delay, times = timing.delay, track_length(data) or 1
    first_scored = max(delay, times - (conditions.last or times))
    for track, time, truth, estimate in _estimates(data, conditions, parts):
        if time == 0:
            ue, cell, known = timing.reporter(), LocalCell(model), None
        slot, sent, wire = time if times > 1 else track, None, b""
        if time + delay < times:
            is_lost = time and timing.loss and _rng(conditions, _LOSS, track, time).random() < timing.loss
            report = ue.encode(model.encoder, rate, estimate, slot, downlink=downlink)
            # Reports keep their order, so decoding now gives what decoding on arrival would, and counts lost bits too.
            receipt = cell.receive("ue", wire := report.to_bytes(), keep=not is_lost)
            sent = receipt.decoded
            if not is_lost:
                ue.send(report, _answering(receipt))
        for arrival in ue.deliver(slot):
            known = known if arrival.receipt is None else arrival.receipt.decoded
        yield _time_step(track, truth, sent, wire, known if time >= first_scored else None)


def _time_step(track: int, truth: Complex, sent: Decoded | None, wire: bytes, known: Decoded | None) -> TimeStep:
    truth = np.asarray(truth, np.complex128)
    scores = known.score(truth) if known and (truth[0, 0, 0] or truth.any()) else None
    return TimeStep(track, truth, sent, len(wire), known, scores)


def _answering(receipt: UplinkReceipt) -> Uplink:
    return lambda _: receipt


def _estimates(
    data: Snapshots, conditions: Conditions, parts: Parts = OUR_PARTS
) -> Iterator[tuple[int, int, Complex, Complex]]:
    """The track, the time, the true channel, and the UE's estimate of it."""
    times = track_length(data) or 1
    for position, truth in enumerate(snapshot for chunk in chunks(data) for snapshot in chunk):
        track, time = divmod(position, times)
        if conditions.random_phase:
            truth = add_random_phase(truth, _rng(conditions, _PHASE, track, time))
        estimate = truth
        if conditions.estimation_snr_db is not None:
            estimate = add_estimation_noise(truth, conditions.estimation_snr_db, _rng(conditions, _NOISE, track, time))
        if parts.estimator:
            estimate = estimate_channel(parts.estimator, estimate, np.arange(truth.shape[1]), truth.shape[1])
        yield track, time, truth, estimate


def _drops(data: Snapshots, conditions: Conditions, parts: Parts = OUR_PARTS) -> Iterator[tuple[Any, ...]]:
    """`_estimates` in batches: a tuple of each of its four parts."""
    return (tuple(zip(*batch, strict=True)) for batch in _batches(_estimates(data, conditions, parts), data[:1].size))


def _batches(items: Iterable[Item], values_each: int) -> Iterator[list[Item]]:
    remaining = iter(items)
    while batch := list(islice(remaining, min(_BATCH, _BATCH_VALUES // values_each + 1))):
        yield batch


def _rng(conditions: Conditions, use: int, track: int, time: int) -> np.random.Generator:
    return np.random.default_rng([conditions.seed, use, track, time])


def _require_tracks(data: Snapshots, what: str) -> None:
    if track_length(data) is None:
        raise DataError(
            f"{what} needs time series, but this CSI was read as independent snapshots: name its axes with `time`, "
            "as in track,time,rx,subcarrier,tx, or generate tracks"
        )
