"""The two ends of the link around a user's pair, or around one pair for each layer or rank.

A payload is the gain in 16 bits, if there is one, and then the latents of all layers or rx antennas as `Digits`. An
analog one has them as symbols with a mean power of 1.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from common.codecs.base import Coded, StepDecoder, StepEncoder
from common.codecs.bits import own_bytes, split_symbols, symbol_bytes
from common.codecs.external.digits import Digits
from common.codecs.external.layout import Array, Layout
from common.codecs.external.options import MAX_LATENT, Per
from common.codecs.external.quantizer import LatentCoding
from common.codecs.external.recurrence import States
from common.codecs.options import FeedbackRate
from common.codecs.shared.quantizer import quantize_gain, read_gain
from common.core.errors import DataError, ModelError, ReportError, SettingsError
from common.core.types import Complex, Integers, Real, Shape
from common.mimo.eigen import strongest_layers
from common.mimo.layers import Directions
from common.mimo.metrics import snapshot_rms

Half = Callable[[Array], Array]
"""A user's encoder or decoder, on a batch. It raises `ModelError` if that fails. A recurrent one starts afresh."""

BATCH = 64
_GAIN_BYTES = 2


@dataclass(frozen=True)
class Frame:
    """All that stands around a pair. Channels reach it at the root mean element power `level`, unless that is None."""

    layout: Layout
    subband_rows: int
    level: float | None = None
    batch: int = BATCH
    latent_shape: tuple[int, ...] | None = None
    """After the batch, if it is not flat."""
    discrete: bool = False
    """Whether the decoder gets int64, and not float32."""
    sizes: tuple[int, ...] = ()
    """The lengths that a flattened latent may be cut to, in ascending order. The decoder gets `fill` for the rest."""
    fill: float = 0
    recurrent: bool = False
    per: Per | None = None
    analog: bool = False

    def parts(self, channels: Complex, layers: int) -> tuple[Complex, list[bytes]]:
        """What the pair codes in turn, [snapshot, turn, rx, row, tx], and each snapshot's field for the gain."""
        fields, turns = [b""] * len(channels), self.turns(channels.shape[1], layers)
        if self.layout.options.is_directions:
            channels = strongest_layers(channels, layers, self.subband_rows)[0]
        elif self.level:
            gains = [quantize_gain(snapshot_rms(channel)) for channel in channels]
            fields = [field for field, _ in gains]
            channels = channels * np.array([self.level / (gain or 1) for _, gain in gains])[:, None, None, None]
        return channels.reshape(len(channels), turns, *self.part_shape), fields

    @property
    def part_shape(self) -> Shape:
        return self.layout.rx, self.layout.rows, self.layout.tx

    def turns(self, rx: int, layers: int) -> int:
        """The latents in one report."""
        options = self.layout.options
        if "rx" in options.axes and rx != self.layout.rx:
            raise DataError(f"the model takes {self.layout.rx} rx antennas at once, but the CSI has {rx}")
        return (layers if options.is_directions else rx) // self.layout.rx

    def latents(self, encode: Half, parts: Complex) -> Real:
        """[..., value] for `parts` [..., rx, row, tx]."""
        flat = parts.reshape(-1, *self.part_shape)
        found: list[Array] = []
        for start in range(0, len(flat), self.batch):
            inputs = self.layout.to_inputs(flat[start : start + self.batch])
            latents = encode(inputs)
            count = latents.size // len(inputs)
            is_plain = latents.shape[:1] == (len(inputs),) and not np.iscomplexobj(latents)
            if not (is_plain and 0 < count <= MAX_LATENT and all(count == each.shape[1] for each in found[:1])):
                raise ModelError(
                    f"for {inputs.dtype} {list(inputs.shape)} the encoder gave {latents.dtype} {list(latents.shape)}, "
                    f"but a latent is real [batch, ...], with one shape of at most {MAX_LATENT} values"
                )
            found.append(latents.reshape(len(inputs), count))
        latents = np.concatenate(found, dtype=np.float64)
        if not (is_finite := np.isfinite(latents).all(axis=1)).all():
            if flat[~is_finite].any():
                raise ModelError("the encoder gave NaN or infinity")
            latents[~is_finite] = 0  # a layer that the channel lacks is zero, and a network may divide by its length
        return latents.reshape(*parts.shape[:-3], -1)

    def decoder_inputs(self, latents: Real) -> Array:
        """[batch, ...] as the decoder takes `latents` [..., value]."""
        shape = latents.shape[-1:] if self.latent_shape is None else self.latent_shape
        flat = latents.reshape(-1, *shape)
        return np.rint(flat).astype(np.int64) if self.discrete else flat.astype(np.float32)

    def reconstructed(self, decode: Half, latents: Real) -> Complex:
        """[..., rx, row, tx] for `latents` [..., value]."""
        flat = self.decoder_inputs(latents)
        batches = (flat[start : start + self.batch] for start in range(0, len(flat), self.batch))
        parts = np.concatenate([self.layout.from_outputs(decode(each), len(each)) for each in batches])
        return parts.reshape(*latents.shape[:-1], *self.part_shape)


class Share(NamedTuple):
    """The `turns` of a report that one `pair` codes, each with the first `length` values of its latent."""

    pair: int
    turns: range
    length: int


class Form(NamedTuple):
    """What one kind of report holds after the `gain_bytes`."""

    shares: list[Share]
    digits: Digits
    gain_bytes: int
    symbols: int = 0
    """If the latents are analog. Their indices are then the bits of a float32."""

    @property
    def bits(self) -> int:
        return 8 * self.gain_bytes + (0 if self.symbols else self.digits.bits)

    def packed(self, indices: Integers) -> list[bytes]:
        """All after the gain, for `indices` [report, value]."""
        if not self.symbols:
            return self.digits.packed(indices)
        latents = indices.astype(np.uint32).view(np.float32).astype(float)
        return [symbol_bytes(each / (np.sqrt(each @ each / self.symbols) or 1)) for each in latents]

    def unpacked(self, payload: bytes) -> Integers:
        """The indices [value] of a whole payload."""
        if not self.symbols:
            return self.digits.unpacked(own_bytes(payload, self.bits)[self.gain_bytes :])
        return split_symbols(payload, self.bits, self.symbols)[1].astype(np.float32).view(np.uint32).astype(np.int64)


def forms(frames: Sequence[Frame], radices: Sequence[Integers], rx: int, layers: int) -> list[Form]:
    """The reports that pairs with these `frames` and `radices` can make of such CSI, the smallest first."""
    first = frames[0]
    if first.per and layers > len(frames):
        raise SettingsError(f"the model has a pair for each {first.per} up to {len(frames)}, and none for {layers}")
    if first.per == "layer":
        turns = {layer: range(layer, layer + 1) for layer in range(layers)}
    else:
        pair = layers - 1 if first.per else 0
        turns = {pair: range(frames[pair].turns(rx, layers))}
    found = []
    for size in first.sizes or [MAX_LATENT]:
        shares = [Share(pair, own, min(size, len(radices[pair]))) for pair, own in turns.items()]
        digits = Digits(np.concatenate([np.tile(radices[pair][:length], len(own)) for pair, own, length in shares]))
        symbols = sum(len(own) * length for _, own, length in shares) // 2 if first.analog else 0
        found.append(Form(shares, digits, _GAIN_BYTES * bool(first.level), symbols))
    return found


def form_for(frames: Sequence[Frame], radices: Sequence[Integers], rx: int, rate: FeedbackRate) -> Form:
    """The largest of `forms` within the budget."""
    every = forms(frames, radices, rx, rate.layers)
    if not (fitting := [form for form in every if form.bits <= (rate.budget or form.bits)]):
        raise SettingsError(f"this model's smallest report of such CSI has {every[0].bits} bits, more than {rate}")
    return fitting[-1]


class End(NamedTuple):
    """One pair's encoder or decoder."""

    frame: Frame
    coding: LatentCoding
    half: Half


class _Coder:
    def __init__(self, frame: Frame, quantizer: LatentCoding, half: Half, others: Sequence[End]) -> None:
        self._frame, self._ends = frame, [End(frame, quantizer, half), *others]
        frames, radices = [end.frame for end in self._ends], [end.coding.radices for end in self._ends]
        self._form = lru_cache(maxsize=16)(partial(form_for, frames, radices))

    def _end(self, pair: int, states: States | None) -> End:
        end = self._ends[pair]
        return end._replace(half=states.continuing(pair, end.half)) if states else end


class PairEncoder(_Coder, StepEncoder):
    def __init__(self, frame: Frame, quantizer: LatentCoding, encode: Half, others: Sequence[End] = ()) -> None:
        super().__init__(frame, quantizer, encode, others)

    def step(self, channel: Complex, rate: FeedbackRate, state: bytes | None) -> Coded:
        return self._encoded(channel[None], rate, States(state) if self._frame.recurrent else None)[0]

    def encode_many(self, channels: Complex, rate: FeedbackRate) -> list[Coded]:
        return super().encode_many(channels, rate) if self._frame.recurrent else self._encoded(channels, rate, None)

    def _encoded(self, channels: Complex, rate: FeedbackRate, states: States | None) -> list[Coded]:
        form = self._form(channels.shape[1], rate)
        parts, fields = self._ends[form.shares[0].pair].frame.parts(channels, rate.layers)
        indices = [
            _indices(self._end(pair, states), parts[:, turns.start : turns.stop])[..., :length].reshape(len(parts), -1)
            for pair, turns, length in form.shares
        ]
        # The UE has no decoder, and so takes its own eigenvectors for what the BS will know.
        is_directions, state = self._frame.layout.options.is_directions, states.to_bytes() if states else None
        return [
            Coded(field + latents, form.bits, _directions(own) if is_directions else None, state, form.symbols)
            for field, latents, own in zip(fields, form.packed(np.hstack(indices)), parts, strict=True)
        ]


def _indices(end: End, parts: Complex) -> Integers:
    """[snapshot, turn, value]"""
    frame, coding, encode = end
    latents = frame.latents(encode, parts)
    if latents.shape[-1] != len(coding.radices):
        raise ModelError(f"the encoder gave {latents.shape[-1]} values, but the model has {len(coding.radices)}")
    if len(parts) > 1 and frame.batch > 1:  # a network rounds differently in a batch, and a report's bytes must not
        for place in np.flatnonzero(coding.borderline(latents).any(axis=1)):
            latents[place] = frame.latents(encode, parts[place])
    return coding.indices(latents)


def _directions(parts: Complex) -> Directions:
    return Directions(parts.reshape(-1, *parts.shape[2:]))


class PairDecoder(_Coder, StepDecoder):
    """It decodes each report alone. A network rounds differently in a batch, and what the BS knows must not."""

    takes_spare_byte = True

    def __init__(self, frame: Frame, quantizer: LatentCoding, decode: Half, others: Sequence[End] = ()) -> None:
        super().__init__(frame, quantizer, decode, others)
        self.subband_rows = frame.subband_rows

    def step(self, payload: bytes, shape: Shape, rate: FeedbackRate, state: bytes | None) -> Coded:
        form, level = self._form(shape[0], rate), self._frame.level
        indices = form.unpacked(payload)
        states, found = States(state) if self._frame.recurrent else None, []
        try:
            for pair, turns, length in form.shares:
                own, indices = indices[: len(turns) * length], indices[len(turns) * length :]
                found.append(_parts(self._end(pair, states), own.reshape(len(turns), length)))
            state = states.to_bytes() if states else None
        except ModelError as error:
            raise ReportError(error.message) from error
        parts = np.concatenate(found)
        if self._frame.layout.options.is_directions:
            return Coded(payload, form.bits, _directions(parts), state, form.symbols)
        channel = parts.reshape(shape) * (read_gain(payload) / level if level else 1)
        return Coded(payload, form.bits, channel, state, form.symbols)


def _parts(end: End, sent: Integers) -> Complex:
    """[turn, rx, row, tx] from the `sent` indices [turn, the first values]."""
    frame, coding, decode = end
    indices = np.zeros((len(sent), len(coding.radices)), np.int64)
    indices[:, : sent.shape[1]] = sent
    latents = coding.values(indices)
    latents[:, sent.shape[1] :] = frame.fill
    if not np.isfinite(latents).all():
        raise ReportError("the payload holds NaN or infinity")
    return require_finite(frame.reconstructed(decode, latents))


def require_finite(parts: Complex) -> Complex:
    if not np.isfinite(parts).all():
        raise ModelError("the decoder gave NaN or infinity for a finite latent")
    return parts
