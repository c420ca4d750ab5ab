"""What a scenario file may say."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, InstanceOf, PlainSerializer, PrivateAttr, ValidationError, field_validator, model_validator

from common.channel.config import SECTOR_DEG, ChannelConfig
from common.codecs import TrainOptions
from common.core.validation import describe_errors
from common.feedback.api import BitSetting, Decibels, Name, Policy, Strict
from common.feedback.model import Model
from common.feedback.parts import OUR_PARTS, Parts
from common.feedback.timing import Timing
from common.files import ReadOptions
from common.prediction import Method
from common.training.learning import with_one_row_a_subband
from emulator.schemes import Entrant
from emulator.schemes.names import SUFFIXES, SchemeName

MAX_SLOTS = 1_000_000
_CDL_KEYS = {"profile", "delay_spread_ns", "speed_kmh", "azimuth_deg", "azimuth_spread_deg", "indoor_share", "rx"}


class Environment(Strict):
    """What a group sets, and a timed change alters. CDL keys that are left out come from `[channel]`."""

    profile: str | None = None
    delay_spread_ns: float | None = None
    speed_kmh: float | None = None
    azimuth_deg: float | None = None
    azimuth_spread_deg: float | None = None
    indoor_share: float | None = None
    path_loss_db: Decibels | None = None
    estimation_snr_db: Decibels | None = None
    random_phase: bool | None = None

    @property
    def cdl_keys(self) -> dict[str, Any]:
        return self.model_dump(include=_CDL_KEYS, exclude_none=True)

    @model_validator(mode="after")
    def _check_cdl_keys(self) -> Self:
        try:
            ChannelConfig(**self.cdl_keys)
        except ValidationError as error:
            raise ValueError(describe_errors(error.errors())) from None
        return self


class Group(Environment, ReadOptions):
    name: Name = Field("ue", max_length=56)
    count: int = Field(1, ge=1, le=2048)
    rx: int | None = None
    file: Path | None = None

    @property
    def read_options(self) -> ReadOptions:
        return ReadOptions(**self.model_dump(include=set(ReadOptions.model_fields)))

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if self.file and self.cdl_keys:
            raise ValueError(f"{min(self.cdl_keys)} is for generated channels, but this group reads a file")
        if not self.file and (given := self.read_options.model_dump(exclude_defaults=True)):
            raise ValueError(f"{min(given)} says how to read a file, but none is given")
        return self


class Change(Environment):
    slot: int = Field(ge=0)
    group: Name | None = None


class Training(TrainOptions):
    snapshots: int | None = Field(None, ge=2, le=100_000)
    model: Path | Annotated[InstanceOf[Model], PlainSerializer(repr)] | None = None
    """A model file, or from Python a model."""


class Feedback(BitSetting):
    period: int = Field(1, ge=1, le=10_000)
    delay: int = Field(0, ge=0, le=10_000)
    loss: float = Field(0, ge=0, le=1)
    predict: Annotated[int, Field(ge=0, le=20_000)] | Literal["auto"] = 0
    predictor: Method = "adaptive"
    warm_up: int = Field(0, ge=0, le=100_000)

    @property
    def slots_ahead(self) -> int:
        """`auto` aims at the middle of the slots in which a report will be used."""
        return int(Timing(self.period, self.delay).middle_of_use) if self.predict == "auto" else self.predict

    @property
    def first_slot(self) -> int:
        """The warm-up gives the BS a report of every UE by slot 0."""
        return -(self.delay + self.period - (self.loss == 0) + self.warm_up)


class Precoding(Strict):
    regularized: bool = False
    max_ues: int | None = Field(None, ge=1, le=128)
    throughput: bool = False


class Lifecycle(Policy):
    sample_period: int | None = Field(None, ge=1)
    push_delay: int = Field(0, ge=0)

    @property
    def policy(self) -> Policy:
        return Policy(**self.model_dump(include=set(Policy.model_fields)))

    @model_validator(mode="after")
    def _check_samples(self) -> Self:
        if self.retrain and not self.sample_period:
            raise ValueError("retrain needs samples: set sample_period")
        return self


class Scenario(Strict):
    name: str = Field("scenario", max_length=200)
    seed: int = Field(0, ge=0, lt=2**63)
    slots: int = Field(50, ge=1, le=MAX_SLOTS)
    slot_ms: float = Field(1, gt=0, le=60_000)
    snr_db: Decibels = 10
    snr_curve_db: list[Decibels] = Field([-10, -5, 0, 5, 10, 15, 20, 25, 30], max_length=31)
    channel: ChannelConfig = ChannelConfig(azimuth_spread_deg=SECTOR_DEG)
    training: Training = Training()
    feedback: Feedback = Feedback()
    precoding: Precoding = Precoding()
    lifecycle: Lifecycle = Lifecycle()
    ues: list[Group] = Field([Group(count=4)], min_length=1, max_length=256)
    changes: list[Change] = Field([], max_length=1000)
    _parts: Parts = PrivateAttr(OUR_PARTS)

    @property
    def parts(self) -> Parts:
        """A scheme's own functions, which only Python can give: see `with_scheme`."""
        return self._parts

    @property
    def timing(self) -> Timing:
        link = self.feedback
        return Timing(link.period, link.delay, link.loss, link.slots_ahead, self._parts.predictor or link.predictor)

    @property
    def snrs_db(self) -> list[float]:
        return sorted({*self.snr_curve_db, self.snr_db})

    @property
    def train_options(self) -> TrainOptions:
        """`[training]`, with the scenario's seed and its panel's ports where it gives none of its own."""
        options = self.training.changed(**{} if "seed" in self.training.model_fields_set else {"seed": self.seed})
        unknown = {"panel_shape": None} if any(group.file for group in self.ues) else {}
        if any("subband" in (group.axes or "") for group in self.ues):
            options = with_one_row_a_subband(options)
        return options.suggesting(**self.channel.facts | unknown)

    def with_model(self, model: Path | Model | None) -> Self:
        return self.model_copy(update={"training": self.training.model_copy(update={"model": model})})

    def with_scheme(self, scheme: Entrant) -> Self:
        """With its codec in place of the scenario's. A predictor turns prediction on, and a scheduler throughput."""
        codec, parts = scheme.codec, scheme.parts
        given = {"model": codec} if isinstance(codec, Model) else {"model": None, **codec.changes}
        kept = self.training.model_dump(include=self.training.model_fields_set - {"model"})
        changes: dict[str, Any] = {"training": Training(**kept | given)}
        feedback: dict[str, Any] = {"objective": parts.objective} if parts.objective else {}
        if parts.predictor and not self.feedback.predict:
            feedback["predict"] = "auto"
        changes["feedback"] = self.feedback.model_copy(update=feedback)
        if parts.scheduler:
            changes["precoding"] = self.precoding.model_copy(update={"throughput": True})
        scenario = self.model_copy(update=changes)
        scenario._parts = parts
        return scenario

    def cdl(self, environment: Environment) -> ChannelConfig:
        return ChannelConfig(**self.channel.model_dump() | environment.cdl_keys)

    @model_validator(mode="before")
    @classmethod
    def _read_suffixes(cls, given: Any) -> Any:
        """`[training]` takes a scheme's name, such as `atlas-memory-predict`, for its codec."""
        match given:
            case {"training": {"codec": str(codec)} as training} if codec.endswith(tuple(SUFFIXES)):
                name, feedback = SchemeName.parse(codec), given.get("feedback", {})
                if name.is_analog:
                    raise ValueError(f"{codec} needs the noise of an uplink, and a scenario has none")
                named = {"predict": "auto" if name.predicts else None, "objective": name.objective}
                if isinstance(feedback, dict):
                    given = given | {"feedback": {key: value for key, value in named.items() if value} | feedback}
                return given | {"training": {**training, **name.changes}}
        return given

    @field_validator("channel", mode="before")
    @classmethod
    def _spread_by_default(cls, value: Any) -> Any:
        return {"azimuth_spread_deg": SECTOR_DEG, **value} if isinstance(value, dict) else value

    @model_validator(mode="after")
    def _check_references(self) -> Self:
        names = [group.name for group in self.ues]
        for place, name in enumerate(names):
            if name in names[:place]:
                raise ValueError(f"ues[{place}].name: two groups are called {name!r}; give each its own name")
        for place, change in enumerate(self.changes):
            if change.group not in (None, *names):
                raise ValueError(f"changes[{place}].group: there is no group {change.group!r}")
            if change.slot >= self.slots:
                raise ValueError(f"changes[{place}].slot: {change.slot} is after the last of {self.slots} slots")
            if change.cdl_keys and any(group.file for group in self.ues if change.group in (None, group.name)):
                raise ValueError(f"changes[{place}].{min(change.cdl_keys)}: a group that reads a file cannot change it")
        return self
