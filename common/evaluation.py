"""Scoring a model on what comes out of real report bytes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from common.codecs import DEFAULT_RATE, Rate
from common.errors import DataError
from common.metrics import decibels, snapshot_scores
from common.model import Model
from common.types import Complex, Json, Progress, Snapshots, Step, no_progress
from common.wire import Report

_CHUNK_VALUES = 2**18


def chunks(data: Snapshots) -> Iterator[Complex]:
    """A few megabytes of snapshots at a time."""
    size = max(1, _CHUNK_VALUES // int(np.prod(data.shape[1:])))
    for start in range(0, len(data), size):
        yield data[start : start + size]


@dataclass(frozen=True)
class RoundTrip:
    """Reconstructions [snapshot, rx, subcarrier, tx] and what each cost."""

    channels: Complex
    payload_bits: list[int]
    report_bytes: list[int]


def round_trip(model: Model, channels: Complex, rate: Rate = DEFAULT_RATE, *, first_slot: int = 0) -> RoundTrip:
    """Encode each snapshot to the bytes of the wire, and decode those."""
    sent = [model.encode(h, rate, slot=slot).to_bytes() for slot, h in enumerate(channels, first_slot)]
    decoded = [model.decode(Report.from_bytes(data)) for data in sent]
    return RoundTrip(np.array([d.channel for d in decoded]), [d.payload_bits for d in decoded], [len(s) for s in sent])


def evaluate(model: Model, data: Snapshots, rate: Rate = DEFAULT_RATE, *, progress: Progress = no_progress) -> Json:
    """Means over `data` [snapshot, rx, subcarrier, tx]. `nmse_db` is None for a model that conveys directions only."""
    if len(data.shape) != 4 or not len(data):
        raise DataError(f"evaluation needs CSI [snapshot, rx, subcarrier, tx]; got the shape {data.shape}")
    rate = model.codec.resolve_rate(rate)
    sums, done, most_bits = np.zeros(5), 0, 0
    for true in chunks(data):
        if not true.any(axis=(1, 2, 3)).all():
            raise DataError("a snapshot is all zero, so it has no NMSE: leave it out, as `open_csi` does")
        trip = round_trip(model, true, rate, first_slot=done)
        quality = [score.sum() for score in snapshot_scores(true, trip.channels)]
        sums += [*quality, sum(trip.payload_bits), sum(trip.report_bytes)]
        done, most_bits = done + len(true), max(most_bits, *trip.payload_bits)
        progress(Step("evaluating", done, len(data)))
    error, rho, sgcs, bits, size = (sums / done).tolist()
    return {
        "snapshots": done,
        **rate.as_dict(),
        "nmse_db": decibels(error) if model.spec.target == "channel" else None,
        "rho": rho,
        "sgcs": sgcs,
        "payload_bits": whole_if_exact(bits),
        "max_payload_bits": most_bits,
        "report_bytes": whole_if_exact(size),
    }


def whole_if_exact(mean: float) -> float:
    return int(mean) if mean == int(mean) else mean
