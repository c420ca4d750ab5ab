"""A pair behind the Codec interface: ONNX graphs, which a model file holds, or callables of this process."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from common.codecs.base import Arrays, Codec, Cost, Decoder, Encoder, Learned, Role, Spec, require_array
from common.codecs.external.callables import Function
from common.codecs.external.coder import End, Frame, Half, PairDecoder, PairEncoder, form_for, forms
from common.codecs.external.export import checked_graphs
from common.codecs.external.graphs import Graph
from common.codecs.external.layout import Array
from common.codecs.external.quantizer import LatentCoding
from common.codecs.external.storage import Pair, read_pairs, stored
from common.codecs.options import CodecOptions, FeedbackRate, TrainSettings
from common.codecs.registry import ONNX
from common.codecs.shared.flops import fft
from common.core.errors import ModelError, SettingsError
from common.core.messages import setting
from common.core.types import Complex, Progress, Shape
from common.mimo.layers import MAX_RANK


class PairCodec(Codec):
    """Its owner has trained the pair. The halves hold the latent's coding, and their settings the `Frame`."""

    Options = CodecOptions
    max_rank = MAX_RANK
    shares_state = False

    @abstractmethod
    def half(self, role: Role, arrays: Arrays, pair: int = 0) -> Half:
        """Of the pair with this number and these `arrays`."""

    def ends(self, role: Role, spec: Spec, arrays: Arrays) -> list[End]:
        return [
            End(pair.frame, pair.coding(own := pair.own(arrays)), self.half(role, own, pair.number))
            for pair in read_pairs(spec)
        ]

    def train(self, data: Complex, validation: Complex, options: TrainSettings, progress: Progress) -> Learned:
        raise SettingsError("mlcf-link cannot train your pair: train it yourself, and then wrap or import it")

    def encoder(self, spec: Spec, arrays: Arrays) -> Encoder:
        first, *others = self.ends("encoder", spec, arrays)
        return PairEncoder(*first, others)

    def decoder(self, spec: Spec, arrays: Arrays) -> Decoder:
        first, *others = self.ends("decoder", spec, arrays)
        return PairDecoder(*first, others)

    def resolve_rate(self, rate: FeedbackRate) -> FeedbackRate:
        if rate.bits is not None or rate.budget is not None:
            raise SettingsError(
                f"this model's size was set when it was wrapped or imported: give it no {setting('bits')}, and a "
                f"{setting('budget')} only if it was made with {setting('sizes')}"
            )
        return rate

    def is_analog(self, spec: Spec) -> bool:
        return read_pairs(spec)[0].frame.analog

    def rank_limit(self, spec: Spec) -> int:
        pairs = read_pairs(spec)
        return len(pairs) if pairs[0].frame.per else self.max_rank

    def report_sizes(self, spec: Spec, layers: int, rx: int = 1) -> list[int]:
        pairs = read_pairs(spec)
        frames, layout = [pair.frame for pair in pairs], pairs[0].frame.layout
        if not frames[0].sizes:
            return []
        rx = layout.rx if layout.options.takes_all_at_once else rx
        return sorted({form.bits for form in forms(frames, [pair.radices for pair in pairs], rx, layers)})

    def cost(self, role: Role, spec: Spec, arrays: Arrays, shape: Shape, rate: FeedbackRate) -> Cost:
        """The weights of all pairs, and the operations of those that this report uses, with the DFT of their input."""
        ends = self.ends(role, spec, arrays)
        form = form_for([end.frame for end in ends], [end.coding.radices for end in ends], shape[0], rate)
        costs = [_cost_of(end.half, _example(role, end)) for end in ends]
        layout = ends[0].frame.layout
        length = layout.rows * (layout.tx if layout.options.input == "angle-delay" else 1)
        flops: list[int | None] = [fft(math.prod(shape), length) * layout.options.is_in_delay]
        flops += [costs[share.pair].flops for share in form.shares for _ in share.turns]
        return Cost(_total([c.parameters for c in costs]), _total(flops), _total([c.outside_bytes for c in costs]))


def _example(role: Role, end: End) -> Array:
    """One input that its half must be able to take."""
    frame, coding, _ = end
    if role == "encoder":
        return frame.layout.to_inputs(np.full((1, *frame.part_shape), frame.layout.tx**-0.5, complex))
    return frame.decoder_inputs(coding.values(np.zeros_like(coding.radices)))


def _cost_of(half: Half, example: Array) -> Cost:
    """Each counter needs its library, which only such a half is sure to have."""
    with suppress(ModelError):
        if isinstance(half, Graph):
            from common.codecs.external.graph_cost import graph_cost

            return graph_cost(half, example)
        if isinstance(half, Function) and half.takes_tensors:
            from common.codecs.external.torch_cost import function_cost

            return function_cost(half, example)
    return Cost(None, None, 0 if isinstance(half, Graph) else None)


def _total(counts: Sequence[int | None]) -> int | None:
    return None if None in counts else sum(count or 0 for count in counts)


class OnnxCodec(PairCodec):
    """Each half holds its `graph`. Loading tries it once, so that one past the limits is refused there and then."""

    summary = "a user's own encoder and decoder, from `mlcf import`"

    def half(self, role: Role, arrays: Arrays, pair: int = 0) -> Half:
        return Graph(require_array(arrays, "graph", (None,), "u").tobytes(), role)

    def ends(self, role: Role, spec: Spec, arrays: Arrays) -> list[End]:
        ends = super().ends(role, spec, arrays)
        for frame, coding, graph in ends:
            assert isinstance(graph, Graph)
            graph.require_states(frame.recurrent)
            if role == "encoder":
                frame.latents(graph, np.full((1, *frame.part_shape), frame.layout.tx**-0.5, complex))
            else:
                frame.reconstructed(graph, coding.values(np.zeros_like(coding.radices)))
        return ends


@dataclass(eq=False)
class WrappedCodec(PairCodec):
    """One pair of callables. It is registered under a name of its own for as long as a model uses it."""

    encode: Function
    decode: Function
    quantizer: LatentCoding
    examples: Complex
    """A few parts [part, rx, row, tx] to trace and check an export with."""
    others: Sequence["WrappedCodec"] = ()
    """The pairs of the further layers or ranks."""

    def half(self, role: Role, arrays: Arrays, pair: int = 0) -> Half:
        own = [self, *self.others][pair]
        return own.encode if role == "encoder" else own.decode

    def exported(self, spec: Spec) -> Learned:
        """The same model with the modules' present weights in ONNX graphs, checked to give the same values."""
        pairs = []
        for own, pair in zip([self, *self.others], read_pairs(spec), strict=True):
            frame, *graphs = checked_graphs(pair.frame, own.encode, own.decode, own.quantizer, own.examples)
            pairs.append(Pair(frame, own.quantizer, *graphs))
        return stored(ONNX, spec.subcarriers, pairs)


def learned(name: str, frame: Frame, subcarriers: int, quantizer: LatentCoding, *graphs: bytes) -> Learned:
    """The two halves of a model of one pair. `graphs` are the encoder's and the decoder's, if the pair is ONNX."""
    return stored(name, subcarriers, [Pair(frame, quantizer, *graphs)])


def frame_of(spec: Spec) -> Frame:
    """That of the model's first pair."""
    return read_pairs(spec)[0].frame
