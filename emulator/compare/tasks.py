"""The pieces of a comparison that can run on another core or machine. Each gives plain data."""

from collections.abc import Sequence

from common.codecs import FeedbackRate
from common.core.types import Json, Progress, Snapshots
from common.evaluation.series import Conditions
from common.feedback.model import Model
from common.feedback.parts import OUR_PARTS, Parts
from emulator.compare.scoring import Scorer, score_ranks
from emulator.compare.split import scored_snapshots


def score(
    model: Model,
    rate: FeedbackRate,
    test: Snapshots,
    conditions: Conditions,
    trials: Sequence[Json],
    progress: Progress,
    parts: Parts = OUR_PARTS,
) -> list[Json]:
    """`trials` holds the keywords of a `Scorer` for each rank."""
    truths = scored_snapshots(test, conditions)
    return score_ranks(
        model, rate, test, conditions, [Scorer(truths, **trial, precoder=parts.precoder) for trial in trials], parts
    )


def score_perfect(test: Snapshots, conditions: Conditions, trial: Json, progress: Progress) -> Json:
    scorer = Scorer(scored_snapshots(test, conditions), **trial)
    return {"rank": trial["rank"], "ues": trial["ues"], "groups": len(scorer.groups), **scorer.perfect()}
