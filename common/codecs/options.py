"""What a user can ask of a codec: training options and the bit setting."""

import numbers
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from fractions import Fraction
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
)

from common.core.errors import SettingsError
from common.core.types import MAX_SUBCARRIERS, Json
from common.mimo.layers import MAX_RANK, Rank
from common.mimo.metrics import SUBBAND_ROWS

Target = Literal["channel", "precoder"]
CqiFormat = Literal["wideband", "subband"]
BitsAValue = int | Literal["float", "analog"]
Objective = Literal["sgcs", "throughput"]
POWER_OFFSET_DB, MAX_CQI_OFFSET_DB = -6, 40
"""powerControlOffset. A UE assumes this much less power than the whole, or a large array would saturate the table."""
Embedding = Literal["auto", "ltsa", "lle", "pca"]

DEFAULT_CODEC = "mlcf"
MAX_BITS = 16
MAX_BUDGET = 2**24
MAX_NEIGHBORS = 1024
MAX_LANDMARKS = 4096


def _parse_ratio(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    numerator, _, denominator = value.partition("/")
    try:
        return float(Fraction(float(numerator)) / Fraction(float(denominator or 1)))
    except (ValueError, ZeroDivisionError, OverflowError):
        raise ValueError("write it as a fraction such as 1/16 or a number such as 0.0625") from None


Ratio = Annotated[float, Field(gt=0, le=1), BeforeValidator(_parse_ratio, json_schema_input_type=float | str)]


class CodecOptions(BaseModel):
    """The base of a codec's own training options.

    Each field becomes a flag, a key of scenarios and training requests, and an input of the dashboard. Give it a
    default, and a description, which is its help. Its value must be a number, a word, true or false, or None.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


Own = TypeVar("Own", bound=CodecOptions)


class TrainSettings(BaseModel):
    """What a codec is asked to train, as plain values. `own` gives those that the codec declares itself."""

    model_config = ConfigDict(extra="allow", frozen=True, allow_inf_nan=False)

    codec: str = Field(DEFAULT_CODEC, max_length=64)
    seed: int = Field(0, ge=0, lt=2**63)
    target: Target = Field("channel", description="convey the whole channel, or only the directions of its layers")
    subband_rows: int = Field(
        SUBBAND_ROWS, ge=1, le=MAX_SUBCARRIERS, description="rows in a subband, for directions and SGCS"
    )
    memory: bool = Field(False, description="let reports build on earlier ones")
    extra: dict[str, bool | int | float | str] = Field(
        {}, max_length=32, description="options of add-on codecs that do not declare theirs"
    )
    facts: dict[str, bool | int | float | str] = Field(
        {}, max_length=32, description="what is known of the data, as defaults for any codec that has such an option"
    )

    def own(self, kind: type[Own]) -> Own:
        """The options that `kind` declares, with its defaults for those that were not given."""
        given = self.facts | {key: value for key, value in self._given().items() if value is not None}
        return kind.model_validate({key: value for key, value in given.items() if key in kind.model_fields})

    def _given(self, *, with_extra: bool = True) -> Json:
        given = {key: value for key, value in (self.model_extra or {}).items() if key in self.model_fields_set}
        return self.extra | given if with_extra else given


def as_setting(value: Any) -> Any:
    """A whole number however it is spelled, such as "4", 4.0 or NumPy's 4, and a word in lower case. Else as it is."""
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        return value
    try:
        return int(float(value)) if float(value).is_integer() else value
    except (ValueError, OverflowError):
        return value.strip().lower() if isinstance(value, str) else value


@dataclass(frozen=True)
class FeedbackRate:
    """The size of a report: `bits` a value, or a `budget` for the whole payload. Neither means the codec's default.

    `rank` is the number of layers that the UE reports and is served with. A budget covers all of them. With `cqi`,
    a channel quality indicator leads the payload, on top of the budget. The UE measures it for `cqi_offset_db` more
    than the whole power. `objective` is what the UE's search aims at. A codec sees none of these three.

    With `bits="analog"`, each two values are one symbol, which meets the uplink's noise without a code.
    """

    bits: BitsAValue | None = None
    budget: int | None = None
    rank: Rank = 1
    cqi: CqiFormat | None = None
    objective: Objective = "sgcs"
    cqi_offset_db: int = POWER_OFFSET_DB

    def __post_init__(self) -> None:
        for name in "bits", "budget", "rank":
            if (value := getattr(self, name)) is not None and type(value) is not int:
                object.__setattr__(self, name, as_setting(value))
        if self.bits is not None and self.budget is not None:
            raise SettingsError("give either bits or budget, not both")
        if self.bits not in (None, "float", "analog") and not (type(self.bits) is int and 1 <= self.bits <= MAX_BITS):
            raise SettingsError(
                f"bits must be a whole number from 1 to {MAX_BITS}, or 'float' or 'analog'; got {self.bits!r:.40}"
            )
        if self.budget is not None and not (type(self.budget) is int and 1 <= self.budget <= MAX_BUDGET):
            raise SettingsError(f"budget must be a whole number of bits, 1 to {MAX_BUDGET}; got {self.budget!r:.40}")
        if self.rank != "auto" and not (type(self.rank) is int and 1 <= self.rank <= MAX_RANK):
            raise SettingsError(f"rank must be a whole number from 1 to {MAX_RANK}, or 'auto'; got {self.rank!r:.40}")
        if self.cqi not in (None, "wideband", "subband"):
            raise SettingsError(f"cqi must be 'wideband' or 'subband'; got {self.cqi!r:.40}")
        if self.objective not in ("sgcs", "throughput"):
            raise SettingsError(f"objective must be 'sgcs' or 'throughput'; got {self.objective!r:.40}")
        if not (type(self.cqi_offset_db) is int and abs(self.cqi_offset_db) <= MAX_CQI_OFFSET_DB):
            raise SettingsError(
                f"cqi_offset_db must be a whole number within ±{MAX_CQI_OFFSET_DB}; got {self.cqi_offset_db!r:.40}"
            )

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> "FeedbackRate":
        """From those of `fields` that are its own and are not None."""
        return cls(**{key: value for key in _RATE_KEYS if (value := fields.get(key)) is not None})

    @property
    def for_codec(self) -> "FeedbackRate":
        """All that a codec is told."""
        return FeedbackRate(self.bits, self.budget, self.rank)

    @property
    def layers(self) -> int:
        """`rank` as a codec sees it, which is always a number."""
        if self.rank == "auto":
            raise SettingsError("a codec needs a rank that is a number: the model chooses it for `auto`")
        return self.rank

    @property
    def needs_downlink(self) -> bool:
        """Whether a report depends on the SNR that the UE expects."""
        return self.rank == "auto" or self.cqi is not None or self.objective == "throughput"

    @property
    def size(self) -> int:
        """A number that grows with the payload, among the settings of one kind."""
        return self.budget or (32 if isinstance(self.bits, str) else self.bits or 1)

    def as_dict(self) -> Json:
        """Only the keys that are set."""
        return {key: value for key, usual in _RATE_KEYS.items() if (value := getattr(self, key)) != usual}

    def __str__(self) -> str:
        if self.budget is not None:
            size = f"a budget of {self.budget} bits"
        elif self.bits is None:
            size = "the codec's own size"
        else:
            size = f"{self.bits} values" if isinstance(self.bits, str) else f"{self.bits} bits a value"
        size = size if self.rank == 1 else f"{size} and rank {self.rank}"
        size = size if self.objective == "sgcs" else f"{size}, aimed at {self.objective}"
        return f"{size}, with a {self.cqi} CQI" if self.cqi else size


DEFAULT_RATE = FeedbackRate()
_RATE_KEYS = asdict(DEFAULT_RATE)
