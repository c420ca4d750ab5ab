"""What a user can ask of a codec: training options and the bit setting."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from common.errors import SettingsError
from common.types import Json

Target = Literal["channel", "precoder"]
Embedding = Literal["auto", "ltsa", "lle", "pca"]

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


class TrainOptions(BaseModel):
    """Each codec reads the options that concern it. `None` means a default that adapts to the data."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    codec: str = Field("mlcf", max_length=64)
    seed: int = Field(0, ge=0, lt=2**63)
    target: Target = "channel"
    ratio: Ratio = Field(1 / 16, description="mlcf, pca: d / (2 x subcarriers), such as `1/16`")
    embedding: Embedding = "auto"
    neighbors: int | None = Field(None, ge=1, le=MAX_NEIGHBORS, description="mlcf: k, by default 70")
    landmarks: int | None = Field(None, ge=2, le=MAX_LANDMARKS, description="mlcf: M, by default 400")
    samples: int | None = Field(None, ge=2, le=200_000, description="mlcf, pca: N antenna columns, by default 4000")
    locality: float = Field(1e-3, ge=1e-6, le=100, description="mlcf: the paper's lambda")
    sparsity: float = Field(1e-3, ge=0, le=100, description="mlcf: the paper's mu")
    iterations: int = Field(30, ge=0, le=500, description="mlcf: at most this many; 0 keeps random landmarks")
    combination: int = Field(4, ge=1, le=8, description="etype2: the parameter combination")
    ports: str | None = Field(None, pattern=r"^[1-9][0-9]?x[1-9][0-9]?$", description="etype2: N1xN2")
    extra: dict[str, bool | int | float | str] = Field({}, max_length=32, description="options of add-on codecs")


@dataclass(frozen=True)
class Rate:
    """The bit setting: `bits` a value, or a `budget` for the whole payload. Neither means the codec's default."""

    bits: int | Literal["float"] | None = None
    budget: int | None = None

    def __post_init__(self) -> None:
        if self.bits is not None and self.budget is not None:
            raise SettingsError("give either bits or budget, not both")
        if self.bits not in (None, "float") and not (type(self.bits) is int and 1 <= self.bits <= MAX_BITS):
            raise SettingsError(f"bits must be a whole number from 1 to {MAX_BITS}, or 'float'; got {self.bits!r:.40}")
        if self.budget is not None and not (type(self.budget) is int and 1 <= self.budget <= MAX_BUDGET):
            raise SettingsError(f"budget must be a whole number of bits, 1 to {MAX_BUDGET}; got {self.budget!r:.40}")

    def as_dict(self) -> Json:
        """Only the key that is set."""
        if self.bits is not None:
            return {"bits": self.bits}
        return {} if self.budget is None else {"budget": self.budget}

    def __str__(self) -> str:
        if self.budget is not None:
            return f"a budget of {self.budget} bits"
        if self.bits is None:
            return "the codec's own size"
        return "float values" if self.bits == "float" else f"{self.bits} bits a value"


DEFAULT_RATE = Rate()
