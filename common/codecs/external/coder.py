"""The two ends of the link around a user's pair.

A payload is the gain in 16 bits, if there is one, and then the latent of each layer or rx antenna in turn.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from common.codecs.base import Coded, StepDecoder, StepEncoder
from common.codecs.bits import own_bytes
from common.codecs.external.layout import Array, Layout
from common.codecs.external.quantizer import MAX_LATENT, LatentQuantizer
from common.codecs.options import FeedbackRate
from common.codecs.shared.quantizer import quantize_gain, read_gain
from common.core.errors import DataError, ModelError, ReportError
from common.core.types import Complex, Real, Shape
from common.mimo.eigen import strongest_layers
from common.mimo.layers import Directions
from common.mimo.metrics import snapshot_rms

Half = Callable[[Array], Array]
"""A user's encoder or decoder, on a batch. It raises `ModelError` if that fails."""

BATCH = 64
_GAIN_BYTES = 2


@dataclass(frozen=True)
class Frame:
    """All that stands around a pair. Channels reach it at the root mean element power `level`, unless that is None."""

    layout: Layout
    subband_rows: int
    level: float | None = None
    batch: int = BATCH

    def parts(self, channels: Complex, layers: int) -> tuple[Complex, list[bytes]]:
        """What the pair codes in turn, [snapshot, turn, rx, row, tx], and each snapshot's field for the gain."""
        layout, fields = self.layout, [b""] * len(channels)
        if layout.options.is_directions:
            return strongest_layers(channels, layers, self.subband_rows)[0][:, :, None], fields
        if self.level:
            gains = [quantize_gain(snapshot_rms(channel)) for channel in channels]
            fields = [field for field, _ in gains]
            channels = channels * np.array([self.level / (gain or 1) for _, gain in gains])[:, None, None, None]
        return channels.reshape(len(channels), self.turns(channels.shape[1], layers), *self.part_shape), fields

    @property
    def part_shape(self) -> Shape:
        return self.layout.rx, self.layout.rows, self.layout.tx

    def turns(self, rx: int, layers: int) -> int:
        """The latents in one report."""
        options = self.layout.options
        if "rx" in options.axes and rx != self.layout.rx:
            raise DataError(f"the model takes {self.layout.rx} rx antennas at once, but the CSI has {rx}")
        return layers if options.is_directions else rx // self.layout.rx

    def latents(self, encode: Half, parts: Complex) -> Real:
        """[..., value] for `parts` [..., rx, row, tx]."""
        flat, found = parts.reshape(-1, *self.part_shape), []
        for start in range(0, len(flat), self.batch):
            inputs = self.layout.to_inputs(flat[start : start + self.batch])
            found.append(latents := encode(inputs))
            is_plain = latents.ndim == 2 and len(latents) == len(inputs) and not np.iscomplexobj(latents)
            if not (is_plain and 0 < latents.shape[1] <= MAX_LATENT and latents.shape[1] == found[0].shape[1]):
                raise ModelError(
                    f"for {inputs.dtype} {list(inputs.shape)} the encoder gave {latents.dtype} {list(latents.shape)}, "
                    f"but a latent is real [batch, n], with one n of at most {MAX_LATENT}"
                )
        latents = np.concatenate(found, dtype=np.float64)
        if not (is_finite := np.isfinite(latents).all(axis=1)).all():
            if flat[~is_finite].any():
                raise ModelError("the encoder gave NaN or infinity")
            latents[~is_finite] = 0  # a layer that the channel lacks is zero, and a network may divide by its length
        return latents.reshape(*parts.shape[:-3], -1)

    def reconstructed(self, decode: Half, latents: Real) -> Complex:
        """[..., rx, row, tx] for `latents` [..., value]."""
        flat = latents.reshape(-1, latents.shape[-1]).astype(np.float32)
        batches = (flat[start : start + self.batch] for start in range(0, len(flat), self.batch))
        parts = np.concatenate([self.layout.from_outputs(decode(each), len(each)) for each in batches])
        return parts.reshape(*latents.shape[:-1], *self.part_shape)


class PairEncoder(StepEncoder):
    def __init__(self, frame: Frame, quantizer: LatentQuantizer, encode: Half) -> None:
        self._frame, self._quantizer, self._encode = frame, quantizer, encode

    def step(self, channel: Complex, rate: FeedbackRate, state: bytes | None) -> Coded:
        return self.encode_many(channel[None], rate)[0]

    def encode_many(self, channels: Complex, rate: FeedbackRate) -> list[Coded]:
        frame, quantizer = self._frame, self._quantizer
        parts, fields = frame.parts(channels, rate.layers)
        latents = frame.latents(self._encode, parts)
        if latents.shape[-1] != len(quantizer.centre):
            raise ModelError(f"the encoder gave {latents.shape[-1]} values, but the model has {len(quantizer.centre)}")
        if len(parts) > 1 and frame.batch > 1:  # a network rounds differently in a batch, and a report's bytes must not
            for place in np.flatnonzero(quantizer.borderline(latents).any(axis=1)):
                latents[place] = frame.latents(self._encode, parts[place])
        digits = quantizer.indices(latents)[..., None] >> np.arange(quantizer.bits)[::-1] & 1
        packed = np.packbits(digits.reshape(len(parts), -1), axis=1)
        bits = 8 * len(fields[0]) + digits[0].size
        # The UE has no decoder, and so takes its own eigenvectors for what the BS will know.
        is_directions = frame.layout.options.is_directions
        return [
            Coded(field + values.tobytes(), bits, Directions(own[:, 0]) if is_directions else None)
            for field, values, own in zip(fields, packed, parts, strict=True)
        ]


class PairDecoder(StepDecoder):
    takes_spare_byte = True

    def __init__(self, frame: Frame, quantizer: LatentQuantizer, decode: Half) -> None:
        self._frame, self._quantizer, self._decode = frame, quantizer, decode
        self.subband_rows = frame.subband_rows

    def step(self, payload: bytes, shape: Shape, rate: FeedbackRate, state: bytes | None) -> Coded:
        return self.decode_many([payload], shape, rate)[0]

    def decode_many(self, payloads: Sequence[bytes], shape: Shape, rate: FeedbackRate) -> list[Coded]:
        frame, quantizer = self._frame, self._quantizer
        first, turns = _GAIN_BYTES * bool(frame.level), frame.turns(shape[0], rate.layers)
        count = turns * len(quantizer.centre) * quantizer.bits
        bits = 8 * first + count
        packed = np.frombuffer(b"".join(own_bytes(payload, bits)[first:] for payload in payloads), np.uint8)
        digits = np.unpackbits(packed.reshape(len(payloads), -1), axis=1, count=count)
        indices = digits.reshape(len(payloads), turns, -1, quantizer.bits) @ (1 << np.arange(quantizer.bits)[::-1])
        if not np.isfinite(latents := quantizer.values(indices)).all():
            raise ReportError("the payload holds NaN or infinity")
        try:
            parts = frame.reconstructed(self._decode, latents)
        except ModelError as error:
            raise ReportError(error.message) from error
        return [
            Coded(payload, bits, self._conveyed(own, payload, shape))
            for payload, own in zip(payloads, parts, strict=True)
        ]

    def _conveyed(self, parts: Complex, payload: bytes, shape: Shape) -> Complex | Directions:
        if self._frame.layout.options.is_directions:
            return Directions(parts[:, 0])
        level = self._frame.level
        return np.asarray(parts.reshape(shape) * (read_gain(payload) / level if level else 1))
