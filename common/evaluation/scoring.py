"""Scoring a model on what comes out of real report bytes."""

from dataclasses import dataclass, field

import numpy as np

from common.codecs import DEFAULT_RATE, FeedbackRate
from common.core.errors import DataError
from common.core.types import Complex, Json, Progress, Snapshots, Step, chunks, no_progress
from common.evaluation.flat_uplink import fitting_rate
from common.evaluation.means import Means
from common.evaluation.series import IDEAL, Conditions, follow, round_trips
from common.feedback.decoded import Decoded
from common.feedback.model import Model

_PROGRESS_EVERY = 50


@dataclass(frozen=True)
class RoundTrip:
    """Reconstructions [snapshot, rx, subcarrier, tx], what each cost, and all that the BS knows from each."""

    channels: Complex
    payload_bits: list[int]
    report_bytes: list[int]
    decoded: list[Decoded] = field(default_factory=list)


def round_trip(
    model: Model,
    channels: Complex,
    rate: FeedbackRate = DEFAULT_RATE,
    *,
    first_slot: int = 0,
    conditions: Conditions = IDEAL,
) -> RoundTrip:
    """Encode each snapshot of `channels` [snapshot, rx, subcarrier, tx] to the bytes of the wire, and decode those.

    Of the `conditions`, only the noise on analog symbols acts here.
    """
    sent: list[bytes] = []
    decoded: list[Decoded] = []
    for part in chunks(channels) if len(channels) else ():
        wires, known = round_trips(model, part, rate, first_slot + len(sent), conditions=conditions)
        sent, decoded = sent + wires, decoded + known
    estimates = np.array([each.channel for each in decoded])
    return RoundTrip(estimates, [each.payload_bits for each in decoded], [len(data) for data in sent], decoded)


def evaluate(
    model: Model,
    data: Snapshots,
    rate: FeedbackRate = DEFAULT_RATE,
    *,
    progress: Progress = no_progress,
    conditions: Conditions = IDEAL,
) -> Json:
    """The mean quality and size of the model's reports of `data` [snapshot, rx, subcarrier, tx].

    Quality is that of what the BS holds, against the true channel at that time. On tracks, `conditions` put prediction,
    delay and loss in between: see `series.follow`. Sizes are over all reports, lost ones included.

    `nmse_db` is None for a model that conveys directions only. `sgcs_layers` has the SGCS of each layer, and `sgcs` is
    their mean; with one tx antenna it and `rho` are None.
    `common.mimo.metrics` defines them all.

    With an uplink, `uplink_res` is the mean of the resource elements that a report takes, and `report_loss` the share
    that it is expected to lose. `arrived` has the quality without the times at which the BS held no report. An analog
    report has `symbols` and `digital_bits`, and each symbol is 64 of its `payload_bits`.
    """
    if len(data.shape) != 4 or not len(data):
        raise DataError(f"evaluation needs CSI [snapshot, rx, subcarrier, tx]; got the shape {data.shape}")
    if conditions.uplink_res and conditions.uplink_snr_db is not None:
        rate = fitting_rate(model, rate, data[:1][0], conditions.uplink_snr_db, conditions.uplink_res)
    rate = model.resolve_rate(rate)
    means, arrived, most_bits = Means(), Means(), 0
    for done, step in enumerate(follow(model, data, rate, conditions), 1):
        if not (step.scores or step.truth.any()):
            raise DataError("a snapshot is all zero, so it has no NMSE: leave it out, as `open_csi` does")
        if step.scores:
            means.add_scores(step.scores)
        if step.scores and conditions.uplink_snr_db is not None and not step.is_guess:
            arrived.add_scores(step.scores)
        if step.sent and step.cost:
            means.add_cost(step.cost, step.sent)
        if step.sent:
            means.add("payload_bits", step.sent.payload_bits)
            means.add("report_bytes", step.report_bytes)
            most_bits = max(most_bits, step.sent.payload_bits)
        if done % _PROGRESS_EVERY == 0 or done == len(data):
            progress(Step("evaluating", done, len(data)))
    settings = rate.as_dict() | conditions.model_dump(exclude_defaults=True)
    settings |= {"delay": conditions.steps} if conditions.steps else {}
    figures = means.quality() | means.sizes() | ({"cautions": means.cautions()} if means.cautions() else {})
    if costs := means.costs():
        figures |= costs | {"most_uplink_res": conditions.uplink_res, "arrived": arrived.quality()}
    return {"snapshots": means.counts["scored"], **settings, **figures, "max_payload_bits": most_bits}
