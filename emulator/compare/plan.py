"""What a comparison is asked to do."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from common.codecs import TrainOptions, codec_names
from common.codecs.options import MAX_BUDGET
from common.codecs.registry import COMPARED, installed_codecs
from common.core.types import Json
from common.evaluation.series import IDEAL, Conditions
from common.mimo.layers import MAX_RANK, Rank

MIN_TEST_SNAPSHOTS = 10
_VARIANTS: dict[str, Json] = {"-memory": {"memory": True}, "-precoder": {"target": "precoder"}}


class ComparisonPlan(BaseModel):
    """The flags of `mlcf compare`."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    codecs: tuple[str, ...] = COMPARED
    budgets: tuple[Annotated[int, Field(ge=1, le=MAX_BUDGET)], ...] = Field((64, 128, 256, 512, 1024), min_length=1)
    ranks: tuple[Annotated[int, Field(ge=1, le=MAX_RANK)] | Literal["auto"], ...] = Field((1,), min_length=1)
    ues: int | None = Field(None, ge=1, description="in a group; by default 4, or half the antennas if that is less")
    snr: float = Field(10.0, ge=-50, le=100, description="dB")
    regularized: bool = False
    snapshots: int = Field(500, ge=MIN_TEST_SNAPSHOTS, description="at most this many test snapshots are scored")
    training: TrainOptions = TrainOptions()
    conditions: Conditions = IDEAL

    @field_validator("codecs")
    @classmethod
    def _known_codecs(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        known = codec_names()
        for name in names:
            if _parse(name)["codec"] not in known:
                raise ValueError(
                    f"there is no codec {name!r:.70}: choose from {', '.join(dict.fromkeys([*known, *COMPARED]))}, "
                    "or install the package that adds it"
                )
        return tuple(dict.fromkeys(names))

    @field_validator("budgets")
    @classmethod
    def _ascending(cls, budgets: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sorted(set(budgets)))

    @field_validator("ranks")
    @classmethod
    def _each_once(cls, ranks: tuple[Rank, ...]) -> tuple[Rank, ...]:
        return tuple(sorted(set(ranks), key=str))

    def options_for(self, name: str) -> TrainOptions:
        """`NAME-precoder` is the codec NAME with the precoder target, and a further `-memory` gives it memory."""
        return self.training.changed(**_parse(name))

    def promises_memory(self, name: str) -> bool:
        """Whether the name says so. `--memory` is only a wish, which codecs without memory ignore."""
        return "memory" in _parse(name)

    @property
    def timing(self) -> Conditions | None:
        """The conditions, if they or a codec's memory need the test snapshots as time series."""
        link = self.conditions
        memory = any(self.options_for(name).memory for name in self.codecs)
        return link if link.steps or link.predict or link.loss or link.last or memory else None

    def ignored_options(self) -> list[str]:
        """A sentence for each training option that none of the codecs reads."""
        usable = [options for options in map(self.options_for, self.codecs) if options.codec in installed_codecs()]
        ignored = [{sentence.split()[-1] for sentence in options.warnings()} for options in usable]
        return [f"None of these codecs has the option {key}." for key in sorted(set.intersection(*ignored or [set()]))]


def _parse(name: str) -> Json:
    known, changes = codec_names(), {"target": "channel"}
    for suffix, change in _VARIANTS.items():
        if name not in known and name.endswith(suffix):
            name, changes = name.removesuffix(suffix), changes | change
    return changes | {"codec": name}
