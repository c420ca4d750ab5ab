"""Slots: a simulator gives ACKs and data, and gets the cell's grants and beams."""

import asyncio
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from bs_server.http import slot_answers
from bs_server.http.cell_routes import CellName
from bs_server.http.documents import read_as, read_document, respond, station_of
from bs_server.http.openapi import body
from bs_server.http.problems import batch_entry
from bs_server.service import Station
from bs_server.service.slots import SlotRequest
from common.core.errors import MlcfError
from common.core.packing import array_from_map
from common.core.types import Json
from common.feedback.api import Name, Strict

router = APIRouter(prefix="/v1", tags=["slots"])

RunName = Annotated[Name, Query(examples=["trial"])]
MAX_CELLS = 64


class NetworkSlot(Strict):
    cells: dict[Name, SlotRequest] = Field(max_length=MAX_CELLS, description="by cell, the request for its slot")


@router.post(
    "/cells/{cell}/slots",
    openapi_extra=body(SlotRequest, {"slot": 0, "run": "trial"}),
    response_model=slot_answers.SlotAnswer,
)
async def decide_slot(request: Request, cell: CellName) -> Response:
    """Schedule, precode and choose each MCS, from the UEs' latest reports and their ACKs.

    A later slot is such as `{"slot": 1, "run": "trial", "data": {"ue-1": 80000}, "acks": [{"ue": "ue-1", "process":
    0, "decoded": true}]}`. The latest slot may be sent again, and gets the same answer. A refusal changes nothing.
    """
    return respond(request, await answer_slot(station_of(request), cell, await read_document(request)))


@router.post(
    "/slots",
    openapi_extra=body(NetworkSlot, {"cells": {"default": {"slot": 0, "run": "trial"}}}),
    response_model=slot_answers.NetworkAnswer,
)
async def decide_slots(request: Request) -> Response:
    """A slot of each of several cells, which costs less than a request for each. Each has a `status` of its own."""
    answers = {}
    for cell, slot in (await read_as(request, NetworkSlot)).cells.items():
        try:
            answers[cell] = batch_entry(await answer_slot(station_of(request), cell, slot))
        except MlcfError as error:
            answers[cell] = batch_entry(error)
            if answers[cell]["status"] >= 500:  # no fault of this cell's, and all of it may be sent again
                raise
        await asyncio.sleep(0)  # other requests need not wait for the whole network
    return respond(request, {"cells": answers})


async def answer_slot(station: Station, cell: str, document: Any) -> Json:
    """With the beams as an array, which `serialize` spells in JSON or in msgpack."""
    answer = await station.slots.decide(cell, SlotRequest.model_validate(document), batch_entry)
    return answer | {"beams": answer["beams"] and array_from_map(answer["beams"])}


@router.get("/cells/{cell}/slots", response_model=slot_answers.RunList)
async def list_runs(request: Request, cell: CellName) -> Response:
    """What each run of the cell has delivered so far. The one that was last decided comes first."""
    station = station_of(request)
    await station.cells.get(cell)
    return respond(request, {"runs": await station.slots.runs.of_cell(cell)})


@router.delete("/cells/{cell}/slots", status_code=204)
async def delete_run(request: Request, cell: CellName, run: RunName = "default") -> None:
    """End a run, and forget its buffers and loops. The UEs stay attached."""
    await station_of(request).slots.runs.delete(cell, run)


@router.get("/slots", response_model=slot_answers.RunList)
async def describe_network(request: Request, run: RunName = "default") -> Response:
    """The run of this name in every cell that has one, which makes a network."""
    return respond(request, {"runs": await station_of(request).slots.runs.named(run)})
