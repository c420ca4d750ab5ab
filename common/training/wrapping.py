"""From a user's trained encoder and decoder to a model. `mlcf_link.wrap` and `mlcf import` both come through here."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from common.cautions import overlap
from common.cautions.figures import assess
from common.cautions.giveaway import spread_indices
from common.codecs import FeedbackRate, Learned, Spec, TrainSettings
from common.codecs.external.callables import Function
from common.codecs.external.codec import WrappedCodec
from common.codecs.external.coder import Frame
from common.codecs.external.graphs import Graph
from common.codecs.external.layout import InputOptions, Layout
from common.codecs.external.options import PairOptions
from common.codecs.external.storage import Pair, stored
from common.codecs.options import BitsAValue
from common.codecs.registry import ONNX, register_wrapped
from common.core.errors import DataError, SettingsError
from common.core.messages import Message, setting
from common.core.snapshots import checked_shape
from common.core.types import Complex, Json, Progress, Snapshots, Step, ceil_div, chunks, no_progress, track_length
from common.evaluation.scoring import evaluate
from common.evaluation.series import IDEAL, TRIAL_UPLINK
from common.feedback.model import Model
from common.mimo.layers import are_directions, highest_rank
from common.mimo.metrics import SUBBAND_ROWS, rms
from common.training.learning import fingerprint, uselessness
from common.training.pair_fitting import EXAMPLES, FittedPair, Source, fit_pair
from common.training.rank_losses import measure_rank_losses
from common.training.similarity import usual_points
from common.training.slips import find_constant, find_convention, find_slips, find_wasted_levels

_FITTED, _VALIDATED, _SKETCHED, _MOST_VALUES = 1000, 200, 8000, 2**24
_MOST_TIMES = 40
_CSINET_OFFSET, _CSINET_AXES = 0.5, "reim,tx,delay"
_MAY_FLATTER = "these figures are from the CSI that came with the pair, and flatter it if it was trained on that"
_NO_TRACKS = (
    "The quantizer was fitted to first reports alone, and later latents may be spread otherwise: give time series "
    "[track, time, rx, subcarrier, tx] with a recurrent pair."
)


def wrap_pair(
    encode: Source | Sequence[Source],
    decode: Source | Sequence[Source],
    like: Snapshots,
    options: InputOptions,
    *,
    bits: BitsAValue = 2,
    subband_rows: int | None = None,
    declared: PairOptions | None = None,
    progress: Progress = no_progress,
) -> Model:
    """A model of the pair, or of one for each layer or rank, fitted to `like` [snapshot, rx, subcarrier, tx].

    A pair that does poorly is not refused, as a trained model would be, but `training["warnings"]` says so.
    """
    bits, sources = FeedbackRate(bits).bits or 2, _sources(encode, decode)
    declared = (declared or PairOptions()).checked(len(sources))
    if (is_analog := bits == "analog") and (declared.levels or declared.sizes):
        raise SettingsError(
            f"an analog latent has no {setting('levels')} and no {setting('sizes')}: give real values, and make a "
            "model of each size"
        )
    progress(Step("trying the pair", 0, 1))
    channels, times = _sample(like, declared.recurrent)
    first = _frame(like, channels, options, subband_rows, not callable(sources[0][0]))
    frames = _frames(replace(first, analog=is_analog), declared, len(sources), channels)
    fitted = [
        fit_pair(frame, *pair, _series(frame, number, channels, times), declared, options.tensors, bits)
        for number, (frame, pair) in enumerate(zip(frames, sources, strict=True))
    ]
    if max(declared.sizes, default=0) > (longest := max(pair.latents.shape[1] for pair in fitted)):
        raise SettingsError(f"{setting('sizes')} count a latent's values and not its bits, and it has only {longest}")
    progress(Step("validating", 0, 1))
    learned, _held_until_the_model_does = _learned(fitted, like.shape[2])
    model, validation = Model.from_learned(learned, {}), channels[:: ceil_div(len(channels), _VALIDATED)]
    scores = evaluate(model, validation, conditions=TRIAL_UPLINK if is_analog else IDEAL)
    warnings = [sentence for pair in fitted for sentence in find_wasted_levels(pair.latents, pair.coding)]
    if declared.recurrent and times == 1 and not declared.levels and isinstance(bits, int):
        warnings.append(_NO_TRACKS)
    warnings += _faults(fitted, model, validation, scores)
    is_alone = not declared.recurrent and any(pair.frame.batch == 1 for pair in fitted)
    notes = ["The pair gets one input at a time, since in a batch it fails or gives other results."] * is_alone
    record = _record(learned.spec, like, scores, notes, list(dict.fromkeys(warnings)))
    if declared.sizes or declared.per or is_analog:  # one figure cannot stand for them all
        record["similarity"] = usual_points(model, validation)
    return Model.from_learned(learned, record, measure_rank_losses(model, validation))


def _sources(encode: Source | Sequence[Source], decode: Source | Sequence[Source]) -> list[tuple[Source, Source]]:
    encoders, decoders = (list(each) if isinstance(each, list | tuple) else [each] for each in (encode, decode))
    if not 0 < len(encoders) == len(decoders):
        raise SettingsError(f"give a decoder for each encoder; got {len(encoders)} and {len(decoders)}")
    every = [*encoders, *decoders]
    if not (all(map(callable, every)) or all(isinstance(each, str | os.PathLike) for each in every)):
        kinds = " and ".join(type(each).__name__ for each in every)
        raise SettingsError(f"give two functions, two PyTorch modules or the paths of two ONNX files; got {kinds}")
    return list(zip(encoders, decoders, strict=True))  # type: ignore[arg-type]


def _sample(like: Snapshots, keep_tracks: bool) -> tuple[Complex, int]:
    """Some snapshots, and how many in a row are one UE in time."""
    count, length = min(_FITTED, _MOST_VALUES // like[:1].size + 1), (keep_tracks and track_length(like)) or 1
    times = min(length, _MOST_TIMES, count)
    starts = length * np.asarray(spread_indices(len(like) // length, count // times))
    channels = np.ascontiguousarray(like[(starts[:, None] + np.arange(times)).ravel()], np.complex128)
    if not (np.isfinite(channels).all() and channels.any(axis=(1, 2, 3)).all()):
        raise DataError("a snapshot is all zero or holds NaN: leave it out")
    return channels, times


def _frame(
    like: Snapshots, channels: Complex, options: InputOptions, subband_rows: int | None, are_graphs: bool
) -> Frame:
    """With the defaults that the CSI decides."""
    rx, subcarriers, tx = checked_shape(like.shape[1:])
    is_directions = getattr(like, "rows_are_subbands", False) or (
        subband_rows in (None, 1) and are_directions(channels)
    )
    rows = TrainSettings(subband_rows=subband_rows or (1 if is_directions else SUBBAND_ROWS)).subband_rows
    if options.is_directions:
        options = options.changed(phase=options.phase or ("kept" if is_directions else "first-port"))
        return Frame(Layout(options, ceil_div(subcarriers, rows), tx), rows)
    if options.input == "angle-delay" and getattr(like, "tx_in_angles", False):  # CsiNet's own file, as it is stored
        offset = options.input_offset if "input_offset" in options.model_fields_set else _CSINET_OFFSET
        axes = options.input_axes or (_CSINET_AXES if are_graphs else None)
        options = options.changed(input="delay", input_offset=offset, input_axes=axes)
    level = float(np.sqrt(np.mean(rms(channels) ** 2))) if options.gain else None
    return Frame(Layout(options, subcarriers, tx, rx if "rx" in options.axes else 1), rows, level)


def _frames(first: Frame, declared: PairOptions, pairs: int, channels: Complex) -> list[Frame]:
    """One for each pair."""
    layout, per = first.layout, declared.per
    takes_layers = "layer" in layout.options.axes
    if per and not layout.options.is_directions:
        raise SettingsError(f"{setting('per')} is for {setting('input', 'eigenvectors')}: a channel serves every rank")
    if takes_layers and per != "rank":
        raise SettingsError(
            f"a pair that takes all layers at once has one rank: give one for each, with {setting('per', 'rank')}"
        )
    if pairs > (most := highest_rank(channels.shape[1:])):
        raise DataError(f"there are {pairs} pairs, one for each {per}, but the CSI has at most rank {most}")
    frame = replace(
        first,
        batch=1 if declared.recurrent else first.batch,
        discrete=bool(declared.levels),
        sizes=tuple(sorted(set(declared.sizes))),
        fill=declared.fill,
        recurrent=declared.recurrent,
        per=per,
    )
    return [replace(frame, layout=replace(layout, rx=rank)) if takes_layers else frame for rank in range(1, pairs + 1)]


def _series(frame: Frame, number: int, channels: Complex, times: int) -> Complex:
    """[series, time, rx, row, tx]: what the pair with this `number` codes of each UE's layers or antennas."""
    parts = frame.parts(channels, number + 1)[0]
    parts = parts[:, number:] if frame.per == "layer" else parts
    series = parts.reshape(-1, times, *parts.shape[1:]).swapaxes(1, 2).reshape(-1, times, *frame.part_shape)
    if not len(series := series[np.all(series.any(axis=(2, 3, 4)), axis=1)]):
        raise DataError(f"no snapshot of the CSI has a layer {number + 1}")
    return np.asarray(series)


def _learned(fitted: Sequence[FittedPair], subcarriers: int) -> tuple[Learned, WrappedCodec | None]:
    """The halves, and for callables the codec that they name, which is registered only while something holds it."""
    pairs, wrapped, outputs = [], [], hashlib.sha256()
    for frame, encoder, decoder, coding, parts, latents in fitted:
        pairs.append(Pair(frame, coding, *(half.content for half in (encoder, decoder) if isinstance(half, Graph))))
        if isinstance(encoder, Function) and isinstance(decoder, Function):
            wrapped.append(WrappedCodec(encoder, decoder, coding, parts[:EXAMPLES].copy()))
            outputs.update(frame.reconstructed(decoder, latents[:EXAMPLES]).tobytes())
    codec = replace(wrapped[0], others=wrapped[1:]) if wrapped else None
    return stored(register_wrapped(codec, outputs.hexdigest()[:8]) if codec else ONNX, subcarriers, pairs), codec


def _faults(fitted: Sequence[FittedPair], model: Model, validation: Complex, scores: Json) -> list[str]:
    """The first check that finds something explains the later ones."""
    reason = uselessness(scores, validation.shape[3])
    if constant := [sentence for pair in fitted for sentence in find_constant(pair.frame, pair.decoder, pair.latents)]:
        return constant + ([f"As it is, {reason}."] if reason else [])
    frame, encoder, decoder, _, parts, _ = fitted[0]
    useless = [Message(f"Check the pair's weights and {setting('input_axes')}: {reason}.")] if reason else []
    return find_convention(frame, encoder, decoder, parts) or find_slips(model, validation) or [*useless]


def _record(spec: Spec, like: Snapshots, scores: Json, notes: list[str], warnings: list[str]) -> Json:
    seen = chunks(like, spread_indices(len(like), _SKETCHED))
    return {
        "options": {"codec": spec.codec, "target": spec.target, "subband_rows": spec.subband_rows},
        "shape": list(like.shape[1:]),
        "snapshots": len(like),
        "fingerprint": fingerprint(like),
        "sketch": overlap.sketch(overlap.digest(snapshot) for part in seen for snapshot in part),
        "validation": scores | {"cautions": [_MAY_FLATTER]},
        **({"recurrent": True} if spec.memory else {}),
        "details": {},
        "notes": [*notes, *warnings],
        "warnings": warnings,
        **assess(like, spec.subband_rows, []).as_dict(),
    }
