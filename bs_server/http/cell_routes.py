"""Cells: their model, the push, the drift policy and precoding."""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response

from bs_server.http import answers
from bs_server.http.access import BEARER
from bs_server.http.documents import read_as, respond, station_of
from bs_server.http.events import EventStream
from bs_server.http.openapi import TEXT, body
from bs_server.http.schemas import CellSnr, ModelChoice, UeTimeout
from bs_server.service.precoder import PrecodeRequest
from common.feedback.api import Name, Policy

router = APIRouter(prefix="/v1/cells", tags=["cells"])

CellName = Annotated[Name, Path(examples=["default"])]
DryRun = Annotated[bool, Query(description="change nothing, and answer as if it had been done")]
IfRevision = Annotated[int | None, Query(ge=0, description="409 unless the cell is still at this `revision`")]


@router.get("", response_model=answers.CellList)
async def list_cells(request: Request) -> Response:
    station = station_of(request)
    return respond(request, {"cells": [await station.describe_cell(c) for c in (await station.cells.all()).values()]})


@router.get("/{cell}", response_model=answers.CellDescription)
async def describe_cell(request: Request, cell: CellName) -> Response:
    """The active model, earlier ones, the policy, and the counts of attached UEs and stored reports."""
    station = station_of(request)
    return respond(request, await station.describe_cell(await station.cells.get(cell)))


@router.delete("/{cell}", status_code=204)
async def delete_cell(request: Request, cell: CellName) -> None:
    await station_of(request).delete_cell(cell)


@router.put(
    "/{cell}/model", openapi_extra=body(ModelChoice, {"model": "0123456789abcdef"}), response_model=answers.ChangedCell
)
async def activate_model(request: Request, cell: CellName, dry_run: DryRun = False) -> Response:
    """Activate a model and bit setting, and tell the cell's UEs. The cell is created if it is new.

    `model` is an id from GET /v1/models. POST /v1/trainings makes a first one.
    """
    station, choice = station_of(request), await read_as(request, ModelChoice)
    return respond(request, await station.activate(cell, choice.model, choice.rate, dry_run=dry_run))


@router.post("/{cell}/rollback", response_model=answers.ChangedCell)
async def roll_back(
    request: Request, cell: CellName, dry_run: DryRun = False, if_revision: IfRevision = None
) -> Response:
    """Go back to the model and bit setting before the present one."""
    return respond(request, await station_of(request).roll_back(cell, dry_run=dry_run, if_revision=if_revision))


@router.put(
    "/{cell}/policy",
    openapi_extra=body(Policy, {"retrain": True}, required=False),
    response_model=answers.CellDescription,
)
async def set_policy(request: Request, cell: CellName) -> Response:
    station, policy = station_of(request), await read_as(request, Policy)
    return respond(request, await station.describe_cell(await station.cells.set_policy(cell, policy)))


@router.put(
    "/{cell}/timeout", openapi_extra=body(UeTimeout, {"ue_timeout_s": 60}), response_model=answers.CellDescription
)
async def set_timeout(request: Request, cell: CellName) -> Response:
    """From now on, leave UEs that are silent for this long out of precoding, and detach them."""
    station, timeout = station_of(request), await read_as(request, UeTimeout)
    return respond(request, await station.describe_cell(await station.cells.set_timeout(cell, timeout.ue_timeout_s)))


@router.put("/{cell}/snr", openapi_extra=body(CellSnr, {"snr_db": 0}), response_model=answers.CellDescription)
async def set_snr(request: Request, cell: CellName) -> Response:
    """Set the link's SNR. Receipts and the answers to slots pass it on, and the demo and `mlcf ue` follow it."""
    station, choice = station_of(request), await read_as(request, CellSnr)
    record = await station.cells.get(cell)
    await station.downlinks.fix_snr(cell, choice.snr_db)
    return respond(request, await station.describe_cell(record))


@router.get("/{cell}/monitor", response_model=answers.MonitorState)
async def describe_monitor(request: Request, cell: CellName) -> Response:
    """Reconstruction quality by the UEs' samples: the state, its figures, and past alarms and retrainings."""
    return respond(request, (await station_of(request).drift.monitor(cell)).describe())


@router.get("/{cell}/events", response_class=Response, responses={200: {"content": {"text/event-stream": TEXT}}})
async def follow_events(request: Request, cell: CellName) -> Response:
    """Server-sent `model` events. The current one comes first on every connect."""
    station, bearer = station_of(request), request.scope[BEARER]
    await station.hub.refresh()
    if bearer:
        await station.roster.require_attached(*bearer)
    return EventStream(station.hub, cell, bearer[1] if bearer else None)


@router.post("/{cell}/schedule", openapi_extra=body(PrecodeRequest, {}, required=False), response_model=answers.Group)
async def schedule(request: Request, cell: CellName) -> Response:
    """The UEs that the scheduler would serve now. Give them to /precode as `schedule.group`, with their truth."""
    station = station_of(request)
    timeout_s = (await station.cells.get(cell)).ue_timeout_s
    return respond(request, await station.precoder.schedule(cell, await read_as(request, PrecodeRequest), timeout_s))


@router.post(
    "/{cell}/precode",
    openapi_extra=body(PrecodeRequest, {"snr_db": [0, 10, 20], "schedule": {"remember": False}}, required=False),
    response_model=answers.Precoding,
)
async def precode(request: Request, cell: CellName, dry_run: DryRun = False) -> Response:
    """Zero-forcing from the latest reports, with Shannon rate in bit/s/Hz for each SNR, in sum and per UE.

    `achieved` and `perfect` need the truth of every served UE. `predicted` is only what the BS believes.
    """
    station = station_of(request)
    timeout_s = (await station.cells.get(cell)).ue_timeout_s
    result = await station.precoder.precode(cell, await read_as(request, PrecodeRequest), timeout_s, dry_run=dry_run)
    if "precoder" in result:
        return await station.numerics.run(lambda: respond(request, result))
    return respond(request, result)
