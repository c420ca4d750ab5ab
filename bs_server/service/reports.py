"""Taking in reports, and reading back what each UE last reported."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bs_server import metrics
from bs_server.errors import ConflictError, NotFoundError, TooLargeError
from bs_server.service.group_commit import GroupCommit
from bs_server.service.models import Models
from bs_server.service.numerics import Numerics
from bs_server.store import Latest, Outcome, Store, UeRow
from common.decoded import Decoded
from common.errors import DataError, MissingBaseError, MlcfError, ReportError
from common.memory import Held, decode_held, latest_name
from common.model import Model
from common.packing import pack, unpack
from common.types import Complex, Json
from common.wire import Report, channel_from_map, channel_to_map

MAX_VALUES_AT_ONCE = 2**22
"""Channel values that one request may have reconstructed: 64 MB, or 2,730 reports of 48 x 32."""


@dataclass(frozen=True)
class Known:
    """What the BS holds of a UE."""

    ue: str
    report: Report
    model: Model
    packed_truth: bytes
    held: Held = ()

    def decode(self) -> Decoded:
        return decode_held(self.model, self.report, self.held)[0]

    def reconstruct(self) -> Complex:
        return self.decode().channel

    def truth(self) -> Complex | None:
        return channel_from_map(unpack(self.packed_truth)) if self.packed_truth else None


class Reports:
    def __init__(self, store: Store, models: Models, numerics: Numerics) -> None:
        self._store, self._models, self._numerics = store, models, numerics
        self._writer = GroupCommit(store)

    async def accept(self, cell: str, ue: str, fields: Any) -> Json:
        """Decode with the model that the report names, store it, and give the receipt."""
        try:
            report, truth, model, held = await self._parse(cell, ue, fields)
            kind = (model.id, report.shape, report.rate, truth is None or len(truth))
            latest, summary = await self._numerics.run_by_cost(kind, lambda: _examine(ue, report, truth, model, held))
            return _receipt(cell, latest, summary, await self._writer.put(cell, latest))
        except MlcfError:
            metrics.count_report("refused", 0)
            raise

    async def accept_batch(self, cell: str, items: Sequence[Any]) -> list[Json | MlcfError]:
        """A receipt or a refusal for each item: one bad report fails alone."""
        results: dict[int, Json | MlcfError] = {}
        parsed: dict[int, tuple[str, Report, Any, Model, Held]] = {}
        for position, item in enumerate(items):
            try:
                ue, fields = _unwrap(item)
                parsed[position] = (ue, *await self._parse(cell, ue, fields))
            except (ReportError, DataError, NotFoundError) as error:
                results[position] = error
        _require_bounded(sum(math.prod(report.shape) for _, report, *_ in parsed.values()), "send smaller batches")

        def examine_all() -> dict[int, tuple[Latest, Json]]:
            examined = {}
            for position, arguments in parsed.items():
                try:
                    examined[position] = _examine(*arguments)
                except MlcfError as error:
                    results[position] = error
            return examined

        examined = await self._numerics.run(examine_all)
        outcomes = await self._store.put_reports(cell, [latest for latest, _ in examined.values()])
        for (position, (latest, summary)), outcome in zip(examined.items(), outcomes, strict=True):
            try:
                results[position] = _receipt(cell, latest, summary, outcome)
            except NotFoundError as error:
                results[position] = error
        for result in results.values():
            if isinstance(result, MlcfError):
                metrics.count_report("refused", 0)
        return [results[position] for position in range(len(items))]

    async def known(self, cell: str, ues: Sequence[str]) -> list[Known]:
        """The latest report of each of `ues`, which must all have one."""
        found: list[Known] = []
        values = 0
        for ue in ues:
            latest = await self._store.latest(cell, ue)
            if latest is None:
                if await self._store.ue(cell, ue) is None:
                    raise not_attached(cell, ue)
                raise ConflictError(f"UE {ue!r} has not reported yet")
            report, held = _unpack_stored(latest.report)
            found.append(Known(ue, report, await self._models.get(report.model), latest.truth, held))
            values += math.prod(report.shape)
            _require_bounded(values, "choose fewer UEs")
        return found

    async def _parse(self, cell: str, ue: str, fields: Any) -> tuple[Report, Any, Model, Held]:
        truth = fields.pop("truth", None) if isinstance(fields, dict) else None
        report = Report.from_map(fields)
        if not isinstance(truth, dict | None):
            raise DataError("truth must be a map: {real, imag} or {dtype, shape, data}")
        model = await self._models.get(report.model)
        latest = await self._store.latest(cell, ue) if model.spec.memory else None
        if model.spec.memory and not latest and await self._store.ue(cell, ue) is None:
            raise not_attached(cell, ue)
        return report, truth, model, _unpack_stored(latest.report)[1] if latest else ()


def describe_ue(row: UeRow) -> Json:
    if not row.summary:
        return {"ue": row.ue, "slot": None, "reports": row.reports}
    summary: Json = unpack(row.summary)
    age = max(0.0, time.time() - summary.pop("received"))
    return {"ue": row.ue, "slot": row.slot, "reports": row.reports, "age_s": round(age, 3), **summary}


def not_attached(cell: str, ue: str) -> NotFoundError:
    return NotFoundError(
        f"UE {ue!r} is not attached to cell {cell!r}: attach it with PUT /v1/cells/{{cell}}/ues/{{ue}}"
    )


def checked_truth(entry: Any, report: Report) -> Complex:
    truth = channel_from_map(entry)
    if truth.shape != report.shape:
        raise DataError(f"the truth has the shape {list(truth.shape)}, but the report {list(report.shape)}")
    return truth


def _unwrap(item: Any) -> tuple[str, Any]:
    """A gateway may pass a UE's bytes on unopened."""
    match item:
        case {"ue": str(ue), "report": report} if len(item) == 2 and ue.isprintable():
            try:
                return ue, unpack(report, max_items=16) if isinstance(report, bytes) else report
            except ValueError as error:
                raise ReportError(f"the report is {error}") from error
    raise ReportError("each item must be a map of ue and report")


def _examine(ue: str, report: Report, truth_entry: Any, model: Model, held: Held) -> tuple[Latest, Json]:
    try:
        decoded, held_after = decode_held(model, report, held)
    except MissingBaseError as error:
        raise ConflictError(str(error)) from error
    wire = report.to_bytes()
    summary: Json = {
        "model": model.id,
        "shape": report.shape,
        "payload_bits": decoded.payload_bits,
        "report_bytes": len(wire),
    }
    if report.rate.rank != 1:
        summary["rank"] = decoded.rank
    if held_after:
        summary |= {"base": report.base, "memory": latest_name(held_after)}
        wire = pack({**report.to_map(), "held": held_after})
    packed_truth = b""
    if truth_entry is not None:
        truth = checked_truth(truth_entry, report)
        packed_truth = pack(channel_to_map(truth))
        if truth.any():
            summary |= decoded.score(truth).as_dict()
    return Latest(ue, report.slot, pack({**summary, "received": time.time()}), wire, packed_truth), summary


def _unpack_stored(stored: bytes) -> tuple[Report, Held]:
    """A UE's states are stored inside its latest report, so that they change and go together with it."""
    fields = unpack(stored)
    held = tuple((name, state) for name, state in fields.pop("held", ()))
    return Report.from_map(fields), held


def _receipt(cell: str, latest: Latest, summary: Json, outcome: Outcome) -> Json:
    if outcome == "unattached":
        raise not_attached(cell, latest.ue)
    metrics.count_report(outcome, summary["payload_bits"])
    receipt = {"ue": latest.ue, "slot": latest.slot, "outcome": outcome, **summary}
    # Only a state that was stored may be built on.
    return receipt | {"memory": None} if "memory" in receipt and outcome != "stored" else receipt


def _require_bounded(values: int, remedy: str) -> None:
    if values > MAX_VALUES_AT_ONCE:
        raise TooLargeError(f"one request may reconstruct at most {MAX_VALUES_AT_ONCE} channel values: {remedy}")
