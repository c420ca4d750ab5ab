"""What a comparison is asked to do."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, field_validator

from common.codecs import TrainOptions, codec_names
from common.codecs.options import MAX_BUDGET
from common.codecs.registry import COMPARED

MIN_TEST_SNAPSHOTS = 10
_PRECODER = "-precoder"


class Plan(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    codecs: tuple[str, ...] = Field(COMPARED, min_length=1)
    budgets: tuple[Annotated[int, Field(ge=1, le=MAX_BUDGET)], ...] = Field((64, 128, 256, 512, 1024), min_length=1)
    ues: int | None = Field(None, ge=1, description="in a group; by default 4, or half the antennas if that is less")
    snr: float = Field(10.0, ge=-50, le=100, description="dB")
    snapshots: int = Field(500, ge=MIN_TEST_SNAPSHOTS, description="at most this many test snapshots are scored")
    training: TrainOptions = TrainOptions()

    @field_validator("codecs")
    @classmethod
    def _known_codecs(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        known = codec_names()
        for name in names:
            if name not in known and name.removesuffix(_PRECODER) not in known:
                raise ValueError(
                    f"there is no codec {name!r:.70}: choose from {', '.join(known)}, atlas{_PRECODER}, "
                    "or install the package that adds it"
                )
        return tuple(dict.fromkeys(names))

    @field_validator("budgets")
    @classmethod
    def _ascending(cls, budgets: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sorted(set(budgets)))

    def options_for(self, name: str) -> TrainOptions:
        """`NAME-precoder` is the codec NAME with the precoder target."""
        if name in codec_names():
            return self.training.changed(codec=name, target="channel")
        return self.training.changed(codec=name.removesuffix(_PRECODER), target="precoder")
