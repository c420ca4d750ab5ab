"""From CSI to a validated model. The command and the base station both train through here."""

import hashlib
import math
from dataclasses import replace

import numpy as np

from common.codecs import Rate, TrainOptions, get_codec
from common.codecs.columns import ColumnCodec
from common.errors import DataError, ReportError, SettingsError, TrainingError
from common.evaluation import evaluate
from common.metrics import unit_power
from common.model import Model
from common.types import Complex, Json, Progress, Shape, Snapshots, Step, no_progress
from common.wire import checked_shape

VALIDATION_SHARE = 0.1
MAX_VALIDATION = 400
MAX_TRAINING_VALUES = 2**26
_FLOAT = Rate(bits="float")


def train(data: Snapshots, options: TrainOptions | None = None, *, progress: Progress = no_progress) -> Model:
    """Learn from CSI [snapshot, rx, subcarrier, tx]. A model that is worse than sending nothing is refused."""
    options = options or TrainOptions()
    codec = get_codec(options.codec)
    if options.target == "precoder" and isinstance(codec, ColumnCodec):
        raise SettingsError(f"{options.codec} codes the whole channel: --target precoder needs --codec atlas or etype2")
    learning, validation = _hold_out(data, codec.snapshots_wanted(options, checked_shape(data.shape[1:])), options.seed)
    learned = codec.train(learning, validation, options, progress)
    # Reports name the codec as it is registered, whatever an add-on calls itself.
    learned = replace(learned, spec=replace(learned.spec, codec=options.codec))

    progress(Step("validating", 0, 1))
    candidate = Model.from_learned(learned, {})
    try:
        scores = evaluate(candidate, validation)
        if isinstance(codec, ColumnCodec):
            scores["float_nmse_db"] = evaluate(candidate, validation, _FLOAT)["nmse_db"]
    except ReportError as error:
        raise TrainingError(f"the learned model cannot decode its own reports: {error}") from error
    _refuse_if_useless(scores, data.shape[3], options)
    baseline = get_codec("pca").train(learning, validation, options, no_progress)
    record = {
        "options": options.model_dump(),
        "shape": list(data.shape[1:]),
        "snapshots": len(learning),
        "fingerprint": _fingerprint(data),
        "validation": scores,
        "pca": _baseline_scores(Model.from_learned(baseline, {}), validation),
        "details": learned.details,
        "notes": learned.notes,
    }
    return Model.from_learned(learned, record)


def snapshots_to_draw(options: TrainOptions, shape: Shape) -> int:
    """How many generated snapshots `train` can use, validation included."""
    wanted = min(get_codec(options.codec).snapshots_wanted(options, shape), MAX_TRAINING_VALUES // math.prod(shape))
    return math.ceil(wanted / (1 - VALIDATION_SHARE)) + 1


def validation_start(snapshots: int) -> int:
    """Training learns from the snapshots before this one, and validates on the rest."""
    return snapshots - max(1, round(VALIDATION_SHARE * snapshots))


def was_trained_on(model: Model, data: Snapshots) -> bool:
    """Whether `data` starts as the model's training set did. It cannot find other overlaps."""
    return model.training.get("fingerprint") == _fingerprint(data)


def _fingerprint(data: Snapshots) -> str:
    return hashlib.sha256(data[:1].astype("<c16").tobytes()).hexdigest()[:16]


def _hold_out(data: Snapshots, wanted: int, seed: int) -> tuple[Complex, Complex]:
    """Validation comes from the last block: in a time series a random split would leak through neighbours."""
    if len(data) < 2:
        raise DataError(f"too few samples: training needs snapshots to learn from and to validate on; got {len(data)}")
    rng = np.random.default_rng([seed, 2])
    boundary = validation_start(len(data))
    wanted = min(wanted, MAX_TRAINING_VALUES // math.prod(data.shape[1:]))

    def take(start: int, stop: int, count: int) -> Complex:
        chosen = start + np.sort(rng.permutation(stop - start)[:count])
        taken = np.empty((len(chosen), *data.shape[1:]), np.complex64)
        for first in range(0, len(chosen), 256):
            part = data[chosen[first : first + 256]]
            if not (np.isfinite(part).all() and part.any(axis=(1, 2, 3)).all()):
                raise DataError("a training snapshot is all zero or holds NaN: leave it out")
            taken[first : first + 256] = unit_power(part)
        return taken

    return take(0, boundary, wanted), take(boundary, len(data), MAX_VALIDATION)


def _baseline_scores(pca: Model, validation: Complex) -> Json:
    quantized = evaluate(pca, validation)
    return {
        "dimension": pca.spec.settings["dimension"],
        **{key: quantized[key] for key in ("bits", "nmse_db", "sgcs", "payload_bits")},
        "float_nmse_db": evaluate(pca, validation, _FLOAT)["nmse_db"],
    }


def uselessness(scores: Json, tx: int) -> str | None:
    """Why these validation scores are no better than sending nothing: 0 dB, or a random beam's SGCS of 1 / tx."""
    nmse, sgcs = scores.get("nmse_db"), scores.get("sgcs")
    if isinstance(nmse, int | float):
        return f"its validation NMSE is {nmse:+.1f} dB, no better than sending nothing (0 dB)" if nmse >= 0 else None
    if isinstance(sgcs, int | float) and tx > 1 and sgcs <= 1 / tx:
        return f"its validation SGCS is {sgcs:.3f}, no better than sending nothing ({1 / tx:.3f})"
    return None


def _refuse_if_useless(scores: Json, tx: int, options: TrainOptions) -> None:
    if reason := uselessness(scores, tx):
        remedy = "--embedding pca" if options.codec == "mlcf" and options.embedding in ("ltsa", "lle") else "more data"
        raise TrainingError(f"the model was refused: {reason}. Check the axes, or try {remedy} or another --codec")
