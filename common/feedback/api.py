"""Documents of the HTTP API that both ends read."""

import ipaddress
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from common.codecs.options import (
    MAX_BITS,
    MAX_BUDGET,
    MAX_CQI_OFFSET_DB,
    BitsAValue,
    CqiFormat,
    FeedbackRate,
    Objective,
)
from common.mimo.layers import MAX_RANK

MAX_NAME_LENGTH = 64


def is_loopback(host: str) -> bool:
    """Whether `host`, a name or an address, can only mean this machine."""
    try:
        return host == "localhost" or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def checked_name(name: str) -> str:
    """A name has to survive as one segment of a URL."""
    if not (0 < len(name) <= MAX_NAME_LENGTH and name.isprintable()) or "/" in name or name in (".", ".."):
        raise ValueError(f"a name must be 1 to {MAX_NAME_LENGTH} printable characters, without a slash")
    return name


Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME_LENGTH), AfterValidator(checked_name)]
Id = Annotated[str, Field(pattern=r"^[0-9a-zA-Z]{1,64}$")]
Decibels = Annotated[float, Field(ge=-100, le=100)]
CqiOffset = Annotated[int, Field(ge=-MAX_CQI_OFFSET_DB, le=MAX_CQI_OFFSET_DB)]
# FeedbackRate reads each setting first, so that every place takes the same spellings and gives the same message.
RankSetting = Annotated[
    Annotated[int, Field(ge=1, le=MAX_RANK)] | Literal["auto"],
    BeforeValidator(lambda rank: FeedbackRate(rank=rank).rank),
]
Bits = Annotated[
    Annotated[int, Field(ge=1, le=MAX_BITS)] | Literal["float", "analog"] | None,
    BeforeValidator(lambda bits: FeedbackRate(bits).bits),
]


class Strict(BaseModel):
    """A request or a settings file, where a misspelt key must not pass in silence."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_booleans_as_numbers(cls, value: Any, info: ValidationInfo) -> Any:
        field = cls.model_fields.get(str(info.field_name))
        if isinstance(value, bool) and field and field.annotation not in (bool, bool | None):
            raise ValueError("true or false is no value for this")
        return value


class BitSetting(Strict):
    """A `FeedbackRate` as requests and scenario files spell it."""

    bits: Bits = None
    budget: int | None = Field(None, ge=1, le=MAX_BUDGET, description="most bits in a payload")
    rank: RankSetting = Field(1, description="layers a UE; with `auto` they are chosen from each channel")
    cqi: CqiFormat | None = Field(None, description="reports carry a CQI, on top of their bits or budget")
    objective: Objective | None = Field(None, description="what the UEs' search aims at; by default sgcs")
    cqi_offset_db: CqiOffset | None = Field(
        None, description="UEs measure the CQI for so much more power; by default -6"
    )

    @property
    def rate(self) -> FeedbackRate:
        return FeedbackRate.from_dict(vars(self))

    @model_validator(mode="after")
    def _check_rate(self) -> Self:
        _ = self.rate
        return self


class Push(BaseModel):
    """The data of a `model` event: what the UEs of a cell are to report with. `model` is null until there is one."""

    cell: str
    revision: int = 0
    model: str | None = None
    encoder_sha256: str | None = None
    bits: BitsAValue | None = None
    budget: int | None = None
    rank: RankSetting = 1
    cqi: CqiFormat | None = None
    objective: Objective | None = Field(None, exclude_if=lambda value: value is None)
    cqi_offset_db: int | None = Field(None, exclude_if=lambda value: value is None)

    @property
    def rate(self) -> FeedbackRate:
        return FeedbackRate.from_dict(vars(self))


class Policy(Strict):
    """How a cell watches for drift, from its UEs' full-precision samples alone."""

    retrain: bool = Field(False, description="on drift, learn a new model and activate it if it is better")
    window: int = Field(32, ge=4, le=1000, description="samples in the baseline, and in the recent median")
    threshold_db: float = Field(3.0, gt=0, le=100, description="the rise of the median error that counts as drift")
    samples: int = Field(200, ge=20, le=2000, description="samples after the alarm to retrain on")
