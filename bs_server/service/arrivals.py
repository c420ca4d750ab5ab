"""The work on reports that have just arrived: decoding them, scoring them on their truth, and packing them to store."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from bs_server import logs
from bs_server.errors import ConflictError, InternalError
from bs_server.store import Latest
from common.core.errors import DataError, MissingBaseError, MlcfError
from common.core.packing import array_to_map, pack, unpack
from common.core.types import Complex, Json
from common.feedback.decoded import Decoded
from common.feedback.memory import DecoderStates, decode_held, latest_name
from common.feedback.model import Model
from common.feedback.wire import Report, channel_from_map

_SCORES = ("nmse_db", "rho", "sgcs", "sgcs_layers")


class IncomingReport:
    """One report on its way in. After `examine` it has either a `refusal`, or `decoded`, `summary` and `latest`."""

    decoded: Decoded
    summary: Json
    latest: Latest
    snr_db: float | None = None
    """The SNR for which the UE says that it measured its CQI."""

    def __init__(self, ue: str, report: Report, truth_entry: Any, model: Model, before: Latest | None) -> None:
        """`before` is the UE's stored report, which only a model with memory needs."""
        self.ue, self.report, self.model = ue, report, model
        self.refusal: MlcfError | None = None
        self._truth_entry = truth_entry
        self._held = unpack_stored(before.report)[1] if before else ()
        self._fresh_starts: int = unpack(before.summary).get("fresh_starts", 0) if before else 0
        self._scores: Json = {}
        self._packed_truth = b""

    @property
    def kind(self) -> tuple[object, ...]:
        """Reports of one kind take about the same time."""
        truth = None if self._truth_entry is None else "real" in self._truth_entry
        return self.model.id, self.report.shape, len(self.report.payload).bit_length(), truth

    def decode(self) -> None:
        try:
            self.decoded, self._held = decode_held(self.model, self.report, self._held)
        except MissingBaseError as error:
            raise ConflictError(str(error)) from error

    def read_truth(self) -> None:
        self._truth = checked_truth(self._truth_entry, self.report)
        self._packed_truth = pack(array_to_map(self._truth.astype(np.complex64)))

    def score(self) -> None:
        if self._truth.any():
            self._scores = self.decoded.score(self._truth).as_dict()

    def pack(self) -> None:
        report, stored = self.report, self.report.to_bytes()
        sizes = {"payload_bits": self.decoded.payload_bits, "report_bytes": len(stored)}
        self.summary = summary = {"model": report.model, "shape": report.shape, **sizes, **self._scores}
        if report.rate.rank != 1:
            summary["rank"] = self.decoded.rank
        if self.decoded.cqi:
            summary["cqi"] = self.decoded.cqi.wideband
            summary |= {} if self.snr_db is None else {"cqi_snr_db": self.snr_db}
        if report.symbols:
            summary["symbols"] = report.symbols
        if report.ahead:
            summary["ahead"] = report.ahead
        if self._held:
            starts = self._fresh_starts + (report.base is None)
            summary |= {"base": report.base, "memory": latest_name(self._held), "fresh_starts": starts}
            stored = pack({**report.to_map(), "held": self._held})
        packed_summary = pack({**summary, "received": time.time()})
        self.latest = Latest(self.ue, report.slot, packed_summary, stored, self._packed_truth)

    def displaced_by(self, kept: Latest) -> Json:
        """What changes in the receipt if `kept` stays in its place: it has no quality, and no state to build on."""
        changes: Json = dict.fromkeys(self.summary.keys() & {*_SCORES, "memory", "fresh_starts"})
        if unpack_stored(kept.report)[0] == self.report:  # a retry, which gets the figures of the first time
            return changes | {key: value for key, value in unpack(kept.summary).items() if key in _SCORES}
        warning = (
            f"this report was not stored, since the BS has another of this UE for slot {kept.slot}: give a later "
            "`slot`, and check that no other UE has this name"
        )
        return changes | {"latest_slot": kept.slot, "warning": warning}


def examine(arrivals: Sequence[IncomingReport]) -> bool:
    """Give whether none was refused.

    Each step is done for all reports before the next, which keeps its code and tables in the processor's caches.
    """
    scored = [arrival for arrival in arrivals if arrival._truth_entry is not None]
    steps = (
        (IncomingReport.decode, arrivals),
        (IncomingReport.read_truth, scored),
        (IncomingReport.score, scored),
        (IncomingReport.pack, arrivals),
    )
    for step, concerned in steps:
        for arrival in concerned:
            if arrival.refusal is None:
                try:
                    step(arrival)
                except MlcfError as error:
                    arrival.refusal = error
                except Exception as error:  # a codec that stumbles over one payload must not fail the others
                    logs.fault("internal error in a report", error, ue=arrival.ue, model=arrival.model.id)
                    arrival.refusal = InternalError("an internal error: see the base station's log")
    return not any(arrival.refusal for arrival in arrivals)


def checked_truth(entry: Any, report: Report) -> Complex:
    truth = channel_from_map(entry)
    if truth.shape != report.shape:
        raise DataError(f"the truth has the shape {list(truth.shape)}, but the report {list(report.shape)}")
    return truth


def unpack_stored(stored: bytes) -> tuple[Report, DecoderStates]:
    """A UE's states are stored inside its latest report, so that they change and go together with it."""
    fields = unpack(stored)
    held = tuple((name, state) for name, state in fields.pop("held", ()))
    return Report.from_map(fields), held
