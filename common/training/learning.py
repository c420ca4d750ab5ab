"""From CSI to a validated model. The command and the base station both train through here."""

import hashlib
from dataclasses import replace
from functools import partial

from common.cautions import overlap
from common.cautions.figures import FIRST_REPORTS_ONLY, TRAINED_ON_THIS, assess, too_few_caution
from common.cautions.panel import panel_cautions, panels_of
from common.codecs import FeedbackRate, Learned, TrainOptions, get_codec
from common.codecs.registry import BASELINES, installed_codecs, is_add_on
from common.core.errors import ReportError, SettingsError, TrainingError
from common.core.messages import Message
from common.core.snapshots import checked_shape
from common.core.types import Complex, Json, Progress, Snapshots, Step, no_progress, track_length
from common.evaluation.scoring import evaluate
from common.feedback.model import Model
from common.mimo.metrics import SUBBAND_ROWS, decibels
from common.training.baselines import baseline_scores, validation_scores
from common.training.holdout import hold_out, time_series
from common.training.rank_losses import measure_rank_losses
from common.training.similarity import usual_points
from common.training.slips import find_slips, require_shared_state

_JUDGING_SHARE = 0.2


def train(
    data: Snapshots,
    options: TrainOptions | None = None,
    *,
    progress: Progress = no_progress,
    tracks: Snapshots | None = None,
    baselines: bool = True,
    auto_rank: bool = True,
) -> Model:
    """Learn a model from CSI [snapshot, rx, subcarrier, tx].

    The last tenth of `data` is not learned from. It gives the figures in `model.training["validation"]`, and with
    `baselines` those of the cheap rivals at equal bits. A model that is no better than sending nothing is refused.
    With `auto_rank` it also shows what the model loses at each rank, which the rank `auto` is chosen from, and at
    each size, which tells the BS how far to trust a report.

    A codec with memory may also learn from time series: `tracks`, or else `data` if it has a `track_length`.
    """
    options = fitted_to(data, options or TrainOptions())
    codec = get_codec(options.codec)
    if options.target == "precoder" and "precoder" not in codec.targets:
        able = [name for name, other in installed_codecs().items() if "precoder" in other.targets]
        raise SettingsError(
            f"{options.codec} codes the whole channel: the precoder target needs one of the codecs {', '.join(able)}"
        )
    shape = checked_shape(data.shape[1:])
    has_memory = options.memory and codec.has_memory
    reads_tracks = has_memory and codec.reads_tracks()
    series = time_series(data, tracks) if reads_tracks else None
    wanted, condense = codec.snapshots_wanted(options, shape), partial(codec.condense, options=options)
    (learning, seen), (validation, judged) = hold_out(data, wanted, options.seed, condense, progress)
    learned = codec.train(learning, validation, options, progress).named(options)
    if has_memory:
        learned = replace(learned, spec=replace(learned.spec, memory=True))
        learned = codec.learn_memory(learned, series, options, progress)

    progress(Step("validating", 0, 1))
    try:
        scores = validation_scores(model := Model.from_learned(learned, {}), validation)
        require_shared_state(model, validation)
        losses = measure_rank_losses(model, validation) if auto_rank else None
        similarity = {"similarity": usual_points(model, validation)} if auto_rank else {}
    except ReportError as error:
        raise TrainingError(f"the learned model cannot decode its own reports: {error}") from error
    slips = find_slips(model, validation) if is_add_on(options.codec) else []
    if reason := uselessness(scores, shape[2]):
        raise TrainingError(
            f"the model was refused: {reason}. "
            + (slips[0] if slips else f"Check the axes, or try {Message(codec.remedy(options)).marked}")
        )
    rivals = {}
    if baselines:
        whole = learning if learning.shape[1:] == shape else hold_out(data, wanted, options.seed)[0].snapshots
        rivals = baseline_scores(whole, validation, options, scores["max_payload_bits"])
    reason = f"{options.codec} learns its memory without them" if has_memory else "the model has no memory"
    unused = [] if tracks is None or reads_tracks else [f"the tracks are not used, since {reason}"]
    if not codec.learns:
        seen = []
    found = assess(data, options.subband_rows, [] if codec.learns else [options.codec]).as_dict()
    found["cautions"] += overlap.repeats_caution(seen, judged) + too_few_caution(len(data), len(validation))
    found["cautions"] += panel_cautions(data, panels_of([learned.spec.settings]))
    record = {
        "options": options.model_dump(mode="json"),
        "shape": list(shape),
        "snapshots": len(learning),
        "fingerprint": fingerprint(data),
        "sketch": overlap.sketch(seen),
        "validation": scores,
        **similarity,
        **rivals,
        "details": learned.details,
        "notes": list(map(Message, [*learned.notes, *slips])),
        "warnings": [*options.warnings(), *unused, *slips],
        **found,
    }
    return Model.from_learned(learned, record, losses)


def without_memory(model: Model) -> Model:
    """The very model that training without `memory` gives, for a codec that has `memory_arrays`."""
    encoder, decoder = (
        {name: array for name, array in model.arrays(half).items() if not name.startswith(model.codec.memory_arrays)}
        for half in ("encoder", "decoder")
    )
    record = model.training | {"options": model.training["options"] | {"memory": False}}
    return Model.from_learned(Learned(replace(model.spec, memory=False), encoder, decoder), record, model.rank_losses)


def fitted_to(data: Snapshots, options: TrainOptions) -> TrainOptions:
    """`options` with what an open file knows of its own rows."""
    return with_one_row_a_subband(options) if getattr(data, "rows_are_subbands", False) else options


def with_one_row_a_subband(options: TrainOptions) -> TrainOptions:
    """For data whose rows are subbands already. A number of rows other than the default stands."""
    return options.changed(subband_rows=1) if options.subband_rows == SUBBAND_ROWS else options


def retrain(
    active: Model, samples: Complex, rate: FeedbackRate, progress: Progress = no_progress
) -> tuple[Model, Json]:
    """A candidate to replace `active`, learned with the same options from `samples` [snapshot, rx, subcarrier, tx].

    The newest fifth of the samples, which neither model has seen, judges both at `rate`. The errors in the result are
    NMSE in dB, or 1 - SGCS in dB for models that convey directions only.
    """
    boundary = round((1 - _JUDGING_SHARE) * len(samples))
    options = TrainOptions(
        **active.training.get("options", {"codec": active.spec.codec}) | active.codec.successor_options(active.spec)
    )
    candidate = train(samples[:boundary], options, progress=progress)
    errors = {}
    for name, model in ("active", active), ("candidate", candidate):
        scores = evaluate(model, samples[boundary:], rate)
        nmse_db = scores["nmse_db"]
        errors[f"{name}_error_db"] = decibels(1 - (scores["sgcs"] or 0)) if nmse_db is None else nmse_db
    return candidate, errors


def is_improvement(errors: Json) -> bool:
    """Whether the candidate of `retrain` is to replace the active model."""
    return bool(errors["candidate_error_db"] < errors["active_error_db"])


def training_summary(record: Json) -> Json:
    """Of a model's `training`, what a job or a scenario shows: the validation, its rivals, and all that is said."""
    return {key: record.get(key) for key in ("validation", *BASELINES, "notes", "warnings", "giveaway", "cautions")}


def scoring_cautions(record: Json, data: Snapshots) -> Json:
    """The keys that belong beside any score on `data` of the model whose `training` is `record`."""
    options = record.get("options", {})
    codec = installed_codecs().get(options.get("codec"))
    fixed = [options["codec"]] if codec and not codec.learns else []
    found = assess(data, options.get("subband_rows", SUBBAND_ROWS), fixed).as_dict()
    found["cautions"] += [FIRST_REPORTS_ONLY] if record.get("recurrent") and not track_length(data) else []
    seen = not fixed and has_seen(record, data)
    return found | {"scored_on_training_data": seen, "cautions": [TRAINED_ON_THIS] * seen + found["cautions"]}


def has_seen(record: Json, data: Snapshots) -> bool:
    """Whether the model whose `training` is `record` learned from some of `data`. Release 0.1.0 kept no sketch."""
    return record.get("fingerprint") == fingerprint(data) or overlap.overlaps(record.get("sketch"), data)


def fingerprint(data: Snapshots) -> str:
    """A hash of the first snapshot."""
    return hashlib.sha256(data[:1].astype("<c16").tobytes()).hexdigest()[:16]


def uselessness(scores: Json, tx: int) -> str | None:
    """Why these validation scores are no better than sending nothing: 0 dB, or a random beam's SGCS of 1 / tx."""
    nmse, sgcs = scores.get("nmse_db"), scores.get("sgcs")
    if isinstance(nmse, int | float):
        return f"its validation NMSE is {nmse:+.1f} dB, no better than sending nothing (0 dB)" if nmse >= 0 else None
    if isinstance(sgcs, int | float) and tx > 1 and sgcs <= 1 / tx:
        return f"its validation SGCS is {sgcs:.3f}, no better than sending nothing ({1 / tx:.3f})"
    return None
