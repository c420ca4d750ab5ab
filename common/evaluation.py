"""Scoring a model on what comes out of real report bytes."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from common.codecs import DEFAULT_RATE, Rate
from common.decoded import Decoded
from common.errors import DataError
from common.means import Means, whole_if_exact
from common.model import Model
from common.types import Complex, Json, Progress, Snapshots, Step, no_progress
from common.wire import Report

__all__ = ["RoundTrip", "chunks", "evaluate", "round_trip", "whole_if_exact"]

_CHUNK_VALUES = 2**18


def chunks(data: Snapshots) -> Iterator[Complex]:
    """A few megabytes of snapshots at a time."""
    size = max(1, _CHUNK_VALUES // int(np.prod(data.shape[1:])))
    for start in range(0, len(data), size):
        yield data[start : start + size]


@dataclass(frozen=True)
class RoundTrip:
    """What the BS decoded from each snapshot's report, and the size of that report on the wire."""

    decoded: list[Decoded]
    report_bytes: list[int]

    @cached_property
    def channels(self) -> Complex:
        """[snapshot, rx, subcarrier, tx]"""
        return np.array([known.channel for known in self.decoded])

    @property
    def payload_bits(self) -> list[int]:
        return [known.payload_bits for known in self.decoded]


def round_trip(model: Model, channels: Complex, rate: Rate = DEFAULT_RATE, *, first_slot: int = 0) -> RoundTrip:
    """Encode each snapshot of `channels` [snapshot, rx, subcarrier, tx] to the bytes of the wire, and decode those."""
    sent = [model.encode(h, rate, slot=slot).to_bytes() for slot, h in enumerate(channels, first_slot)]
    return RoundTrip([model.decode(Report.from_bytes(data)) for data in sent], [len(data) for data in sent])


def evaluate(model: Model, data: Snapshots, rate: Rate = DEFAULT_RATE, *, progress: Progress = no_progress) -> Json:
    """The mean quality and size of the model's reports of `data` [snapshot, rx, subcarrier, tx].

    `nmse_db` is None for a model that conveys directions only. `sgcs_layers` has the SGCS of each layer, and `sgcs` is
    their mean. `common.metrics` defines them all.
    """
    if len(data.shape) != 4 or not len(data):
        raise DataError(f"evaluation needs CSI [snapshot, rx, subcarrier, tx]; got the shape {data.shape}")
    rate = model.resolve_rate(rate)
    means, done, most_bits = Means(), 0, 0
    for true in chunks(data):
        if not true.any(axis=(1, 2, 3)).all():
            raise DataError("a snapshot is all zero, so it has no NMSE: leave it out, as `open_csi` does")
        trip = round_trip(model, true, rate, first_slot=done)
        for channel, known, size in zip(true, trip.decoded, trip.report_bytes, strict=True):
            means.add_scores(known.score(channel))
            means.add("payload_bits", known.payload_bits)
            means.add("report_bytes", size)
        done, most_bits = done + len(true), max(most_bits, *trip.payload_bits)
        progress(Step("evaluating", done, len(data)))
    return {"snapshots": done, **rate.as_dict(), **means.quality(), **means.sizes(), "max_payload_bits": most_bits}
