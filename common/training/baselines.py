"""The cheap rivals that stand beside a new model, in no more bits than the model takes."""

from typing import cast

from common.codecs import DEFAULT_RATE, FeedbackRate, TrainOptions, get_codec
from common.codecs.points import Entry
from common.codecs.registry import BASELINES
from common.core.errors import MlcfError, SettingsError
from common.core.types import Complex, Json, ceil_div, no_progress
from common.evaluation.scoring import evaluate
from common.feedback.model import Model
from common.training.trials import TrainingTrials

_JUDGES = 24
"""Validation snapshots on which a rival chooses its setting."""
_FLOAT = FeedbackRate(bits="float")
_NO_SCORES = dict.fromkeys(("dimension", "bits", "nmse_db", "sgcs", "payload_bits", "float_nmse_db"))


def validation_scores(model: Model, validation: Complex, rate: FeedbackRate = DEFAULT_RATE) -> Json:
    """`evaluate`, and for a codec that can send float values also `float_nmse_db`: its error without quantizing."""
    scores = evaluate(model, validation, rate)
    if model.codec.sends_floats:
        scores["float_nmse_db"] = evaluate(model, validation, _FLOAT)["nmse_db"]
    return scores


def baseline_scores(learning: Complex, validation: Complex, options: TrainOptions, budget: int) -> dict[str, Json]:
    """Each baseline's validation scores in at most `budget` bits. One that has none says why under `skipped`."""
    results = {}
    for name in BASELINES:
        asked = options.changed(codec=name, target="channel", memory=False)
        judges = validation[:: ceil_div(len(validation), _JUDGES)]
        try:
            model, rate = _best_within(TrainingTrials(name, asked, learning, judges, no_progress), budget)
            results[name] = _NO_SCORES | model.spec.settings | validation_scores(model, validation, rate)
        except MlcfError as error:
            results[name] = _NO_SCORES | {"skipped": error.message}
    return results


def _best_within(trials: TrainingTrials, budget: int) -> tuple[Model, FeedbackRate]:
    """If the user's own options give equal bits, they are kept, so that the two differ in their method alone."""
    model = cast(Model, trials.train().model)
    trial = trials.validate(model, DEFAULT_RATE)
    if trial.most_bits == budget:
        return model, DEFAULT_RATE
    point = next(get_codec(trials.options.codec).operating_points(trials, [budget]))
    if not isinstance(point, Entry):
        raise SettingsError(point.reason)
    return cast(Model, point.trained.model), point.rate
