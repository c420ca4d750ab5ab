"""Scoring a model on what comes out of real report bytes."""

from dataclasses import dataclass, field

import numpy as np

from common.codecs import DEFAULT_RATE, Rate
from common.decoded import Decoded
from common.errors import DataError
from common.means import Means, whole_if_exact
from common.model import Model
from common.series import IDEAL, Conditions, follow
from common.types import Complex, Json, Progress, Snapshots, Step, chunks, no_progress
from common.wire import Report

__all__ = ["RoundTrip", "chunks", "evaluate", "round_trip", "whole_if_exact"]

_PROGRESS_EVERY = 50


@dataclass(frozen=True)
class RoundTrip:
    """Reconstructions [snapshot, rx, subcarrier, tx], what each cost, and all that the BS knows from each."""

    channels: Complex
    payload_bits: list[int]
    report_bytes: list[int]
    decoded: list[Decoded] = field(default_factory=list)


def round_trip(model: Model, channels: Complex, rate: Rate = DEFAULT_RATE, *, first_slot: int = 0) -> RoundTrip:
    """Encode each snapshot of `channels` [snapshot, rx, subcarrier, tx] to the bytes of the wire, and decode those."""
    sent = [model.encode(h, rate, slot=slot).to_bytes() for slot, h in enumerate(channels, first_slot)]
    decoded = [model.decode(Report.from_bytes(data)) for data in sent]
    known = np.array([each.channel for each in decoded])
    return RoundTrip(known, [each.payload_bits for each in decoded], [len(data) for data in sent], decoded)


def evaluate(
    model: Model,
    data: Snapshots,
    rate: Rate = DEFAULT_RATE,
    *,
    progress: Progress = no_progress,
    conditions: Conditions = IDEAL,
) -> Json:
    """The mean quality and size of the model's reports of `data` [snapshot, rx, subcarrier, tx].

    Quality is that of what the BS holds, against the true channel at that time. On tracks, `conditions` put prediction,
    delay and loss in between: see `series.follow`. Sizes are over all reports, lost ones included.

    `nmse_db` is None for a model that conveys directions only. `sgcs_layers` has the SGCS of each layer, and `sgcs` is
    their mean; with one tx antenna it and `rho` are None.
    `common.metrics` defines them all.
    """
    if len(data.shape) != 4 or not len(data):
        raise DataError(f"evaluation needs CSI [snapshot, rx, subcarrier, tx]; got the shape {data.shape}")
    rate = model.resolve_rate(rate)
    means, most_bits = Means(), 0
    for done, moment in enumerate(follow(model, data, rate, conditions), 1):
        if not moment.truth.any():
            raise DataError("a snapshot is all zero, so it has no NMSE: leave it out, as `open_csi` does")
        if moment.known:
            means.add_scores(moment.known.score(moment.truth))
        if moment.sent:
            means.add("payload_bits", moment.sent.payload_bits)
            means.add("report_bytes", moment.report_bytes)
            most_bits = max(most_bits, moment.sent.payload_bits)
        if done % _PROGRESS_EVERY == 0 or done == len(data):
            progress(Step("evaluating", done, len(data)))
    settings = rate.as_dict() | conditions.model_dump(exclude_defaults=True)
    settings |= {"delay": conditions.steps} if conditions.steps else {}
    figures = means.quality() | means.sizes()
    return {"snapshots": means.counts["scored"], **settings, **figures, "max_payload_bits": most_bits}
