"""The pieces of a comparison that can run on another core or machine. Each gives plain data."""

from collections.abc import Sequence
from dataclasses import asdict

from common.codecs import Rate, TrainOptions
from common.model import Model
from common.series import Conditions
from common.types import Json, Progress, Snapshots
from emulator.compare.entrant import Entrant, Entry, Skipped, reason_for
from emulator.compare.entries import entries
from emulator.compare.scoring import Scorer, score_ranks
from emulator.compare.split import scored_snapshots


def prepare(
    options: TrainOptions,
    budgets: Sequence[int],
    training: Snapshots,
    validation: Snapshots,
    tracks: Snapshots | None,
    progress: Progress,
) -> Json:
    """Train a codec's models, and choose its setting for each budget. No test snapshot is here to sway a choice."""
    entrant = Entrant(options.codec, options, training, validation[:], progress)
    entrant.tracks = tracks
    offered: list[Entry | Skipped] = []
    try:
        offered.extend(entries(entrant, budgets))
    except (MemoryError, OSError):  # another try may go better, so this must not be kept as the codec's result
        raise
    except Exception as error:  # an add-on can fail in any way, and what it has offered so far still counts
        offered.append(Skipped(None, reason_for(error)))
    chosen = [each for each in offered if isinstance(each, Entry)]
    models = {entry.trained.model.id: entry.trained.model for entry in chosen}
    return {
        "models_trained": len(entrant.models),
        "total_training_s": sum(trained.seconds for trained in entrant.models),
        "models": {key: [model.encoder_half, model.decoder_half, model.training] for key, model in models.items()},
        "entries": [_plain(entry) for entry in chosen],
        "skipped": [asdict(each) for each in offered if isinstance(each, Skipped)],
    }


def score(
    model: Model, rate: Rate, test: Snapshots, conditions: Conditions, trials: Sequence[Json], progress: Progress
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
