"""The models and bit settings with which each kind of codec enters the comparison."""

from collections.abc import Iterator, Sequence

from common.codecs import DEFAULT_RATE, Codec, Rate, get_codec
from common.codecs.etype2.codebook import COMBINATIONS
from common.codecs.options import MAX_BITS
from common.errors import MlcfError, SettingsError
from emulator.compare.columns import column_entries
from emulator.compare.entrant import Entrant, Entry, Skipped, Trial


def entries(entrant: Entrant, budgets: Sequence[int]) -> Iterator[Entry | Skipped]:
    """An add-on is asked what it takes: a budget, bits a value, or neither."""
    name = entrant.options.codec
    if name in ("mlcf", "pca"):
        return column_entries(entrant, budgets)
    if name == "etype2":
        return _combinations(entrant)
    codec = get_codec(name)
    if any(_takes(codec, Rate(budget=budget)) for budget in budgets):
        return _by_budget(entrant, codec, budgets)
    if rates := [rate for bits in range(1, MAX_BITS + 1) if _takes(codec, rate := Rate(bits=bits))]:
        return _by_bits(entrant, rates, budgets)
    if codec.resolve_rate(DEFAULT_RATE).budget is not None:
        return _by_budget(entrant, codec, budgets)
    return iter([Entry(None, entrant.train(), DEFAULT_RATE, {})])


def _takes(codec: Codec, rate: Rate) -> bool:
    try:
        return codec.resolve_rate(rate) == rate
    except SettingsError:
        return False


def _by_budget(entrant: Entrant, codec: Codec, budgets: Sequence[int]) -> Iterator[Entry | Skipped]:
    trained = None
    for budget in budgets:
        try:
            rate = codec.resolve_rate(Rate(budget=budget))
        except SettingsError as error:
            yield Skipped(budget, str(error))
            continue
        trained = trained or entrant.train()
        yield Entry(budget, trained, rate, {})


def _by_bits(entrant: Entrant, rates: Sequence[Rate], budgets: Sequence[int]) -> Iterator[Entry | Skipped]:
    trained = entrant.train()
    trials: dict[Rate, Trial] = {}
    for rate in rates:
        try:
            trials[rate] = entrant.validate(trained.model, rate)
        except SettingsError:  # a setting that the codec knows, but this model cannot serve
            continue
        if trials[rate].most_bits > max(budgets):
            break
    if not trials:
        raise SettingsError("its model refuses every whole number of bits a value")
    for budget in budgets:
        if fitting := [rate for rate, trial in trials.items() if trial.most_bits <= budget]:
            best = min(fitting, key=lambda rate: trials[rate].loss)
            yield Entry(budget, trained, best, best.as_dict())
        else:
            yield Skipped(budget, f"its smallest payload has {min(trial.most_bits for trial in trials.values())} bits")


def _combinations(entrant: Entrant) -> Iterator[Entry | Skipped]:
    refused: dict[str, list[int]] = {}
    for combination in COMBINATIONS:
        try:
            trained = entrant.train(combination=combination)
        except MlcfError as error:
            refused.setdefault(str(error), []).append(combination)
        else:
            yield Entry(None, trained, DEFAULT_RATE, {"combination": combination})
    for reason, combinations in refused.items():
        is_named = len(combinations) == len(COMBINATIONS) or "combination" in reason
        yield Skipped(None, reason if is_named else f"combination {', '.join(map(str, combinations))}: {reason}")
