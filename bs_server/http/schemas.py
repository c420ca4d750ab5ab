"""Bodies that only the routes need."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from common.feedback.api import BitSetting, Decibels, Id, Name, Strict
from common.feedback.wire import MAX_SLOT

MAX_BATCH = 1024
_CHANNEL = "[rx,] subcarrier, tx as {real, imag} in nested lists, or in msgpack as {dtype: '<c8', shape, data}"
CqiSnr = Annotated[Decibels | None, Field(description="the SNR of the CQI, from which /precode converts to its own")]


class ModelChoice(BitSetting):
    model: Id


class UeTimeout(Strict):
    ue_timeout_s: float | None = Field(gt=0, le=1e9, description="seconds without a stored report; null for never")


class CellSnr(Strict):
    snr_db: Decibels | None = Field(description="with all the power, for a channel of unit gain; null lets go of it")


class ReportBody(BitSetting):
    """For the description alone: `common.feedback.wire.Report` reads reports, several times faster."""

    v: Literal[1, 2, 3, 4] = Field(
        description="2 if it has a `rank`, a `base`, a `track` or `ahead`; 3 with a `cqi`, or for etype2 under `auto`; "
        "4 with an `objective`, a `cqi_offset_db`, a `cqi_span` or `symbols`"
    )
    model: Id
    slot: int = Field(ge=0, le=MAX_SLOT)
    shape: list[int] = Field(min_length=3, max_length=3, description="rx, subcarrier, tx")
    payload: str = Field(description="bin in msgpack, base64 in JSON", json_schema_extra={"contentEncoding": "base64"})
    base: str | None = Field(None, description="for a model with memory: the `memory` of an earlier receipt")
    track: int | None = Field(None, ge=0, le=MAX_SLOT, description="used in report files of time series")
    ahead: int | None = Field(None, ge=1, le=MAX_SLOT, description="if the UE predicts: by how many slots")
    cqi_span: int | None = Field(None, ge=1, description="how many subbands of its directions make one of its CQI")
    symbols: int | None = Field(None, ge=1, description="with the bits `analog`: how many end the payload")
    uplink_snr_db: Decibels | None = Field(None, description="with `symbols`: the SNR at which they have arrived")
    truth: dict[str, Any] | None = Field(None, description=f"the true channel, never counted as feedback: {_CHANNEL}")


class Batch(Strict):
    reports: list[Any] = Field(max_length=MAX_BATCH, description="maps of `ue` and `report`; a report may be its bytes")


class Sample(Strict):
    slot: int = Field(ge=0, le=MAX_SLOT)
    channel: dict[str, Any] = Field(description=_CHANNEL)


class ChannelToEncode(BitSetting):
    channel: dict[str, Any] = Field(description=_CHANNEL)
    slot: int = Field(0, ge=0, le=MAX_SLOT)
    with_truth: bool = Field(False, description="attach the channel as the report's truth")


class Attachment(BaseModel):
    cell: Name
    ue: Name
    new: bool = Field(True, description="false if it was attached already")
    slot: int | None = Field(description="of its latest report; later reports must have later slots")
    credential: str | None = Field(description="the bearer token of this UE alone, if the BS has a token")
