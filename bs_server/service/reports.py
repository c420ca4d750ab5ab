"""Taking in reports, and reading back what each UE last reported."""

import math
import time
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from bs_server import logs, metrics
from bs_server.errors import ConflictError, NotFoundError, TooLargeError
from bs_server.service.arrivals import IncomingReport, examine, unpack_stored
from bs_server.service.candidates import RecentReports
from bs_server.service.downlinks import Downlinks
from bs_server.service.group_commit import GroupCommit, Groups
from bs_server.service.models import Models
from bs_server.service.numerics import Numerics
from bs_server.store import Store, StoringOutcome, UeRow
from common.cell.group import Candidate
from common.core.errors import DataError, MlcfError, ReportError
from common.core.packing import unpack
from common.core.types import Complex, Json
from common.feedback.decoded import Decoded
from common.feedback.memory import DecoderStates, decode_held
from common.feedback.model import Model
from common.feedback.wire import Report, channel_from_map

MAX_VALUES_AT_ONCE = 2**22
"""Channel values that one request may have reconstructed: 64 MB, or 2,730 reports of 48 x 32."""
_READ_AT_ONCE = 64


@dataclass(frozen=True)
class StoredReport:
    """What the BS holds of a UE."""

    ue: str
    report: Report
    model: Model
    packed_truth: bytes
    held: DecoderStates = ()
    summary: bytes = b""

    @property
    def kind(self) -> Hashable:
        """Reports of one kind take about the same time to decode."""
        return self.model.id, self.report.shape, len(self.report.payload).bit_length()

    def decode(self) -> Decoded:
        return decode_held(self.model, self.report, self.held)[0]

    def reconstruct(self) -> Complex:
        return self.decode().channel

    def truth(self) -> Complex | None:
        return channel_from_map(unpack(self.packed_truth)) if self.packed_truth else None


class Reports:
    def __init__(self, store: Store, models: Models, numerics: Numerics, cache_bytes: int = 2**27) -> None:
        self._downlinks = Downlinks(store)
        self._store, self._models, self._numerics = store, models, numerics
        self._quick = Groups(self._take_in_place)
        self._writer = GroupCommit(store)
        self._recent = RecentReports(cache_bytes)

    async def accept(self, cell: str, ue: str, fields: Any, snr_db: float | None = None) -> Json:
        """Decode with the model that the report names, store it, and give the receipt. Its CQI is for `snr_db`."""
        try:
            arrival = await self._parse(cell, ue, fields)
            arrival.snr_db = snr_db
            if self._numerics.is_quick(kind := arrival.kind):
                return await self._quick.put((cell, kind), arrival)
            await self._numerics.run_by_cost(kind, lambda: examine([arrival]))
            if arrival.refusal:
                raise arrival.refusal
            return await self._receipt(cell, arrival, await self._writer.put(cell, arrival.latest))
        except MlcfError:
            metrics.count_report("refused", 0)
            raise

    async def accept_batch(self, cell: str, items: Sequence[Any]) -> list[Json | MlcfError]:
        """A receipt or a refusal for each item: one bad report fails alone."""
        return await self.accept_parsed(cell, await self.parse_batch(cell, items))

    async def parse_batch(self, cell: str, items: Sequence[Any]) -> list[IncomingReport | MlcfError]:
        """The first half of `accept_batch`, which changes nothing."""
        parsed: list[IncomingReport | MlcfError] = []
        for item in items:
            try:
                parsed.append(await self._parse(cell, *_unwrap(item)))
            except (ReportError, DataError, NotFoundError) as error:
                parsed.append(error)
        values = sum(math.prod(each.report.shape) for each in parsed if isinstance(each, IncomingReport))
        require_bounded(values, "send smaller batches")
        return parsed

    async def accept_parsed(self, cell: str, parsed: Sequence[IncomingReport | MlcfError]) -> list[Json | MlcfError]:
        """The second half."""
        arrivals = [each for each in parsed if isinstance(each, IncomingReport)]
        await self._numerics.run_in_turns(arrivals, lambda arrival: arrival.kind, examine)
        answers = iter(await self._store_all(cell, arrivals) if arrivals else ())
        results = [next(answers) if isinstance(each, IncomingReport) else each for each in parsed]
        for result in results:
            if isinstance(result, MlcfError):
                metrics.count_report("refused", 0)
        return results

    async def known(self, cell: str, ues: Sequence[str]) -> list[StoredReport]:
        """The latest report of each of `ues`, which must all have one."""
        found = await self.known_so_far(cell, ues)
        if missing := set(ues) - {known.ue for known in found}:
            ue = next(ue for ue in ues if ue in missing)
            raise not_reported(ue) if await self._store.ue(cell, ue) else not_attached(cell, ue)
        return found

    async def known_so_far(self, cell: str, ues: Sequence[str], *, with_truth: bool = True) -> list[StoredReport]:
        """The latest report of those of `ues` that have one."""
        found = []
        for latest in await self._store.latest_of(cell, ues, with_truth=with_truth):
            report, held = unpack_stored(latest.report)
            try:
                model = await self._models.get(report.model)
            except NotFoundError:
                raise undecodable(latest.ue, report.model) from None
            found.append(StoredReport(latest.ue, report, model, latest.truth, held, latest.summary))
        return found

    async def candidates(self, cell: str, rows: Sequence[UeRow]) -> dict[str, Candidate]:
        """In the order of `rows`, but for UEs that have left since. Only what other workers took in is decoded."""
        recent, summaries = self._recent.find(cell, rows), {row.ue: row.summary for row in rows}
        found = {ue: known for ue, known in recent.items() if isinstance(known, Candidate)}
        decoded = [(ue, known) for ue, known in recent.items() if isinstance(known, Decoded)]
        missing, fresh = [row.ue for row in rows if row.ue not in recent], dict[str, Candidate]()
        await self._numerics.run_in_turns(
            decoded,
            lambda pair: (type(pair[1]).__name__, pair[1].shape),
            lambda few: fresh.update((ue, Candidate.of(known)) for ue, known in few),
        )
        for start in range(0, len(missing), _READ_AT_ONCE):
            stored = await self.known_so_far(cell, missing[start : start + _READ_AT_ONCE], with_truth=False)
            summaries |= {known.ue: known.summary for known in stored}
            await self._numerics.run_in_turns(
                stored,
                lambda known: known.kind,
                lambda few: fresh.update((known.ue, Candidate.of(known.decode())) for known in few),
            )
        for ue, candidate in fresh.items():
            self._recent.keep(cell, ue, summaries[ue], candidate)
        found |= fresh
        return {row.ue: found[row.ue] for row in rows if row.ue in found}

    async def decoded(self, cell: str, rows: Sequence[UeRow]) -> dict[str, tuple[int, Decoded]]:
        """The slot and the content of these UEs' latest reports, but for those whose model was deleted."""
        recent, found = self._recent.find(cell, rows), {}
        for row in rows:
            if isinstance(known := recent.get(row.ue), Decoded):
                found[row.ue] = row.slot, known
                continue
            with suppress(ConflictError):
                for stored in await self.known_so_far(cell, [row.ue], with_truth=False):
                    found[row.ue] = stored.report.slot, await self._numerics.run_by_cost(stored.kind, stored.decode)
        return found

    async def _parse(self, cell: str, ue: str, fields: Any) -> IncomingReport:
        fields = dict(fields) if isinstance(fields, dict) else fields
        truth = fields.pop("truth", None) if isinstance(fields, dict) else None
        report = Report.from_map(fields)
        if truth is not None and not isinstance(truth, dict):
            raise DataError("truth must be a map: {real, imag} or {dtype, shape, data}")
        model = await self._models.get(report.model)
        latest = await self._store.latest(cell, ue) if model.spec.memory else None
        if model.spec.memory and not latest and await self._store.ue(cell, ue) is None:
            raise not_attached(cell, ue)
        return IncomingReport(ue, report, truth, model, latest)

    async def _take_in_place(self, key: tuple[str, Hashable], arrivals: list[IncomingReport]) -> list[Json | MlcfError]:
        cell, kind = key
        self._numerics.timed(kind, lambda: examine(arrivals), len(arrivals))
        return await self._store_all(cell, arrivals)

    async def _store_all(self, cell: str, arrivals: Sequence[IncomingReport]) -> list[Json | MlcfError]:
        outcomes = iter(await self._store.put_reports(cell, [each.latest for each in arrivals if not each.refusal]))
        results: list[Json | MlcfError] = []
        for arrival in arrivals:
            try:
                results.append(arrival.refusal or await self._receipt(cell, arrival, next(outcomes)))
            except NotFoundError as error:
                results.append(error)
        return results

    async def _receipt(self, cell: str, arrival: IncomingReport, outcome: StoringOutcome) -> Json:
        ue = arrival.ue
        receipt = {"ue": ue, "slot": arrival.report.slot, "outcome": outcome, **arrival.summary}
        if outcome == "stored":
            self._recent.keep(cell, ue, arrival.latest.summary, arrival.decoded)
        elif outcome != "unattached" and (kept := await self._store.latest(cell, ue)):
            receipt |= arrival.displaced_by(kept)
            if "warning" in receipt:
                logs.recurring("not stored", "report not stored", cell=cell, ue=ue, outcome=outcome)
        else:
            raise not_attached(cell, ue)
        if arrival.report.rate.needs_downlink and (downlink := await self._downlinks.get(cell)):
            receipt["downlink"] = downlink
        metrics.count_report(outcome, arrival.decoded.payload_bits)
        return receipt


def describe_ue(row: UeRow) -> Json:
    if not row.summary:
        return {"ue": row.ue, "slot": None, "reports": row.reports}
    summary: Json = unpack(row.summary)
    age = age_s(summary.pop("received"))
    return {"ue": row.ue, "slot": row.slot, "reports": row.reports, "age_s": age, **summary}


def age_s(received: float) -> float:
    return round(max(0.0, time.time() - received), 3)


def undecodable(ue: str, model_id: str) -> ConflictError:
    return ConflictError(f"UE {ue!r} last reported with model {model_id}, which was deleted: wait for its next report")


def not_reported(ue: str) -> ConflictError:
    return ConflictError(f"UE {ue!r} has not reported yet")


def not_attached(cell: str, ue: str) -> NotFoundError:
    return NotFoundError(
        f"UE {ue!r} is not attached to cell {cell!r}, or was detached by the operator or the cell's time-out: "
        "attach it with PUT /v1/cells/{cell}/ues/{ue}"
    )


def _unwrap(item: Any) -> tuple[str, Any]:
    """A gateway may pass a UE's bytes on unopened."""
    match item:
        case {"ue": str(ue), "report": report} if len(item) == 2 and ue.isprintable():
            try:
                return ue, unpack(report, max_items=16) if isinstance(report, bytes) else report
            except ValueError as error:
                raise ReportError(f"the report is {error}") from error
    raise ReportError("each item must be a map of ue and report")


def require_bounded(values: int, remedy: str, limit: int = MAX_VALUES_AT_ONCE) -> None:
    if values > limit:
        raise TooLargeError(f"one request may reconstruct at most {limit} channel values: {remedy}")
