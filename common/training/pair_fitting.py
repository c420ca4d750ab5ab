"""One of a user's pairs, tried on CSI: how it is called, and how its latent is sent."""

import itertools
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from common.codecs.external.callables import Function
from common.codecs.external.coder import Frame, Half, require_finite
from common.codecs.external.graphs import Graph, read_graph
from common.codecs.external.layout import batch_of
from common.codecs.external.options import PairOptions
from common.codecs.external.quantizer import DiscreteLatent, LatentCoding, LatentQuantizer
from common.codecs.external.recurrence import through_time
from common.codecs.options import BitsAValue
from common.codecs.shipping import pickled
from common.core.errors import ModelError, SettingsError
from common.core.messages import setting
from common.core.types import Complex, Real
from common.training import pair_checks

Source = Callable[..., Any] | str | os.PathLike[str]
"""A function, a PyTorch module, or the path of an ONNX file."""
EXAMPLES = 4


class FittedPair(NamedTuple):
    frame: Frame
    encoder: Half
    decoder: Half
    coding: LatentCoding
    parts: Complex
    """[part, rx, row, tx]"""
    latents: Real
    """[part, value]"""


def fit_pair(
    frame: Frame,
    encode: Source,
    decode: Source,
    series: Complex,
    declared: PairOptions,
    tensors: bool | None,
    bits: BitsAValue,
) -> FittedPair:
    """For what the pair codes of some UEs, [series, time, rx, row, tx]. Only a recurrent pair has several times."""
    parts, untouched = series.reshape(-1, *frame.part_shape), None
    encoder: Half
    decoder: Half
    if callable(encode) and callable(decode):
        untouched = pickled(decode)
        frame, encoder, decoder = _of_callables(frame, encode, decode, parts, declared, tensors)
    else:
        frame, encoder, decoder = _of_graphs(frame, encode, decode, parts, declared)
    pair_checks.require_no_side_channel(frame, encoder, decoder, parts, untouched)
    if frame.recurrent:
        latents = np.concatenate([frame.latents(through_time(encoder), each) for each in series])
    else:
        if not pair_checks.takes_batches(frame, encoder, decoder, parts[:EXAMPLES]):
            frame = replace(frame, batch=1)
        latents = frame.latents(encoder, parts)
    coding: LatentCoding
    if declared.levels:
        coding = DiscreteLatent(declared.levels_of(frame.latent_shape or latents.shape[1:]))
        coding.indices(latents)
    elif bits == "analog":
        if (count := latents.shape[1]) % 2:
            raise ModelError(
                f"an analog latent has a real and an imaginary part for each symbol, but this has {count} values"
            )
        coding = LatentQuantizer(np.zeros(count), np.ones(count), np.empty(0))
    else:
        coding = LatentQuantizer.fit(latents, bits)
    return FittedPair(frame, encoder, decoder, coding, parts, latents)


def _of_callables(
    frame: Frame, encode: Any, decode: Any, parts: Complex, declared: PairOptions, tensors: bool | None
) -> tuple[Frame, Function, Function]:
    if tensors and "torch" not in sys.modules:
        raise SettingsError(f"{setting('tensors')} is for functions that use PyTorch: import torch first")
    encoder = Function(encode, "encoder", tensors, declared.encoder_output, declared.recurrent)
    decoder = Function(decode, "decoder", tensors, declared.decoder_output, declared.recurrent)
    return pair_checks.find_call(frame, encoder, decoder, parts)


def _of_graphs(
    frame: Frame, encode: Any, decode: Any, parts: Complex, declared: PairOptions
) -> tuple[Frame, Graph, Graph]:
    encoder = Graph(read_graph(Path(encode), "encoder", declared.encoder_output), "encoder")
    decoder = Graph(read_graph(Path(decode), "decoder", declared.decoder_output), "decoder")
    for graph in encoder, decoder:
        graph.require_states(declared.recurrent)
    frame = pair_checks.with_latent_shape(_fitting_input(frame, encoder, encode), encoder, parts)
    latents = frame.latents(encoder, parts[:1])
    if len(decoder.input_shape) == 2:  # it may take flat what the encoder gives with more axes
        frame = replace(frame, latent_shape=None)
    require_finite(frame.reconstructed(decoder, latents))
    return frame, encoder, decoder


def _fitting_input(frame: Frame, encoder: Graph, path: object) -> Frame:
    """With the first order of the axes, and number of taps, that gives the shape which the graph states."""
    shape, layout = encoder.input_shape[1:], frame.layout
    options = layout.options
    if options.input_axes and not layout.is_real:
        raise SettingsError(f"a graph takes real numbers, so {setting('input_axes')} must name reim")
    orders = [options.axes] if options.input_axes else itertools.permutations([*options.axes, "reim"])
    stated = {"input_shape": shape} if shape and all(shape) and not options.input_shape else {}
    taps = [options.taps] if options.taps or not options.is_in_delay else [None, *range(1, layout.rows + 1)]
    for axes, count in itertools.product(orders, taps):
        with suppress(SettingsError):
            return replace(frame, layout=layout.changed(input_axes=axes, taps=count, **stated))
    wanted = layout if layout.is_real else layout.changed(input_axes=[*options.axes, "reim"], input_shape=None)
    raise ModelError(
        f"{path} takes {batch_of([length or '?' for length in shape])}, but the CSI gives {wanted}. Check that "
        f"the encoder comes first, and see {setting('input')}, {setting('input_axes')} and {setting('subband_rows')}"
    )
