"""The two ends of the link around a network: the gain, the delay cut and the quantizer."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from common.codecs.base import Coded, StepDecoder, StepEncoder
from common.codecs.bits import own_bytes
from common.codecs.neural.front_end import DelayCut
from common.codecs.neural.quantizer import Quantizer
from common.codecs.options import FeedbackRate
from common.codecs.shared.quantizer import quantize_gain, read_gain
from common.core.errors import ReportError, SettingsError
from common.core.types import Complex, Integers, Real, Shape
from common.mimo.metrics import rms

GAIN_BITS = 16
DEFAULT_BITS = 4
_FLOAT_BITS = 32


@dataclass(frozen=True, eq=False)
class _End:
    cut: DelayCut
    quantizer: Quantizer
    network: Callable[[Real], Real]
    """One half of the autoencoder, on a batch."""

    def widths(self, rx: int, rate: FeedbackRate) -> Integers:
        """The bits of each value of a codeword."""
        if rate.budget is None:
            bits = _FLOAT_BITS if rate.bits == "float" else rate.bits or DEFAULT_BITS
            return np.full(len(self.quantizer.centre), bits)
        if rate.budget < GAIN_BITS + rx:
            raise SettingsError(f"the gain and one bit for each UE antenna need a budget of {GAIN_BITS + rx} bits")
        return self.quantizer.share_out((rate.budget - GAIN_BITS) // rx)


class NetworkEncoder(_End, StepEncoder):
    """The payload is the gain of the snapshot, then a codeword for each UE antenna."""

    def step(self, channel: Complex, rate: FeedbackRate, state: bytes | None) -> Coded:
        widths = self.widths(len(channel), rate)
        field, gain = quantize_gain(float(rms(channel)))
        codewords = self.network(self.cut.to_images(channel / (gain or 1)))
        if not np.isfinite(codewords).all():
            raise ReportError("the model's encoder gives NaN or infinity for this channel")
        values = codewords.astype(">f4").tobytes() if rate.bits == "float" else self.quantizer.pack(codewords, widths)
        return Coded(field + values, GAIN_BITS + len(channel) * int(widths.sum()), None)


class NetworkDecoder(_End, StepDecoder):
    """The decoder that goes with a `NetworkEncoder`."""

    takes_spare_byte = True

    def step(self, payload: bytes, shape: Shape, rate: FeedbackRate, state: bytes | None) -> Coded:
        bits = self.payload_bits(payload, shape, rate)
        rx, packed = shape[0], own_bytes(payload, bits)[GAIN_BITS // 8 :]
        if rate.bits == "float":
            codewords: Real = np.frombuffer(packed, ">f4").reshape(rx, -1)
        else:
            codewords = self.quantizer.unpack(packed, rx, self.widths(rx, rate))
        if not (np.isfinite(codewords).all() and np.isfinite(images := self.network(codewords)).all()):
            raise ReportError("the payload decodes to NaN or infinity")
        return Coded(payload, bits, self.cut.to_channels(images) * read_gain(payload))

    def payload_bits(self, payload: bytes, shape: Shape, rate: FeedbackRate) -> int:
        return GAIN_BITS + shape[0] * int(self.widths(shape[0], rate).sum())
