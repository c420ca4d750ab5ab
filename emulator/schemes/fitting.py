"""Training a codec, and finding the model and bit setting with which it meets each budget."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import cast

from common.codecs import DEFAULT_RATE, FeedbackRate, TrainOptions, get_codec
from common.codecs.points import Entry, Skipped, Trained, takes_rate
from common.core.errors import MlcfError
from common.core.types import Json, Progress, Snapshots
from common.feedback.framing import indicator_bits
from common.feedback.model import Model
from common.mimo.layers import Rank
from common.training.column_points import analog_entries
from common.training.validated_trials import ValidatedTrials


def train_and_fit(
    options: TrainOptions,
    budgets: Sequence[int],
    training: Snapshots,
    validation: Snapshots,
    tracks: Snapshots | None,
    progress: Progress,
    auto_rank: bool = True,
    *,
    search: bool = True,
    analog: tuple[Sequence[int], float] | None = None,
) -> Json:
    """Train a codec's models, and choose its setting for each budget. No test snapshot is here to sway a choice.

    Without `search`, one model is trained with the options as they are, and fitted as `fit_models` does. The result is
    plain data, so that another core or machine can do this: `unpack_models` reads its models.

    For a name with `-analog`, `analog` has the numbers of resource elements to fill, and the uplink's SNR in dB.
    """
    trials = ValidatedTrials(options.codec, options, training, validation[:], progress)
    trials.tracks, trials.auto_rank = tracks, auto_rank
    offered: list[Entry | Skipped] = []
    try:
        codec = get_codec(options.codec)
        if analog:
            offered.extend(analog_entries(trials, *analog))
        else:
            offered.extend(codec.operating_points(trials, budgets) if search else _as_it_is(trials.train(), budgets))
    except (MemoryError, OSError):  # another try may go better, so this must not be kept as the codec's result
        raise
    except Exception as error:  # an add-on can fail in any way, and what it has offered so far still counts
        offered.append(Skipped(None, reason_for(error)))
    return _fitted(offered, trials.models)


def fit_models(models: Sequence[Model], budgets: Sequence[int], rank: Rank = 1, rx: int = 1) -> Json:
    """What `train_and_fit` gives, for models that were trained elsewhere, on UEs with this `rank` and `rx`."""
    offered: list[Entry] = []
    for model in models:
        sizes, trained = own_budgets(model, rank, rx), Trained(model, 0)
        offered += _at_own_sizes(trained, sizes, budgets) if sizes else _as_it_is(trained, budgets)
    fitted = _fitted(offered, [])
    return fitted | {"entries": [entry | {"training_s": None} for entry in fitted["entries"]]}


def own_budgets(model: Model, rank: Rank, rx: int) -> list[int]:
    """For a model with a few sizes of its own, the budgets that they fill exactly. Else there are none."""
    if model.spec.target == "channel":  # its payload is the same at every rank
        return model.codec.report_sizes(model.spec, 1, rx)
    most = min(model.codec.rank_limit(model.spec), rx)
    ranks, indicator = (range(1, most + 1), indicator_bits(most)) if rank == "auto" else ([rank] * (rank <= most), 0)
    return sorted({indicator + bits for layers in ranks for bits in model.codec.report_sizes(model.spec, layers, rx)})


def unpack_models(fitted: Json) -> dict[str, Model]:
    """By the ids with which the `entries` name them."""
    return {key: Model(*parts) for key, parts in fitted["models"].items()}


def reason_for(error: Exception) -> str:
    return error.message if isinstance(error, MlcfError) else f"it failed with {error!r:.300}"


def _as_it_is(trained: Trained, budgets: Sequence[int]) -> Iterator[Entry]:
    """At each budget that the model takes, or else at a size of its own."""
    taken = [budget for budget in budgets if takes_rate(cast(Model, trained.model).codec, FeedbackRate(budget=budget))]
    yield from (Entry(budget, trained, FeedbackRate(budget=budget), {}) for budget in taken)
    if not taken:
        yield Entry(None, trained, DEFAULT_RATE, {})


def _at_own_sizes(trained: Trained, sizes: Sequence[int], budgets: Sequence[int]) -> Iterator[Entry]:
    """The largest size within each budget, or else the smallest. Each comes once."""
    by_size: dict[int, int] = {}
    for budget in sorted(budgets):
        size = max(each for each in sizes if each <= max(budget, sizes[0]))
        by_size.setdefault(size, max(budget, size))
    return (Entry(budget, trained, FeedbackRate(budget=size), {}) for size, budget in by_size.items())


def _fitted(offered: Sequence[Entry | Skipped], trained: Sequence[Trained]) -> Json:
    chosen = [each for each in offered if isinstance(each, Entry)]
    models = {entry.trained.model.id: cast(Model, entry.trained.model) for entry in chosen}
    return {
        "models_trained": len(trained),
        "total_training_s": sum(each.seconds for each in trained),
        "models": {key: [model.encoder_half, model.decoder_half, model.training] for key, model in models.items()},
        "entries": [_plain(entry) for entry in chosen],
        "skipped": [asdict(each) for each in offered if isinstance(each, Skipped)],
    }


def _plain(entry: Entry) -> Json:
    return {
        "budget": entry.budget,
        "setting": entry.setting,
        "rate": entry.rate.as_dict(),
        "model": entry.trained.model.id,
        "training_s": entry.trained.seconds,
    }
