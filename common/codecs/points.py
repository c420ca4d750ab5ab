"""Operating points: the models and bit settings with which a codec meets a list of budgets."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from common.codecs.options import DEFAULT_RATE, MAX_BITS, FeedbackRate, TrainSettings
from common.core.errors import MlcfError, SettingsError
from common.core.messages import Message
from common.core.types import Json, Snapshots


class TrainedModel(Protocol):
    """What a codec may ask of a model that was trained for it."""

    id: str
    training: Json


@dataclass(frozen=True)
class Trained:
    """A model and the time that its training took."""

    model: TrainedModel
    seconds: float


@dataclass(frozen=True)
class Entry:
    """A model and bit setting to be scored. `budget` is None where the codec sets its own size."""

    budget: int | None
    trained: Trained
    rate: FeedbackRate
    setting: Json


@dataclass(frozen=True)
class Skipped:
    """`budget` is None if the reason does not concern one budget."""

    budget: int | None
    reason: str


@dataclass(frozen=True)
class ValidationScore:
    """How a model and bit setting did on the validation snapshots."""

    loss: float
    """NMSE in dB, or 1 - SGCS for a model that conveys directions only."""
    most_bits: int


class Trials(Protocol):
    """Where a codec tries its settings out. There are no test snapshots here, so no choice can depend on the test."""

    @property
    def options(self) -> TrainSettings: ...

    @property
    def training(self) -> Snapshots: ...

    def train(self, variant: str = "", **changes: Any) -> Trained:
        """A model with these `changes` to the options. `variant` tells it from the others in the progress."""

    def validate(self, model: Any, rate: FeedbackRate) -> ValidationScore:
        """How a model from `train` does on the validation snapshots."""

    def column_points(self, budgets: Sequence[int]) -> Iterator[Entry | Skipped]:
        """For a codec of antenna columns: the best `ratio` and bits a value in each budget."""


class _TakesRates(Protocol):
    def resolve_rate(self, rate: FeedbackRate) -> FeedbackRate: ...


def points_by_rate(codec: _TakesRates, trials: Trials, budgets: Sequence[int]) -> Iterator[Entry | Skipped]:
    """One model, at each budget, at the best bits a value in each budget, or at its own size: whichever it takes."""
    if any(takes_rate(codec, FeedbackRate(budget=budget)) for budget in budgets):
        return _by_budget(trials, codec, budgets)
    if rates := [rate for bits in range(1, MAX_BITS + 1) if takes_rate(codec, rate := FeedbackRate(bits=bits))]:
        return _by_bits(trials, rates, budgets)
    if codec.resolve_rate(DEFAULT_RATE).budget is not None:
        return _by_budget(trials, codec, budgets)
    return iter([Entry(None, trials.train(), DEFAULT_RATE, {})])


def points_by_option(trials: Trials, option: str, values: Sequence[int | str]) -> Iterator[Entry | Skipped]:
    """One model for each value of an option that sets the size of a report, whatever the budgets are."""
    refused: dict[str, list[int | str]] = {}
    for value in values:
        try:
            trained = trials.train("", **{option: value})
        except MlcfError as error:
            refused.setdefault(error.message, []).append(value)
        else:
            yield Entry(None, trained, DEFAULT_RATE, {option: value})
    for reason, which in refused.items():
        is_named = len(which) == len(values) or option in reason
        yield Skipped(None, reason if is_named else Message(f"{option} {', '.join(map(str, which))}: {reason}", reason))


def takes_rate(codec: _TakesRates, rate: FeedbackRate) -> bool:
    """Whether `codec` accepts this bit setting as it is, and sizes its reports by it."""
    if rate.budget and getattr(codec, "budget_only_shortens", False):
        return False
    try:
        return codec.resolve_rate(rate) == rate
    except SettingsError:
        return False


def _by_budget(trials: Trials, codec: _TakesRates, budgets: Sequence[int]) -> Iterator[Entry | Skipped]:
    trained = None
    for budget in budgets:
        try:
            rate = codec.resolve_rate(FeedbackRate(budget=budget))
        except SettingsError as error:
            yield Skipped(budget, error.message)
            continue
        trained = trained or trials.train()
        yield Entry(budget, trained, rate, {})


def _by_bits(trials: Trials, rates: Sequence[FeedbackRate], budgets: Sequence[int]) -> Iterator[Entry | Skipped]:
    trained = trials.train()
    tried: dict[FeedbackRate, ValidationScore] = {}
    for rate in rates:
        try:
            tried[rate] = trials.validate(trained.model, rate)
        except SettingsError:  # a setting that the codec knows, but this model cannot serve
            continue
        if tried[rate].most_bits > max(budgets):
            break
    if not tried:
        raise SettingsError("its model refuses every whole number of bits a value")
    for budget in budgets:
        if fitting := [rate for rate, trial in tried.items() if trial.most_bits <= budget]:
            best = min(fitting, key=lambda rate: tried[rate].loss)
            yield Entry(budget, trained, best, best.as_dict())
        else:
            yield Skipped(budget, f"its smallest payload has {min(trial.most_bits for trial in tried.values())} bits")
