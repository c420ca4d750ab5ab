"""UEs: attachment, reports, samples and reconstructions."""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import Field

from bs_server.http import answers
from bs_server.http.access import BEARER
from bs_server.http.answers import Receipt
from bs_server.http.cell_routes import CellName
from bs_server.http.documents import read_as, read_document, respond, station_of
from bs_server.http.openapi import body
from bs_server.http.problems import batch_entry
from bs_server.http.schemas import Attachment, Batch, CqiSnr, ReportBody, Sample
from bs_server.service.reports import describe_ue, not_attached
from common.feedback.api import Name, Strict

router = APIRouter(prefix="/v1/cells/{cell}", tags=["UEs"])

UeName = Annotated[Name, Path(examples=["ue-1"])]


@router.post("/ues/{ue}/reports", response_model=Receipt, openapi_extra=body(ReportBody))
async def post_report(
    request: Request, cell: CellName, ue: UeName, cqi_snr_db: Annotated[CqiSnr, Query()] = None
) -> Response:
    """One report. A repeated or late one is acknowledged and changes nothing."""
    fields = await read_document(request)
    return respond(request, await station_of(request).reports.accept(cell, ue, fields, cqi_snr_db))


@router.post("/reports", openapi_extra=body(Batch), response_model=answers.BatchReceipts)
async def post_reports(request: Request, cell: CellName) -> Response:
    """A gateway's reports for many UEs. Each gets a receipt or a problem document, in order, and its own `status`."""
    station, batch = station_of(request), await read_as(request, Batch)
    await station.cells.get(cell)
    results = await station.reports.accept_batch(cell, batch.reports)
    entries = list(map(batch_entry, results))
    accepted = sum(answer["status"] == 200 for answer in entries)
    return respond(request, {"accepted": accepted, "refused": len(entries) - accepted, "results": entries})


@router.get("/ues", response_model=answers.UeList)
async def list_ues(request: Request, cell: CellName) -> Response:
    """Every attached UE, with the model, size, age and (given truth) quality of its latest report."""
    station = station_of(request)
    await station.cells.get(cell)
    return respond(request, {"ues": [describe_ue(row) for row in await station.store.ues(cell)]})


@router.put("/ues/{ue}", response_model=Attachment)
async def attach(request: Request, cell: CellName, ue: UeName) -> Response:
    """Attach, creating the cell if it is new. Attaching again changes nothing."""
    roster = station_of(request).roster
    row, new = (
        (await roster.require_attached(cell, ue), False) if request.scope[BEARER] else await roster.attach(cell, ue)
    )
    slot, credential = row.slot if row.summary else None, request.app.state.access.credential(cell, ue)
    return respond(request, Attachment(cell=cell, ue=ue, new=new, slot=slot, credential=credential))


@router.delete("/ues/{ue}", status_code=204)
async def detach(request: Request, cell: CellName, ue: UeName) -> None:
    if not await station_of(request).roster.detach(cell, {ue: None}, "request"):
        raise not_attached(cell, ue)


class Selection(Strict):
    """Strict, because a misspelt key would detach everyone."""

    older_than_s: float | None = Field(None, ge=0, description="only UEs whose latest report is at least this old")


@router.delete("/ues", response_model=answers.Detached)
async def detach_many(request: Request, cell: CellName, selection: Annotated[Selection, Query()]) -> Response:
    """Detach every UE of the cell, or those that have gone silent."""
    station = station_of(request)
    await station.cells.get(cell)
    return respond(request, {"detached": await station.roster.detach_all(cell, selection.older_than_s)})


@router.get("/ues/{ue}/csi", response_model=answers.Reconstruction)
async def get_csi(request: Request, cell: CellName, ue: UeName, truth: bool = False) -> Response:
    """The latest reconstruction [rx, subcarrier, tx], and on request the truth that came with it."""
    station = station_of(request)
    [known] = await station.reports.known(cell, [ue])

    def render() -> Response:
        fields = {"ue": ue, "slot": known.report.slot, "model": known.model.id, "target": known.model.spec.target}
        arrays = {"csi": known.reconstruct(), **({"truth": known.truth()} if truth else {})}
        return respond(request, {**fields, "shape": known.report.shape, **arrays})

    return await station.numerics.run(render, known.model.id)


@router.post("/ues/{ue}/samples", openapi_extra=body(Sample), response_model=answers.SampleReceipt)
async def post_sample(request: Request, cell: CellName, ue: UeName) -> Response:
    """A full-precision sample of the UE's estimate, for drift monitoring and retraining. It counts as overhead."""
    sample, size = await read_as(request, Sample), len(await request.body())
    return respond(request, await station_of(request).drift.add_sample(cell, ue, sample.slot, sample.channel, size))
