"""From a user's trained encoder and decoder to a model. `mlcf_link.wrap` and `mlcf import` both come through here."""

import hashlib
import itertools
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from common.cautions import overlap
from common.cautions.figures import assess
from common.cautions.giveaway import spread_indices
from common.codecs import FeedbackRate, Spec, TrainSettings
from common.codecs.external import codec
from common.codecs.external.callables import Function
from common.codecs.external.coder import Frame, Half
from common.codecs.external.graphs import Graph, read_graph
from common.codecs.external.layout import InputOptions, Layout, batch_of
from common.codecs.external.quantizer import LatentQuantizer, own_levels
from common.codecs.registry import ONNX, register_wrapped
from common.codecs.shared.quantizer import Bits
from common.codecs.shipping import pickled
from common.core.errors import DataError, ModelError, SettingsError
from common.core.messages import Message, setting
from common.core.snapshots import checked_shape
from common.core.types import Complex, Json, Progress, Real, Snapshots, Step, ceil_div, chunks, no_progress
from common.evaluation.scoring import evaluate
from common.feedback.model import Model
from common.mimo.layers import are_directions
from common.mimo.metrics import SUBBAND_ROWS, rms
from common.training import pair_checks
from common.training.learning import fingerprint, uselessness
from common.training.rank_losses import measure_rank_losses
from common.training.slips import find_convention, find_slips

Source = Callable[[Any], Any] | str | os.PathLike[str]
"""A function, a PyTorch module, or the path of an ONNX file."""

_Pair = tuple[Frame, Half, Half, bytes | None]
"""The frame that fits a pair, its two halves, and the decoder as it was pickled before the encoder ran."""

_FITTED, _VALIDATED, _SKETCHED, _MOST_VALUES = 1000, 200, 8000, 2**24
_EXAMPLES = 4
_CSINET_OFFSET = 0.5
_MAY_FLATTER = "these figures are from the CSI that came with the pair, and flatter it if it was trained on that"


def wrap_pair(
    encode: Source,
    decode: Source,
    like: Snapshots,
    options: InputOptions,
    *,
    bits: Bits = 2,
    subband_rows: int | None = None,
    progress: Progress = no_progress,
) -> Model:
    """A model of the pair, whose quantizer is fitted to `like` [snapshot, rx, subcarrier, tx].

    A pair that does poorly is not refused, as a trained model would be, but `training["warnings"]` says so.
    """
    if (asked := FeedbackRate(bits).bits or 2) == "analog":
        raise SettingsError("a pair cannot send analog symbols yet")
    bits = asked
    progress(Step("trying the pair", 0, 1))
    count = min(_FITTED, _MOST_VALUES // like[:1].size + 1)
    channels = np.asarray(like[spread_indices(len(like), count)], np.complex128)
    if not (np.isfinite(channels).all() and channels.any(axis=(1, 2, 3)).all()):
        raise DataError("a snapshot is all zero or holds NaN: leave it out")
    frame = _frame(like, channels, options, subband_rows)
    if callable(encode) and callable(decode):
        make: Callable[[Frame, Any, Any, Complex], _Pair] = partial(_of_callables, options.tensors)
    elif isinstance(encode, str | os.PathLike) and isinstance(decode, str | os.PathLike):
        make = _of_graphs
    else:
        kinds = f"{type(encode).__name__} and {type(decode).__name__}"
        raise SettingsError(f"give two functions, two PyTorch modules or the paths of two ONNX files; got {kinds}")
    parts = frame.parts(channels, 1)[0].reshape(-1, *frame.part_shape)
    parts = parts[parts.any(axis=(1, 2, 3))]
    frame, encoder, decoder, untouched = make(frame, encode, decode, parts)
    pair_checks.require_no_side_channel(frame, encoder, decoder, parts, untouched)
    notes = []
    if not pair_checks.takes_batches(frame, encoder, decoder, parts[:_EXAMPLES]):
        frame = replace(frame, batch=1)
        notes.append("The pair gets one input at a time, since in a batch it fails or gives other results.")
    latents = frame.latents(encoder, parts)
    quantizer = LatentQuantizer.fit(latents, bits)
    if isinstance(encoder, Function) and isinstance(decoder, Function):
        wrapped = codec.WrappedCodec(encoder, decoder, quantizer, parts[:_EXAMPLES].copy())
        examples = frame.reconstructed(decoder, latents[:_EXAMPLES])
        name, graphs = register_wrapped(wrapped, hashlib.sha256(examples.tobytes()).hexdigest()[:8]), []
    else:
        name, graphs = ONNX, [each.content for each in (encoder, decoder) if isinstance(each, Graph)]
    progress(Step("validating", 0, 1))
    learned = codec.learned(name, frame, like.shape[2], quantizer, *graphs)
    model, validation = Model.from_learned(learned, {}), channels[:: ceil_div(len(channels), _VALIDATED)]
    scores = evaluate(model, validation)
    # The first of these that finds something explains the others.
    faults = find_convention(frame, encoder, decoder, parts) or find_slips(model, validation) or _useless(scores, like)
    record = _record(learned.spec, like, scores, notes, [*_requantized(latents, quantizer), *faults])
    return Model.from_learned(learned, record, measure_rank_losses(model, validation))


def _frame(like: Snapshots, channels: Complex, options: InputOptions, subband_rows: int | None) -> Frame:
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
        options = options.changed(input="delay", input_offset=offset)
    level = float(np.sqrt(np.mean(rms(channels) ** 2))) if options.gain else None
    return Frame(Layout(options, subcarriers, tx, rx if "rx" in options.axes else 1), rows, level)


def _of_callables(tensors: bool | None, frame: Frame, encode: Any, decode: Any, parts: Complex) -> _Pair:
    untouched = pickled(decode)
    if tensors and "torch" not in sys.modules:
        raise SettingsError(f"{setting('tensors')} is for functions that use PyTorch: import torch first")
    pair = Function(encode, "encoder", tensors), Function(decode, "decoder", tensors)
    return *pair_checks.find_call(frame, *pair, parts), untouched


def _of_graphs(frame: Frame, encode: Any, decode: Any, parts: Complex) -> _Pair:
    encoder, decoder = Graph(read_graph(Path(encode)), "encoder"), Graph(read_graph(Path(decode)), "decoder")
    shape, layout = encoder.input_shape[1:], frame.layout
    options = layout.options
    if options.input_axes and not layout.is_real:
        raise SettingsError(f"a graph takes real numbers, so {setting('input_axes')} must name reim")
    orders = [options.axes] if options.input_axes else itertools.permutations([*options.axes, "reim"])
    stated = {"input_shape": shape} if shape and all(shape) and not options.input_shape else {}
    taps = [options.taps] if options.taps or not options.is_in_delay else [None, *range(1, layout.rows + 1)]
    for axes, count in itertools.product(orders, taps):
        with suppress(SettingsError):
            return replace(frame, layout=layout.changed(input_axes=axes, taps=count, **stated)), encoder, decoder, None
    wanted = layout if layout.is_real else layout.changed(input_axes=[*options.axes, "reim"], input_shape=None)
    raise ModelError(
        f"{encode} takes {batch_of([length or '?' for length in shape])}, but the CSI gives {wanted}. Check that "
        f"the encoder comes first, and see {setting('input')}, {setting('input_axes')} and {setting('subband_rows')}"
    )


def _requantized(latents: Real, quantizer: LatentQuantizer) -> list[str]:
    own = own_levels(latents)
    if own is None or len(own) <= len(quantizer.levels):
        return []
    enough = setting("bits", (len(own) - 1).bit_length())
    return [
        Message(f"The latent takes only {len(own)} values and is quantized again. With {enough} it is sent as it is.")
    ]


def _useless(scores: Json, like: Snapshots) -> list[str]:
    reason = uselessness(scores, like.shape[3])
    return [Message(f"Check the pair's weights and {setting('input_axes')}: {reason}.")] if reason else []


def _record(spec: Spec, like: Snapshots, scores: Json, notes: list[str], warnings: list[str]) -> Json:
    seen = chunks(like, spread_indices(len(like), _SKETCHED))
    return {
        "options": {"codec": spec.codec, "target": spec.target, "subband_rows": spec.subband_rows},
        "shape": list(like.shape[1:]),
        "snapshots": len(like),
        "fingerprint": fingerprint(like),
        "sketch": overlap.sketch(overlap.digest(snapshot) for part in seen for snapshot in part),
        "validation": scores | {"cautions": [_MAY_FLATTER]},
        "details": {},
        "notes": [*notes, *warnings],
        "warnings": warnings,
        **assess(like, spec.subband_rows, []).as_dict(),
    }
