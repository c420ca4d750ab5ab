"""What MLCF and PCA share: each antenna's column [Re; Im] is mapped to d values, alone, and quantized alike."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import ClassVar

import numpy as np
from pydantic import Field

from common.codecs.base import Arrays, Codec, Coded, Decoder, Encoder, Spec, StepDecoder, StepEncoder, require_array
from common.codecs.bits import without_spare_byte
from common.codecs.options import MAX_BITS, CodecOptions, FeedbackRate, Ratio, TrainSettings
from common.codecs.points import Entry, Skipped, Trials
from common.codecs.shared import analog, quantizer
from common.core.errors import ModelError, SettingsError
from common.core.types import Complex, Real, Shape, ceil_div
from common.mimo.metrics import snapshot_rms

DEFAULT_BITS = 4
DEFAULT_SAMPLES = 4000

Transform = Callable[[Real], Real]


class ColumnOptions(CodecOptions):
    """The options that all codecs of antenna columns have."""

    ratio: Ratio = Field(1 / 16, description="the compression ratio, as a fraction such as 1/16")
    samples: int | None = Field(
        None, ge=2, le=200_000, description=f"N, the antenna columns to learn from (default {DEFAULT_SAMPLES})"
    )


def to_columns(channel: Complex) -> Real:
    """[..., subcarrier, tx] to one row [Re, Im] for each antenna: the paper's equation (5), transposed."""
    antennas = np.swapaxes(channel, -1, -2).reshape(-1, channel.shape[-2])
    columns = np.empty((len(antennas), 2, antennas.shape[1]))
    columns[:, 0], columns[:, 1] = antennas.real, antennas.imag
    return columns.reshape(len(antennas), -1)


def from_columns(columns: Real, shape: Shape) -> Complex:
    """The inverse of `to_columns`: rows [rx x tx, 2 N_f] to one snapshot of `shape` [rx, subcarrier, tx]."""
    rx, subcarriers, tx = shape
    parts = columns.reshape(rx, tx, 2, subcarriers).transpose(2, 0, 3, 1)
    channel = np.empty(shape, np.complex128)
    channel.real, channel.imag = parts[0], parts[1]
    return channel


def draw_columns(data: Complex, count: int, rng: np.random.Generator) -> Real:
    """Up to `count` antenna columns of `data`, in random order."""
    snapshots, rx, _, tx = data.shape
    chosen = rng.permutation(snapshots * rx * tx)[:count]
    snapshot, receiver, antenna = np.unravel_index(chosen, (snapshots, rx, tx))
    return to_columns(data[snapshot, receiver, :, antenna][..., None])


def choose_dimension(ratio: float, subcarriers: int) -> tuple[int, list[str]]:
    """d = ratio x 2 N_f, and a note if it had to be rounded."""
    exact = ratio * 2 * subcarriers
    dimension = max(1, math.floor(exact + 0.5))
    if math.isclose(dimension, exact):
        return dimension, []
    actual = 2 * subcarriers / dimension
    return dimension, [f"The ratio gives d = {exact:.4g}, rounded to d = {dimension}: a ratio of 1/{actual:.4g}."]


def principal_axes(samples: Real, dimension: int) -> tuple[Real, Real]:
    """The mean, and the `dimension` directions of most variance as columns."""
    mean = samples.mean(axis=0)
    centred = samples - mean
    if dimension <= len(samples) < samples.shape[1]:
        return mean, np.linalg.svd(centred, full_matrices=False).Vh[:dimension].T
    return mean, np.linalg.eigh(centred.T @ centred).eigenvectors[:, : -dimension - 1 : -1]


def spread_of(embedded: Real) -> Real:
    """Each coordinate's root mean square: the unit of the quantizer's ranges."""
    return np.asarray(np.maximum(np.sqrt(np.mean(embedded**2, axis=0)), 1e-9), np.float32)


def require_floats(arrays: Arrays, name: str, shape: tuple[int | None, ...]) -> Real:
    """`require_array` for an array that is stored as float32. It is given as float64."""
    array = require_array(arrays, name, shape)
    if array.dtype != np.float32:
        raise ModelError(f"the model's array '{name}' must be float32, not {array.dtype}")
    return np.array(array, np.float64, order="C")


def bits_per_value(rate: FeedbackRate, columns: int, dimension: int) -> quantizer.Bits:
    """A budget is met with the most bits a value that fit in it."""
    if rate.budget is None:
        assert rate.bits != "analog"
        return rate.bits or DEFAULT_BITS
    for bits in range(MAX_BITS, 0, -1):
        if quantizer.payload_bits(columns, dimension, bits) <= rate.budget:
            return bits
    raise SettingsError(
        f"this model needs {quantizer.payload_bits(columns, dimension, 1)} bits at 1 bit a value, more than the budget "
        f"of {rate.budget}: raise the budget, train with a smaller ratio, or use another codec"
    )


class ColumnEncoder(StepEncoder):
    """Sends the gain g = rms(H), and then the quantized `compress`(x / g) of each antenna's column x."""

    def __init__(self, compress: Transform, spread: Real, effect: Real | None = None) -> None:
        self._compress, self._spread, self._effect = compress, spread, spread if effect is None else effect

    def step(self, channel: Complex, rate: FeedbackRate, state: bytes | None) -> Coded:
        columns = to_columns(channel)
        if rate.bits == "analog":
            code, gain = analog.quantize_gain(snapshot_rms(channel))
            values = self._compress(columns / (gain or 1))
            payload = analog.pack(code, values, self._spread, self._effect)
            return Coded(payload, analog.DIGITAL_BITS, None, symbols=analog.symbol_count(*values.shape))
        bits = bits_per_value(rate, len(columns), len(self._spread))
        field, gain = quantizer.quantize_gain(snapshot_rms(channel))
        columns /= gain or 1
        payload = field + quantizer.pack_values(self._compress(columns), self._spread, bits)
        return Coded(payload, quantizer.payload_bits(len(columns), len(self._spread), bits), None)


class ColumnDecoder(StepDecoder):
    """Gives g `reconstruct`(y) for each antenna's dequantized values y."""

    takes_spare_byte = True

    def __init__(
        self, reconstruct: Transform, spread: Real, effect: Real | None = None, noise_power: float = 0
    ) -> None:
        self._effect = spread if effect is None else effect
        self._reconstruct, self._spread, self._noise_power = reconstruct, spread, noise_power

    def at_snr(self, snr_db: float) -> StepDecoder:
        return ColumnDecoder(self._reconstruct, self._spread, self._effect, 10 ** (-snr_db / 10))

    def step(self, payload: bytes, shape: Shape, rate: FeedbackRate, state: bytes | None) -> Coded:
        columns = shape[0] * shape[2]
        if rate.bits == "analog":
            gain, values = analog.unpack(payload, columns, self._spread, self._effect, self._noise_power)
            channel = from_columns(self._reconstruct(values) * gain, shape)
            return Coded(payload, analog.DIGITAL_BITS, channel, symbols=analog.symbol_count(*values.shape))
        bits = bits_per_value(rate, columns, len(self._spread))
        size = quantizer.payload_bits(columns, len(self._spread), bits)
        values = quantizer.unpack_values(without_spare_byte(payload, size), columns, self._spread, bits)
        channel = from_columns(self._reconstruct(values) * quantizer.read_gain(payload), shape)
        return Coded(payload, size, channel)

    def payload_bits(self, payload: bytes, shape: Shape, rate: FeedbackRate) -> int:
        columns, dimension = shape[0] * shape[2], len(self._spread)
        if rate.bits == "analog":
            return analog.DIGITAL_BITS
        return quantizer.payload_bits(columns, dimension, bits_per_value(rate, columns, dimension))


class ColumnCodec(Codec):
    """A codec that is a pair of maps between rows of 2 N_f and of d values.

    Both halves hold `spread` [d]. If the map does not keep lengths, they also hold the `effect` [d] of `analog.py`.
    """

    Options: ClassVar[type[CodecOptions]] = ColumnOptions
    searched = ("ratio",)
    targets = ("channel",)
    sends_floats = True
    sends_symbols = True

    @abstractmethod
    def compression(self, spec: Spec, arrays: Arrays, dimension: int) -> Transform: ...

    @abstractmethod
    def reconstruction(self, spec: Spec, arrays: Arrays, dimension: int) -> Transform: ...

    def encoder(self, spec: Spec, arrays: Arrays) -> Encoder:
        spread = _require_spread(arrays)
        return ColumnEncoder(self.compression(spec, arrays, len(spread)), spread, _effect(arrays, spread))

    def decoder(self, spec: Spec, arrays: Arrays) -> Decoder:
        spread = _require_spread(arrays)
        return ColumnDecoder(self.reconstruction(spec, arrays, len(spread)), spread, _effect(arrays, spread))

    def resolve_rate(self, rate: FeedbackRate) -> FeedbackRate:
        return FeedbackRate(bits=DEFAULT_BITS) if rate.bits is None and rate.budget is None else rate

    def snapshots_wanted(self, options: TrainSettings, shape: Shape) -> int:
        # Columns of one snapshot resemble each other, so take only a few from each.
        return ceil_div(options.own(ColumnOptions).samples or DEFAULT_SAMPLES, min(4, shape[0] * shape[2]))

    def operating_points(self, trials: Trials, budgets: Sequence[int]) -> Iterator[Entry | Skipped]:
        return trials.column_points(budgets)


def _require_spread(arrays: Arrays) -> Real:
    spread = require_floats(arrays, "spread", (None,))
    if spread.min() <= 0:
        raise ModelError("the model's array 'spread' must be positive")
    return spread


def _effect(arrays: Arrays, spread: Real) -> Real:
    effect = require_floats(arrays, "effect", spread.shape) if "effect" in arrays else spread
    if effect.min() <= 0:
        raise ModelError("the model's array 'effect' must be positive")
    return effect
