"""A pair behind the Codec interface: ONNX graphs, which a model file holds, or callables of this process."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import ValidationError

from common.codecs.base import Arrays, Codec, Decoder, Encoder, Learned, Spec, require_array, require_setting
from common.codecs.external.callables import Function
from common.codecs.external.coder import BATCH, Frame, Half, PairDecoder, PairEncoder
from common.codecs.external.graphs import Graph
from common.codecs.external.layout import InputOptions, Layout
from common.codecs.external.quantizer import LatentQuantizer
from common.codecs.options import CodecOptions, FeedbackRate, TrainSettings
from common.codecs.registry import ONNX
from common.core.errors import ModelError, SettingsError
from common.core.messages import setting
from common.core.types import MAX_RX, Complex, Progress, ceil_div
from common.core.validation import describe_errors
from common.mimo.layers import MAX_RANK

Role = Literal["encoder", "decoder"]
FORMAT = 1
_AGREEMENT = 1e-3


class PairCodec(Codec):
    """Its owner has trained the pair. The halves hold the quantizer, and their settings the `Frame`."""

    Options = CodecOptions
    max_rank = MAX_RANK

    @abstractmethod
    def half(self, role: Role, arrays: Arrays) -> Half: ...

    def train(self, data: Complex, validation: Complex, options: TrainSettings, progress: Progress) -> Learned:
        raise SettingsError("mlcf-link cannot train your pair: train it yourself, and then wrap or import it")

    def encoder(self, spec: Spec, arrays: Arrays) -> Encoder:
        return PairEncoder(frame_of(spec), LatentQuantizer.from_arrays(arrays), self.half("encoder", arrays))

    def decoder(self, spec: Spec, arrays: Arrays) -> Decoder:
        return PairDecoder(frame_of(spec), LatentQuantizer.from_arrays(arrays), self.half("decoder", arrays))

    def resolve_rate(self, rate: FeedbackRate) -> FeedbackRate:
        if rate.bits is not None or rate.budget is not None:
            raise SettingsError(
                f"this model's size was set when it was wrapped or imported: give it no {setting('bits')} and no "
                f"{setting('budget')}"
            )
        return rate


class OnnxCodec(PairCodec):
    """Each half holds its `graph`. Loading tries it once, so that one past the limits is refused there and then."""

    summary = "a user's own encoder and decoder, from `mlcf import`"

    def half(self, role: Role, arrays: Arrays) -> Half:
        return Graph(require_array(arrays, "graph", (None,), "u").tobytes(), role)

    def encoder(self, spec: Spec, arrays: Arrays) -> Encoder:
        frame = frame_of(spec)
        frame.latents(self.half("encoder", arrays), np.full((1, *frame.part_shape), frame.layout.tx**-0.5, complex))
        return super().encoder(spec, arrays)

    def decoder(self, spec: Spec, arrays: Arrays) -> Decoder:
        frame_of(spec).reconstructed(self.half("decoder", arrays), LatentQuantizer.from_arrays(arrays).centre)
        return super().decoder(spec, arrays)


@dataclass(eq=False)
class WrappedCodec(PairCodec):
    """One pair of callables. It is registered under a name of its own for as long as a model uses it."""

    encode: Function
    decode: Function
    quantizer: LatentQuantizer
    examples: Complex
    """A few parts [part, rx, row, tx] to trace and check an export with."""

    def half(self, role: Role, arrays: Arrays) -> Half:
        return self.encode if role == "encoder" else self.decode

    def exported(self, spec: Spec) -> Learned:
        """The same model with the modules' present weights in ONNX graphs, checked to give the same values."""
        frame = stored = frame_of(spec)
        if not frame.layout.is_real:
            axes, shape = frame.layout.options.axes, frame.layout.shape
            layout = frame.layout.changed(input_axes=[*axes, "reim"], input_shape=(*shape, 2))
            stored = replace(frame, layout=layout)
        latents = frame.latents(self.encode, self.examples)
        sent = self.quantizer.values(self.quantizer.indices(latents))
        encoder = Graph(self.encode.to_onnx(frame.layout.to_inputs(self.examples[: frame.batch])), "encoder")
        decoder = Graph(self.decode.to_onnx(sent[: frame.batch].astype(np.float32)), "decoder")
        parts = frame.reconstructed(self.decode, sent)
        for ours, theirs in (
            (stored.latents(encoder, self.examples), latents),
            (stored.reconstructed(decoder, sent), parts),
        ):
            # A value on one of the encoder's own thresholds may fall either way.
            if np.mean(np.abs(ours - theirs) > _AGREEMENT * np.abs(theirs).max()) > 0.02:
                raise ModelError("PyTorch's export to ONNX does not give what the modules give, so it was not saved")
        return learned(ONNX, stored, spec.subcarriers, self.quantizer, encoder.content, decoder.content)


def learned(name: str, frame: Frame, subcarriers: int, quantizer: LatentQuantizer, *graphs: bytes) -> Learned:
    """The two halves of a model. `graphs` are the encoder's and the decoder's, if the pair is ONNX."""
    layout = frame.layout
    settings = {
        "format": FORMAT,
        "values": len(quantizer.centre),
        "bits": quantizer.bits,
        "layout": layout.options.model_dump(mode="json", exclude_defaults=True),
        "rx": layout.rx,
        "level": frame.level or 0,
        "batch": frame.batch,
    }
    target: Literal["precoder", "channel"] = "precoder" if layout.options.is_directions else "channel"
    spec = Spec(name, subcarriers, layout.tx, target, settings, frame.subband_rows)
    encoder, decoder = [{"graph": np.frombuffer(graph, np.uint8)} for graph in graphs] or [{}, {}]
    return Learned(spec, {**quantizer.arrays(), **encoder}, {**quantizer.arrays(), **decoder})


def frame_of(spec: Spec) -> Frame:
    """The inverse of `learned`, checked, since the settings come from a file."""
    if spec.settings.get("format") != FORMAT:
        raise ModelError(f"the model has format {spec.settings.get('format')!r:.20}: upgrade mlcf-link")
    try:
        options = InputOptions.model_validate(spec.settings.get("layout"))
        rows = ceil_div(spec.subcarriers, spec.subband_rows) if options.is_directions else spec.subcarriers
        layout = Layout(
            options, rows, spec.tx or 0, require_setting(spec, "rx", 1, MAX_RX if "rx" in options.axes else 1)
        )
    except ValidationError as error:
        raise ModelError(f"the model's layout cannot be read: {describe_errors(error.errors())}") from error
    except SettingsError as error:
        raise ModelError(f"the model's layout cannot be read: {error}") from error
    if options.is_directions != (spec.target == "precoder"):
        raise ModelError("the model's layout does not fit its target")
    level = require_setting(spec, "level", 0, 0 if options.is_directions else 1e38, whole=False)
    return Frame(layout, spec.subband_rows, level or None, require_setting(spec, "batch", 1, BATCH))
