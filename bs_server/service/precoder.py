"""Zero-forcing over a cell's latest reports."""

import json
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from bs_server.errors import ConflictError, NotFoundError
from bs_server.service.numerics import Numerics
from bs_server.service.reports import Known, Reports, checked_truth
from bs_server.store import Store
from common.api import Decibels, Name, Strict
from common.errors import SettingsError
from common.metrics import decibels, error_ratio, unit_power
from common.precoding import precoders, spectral_efficiency
from common.scheduling import default_group_size, select_group
from common.types import Complex, Json, Real

MAX_SERVED = 128
_FAIRNESS_MEMORY = 50
"""Scheduling decisions over which a UE's rate is averaged."""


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
    truth: dict[Name, dict[str, Any]] = Field(
        {}, description="score on these channels, not those sent with the reports"
    )
    include_precoder: bool = Field(False, description="add `precoder` [subcarrier, tx, UE], for the first SNR")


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

    def scaled(channels: list[Complex]) -> list[Complex]:
        return [unit_power(channel) for channel in channels] if request.normalize else channels

    def predict(snr_db: list[float]) -> tuple[list[Complex], Real]:
        beams = precoders(estimates, snr_db, regularized=request.regularized)
        return beams, spectral_efficiency(estimates, beams, snr_db)

    served, decoded = candidates, [known.reconstruct() for known in candidates]
    estimates, rates = scaled(decoded), {}
    if schedule := request.schedule:
        size = min(len(served), schedule.max_ues or default_group_size(decoded[0].shape[2]))
        group = select_group(estimates, [averages.get(k.ue, 0.0) for k in served], size=size, snr_db=schedule.snr_db)
        served, decoded, estimates = (
            [served[i] for i in group],
            [decoded[i] for i in group],
            [estimates[i] for i in group],
        )
        rates = dict(zip((known.ue for known in served), predict([schedule.snr_db])[1][0].tolist(), strict=True))

    snr_db = request.snr_db if isinstance(request.snr_db, list) else [request.snr_db]
    beams, predicted = predict(snr_db)
    figures = {"predicted": predicted}
    # The truth enters only here, after the precoder is fixed.
    truths = [checked_truth(request.truth[k.ue], k.report) if k.ue in request.truth else k.truth() for k in served]
    if all(truth is not None for truth in truths):
        actual = scaled([truth for truth in truths if truth is not None])
        ideal = precoders(actual, snr_db, regularized=request.regularized)
        figures["achieved"] = spectral_efficiency(actual, beams, snr_db)
        figures["perfect"] = spectral_efficiency(actual, ideal, snr_db)

    result: Json = {
        "ues": [_describe(*entry) for entry in zip(served, decoded, truths, strict=True)],
        "same_slot": len({known.report.slot for known in served}) == 1,
        "se": [_point(snr, served, {name: se[row] for name, se in figures.items()}) for row, snr in enumerate(snr_db)],
    }
    if request.include_precoder:
        result["precoder"] = beams[0]
    return result, rates


def _describe(known: Known, decoded: Complex, truth: Complex | None) -> Json:
    comparable = truth is not None and truth.any() and known.model.spec.target == "channel"
    nmse_db = decibels(float(error_ratio(truth, decoded))) if truth is not None and comparable else None
    return {"ue": known.ue, "slot": known.report.slot, "model": known.model.id, "nmse_db": nmse_db}


def _point(snr_db: float, served: Sequence[Known], figures: dict[str, Real]) -> Json:
    """A UE's `sinr_db` is that of a flat channel with the same spectral efficiency."""
    per_ue = [
        {
            "ue": known.ue,
            **{name: float(se[column]) for name, se in figures.items()},
            "sinr_db": {name: decibels(float(np.exp2(se[column]) - 1)) for name, se in figures.items()},
        }
        for column, known in enumerate(served)
    ]
    return {"snr_db": snr_db, **{name: float(se.sum()) for name, se in figures.items()}, "ues": per_ue}


def _averaged(document: bytes | None, attached: Sequence[str], rates: dict[str, float]) -> bytes:
    old = json.loads(document or "{}")
    new = {ue: old.get(ue, 0.0) + (rates.get(ue, 0.0) - old.get(ue, 0.0)) / _FAIRNESS_MEMORY for ue in attached}
    return json.dumps(new).encode()
