"""The pieces of a comparison that can run on another core or machine. Each gives plain data."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import cast

from common.codecs import DEFAULT_RATE, FeedbackRate, TrainOptions, get_codec
from common.codecs.points import Entry, Skipped, Trained, takes_rate
from common.core.errors import MlcfError
from common.core.types import Json, Progress, Snapshots
from common.evaluation.series import Conditions
from common.feedback.model import Model
from common.training.validated_trials import ValidatedTrials
from emulator.compare.scoring import Scorer, score_ranks
from emulator.compare.split import scored_snapshots


def prepare(
    options: TrainOptions,
    budgets: Sequence[int],
    training: Snapshots,
    validation: Snapshots,
    tracks: Snapshots | None,
    progress: Progress,
    auto_rank: bool = True,
) -> Json:
    """Train a codec's models, and choose its setting for each budget. No test snapshot is here to sway a choice."""
    trials = ValidatedTrials(options.codec, options, training, validation[:], progress)
    trials.tracks, trials.auto_rank = tracks, auto_rank
    offered: list[Entry | Skipped] = []
    try:
        offered.extend(get_codec(options.codec).operating_points(trials, budgets))
    except (MemoryError, OSError):  # another try may go better, so this must not be kept as the codec's result
        raise
    except Exception as error:  # an add-on can fail in any way, and what it has offered so far still counts
        offered.append(Skipped(None, reason_for(error)))
    return _prepared(offered, trials.models)


def as_prepared(models: Sequence[Model], budgets: Sequence[int]) -> Json:
    """What `prepare` gives, for models that were trained elsewhere."""
    offered: list[Entry] = []
    for model in models:
        taken = [budget for budget in budgets if takes_rate(model.codec, FeedbackRate(budget=budget))]
        offered += [Entry(budget, Trained(model, 0), FeedbackRate(budget=budget), {}) for budget in taken]
        offered += [] if taken else [Entry(None, Trained(model, 0), DEFAULT_RATE, {})]
    prepared = _prepared(offered, [])
    return prepared | {"entries": [entry | {"training_s": None} for entry in prepared["entries"]]}


def _prepared(offered: Sequence[Entry | Skipped], trained: Sequence[Trained]) -> Json:
    chosen = [each for each in offered if isinstance(each, Entry)]
    models = {entry.trained.model.id: cast(Model, entry.trained.model) for entry in chosen}
    return {
        "models_trained": len(trained),
        "total_training_s": sum(each.seconds for each in trained),
        "models": {key: [model.encoder_half, model.decoder_half, model.training] for key, model in models.items()},
        "entries": [_plain(entry) for entry in chosen],
        "skipped": [asdict(each) for each in offered if isinstance(each, Skipped)],
    }


def score(
    model: Model,
    rate: FeedbackRate,
    test: Snapshots,
    conditions: Conditions,
    trials: Sequence[Json],
    progress: Progress,
) -> list[Json]:
    """`trials` holds the keywords of a `Scorer` for each rank."""
    truths = scored_snapshots(test, conditions)
    return score_ranks(model, rate, test, conditions, [Scorer(truths, **trial) for trial in trials])


def score_perfect(test: Snapshots, conditions: Conditions, trial: Json, progress: Progress) -> Json:
    scorer = Scorer(scored_snapshots(test, conditions), **trial)
    return {"rank": trial["rank"], "ues": trial["ues"], "groups": len(scorer.groups), **scorer.perfect()}


def _plain(entry: Entry) -> Json:
    return {
        "budget": entry.budget,
        "setting": entry.setting,
        "rate": entry.rate.as_dict(),
        "model": entry.trained.model.id,
        "training_s": entry.trained.seconds,
    }


def reason_for(error: Exception) -> str:
    return error.message if isinstance(error, MlcfError) else f"it failed with {error!r:.300}"
