"""Zero-forcing over a cell's latest reports."""

import json
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import Field

from bs_server.errors import ConflictError, NotFoundError
from bs_server.service.numerics import Numerics
from bs_server.service.reports import Known, Reports, checked_truth
from bs_server.store import Store
from common import slot
from common.api import Decibels, Name, Strict
from common.decoded import Decoded
from common.errors import SettingsError
from common.metrics import decibels
from common.scheduling import default_group_size, updated_averages
from common.types import Complex, Json

MAX_SERVED = 128


class Schedule(Strict):
    max_ues: int | None = Field(None, ge=1, le=MAX_SERVED, description="by default half the antennas, at most 8")
    snr_db: Decibels = Field(10, description="the SNR at which the scheduler judges rates")
    remember: bool = Field(True, description="count this decision in the UEs' average rates")


class PrecodeRequest(Strict):
    ues: list[Name] | None = Field(None, min_length=1, max_length=4096, description="by default all that have reported")
    snr_db: Decibels | Annotated[list[Decibels], Field(min_length=1, max_length=32)] = 10
    regularized: bool = False
    normalize: bool = Field(True, description="scale each UE to unit mean element gain; false keeps path loss")
    schedule: Schedule | None = Field(None, description="serve a semi-orthogonal, proportionally fair group of the UEs")
    rank_snr_db: Decibels | None = Field(
        None,
        description="where the BS chooses ranks, it does so for this SNR; by default the scheduler's, or the first",
    )
    truth: dict[Name, dict[str, Any]] = Field(
        {}, description="score on these channels, not those sent with the reports"
    )
    include_precoder: bool = Field(False, description="add `precoder` [subcarrier, tx, layer], for the first SNR")


class Precoder:
    def __init__(self, store: Store, reports: Reports, numerics: Numerics) -> None:
        self._store, self._reports, self._numerics = store, reports, numerics

    async def precode(self, cell: str, request: PrecodeRequest) -> Json:
        names = request.ues or [row.ue for row in await self._store.ues(cell) if row.summary]
        if not names:
            raise ConflictError(f"no UE of cell {cell!r} has reported yet")
        if len(set(names)) < len(names):
            raise SettingsError("a UE is listed twice in `ues`")
        if strangers := request.truth.keys() - set(names):
            raise NotFoundError(f"`truth` names UE {min(strangers)!r}, which is not among the UEs to precode")
        candidates = await self._reports.known(cell, names)
        _require_servable(candidates, request.schedule)
        schedule = request.schedule
        averages = json.loads(await self._store.get("fairness", cell) or "{}") if schedule else {}
        result, rates = await self._numerics.run(lambda: _precode(candidates, request, averages))
        if schedule and schedule.remember:
            attached = [row.ue for row in await self._store.ues(cell)]
            await self._store.update("fairness", cell, lambda old: _averaged(old, attached, rates))
        return result


def _require_servable(candidates: Sequence[Known], schedule: Schedule | None) -> None:
    first = candidates[0]
    for other in candidates:
        if other.report.shape[1:] != first.report.shape[1:]:
            raise ConflictError(
                f"UE {first.ue!r} reported [subcarrier, tx] = {list(first.report.shape[1:])} and UE {other.ue!r} "
                f"{list(other.report.shape[1:])}: choose UEs of one shape with `ues`"
            )
    tx = first.report.shape[2]
    served = min(len(candidates), schedule.max_ues or 1) if schedule else len(candidates)
    if served > min(tx, MAX_SERVED):
        raise SettingsError(
            f"zero-forcing serves at most {min(tx, MAX_SERVED)} UEs with {tx} antennas, not {served}: "
            'choose some with `ues`, or let the scheduler choose with "schedule": {}'
        )


def _precode(candidates: list[Known], request: PrecodeRequest, averages: dict[str, float]) -> tuple[Json, Json]:
    """The response, and the rate that the BS believes it gave each scheduled UE."""
    served, decoded = candidates, [known.decode() for known in candidates]
    snr_db = request.snr_db if isinstance(request.snr_db, list) else [request.snr_db]
    schedule, rates = request.schedule, {}
    if schedule:
        size = min(len(served), schedule.max_ues or default_group_size(decoded[0].shape[2]))
        average_se = [averages.get(known.ue, 0.0) for known in served]
        group = slot.schedule(decoded, average_se, size=size, snr_db=schedule.snr_db, normalize=request.normalize)
        served, decoded = [served[ue] for ue in group], [decoded[ue] for ue in group]
    usual_snr_db = schedule.snr_db if schedule else snr_db[0]
    sent = slot.Transmission(
        decoded,
        rank_snr_db=usual_snr_db if request.rank_snr_db is None else request.rank_snr_db,
        regularized=request.regularized,
        normalize=request.normalize,
    )
    names = [known.ue for known in served]
    if schedule:
        rates = dict(zip(names, sent.predict(schedule.snr_db)[0].tolist(), strict=True))

    figures = {"predicted": sent.predict(snr_db)}
    truths = [checked_truth(request.truth[k.ue], k.report) if k.ue in request.truth else k.truth() for k in served]
    if all(truth is not None for truth in truths):
        figures |= sent.score([truth for truth in truths if truth is not None], snr_db)
    result: Json = {
        "ues": [_describe(*entry) for entry in zip(served, decoded, sent.ranks, truths, strict=True)],
        "same_slot": len({known.report.slot for known in served}) == 1,
        "se": slot.describe_rates(names, snr_db, figures),
    }
    result["cautions"] = list(dict.fromkeys(text for point in result["se"] for text in point.get("cautions", [])))
    if request.include_precoder:
        result["precoder"] = sent.beams(snr_db[0])[0]
    return result, rates


def _describe(known: Known, decoded: Decoded, rank: int, truth: Complex | None) -> Json:
    error = None if truth is None else decoded.error(truth)
    nmse_db = None if error is None else decibels(error)
    return {"ue": known.ue, "slot": known.report.slot, "model": known.model.id, "rank": rank, "nmse_db": nmse_db}


def _averaged(document: bytes | None, attached: Sequence[str], rates: dict[str, float]) -> bytes:
    return json.dumps(updated_averages(json.loads(document or "{}"), attached, rates)).encode()
