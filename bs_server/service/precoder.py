"""Zero-forcing over a cell's latest reports."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, NamedTuple

from pydantic import Field
from pydantic_core import from_json, to_json

from bs_server.errors import ConflictError, NotFoundError
from bs_server.service.arrivals import checked_truth
from bs_server.service.downlinks import Downlinks
from bs_server.service.numerics import Numerics
from bs_server.service.reports import (
    Reports,
    StoredReport,
    age_s,
    not_attached,
    not_reported,
    require_bounded,
    undecodable,
)
from bs_server.store import Store, UeRow
from common.air.shannon import slot_result
from common.cell.group import Group, choose_group
from common.cell.schedulers import updated_averages
from common.cell.schedulers.semi_orthogonal import default_group_size
from common.core.errors import SettingsError
from common.core.packing import unpack
from common.core.types import Json
from common.feedback.api import Decibels, Name, Strict

MAX_SERVED = 128
_MAX_SCHEDULED_VALUES = 2**25
"""Of the layers that compete: 512 MB, or 4,096 UEs with four layers of 52 x 32."""


class Schedule(Strict):
    max_ues: int | None = Field(None, ge=1, le=MAX_SERVED, description="by default half the antennas, at most 8")
    snr_db: Decibels = Field(10, description="the SNR at which the scheduler judges rates")
    remember: bool = Field(True, description="count this decision in the UEs' average rates and in their `downlink`")
    group: list[Name] | None = Field(None, min_length=1, description="serve these, as /schedule chose them")


class PrecodeRequest(Strict):
    ues: list[Name] | None = Field(None, min_length=1, max_length=4096, description="by default all that have reported")
    max_age_s: float | None = Field(None, gt=0, description="leave out UEs whose latest report is older than this")
    snr_db: Decibels | Annotated[list[Decibels], Field(min_length=1, max_length=32)] = 10
    regularized: bool = False
    normalize: bool = Field(True, description="scale each UE to unit mean element gain; false keeps path loss")
    schedule: Schedule | None = Field(None, description="serve a semi-orthogonal, proportionally fair group of the UEs")
    rank_snr_db: Decibels | None = Field(
        None,
        description="the SNR for which ranks and MCSs are chosen; by default the scheduler's, or the first",
    )
    truth: dict[Name, dict[str, Any]] = Field(
        {}, description="score on these channels, not those sent with the reports"
    )
    mcs_offset_db: dict[Name, Decibels] = Field({}, description="by UE: added to the SINR that its MCS is chosen for")
    include_precoder: bool = Field(False, description="add `precoder` [subcarrier, tx, layer], for the first SNR")

    @property
    def snrs_db(self) -> list[float]:
        return self.snr_db if isinstance(self.snr_db, list) else [self.snr_db]

    @property
    def snr_for_ranks(self) -> float:
        usual = self.schedule.snr_db if self.schedule else self.snrs_db[0]
        return usual if self.rank_snr_db is None else self.rank_snr_db


class _Entry(NamedTuple):
    """A UE that has reported, with the summary of its latest report."""

    row: UeRow
    summary: Json


class Precoder:
    def __init__(self, store: Store, reports: Reports, numerics: Numerics) -> None:
        self._store, self._reports, self._numerics = store, reports, numerics

    async def schedule(self, cell: str, request: PrecodeRequest, timeout_s: float | None = None) -> Json:
        """The UEs that `precode` would serve. Nothing is precoded or remembered."""
        scheduled = request.model_copy(update={"schedule": request.schedule or Schedule()})
        entries, skipped, _ = await self._group(cell, scheduled, timeout_s)
        return {"ues": [entry.row.ue for entry in entries], "skipped": skipped}

    async def precode(
        self, cell: str, request: PrecodeRequest, timeout_s: float | None = None, *, dry_run: bool = False
    ) -> Json:
        """`timeout_s` is the cell's own limit on the age of a report. A `dry_run` leaves the cell as it was."""
        entries, skipped, attached = await self._group(cell, request, timeout_s)
        require_bounded(sum(math.prod(entry.summary["shape"]) for entry in entries), "choose fewer UEs")
        served = await self._reports.known_so_far(cell, [entry.row.ue for entry in entries])
        if not served or len({known.report.shape[1:] for known in served}) > 1:
            raise ConflictError("the UEs left, or changed their shape, while they were being precoded: ask again")
        result, rates = await self._numerics.run(lambda: _precode(served, request), *(each.model.id for each in served))
        if dry_run or (request.schedule and not request.schedule.remember):
            return result | {"skipped": skipped}
        if request.schedule:
            names = [row.ue for row in attached]
            await self._store.update("fairness", cell, lambda old: _averaged(old, names, rates))
        if any(known.report.rate.needs_downlink for known in served):
            await Downlinks(self._store).follow(cell, request.snr_for_ranks, len(served), not request.normalize)
        return result | {"skipped": skipped}

    async def _group(
        self, cell: str, request: PrecodeRequest, timeout_s: float | None
    ) -> tuple[list[_Entry], list[Json], Sequence[UeRow]]:
        """The UEs to serve, those that cannot be, and the rows that were read."""
        schedule = request.schedule
        attached = await self._store.ues(cell) if schedule or not request.ues else await self._named(cell, request.ues)
        if schedule and schedule.group:
            request, schedule = request.model_copy(update={"ues": schedule.group}), None
        max_age_s = min(request.max_age_s or math.inf, timeout_s or math.inf)
        entries, skipped = await self._usable(_asked_for(cell, attached, request), max_age_s, bool(request.ues))
        _require_servable(entries, schedule)
        if schedule:
            entries = await self._schedule(cell, entries, schedule, request.normalize)
        return entries, skipped, attached

    async def _named(self, cell: str, ues: Sequence[str]) -> list[UeRow]:
        if len(ues) > MAX_SERVED:
            return await self._store.ues(cell)
        return [row for ue in ues if (row := await self._store.ue(cell, ue))]

    async def _usable(self, rows: Sequence[UeRow], max_age_s: float, by_name: bool) -> tuple[list[_Entry], list[Json]]:
        """The UEs that can be served, and why each of the others cannot."""
        entries = [_Entry(row, unpack(row.summary)) for row in rows]
        models = {entry.summary["model"] for entry in entries}
        deleted = {model_id for model_id in models if await self._store.get("models", model_id) is None}
        skipped: list[Json] = []
        usable, oldest = [], time.time() - max_age_s
        for entry in entries:
            ue, model_id, received = entry.row.ue, entry.summary["model"], entry.summary["received"]
            if received >= oldest and model_id not in deleted:
                usable.append(entry)
            elif received >= oldest and by_name:
                raise undecodable(ue, model_id)
            else:
                reason = "too old" if received < oldest else "model deleted"
                skipped.append({"ue": ue, "reason": reason, "age_s": age_s(received)})
        if not usable:
            causes = {"too old": f"is older than {max_age_s:g} s", "model deleted": "was made with a deleted model"}
            found = " or ".join(sorted({causes[entry["reason"]] for entry in skipped}))
            raise ConflictError(f"no UE can be served: the latest report of each {found}")
        return usable, skipped

    async def _schedule(self, cell: str, entries: list[_Entry], schedule: Schedule, normalize: bool) -> list[_Entry]:
        _, subcarriers, tx = shape = entries[0].summary["shape"]
        layers = sum(_competing_layers(entry.summary) for entry in entries)
        require_bounded(layers * subcarriers * tx, "choose fewer UEs", _MAX_SCHEDULED_VALUES)
        found = await self._reports.candidates(cell, [entry.row for entry in entries])
        entries = [e for e in entries if e.row.ue in found and list(found[e.row.ue].layers.shape[1:]) == shape[1:]]
        if not entries:
            return []
        averages = from_json(await self._store.get("fairness", cell) or b"{}")
        candidates, average_se = [found[e.row.ue] for e in entries], [averages.get(e.row.ue, 0.0) for e in entries]
        size = min(len(entries), schedule.max_ues or default_group_size(tx))
        group = await self._numerics.run(
            lambda: choose_group(candidates, average_se, size=size, snr_db=schedule.snr_db, normalize=normalize)
        )
        return [entries[place] for place in group]


def _asked_for(cell: str, attached: Sequence[UeRow], request: PrecodeRequest) -> list[UeRow]:
    rows = {row.ue: row for row in attached}
    names = request.ues or [row.ue for row in attached if row.summary]
    if not names:
        raise ConflictError(f"no UE of cell {cell!r} has reported yet")
    if len(set(names)) < len(names):
        raise SettingsError("a UE is listed twice in `ues`")
    if strangers := request.truth.keys() - set(names):
        raise NotFoundError(f"`truth` names UE {min(strangers)!r}, which is not among the UEs to precode")
    for ue in request.ues or ():
        if ue not in rows or not rows[ue].summary:
            raise not_reported(ue) if ue in rows else not_attached(cell, ue)
    return [rows[ue] for ue in names]


def _competing_layers(summary: Json) -> int:
    return rank if isinstance(rank := summary.get("rank"), int) else 1


def _require_servable(entries: Sequence[_Entry], schedule: Schedule | None) -> None:
    first, shape = entries[0].row.ue, entries[0].summary["shape"][1:]
    for row, summary in entries:
        if summary["shape"][1:] != shape:
            raise ConflictError(
                f"UE {first!r} reported [subcarrier, tx] = {shape} and UE {row.ue!r} {summary['shape'][1:]}: "
                "choose UEs of one shape with `ues`, or leave old reports out with `max_age_s`"
            )
    tx = shape[1]
    served = min(len(entries), schedule.max_ues or 1) if schedule else len(entries)
    if served > min(tx, MAX_SERVED):
        raise SettingsError(
            f"zero-forcing serves at most {min(tx, MAX_SERVED)} UEs with {tx} antennas, not {served}: "
            'choose some with `ues` or `max_age_s`, or let the scheduler choose with "schedule": {}'
        )


def _precode(served: list[StoredReport], request: PrecodeRequest) -> tuple[Json, Json]:
    """The response, and the rate that the BS believes it gave each scheduled UE."""
    decoded = [known.decode() for known in served]
    snr_db, schedule, rates = request.snrs_db, request.schedule, {}
    sent = Group(
        decoded, rank_snr_db=request.snr_for_ranks, regularized=request.regularized, normalize=request.normalize
    )
    names = [known.ue for known in served]
    if schedule:
        rates = dict(zip(names, sent.predict(schedule.snr_db)[0].tolist(), strict=True))

    truths = [checked_truth(request.truth[k.ue], k.report) if k.ue in request.truth else k.truth() for k in served]
    summaries = [unpack(known.summary) for known in served]
    shifts_db = [sent.snr_db - summary.get("cqi_snr_db", sent.snr_db) for summary in summaries]
    outcome = slot_result(sent, names, truths, snr_db, request.mcs_offset_db, shifts_db)
    result = replace(outcome, rates={"predicted": sent.predict(snr_db)} | outcome.rates).as_dict()
    for ue, known, summary in zip(result["ues"], served, summaries, strict=True):
        ue |= {"slot": known.report.slot, "model": known.model.id, "age_s": age_s(summary["received"])}
    result["same_slot"] = len({known.report.slot for known in served}) == 1
    result["cautions"] = list(dict.fromkeys(text for point in result["se"] for text in point.get("cautions", [])))
    if request.include_precoder:
        result["precoder"] = sent.beams(snr_db[0])[0]
    return result, rates


def _averaged(document: bytes | None, attached: Sequence[str], rates: dict[str, float]) -> bytes:
    return to_json(updated_averages(from_json(document or b"{}"), attached, rates))
