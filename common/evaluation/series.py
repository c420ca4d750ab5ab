"""One UE's reports over time, without a network: estimate, predict, encode, lose or delay, and decode."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, islice
from typing import Any, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from common.air.symbols import add_noise
from common.cell.local import LocalCell
from common.channel import add_estimation_noise, add_random_phase
from common.codecs import FeedbackRate
from common.core.errors import DataError, ReportError, SettingsError
from common.core.messages import setting
from common.core.notices import warn
from common.core.types import MAX_TX, Complex, Snapshots, chunks, track_length
from common.evaluation.flat_uplink import Cost, guess, report_cost
from common.feedback.api import Decibels, Strict
from common.feedback.decoded import Decoded, Scores
from common.feedback.estimator import estimate_channel
from common.feedback.memory import DecoderStates, decode_held
from common.feedback.model import Model
from common.feedback.parts import OUR_PARTS, Parts
from common.feedback.reporter import Uplink, UplinkReceipt
from common.feedback.timing import Timing
from common.feedback.wire import Report
from common.link.selection import RESOURCE_ELEMENTS
from common.link.tables import MAX_BLOCKS
from common.mimo.eigen import layers_computed_once
from common.mimo.rank_choice import USUAL_DOWNLINK, ExpectedDownlink
from common.prediction import Method

_NOISE, _PHASE, _LOSS, _SYMBOLS, _FAILURE, _GUESS = range(6)
_GOLDEN_RATIO = (1 + 5**0.5) / 2
_BATCH, _BATCH_VALUES = 64, 2**18
MAX_ELEMENTS = MAX_BLOCKS * RESOURCE_ELEMENTS
Item = TypeVar("Item")


class Conditions(Strict):
    """What happens between the channel and the use of its report. Times are steps of the data's time axis."""

    predict: int = Field(0, ge=0, le=10_000, description="a report describes the channel this long after its estimate")
    predictor: Method = Field("adaptive", description="adaptive, ar (a plain autoregression) or hold")
    delay: int | None = Field(None, ge=0, le=10_000, description="from the estimate to its use; by default `predict`")
    loss: float = Field(0, ge=0, le=1, description="the probability that a report is lost")
    estimation_snr_db: Decibels | None = Field(None, description="the UE's estimates have white noise at this SNR")
    random_phase: bool = Field(False, description="every snapshot gets a random common phase")
    uplink_snr_db: Decibels | None = Field(None, description="reports cross a flat uplink with this SNR a symbol")
    uplink_res: int | None = Field(None, ge=1, le=MAX_ELEMENTS, description="the most resource elements of a report")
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

    def check_uplink(self, rate: FeedbackRate) -> None:
        """Raise `SettingsError` if the uplink's SNR is needed and not given."""
        if self.uplink_snr_db is None and (rate.bits == "analog" or self.uplink_res):
            cause = (
                "analog reports need the noise" if rate.bits == "analog" else f"{setting('uplink_res')} needs the SNR"
            )
            raise SettingsError(f"{cause} of an uplink: give {setting('uplink_snr')} in dB")

    def received(self, report: Report, track: int, time: int = 0) -> Report:
        """With the uplink's noise on its symbols, if it has any."""
        if self.uplink_snr_db is None or not report.symbols:
            return report
        return add_noise(report, self.uplink_snr_db, _rng(self, _SYMBOLS, track, time))

    def cost(self, report: Report) -> Cost | None:
        """None without an uplink."""
        return None if self.uplink_snr_db is None else report_cost(report, self.uplink_snr_db, self.uplink_res)


IDEAL = Conditions()
"""An exact estimate, used at once."""
TRIAL_UPLINK = Conditions(uplink_snr_db=10)
"""On which an analog model is tried out if nobody has named an uplink."""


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
    cost: Cost | None = None
    """Of the report that is made now, if there is an uplink."""
    is_guess: bool = False
    """Whether the uplink has lost every report so far, so that `known` is a `guess`."""


def encode_all(model: Model, data: Snapshots, rate: FeedbackRate, conditions: Conditions = IDEAL) -> Iterator[Report]:
    """A report for each snapshot of `data`. Within a track, each may build on the one before it."""
    if conditions.uplink_res or (conditions.uplink_snr_db is not None and rate.bits != "analog"):
        raise SettingsError("encoding only adds an uplink's noise to analog reports: evaluate gives costs and losses")
    if conditions.predict:
        _require_tracks(data, "prediction")
    if track_length(data) is None:
        for slots, _, _, estimates in _drops(data, conditions):
            yield from map(conditions.received, model.encoder.encode_batch(estimates, rate, slots=slots), slots)
        return
    for track, time, _, estimate in _estimates(data, conditions):
        if time == 0:
            ue = conditions.timing().reporter()
        report = ue.encode(model.encoder, rate, estimate, time)
        ue.memory.acknowledge(ue.memory.latest_name)
        yield conditions.received(replace(report, track=track), track, time)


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
    goes on with the one before. `loss` spares a track's first report, but an uplink does not, and until one has
    arrived the BS has only a `guess`. A UE that chooses its rank does so for its `downlink`.
    """
    conditions.check_uplink(rate)
    delay, times = conditions.steps, track_length(data) or 1
    if delay or conditions.predict or conditions.loss or conditions.last:
        _require_tracks(data, "delay, prediction, loss or scoring the last times")
    if delay >= times:
        raise SettingsError(f"a delay of {delay} leaves nothing to score in tracks of {times} times")
    if times == 1 and not conditions.predict:  # nothing passes from one report to the next
        for slots, _, truths, estimates in _drops(data, conditions, parts):
            with layers_computed_once():
                trips = _round_trips(model, estimates, rate, slots, downlink, conditions)
                steps = [_drop_step(conditions, *each) for each in zip(truths, *trips, strict=True)]
            yield from steps
    else:
        yield from _follow_tracks(model, data, rate, conditions, parts, downlink)


def round_trips(
    model: Model,
    channels: Sequence[Complex] | Complex,
    rate: FeedbackRate,
    first_slot: int = 0,
    downlink: ExpectedDownlink = USUAL_DOWNLINK,
    conditions: Conditions = IDEAL,
) -> tuple[list[bytes], list[Decoded]]:
    """Each snapshot's report as it is on the wire, and what the BS decodes from those bytes.

    Of the `conditions`, only the noise on analog symbols acts here.
    """
    return _round_trips(model, channels, rate, range(first_slot, first_slot + len(channels)), downlink, conditions)[1:]


def _round_trips(
    model: Model,
    channels: Sequence[Complex] | Complex,
    rate: FeedbackRate,
    slots: Sequence[int],
    downlink: ExpectedDownlink,
    conditions: Conditions,
) -> tuple[list[Report], list[bytes], list[Decoded]]:
    reports = model.encoder.encode_batch(channels, rate, slots=slots, downlinks=[downlink] * len(channels))
    wires = [conditions.received(report, report.slot).to_bytes() for report in reports]
    return reports, wires, model.decode_batch([Report.from_bytes(wire) for wire in wires])


def _drop_step(conditions: Conditions, truth: Complex, report: Report, wire: bytes, sent: Decoded) -> TimeStep:
    cost = conditions.cost(report)
    # Drops are independent, so evenly spread draws will do, and they lose almost the very share that is expected.
    is_lost = cost and (_rng(conditions, _FAILURE, 0, 0).random() + report.slot * _GOLDEN_RATIO) % 1 < cost.loss
    known = guess(sent, _rng(conditions, _GUESS, report.slot, 0)) if is_lost else sent
    return _time_step(report.slot, truth, sent, wire, known, cost, bool(is_lost))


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
            ue, cell, known, guessed = timing.reporter(), LocalCell(model), None, None
        slot, sent, wire, cost = time if times > 1 else track, None, b"", None
        if time + delay < times:
            is_lost = time and timing.loss and _rng(conditions, _LOSS, track, time).random() < timing.loss
            report = ue.encode(model.encoder, rate, estimate, slot, downlink=downlink)
            if cost := conditions.cost(report):
                is_lost = is_lost or _rng(conditions, _FAILURE, track, time).random() < cost.loss
            wire = conditions.received(report, track, time).to_bytes()
            # Reports keep their order, so decoding now gives what decoding on arrival would, and counts lost bits too.
            receipt = cell.receive("ue", wire, keep=not is_lost)
            sent = receipt.decoded
            if not is_lost:
                ue.send(report, _answering(receipt))
            elif sent and not time:
                known = guessed = guess(sent, _rng(conditions, _GUESS, track, 0))
        for arrival in ue.deliver(slot):
            known = known if arrival.receipt is None else arrival.receipt.decoded
        is_guess = known is not None and known is guessed
        yield _time_step(track, truth, sent, wire, known if time >= first_scored else None, cost, is_guess)


def _time_step(
    track: int,
    truth: Complex,
    sent: Decoded | None,
    wire: bytes,
    known: Decoded | None,
    cost: Cost | None,
    is_guess: bool,
) -> TimeStep:
    truth = np.asarray(truth, np.complex128)
    scores = known.score(truth) if known and (truth[0, 0, 0] or truth.any()) else None
    return TimeStep(track, truth, sent, len(wire), known, scores, cost, is_guess)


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
