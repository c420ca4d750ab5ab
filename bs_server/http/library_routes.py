"""Datasets, trainings and models."""

import base64
from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, Header, Query, Request, Response
from pydantic_core import to_json

from bs_server.http import answers
from bs_server.http.access import BEARER
from bs_server.http.documents import read_as, respond, save_body, station_of, wants_msgpack
from bs_server.http.openapi import RAW_BODY, body
from bs_server.http.schemas import ChannelToEncode, ReportBody
from bs_server.scratch import scratch_folder
from bs_server.service.jobs import Job, TrainingRequest
from common.codecs.description import describe_codecs, describe_imported
from common.core.packing import unpack
from common.feedback.wire import MSGPACK, channel_from_map
from common.files import ReadOptions
from common.files.model_file import model_to_bytes

router = APIRouter(prefix="/v1")

Label = Annotated[str | None, Query(max_length=200, description="a label")]
IdempotencyKey = Annotated[
    str | None, Header(max_length=256, description="any unique text; a request that repeats it gets the same training")
]


class Upload(ReadOptions):
    name: Label = None


@router.post("/datasets", status_code=201, tags=["datasets"], openapi_extra=RAW_BODY, response_model=answers.Dataset)
async def upload_dataset(request: Request, upload: Annotated[Upload, Query()]) -> Response:
    """The body is a CSI file. The answer says how it was read."""
    station = station_of(request)
    with scratch_folder(station.store.scratch_root) as folder:
        await save_body(request.stream(), folder / "upload")
        options = ReadOptions(**upload.model_dump(exclude={"name"}))
        dataset = await station.datasets.add(folder / "upload", options, upload.name)
    return respond(request, dataset, 201, {"Location": f"/v1/datasets/{dataset['id']}"})


@router.get("/datasets", tags=["datasets"], response_model=answers.DatasetList)
async def list_datasets(request: Request) -> Response:
    return respond(request, {"datasets": await station_of(request).datasets.describe_all()})


@router.get("/datasets/{id}", tags=["datasets"], response_model=answers.Dataset)
async def describe_dataset(request: Request, id: str) -> Response:
    return respond(request, await station_of(request).datasets.describe(id))


@router.delete("/datasets/{id}", status_code=204, tags=["datasets"])
async def delete_dataset(request: Request, id: str) -> None:
    """409 while a training that is queued or running needs it."""
    await station_of(request).delete_dataset(id)


@router.post(
    "/trainings",
    status_code=202,
    tags=["trainings"],
    response_model=Job,
    openapi_extra=body(TrainingRequest, {"cdl": {"azimuth_spread_deg": 60}, "activate": {"bits": 4}}, required=False),
)
async def start_training(request: Request, idempotency_key: IdempotencyKey = None) -> Response:
    """Learn a model in a separate process, from a dataset or from CDL drops."""
    job = await station_of(request).start_training(await read_as(request, TrainingRequest), idempotency_key)
    return respond(request, job, 202, {"Location": f"/v1/trainings/{job.id}"})


@router.get("/trainings", tags=["trainings"], response_model=answers.TrainingList)
async def list_trainings(request: Request) -> Response:
    jobs = await station_of(request).jobs.all()
    return respond(request, {"trainings": [job.model_dump(exclude={"loss"}) for job in jobs]})


@router.get("/trainings/{id}", tags=["trainings"], response_model=Job)
async def describe_training(request: Request, id: str) -> Response:
    return respond(request, await station_of(request).jobs.get(id))


@router.get("/codecs", tags=["trainings"], response_model=answers.CodecList)
async def list_codecs(request: Request) -> Response:
    """The installed codecs, each with its training options, what it can convey, and the bit settings that it takes."""
    numerics = station_of(request).numerics
    return respond(
        request, {"codecs": await numerics.run(describe_codecs), "imported": await numerics.run(describe_imported)}
    )


@router.delete("/trainings/{id}", tags=["trainings"], response_model=Job)
async def cancel_training(request: Request, id: str) -> Response:
    """Cancel it. Its record stays, as `failed` with the error "the training was cancelled"."""
    return respond(request, await station_of(request).trainer.cancel(id))


@router.get("/models", tags=["models"], response_model=answers.ModelList)
async def list_models(request: Request) -> Response:
    return respond(request, {"models": await station_of(request).models.describe_all()})


@router.post(
    "/models", status_code=201, tags=["models"], openapi_extra=RAW_BODY, response_model=answers.ModelDescription
)
async def import_model(request: Request, name: Label = None) -> Response:
    """The body is a model file, as `mlcf train` writes it."""
    station = station_of(request)
    with scratch_folder(station.store.scratch_root) as folder:
        await save_body(request.stream(), folder / "upload")
        model = await station.models.add(folder / "upload", name)
    return respond(request, model, 201, {"Location": f"/v1/models/{model['id']}"})


@router.get("/models/{id}", tags=["models"], response_model=answers.ModelDescription)
async def describe_model(request: Request, id: str) -> Response:
    return respond(request, await station_of(request).models.describe(id))


@router.delete("/models/{id}", status_code=204, tags=["models"])
async def delete_model(request: Request, id: str) -> Response:
    """409 while it is active. The header `Mlcf-Warning` names the cells that can no longer roll back to it."""
    cells = [quote(name) for name in await station_of(request).delete_model(id)]
    named = ", ".join(cells[:8]) + (f" and {len(cells) - 8} more" if cells[8:] else "")
    headers = {"Mlcf-Warning": f"the model has left the rollback history of these cells: {named}"} if cells else {}
    return Response(status_code=204, headers=headers)


@router.get(
    "/models/{id}/file",
    tags=["models"],
    response_class=Response,
    responses={200: {"content": RAW_BODY["requestBody"]["content"]}},
)
async def export_model(request: Request, id: str) -> Response:
    """The model file, both halves."""
    return Response(model_to_bytes(await station_of(request).models.get(id)), media_type="application/octet-stream")


@router.get(
    "/models/{id}/encoder",
    tags=["models"],
    responses={304: {"description": "The client has it already"}},
    response_model=answers.EncoderHalf,
)
async def get_encoder(request: Request, id: str) -> Response:
    """The encoder half in msgpack, whose SHA-256 is the ETag. With `Accept: application/json`, arrays are base64."""
    station = station_of(request)
    if bearer := request.scope[BEARER]:
        await station.roster.require_attached(*bearer)
    model = await station.models.get(id)
    as_json = not wants_msgpack(request, by_default=True)
    headers = {"ETag": f'"{model.encoder_sha256}{"-json" * as_json}"', "Vary": "Accept"}
    held = [tag.strip().removeprefix("W/") for tag in request.headers.get("if-none-match", "").split(",")]
    if headers["ETag"] in held or "*" in held:
        return Response(status_code=304, headers=headers)
    if as_json:
        content = await station.numerics.run(lambda: _half_as_json(model.encoder_half))
        return Response(content, headers=headers, media_type="application/json")
    return Response(model.encoder_half, headers=headers, media_type=MSGPACK)


@router.post("/models/{id}/encode", tags=["models"], response_model=ReportBody, openapi_extra=body(ChannelToEncode))
async def encode(request: Request, id: str) -> Response:
    """Do a UE's part and give the report, so that curl alone can drive the link."""
    station = station_of(request)
    asked, model = await read_as(request, ChannelToEncode), await station.models.get(id)

    def render() -> Response:
        channel = channel_from_map(asked.channel)
        fields = model.encode(channel, asked.rate, slot=asked.slot).to_map()
        if not wants_msgpack(request):
            fields["payload"] = base64.b64encode(fields["payload"]).decode()
        return respond(request, fields | ({"truth": channel} if asked.with_truth else {}))

    return await station.numerics.run(render, model.id)


def _half_as_json(half: bytes) -> bytes:
    fields = unpack(half)
    for array in fields["arrays"].values():
        array["data"] = base64.b64encode(array["data"]).decode()
    return to_json(fields)
