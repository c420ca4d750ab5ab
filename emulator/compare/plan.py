"""What a comparison is asked to do."""

from typing import Annotated, Any, Final, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from common.codecs import TrainOptions
from common.codecs.options import MAX_BUDGET, Objective
from common.codecs.registry import COMPARED
from common.core.errors import SettingsError
from common.core.messages import setting
from common.evaluation.series import IDEAL, MAX_ELEMENTS, Conditions
from common.link.uci import cheapest_format, most_bits
from common.mimo.layers import MAX_RANK, Rank
from emulator.schemes import Entrant, entrants
from emulator.schemes.names import SchemeName
from emulator.schemes.scheme import idle_options

MIN_TEST_SNAPSHOTS = 10
TARGET: Final = "channel"
"""What a codec codes if its name does not say."""


class ComparisonPlan(BaseModel):
    """The flags of `mlcf compare`."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    codecs: tuple[str, ...] = COMPARED
    baseline: str | None = Field(None, description="the label that gains are over; by default etype2, or the first")
    budgets: tuple[Annotated[int, Field(ge=1, le=MAX_BUDGET)], ...] = Field((64, 128, 256, 512, 1024), min_length=1)
    ranks: tuple[Annotated[int, Field(ge=1, le=MAX_RANK)] | Literal["auto"], ...] = Field((1,), min_length=1)
    ues: int | None = Field(None, ge=1, description="in a group; by default 4, or half the antennas if that is less")
    snr: float = Field(10.0, ge=-50, le=100, description="dB")
    regularized: bool = False
    objective: Objective = "sgcs"
    snapshots: int = Field(500, ge=MIN_TEST_SNAPSHOTS, description="at most this many test snapshots are scored")
    training: TrainOptions = TrainOptions()
    conditions: Conditions = IDEAL
    uplink_res: tuple[Annotated[int, Field(ge=1, le=MAX_ELEMENTS)], ...] = ()
    """Numbers of resource elements, which set the `budgets` to what they carry."""
    schemes: dict[str, Any] = Field({}, exclude=True, description="by label: see `emulator.schemes.entrants`")
    has_memory: bool = Field(False, exclude=True, description="whether a trained model is to be scored with its memory")

    @field_validator("codecs")
    @classmethod
    def _known_codecs(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            SchemeName.parse(name)
        return tuple(dict.fromkeys(names))

    @field_validator("budgets")
    @classmethod
    def _ascending(cls, budgets: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sorted(set(budgets)))

    @field_validator("ranks")
    @classmethod
    def _each_once(cls, ranks: tuple[Rank, ...]) -> tuple[Rank, ...]:
        return tuple(sorted(set(ranks), key=str))

    def with_carried_budgets(self) -> "ComparisonPlan":
        """With the budgets that `uplink_res` carry, if those are given."""
        if not self.uplink_res:
            return self
        if (snr_db := self.conditions.uplink_snr_db) is None:
            raise SettingsError(
                f"{setting('uplink_res')} needs the SNR of an uplink: give {setting('uplink_snr')} in dB"
            )
        budgets = tuple(sorted({most_bits(0, elements, snr_db) for elements in self.uplink_res}))
        if "budgets" in self.model_fields_set and budgets != self.budgets:
            raise SettingsError(f"give either {setting('budgets')} or {setting('uplink_res')}, which sets them")
        if not budgets[0]:
            raise SettingsError(
                f"{setting('uplink_res', min(self.uplink_res))} is too few resource elements: at {snr_db:g} dB they "
                "carry no bit"
            )
        return self.model_copy(update={"budgets": budgets})

    @property
    def analog(self) -> tuple[list[int], float]:
        """The elements that an analog codec may fill, which are those of the budgets, and the uplink's SNR."""
        snr_db = self.conditions.uplink_snr_db
        assert snr_db is not None
        return list(self.uplink_res) or [cheapest_format(0, bits, snr_db).elements for bits in self.budgets], snr_db

    @property
    def entrants(self) -> list[Entrant]:
        return entrants(self.codecs, self.schemes)

    @property
    def trainings(self) -> list[TrainOptions]:
        """The options of each entrant that has no model yet."""
        sources = [entrant.source(self.training, TARGET) for entrant in self.entrants]
        return [source for source in sources if isinstance(source, TrainOptions)]

    def options_for(self, name: str) -> TrainOptions:
        """The training options that a scheme's name stands for."""
        return SchemeName.parse(name).options(self.training, TARGET)

    def promises_memory(self, name: str) -> bool:
        """Whether the name says so. `--memory` is only a wish, which codecs without memory ignore."""
        return "memory" in SchemeName.parse(name).changes

    @property
    def timing(self) -> Conditions | None:
        """The conditions, if they or a codec's memory need the test snapshots as time series."""
        link, memory = self.conditions, self.has_memory or any(options.memory for options in self.trainings)
        return link if link.steps or link.predict or link.loss or link.last or memory else None

    def ignored_options(self) -> list[str]:
        """A sentence for each training option that none of the codecs reads."""
        return [f"None of these codecs has the option {key}." for key in idle_options(self.training, self.trainings)]
