"""From CSI to a validated model. The command and the base station both train through here."""

import hashlib
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from common.baselines import baseline_scores, validation_scores
from common.cautions import overlap
from common.cautions.figures import TRAINED_ON_THIS, assess
from common.codecs import Rate, TrainOptions, get_codec
from common.codecs.registry import BASELINES, installed_codecs
from common.errors import DataError, ReportError, SettingsError, TrainingError
from common.evaluation import evaluate
from common.metrics import SUBBAND_ROWS, decibels, unit_power
from common.model import Model
from common.types import Complex, Json, Progress, Shape, Snapshots, Step, no_progress, track_length
from common.wire import checked_shape

VALIDATION_SHARE = 0.1
MAX_VALIDATION = 400
MAX_TRAINING_VALUES = 2**26
_JUDGING_SHARE = 0.2


class _Block(NamedTuple):
    """Snapshots at unit power, and the digest that each had in the data."""

    snapshots: Complex
    digests: list[str]


def train(
    data: Snapshots,
    options: TrainOptions | None = None,
    *,
    progress: Progress = no_progress,
    tracks: Snapshots | None = None,
    baselines: bool = True,
) -> Model:
    """Learn a model from CSI [snapshot, rx, subcarrier, tx].

    The last tenth of `data` is not learned from. It gives the figures in `model.training["validation"]`, and with
    `baselines` those of the cheap rivals at equal bits. A model that is no better than sending nothing is refused.

    A codec with memory may also learn from time series: `tracks`, or else `data` if it has a `track_length`.
    """
    options = options or TrainOptions()
    codec = get_codec(options.codec)
    if options.target == "precoder" and "precoder" not in codec.targets:
        able = [name for name, other in installed_codecs().items() if "precoder" in other.targets]
        raise SettingsError(
            f"{options.codec} codes the whole channel: the precoder target needs one of the codecs {', '.join(able)}"
        )
    shape = checked_shape(data.shape[1:])
    has_memory = options.memory and codec.has_memory
    reads_tracks = has_memory and codec.reads_tracks()
    series = _time_series(data, tracks) if reads_tracks else None
    (learning, seen), (validation, judged) = _hold_out(data, codec.snapshots_wanted(options, shape), options.seed)
    learned = codec.train(learning, validation, options, progress).named(options)
    if has_memory:
        learned = replace(learned, spec=replace(learned.spec, memory=True))
        learned = codec.learn_memory(learned, series, options, progress)

    progress(Step("validating", 0, 1))
    try:
        scores = validation_scores(Model.from_learned(learned, {}), validation)
    except ReportError as error:
        raise TrainingError(f"the learned model cannot decode its own reports: {error}") from error
    if reason := uselessness(scores, shape[2]):
        raise TrainingError(f"the model was refused: {reason}. Check the axes, or try {codec.remedy(options)}")
    rivals = baseline_scores(learning, validation, options, scores["max_payload_bits"]) if baselines else {}
    reason = f"{options.codec} learns its memory without them" if has_memory else "the model has no memory"
    unused = [] if tracks is None or reads_tracks else [f"the tracks are not used, since {reason}"]
    if not codec.learns:
        seen = []
    found = assess(data, options.subband_rows).as_dict()
    found["cautions"] += overlap.repeats_caution(seen, judged)
    record = {
        "options": options.model_dump(mode="json"),
        "shape": list(shape),
        "snapshots": len(learning),
        "fingerprint": _fingerprint(data),
        "sketch": overlap.sketch(seen),
        "validation": scores,
        **rivals,
        "details": learned.details,
        "notes": learned.notes,
        "warnings": [*options.warnings(), *unused],
        **found,
    }
    return Model.from_learned(learned, record)


def retrain(active: Model, samples: Complex, rate: Rate, progress: Progress = no_progress) -> tuple[Model, Json]:
    """A candidate to replace `active`, learned with the same options from `samples` [snapshot, rx, subcarrier, tx].

    The newest fifth of the samples, which neither model has seen, judges both at `rate`. The errors in the result are
    NMSE in dB, or 1 - SGCS in dB for models that convey directions only.
    """
    boundary = round((1 - _JUDGING_SHARE) * len(samples))
    options = TrainOptions(**active.training.get("options", {"codec": active.spec.codec}))
    candidate = train(samples[:boundary], options, progress=progress)
    errors = {}
    for name, model in ("active", active), ("candidate", candidate):
        scores = evaluate(model, samples[boundary:], rate)
        nmse_db = scores["nmse_db"]
        errors[f"{name}_error_db"] = decibels(1 - (scores["sgcs"] or 0)) if nmse_db is None else nmse_db
    return candidate, errors


def training_summary(record: Json) -> Json:
    """Of a model's `training`, what a job or a scenario shows: the validation, its rivals, and all that is said."""
    return {key: record.get(key) for key in ("validation", *BASELINES, "notes", "warnings", "giveaway", "cautions")}


def snapshots_to_draw(options: TrainOptions, shape: Shape) -> int:
    """How many generated snapshots `train` can use, validation included."""
    wanted = min(get_codec(options.codec).snapshots_wanted(options, shape), MAX_TRAINING_VALUES // math.prod(shape))
    return math.ceil(wanted / (1 - VALIDATION_SHARE)) + 1


def validation_start(snapshots: int) -> int:
    """Training learns from the snapshots before this one, and validates on the rest."""
    return snapshots - max(1, round(VALIDATION_SHARE * snapshots))


def validation_boundary(data: Snapshots) -> int:
    """`validation_start` for `data`. Several tracks are split between tracks, since a UE resembles its own past."""
    times = track_length(data) or len(data)
    return validation_start(len(data)) if times == len(data) else times * validation_start(len(data) // times)


def was_trained_on(model: Model, data: Snapshots) -> bool:
    """Whether `data` starts as the model's training set did, or is found to hold snapshots that it learned from."""
    return _has_seen(model.training, data)


def scoring_cautions(record: Json, data: Snapshots) -> Json:
    """The keys that belong beside any score on `data` of the model whose `training` is `record`."""
    found = assess(data, record.get("options", {}).get("subband_rows", SUBBAND_ROWS)).as_dict()
    seen = _has_seen(record, data)
    return found | {"scored_on_training_data": seen, "cautions": [TRAINED_ON_THIS] * seen + found["cautions"]}


def _has_seen(record: Json, data: Snapshots) -> bool:
    """Models of release 0.1.0 have no sketch."""
    return record.get("fingerprint") == _fingerprint(data) or overlap.overlaps(record.get("sketch"), data)


def _fingerprint(data: Snapshots) -> str:
    return hashlib.sha256(data[:1].astype("<c16").tobytes()).hexdigest()[:16]


def _hold_out(data: Snapshots, wanted: int, seed: int) -> tuple[_Block, _Block]:
    """Validation comes from the last block: in a time series a random split would leak through neighbours."""
    if len(data) < 2:
        raise DataError(f"too few samples: training needs snapshots to learn from and to validate on; got {len(data)}")
    rng = np.random.default_rng([seed, 2])
    boundary = validation_boundary(data)
    wanted = min(wanted, MAX_TRAINING_VALUES // math.prod(data.shape[1:]))

    def take(start: int, stop: int, count: int) -> _Block:
        chosen = start + np.sort(rng.permutation(stop - start)[:count])
        taken = _Block(np.empty((len(chosen), *data.shape[1:]), np.complex64), [])
        for first in range(0, len(chosen), 256):
            part = data[chosen[first : first + 256]]
            if not (np.isfinite(part).all() and part.any(axis=(1, 2, 3)).all()):
                raise DataError("a training snapshot is all zero or holds NaN: leave it out")
            taken.snapshots[first : first + 256] = unit_power(part)
            taken.digests.extend(map(overlap.digest, part))
        return taken

    return take(0, boundary, wanted), take(boundary, len(data), MAX_VALIDATION)


def _time_series(data: Snapshots, tracks: Snapshots | None) -> Complex | None:
    """[track, time, rx, subcarrier, tx] with each track at unit power, and without what validates the model."""
    source = data if tracks is None else tracks
    times = track_length(source)
    if tracks is not None and not (times and times > 1):
        raise DataError(
            "the tracks must be time series [track, time, rx, subcarrier, tx], as `generate` can write them"
        )
    if source.shape[2:] != data.shape[2:]:
        raise DataError(f"the tracks have [subcarrier, tx] = {list(source.shape[2:])}, the CSI {list(data.shape[2:])}")
    usable = min(validation_boundary(data) if tracks is None else len(source), MAX_TRAINING_VALUES // source[:1].size)
    times = min(times or 0, usable)
    if times < 2:
        return None
    series = source[: usable // times * times].reshape(-1, times * source.shape[1], *source.shape[2:])
    return unit_power(series).astype(np.complex64).reshape(-1, times, *source.shape[1:])


def uselessness(scores: Json, tx: int) -> str | None:
    """Why these validation scores are no better than sending nothing: 0 dB, or a random beam's SGCS of 1 / tx."""
    nmse, sgcs = scores.get("nmse_db"), scores.get("sgcs")
    if isinstance(nmse, int | float):
        return f"its validation NMSE is {nmse:+.1f} dB, no better than sending nothing (0 dB)" if nmse >= 0 else None
    if isinstance(sgcs, int | float) and tx > 1 and sgcs <= 1 / tx:
        return f"its validation SGCS is {sgcs:.3f}, no better than sending nothing ({1 / tx:.3f})"
    return None
