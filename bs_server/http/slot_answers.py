"""The answers about slots, for the OpenAPI document."""

from typing import Literal

from pydantic import BaseModel, Field

from bs_server.http.answers import BatchReceipt, BatchRefusal, ComplexArray
from bs_server.service.slots import Site
from common.feedback.api import Push


class GrantAnswer(BaseModel):
    """A transport block on the whole band."""

    ue: str
    process: int = Field(description="the UE's HARQ process, which its ACK names")
    transmission: int = Field(description="0 for new data, and 1 to 3 for the repeats")
    first_layer: int = Field(description="its first beam")
    layers: int
    mcs: int = Field(description="the index in TS 38.214 Table 5.1.3.1-2")
    size: int = Field(description="in bits")
    data: int = Field(description="the bits of `size` that come from the UE's buffer")
    elements: int = Field(description="the resource elements that carry it, in each resource block")


class SlotAnswer(BaseModel):
    slot: int
    grants: list[GrantAnswer]
    beams: ComplexArray | None = Field(description="[subband, tx, layer], of power 1 in all; null without grants")
    subband_rows: int = Field(description="the subcarriers that share a beam")
    skipped: list[str] = Field(description="UEs with data, but with no report or with one of another shape than most")
    receipts: list[BatchReceipt | BatchRefusal] = Field(description="for the request's `reports`")
    active: Push = Field(description="what the cell's UEs are to report with")
    snr_db: float | None = Field(description="what the operator has set with PUT /snr, for the simulator to follow")


class DecidedSlot(SlotAnswer):
    status: Literal[200]


class NetworkAnswer(BaseModel):
    cells: dict[str, DecidedSlot | BatchRefusal]


class UeOfRun(BaseModel):
    ue: str
    delivered_bits: int
    mcs: int | None = Field(description="of its last grant")
    offset_db: float = Field(description="the outer loops' correction")
    place: list[float] | None = Field(description="x and y in metres")


class RunDescription(BaseModel):
    cell: str
    run: str
    slot: int = Field(description="the last that was decided")
    age_s: float
    slot_ms: float
    snr_db: float
    site: Site | None
    delivered_bits: int = Field(description="acknowledged so far, those of UEs that have left included")
    blocks: int = Field(description="first transmissions that were answered")
    errors: int = Field(description="the NACKs among them")
    ues: list[UeOfRun]


class RunList(BaseModel):
    runs: list[RunDescription]
