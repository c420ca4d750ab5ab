"""What a user can ask of a codec: training options and the bit setting."""

import numbers
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetJsonSchemaHandler,
    ValidationError,
    model_validator,
)
from pydantic_core import CoreSchema, InitErrorDetails

from common.codecs.registry import DEFAULT_CODEC, get_codec, option_owners
from common.errors import SettingsError
from common.layers import MAX_RANK, Rank
from common.metrics import SUBBAND_ROWS
from common.packing import require_plain
from common.types import MAX_SUBCARRIERS, Json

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


class CodecOptions(BaseModel):
    """The base of a codec's own training options.

    Each field becomes a flag, a key of scenarios and training requests, and an input of the dashboard. Give it a
    default, and a description, which is its help. Its value must be a number, a word, true or false, or None.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


Own = TypeVar("Own", bound=CodecOptions)


class TrainOptions(BaseModel):
    """What to train: the options below, and beside them the codec's own, as in `TrainOptions(ratio="1/8")`.

    An option of another codec is checked and kept, so that one set of options can serve a comparison. `warnings` names
    those that the chosen codec ignores.
    """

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

    def changed(self, **changes: Any) -> "TrainOptions":
        """These options with `changes`, checked again, and without the fields that a subclass adds."""
        general = self.model_dump(include=set(TrainOptions.model_fields))
        return TrainOptions(**general | self._given(with_extra=False) | changes)

    def suggesting(self, **facts: Any) -> "TrainOptions":
        """With these `facts` added, such as the ports of a generated panel."""
        return self.changed(facts={key: value for key, value in facts.items() if value is not None} | self.facts)

    def warnings(self) -> list[str]:
        """A sentence for each option that was moved from its default, but that the codec does not read."""
        codec, declared = get_codec(self.codec), _declared(self.codec)
        ignored = ["memory"] if self.memory and not codec.has_memory else []
        for key, value in self._given().items():
            if declared and key not in declared.model_fields:
                owners = option_owners().get(key, {}).values()
                ignored += [] if any(value == owner.model_fields[key].default for owner in owners) else [key]
        return [f"the codec {self.codec} ignores the option {key}" for key in ignored]

    def __getattr__(self, name: str) -> Any:
        """Any codec's option can be read. One that was not given has its default."""
        try:
            return super().__getattr__(name)  # type: ignore[misc]
        except AttributeError:
            for owner in () if name.startswith(("_", "model_")) else option_owners().get(name, {}).values():
                return owner.model_fields[name].default
            raise

    def _given(self, *, with_extra: bool = True) -> Json:
        given = {key: value for key, value in (self.model_extra or {}).items() if key in self.model_fields_set}
        return self.extra | given if with_extra else given

    @model_validator(mode="after")
    def _check_codec_options(self) -> Self:
        given, declared = self._given(with_extra=False), _declared(self.codec)
        checked = self.own(declared).model_dump(mode="json") if declared else {}
        for key in [key for key in given if key not in checked]:
            if owners := option_owners().get(key):
                checked[key] = (
                    next(iter(owners.values())).model_validate({key: given[key]}).model_dump(mode="json")[key]
                )
            elif _is_installed(self.codec):
                unknown = InitErrorDetails(type="extra_forbidden", loc=(key,), input=given[key])
                raise ValidationError.from_exception_data(type(self).__name__, [unknown])
            else:  # a stored request stays readable after its add-on is gone
                require_plain({key: given[key]})
        self.__pydantic_extra__ = given | checked
        return self

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: CoreSchema, handler: GetJsonSchemaHandler) -> Json:
        described = handler(schema)
        inner = handler.resolve_ref_schema(described)
        for key, owners in option_owners().items():
            forms = [owner.model_json_schema()["properties"][key] for owner in dict.fromkeys(owners.values())]
            help_text = f"{', '.join(owners)}: {forms[0].get('description', '')}"
            form = forms[0] if all(each == forms[0] for each in forms) else {"anyOf": forms}
            inner["properties"].setdefault(key, form | {"description": help_text})
        inner["additionalProperties"] = False
        return described


def _is_installed(codec: str) -> bool:
    try:
        get_codec(codec)
    except SettingsError:
        return False
    return True


def _declared(codec: str) -> type[CodecOptions] | None:
    return get_codec(codec).declared_options() if _is_installed(codec) else None


def as_setting(value: Any) -> Any:
    """A whole number however it is spelled, such as "4", 4.0 or NumPy's 4, and a word in lower case. Else as it is."""
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        return value
    try:
        return int(float(value)) if float(value).is_integer() else value
    except (ValueError, OverflowError):
        return value.strip().lower() if isinstance(value, str) else value


@dataclass(frozen=True)
class Rate:
    """The size of a report: `bits` a value, or a `budget` for the whole payload. Neither means the codec's default.

    `rank` is the number of layers that the UE reports and is served with. A budget covers all of them.
    """

    bits: int | Literal["float"] | None = None
    budget: int | None = None
    rank: Rank = 1

    def __post_init__(self) -> None:
        for name in "bits", "budget", "rank":
            if (value := getattr(self, name)) is not None and type(value) is not int:
                object.__setattr__(self, name, as_setting(value))
        if self.bits is not None and self.budget is not None:
            raise SettingsError("give either bits or budget, not both")
        if self.bits not in (None, "float") and not (type(self.bits) is int and 1 <= self.bits <= MAX_BITS):
            raise SettingsError(f"bits must be a whole number from 1 to {MAX_BITS}, or 'float'; got {self.bits!r:.40}")
        if self.budget is not None and not (type(self.budget) is int and 1 <= self.budget <= MAX_BUDGET):
            raise SettingsError(f"budget must be a whole number of bits, 1 to {MAX_BUDGET}; got {self.budget!r:.40}")
        if self.rank != "auto" and not (type(self.rank) is int and 1 <= self.rank <= MAX_RANK):
            raise SettingsError(f"rank must be a whole number from 1 to {MAX_RANK}, or 'auto'; got {self.rank!r:.40}")

    @property
    def layers(self) -> int:
        """`rank` as a codec sees it, which is always a number."""
        if self.rank == "auto":
            raise SettingsError("a codec needs a rank that is a number: the model chooses it for `auto`")
        return self.rank

    def as_dict(self) -> Json:
        """Only the keys that are set."""
        keys = {"bits": self.bits, "budget": self.budget, "rank": None if self.rank == 1 else self.rank}
        return {key: value for key, value in keys.items() if value is not None}

    def __str__(self) -> str:
        if self.budget is not None:
            size = f"a budget of {self.budget} bits"
        elif self.bits is None:
            size = "the codec's own size"
        else:
            size = "float values" if self.bits == "float" else f"{self.bits} bits a value"
        return size if self.rank == 1 else f"{size} and rank {self.rank}"


DEFAULT_RATE = Rate()
