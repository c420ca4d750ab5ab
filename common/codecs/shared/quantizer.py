"""The payload of the per-column codecs: a gain, then float values or ranges and uniformly quantized values.

    gain     16 bits   0: the channel is zero. Else the gain is 2^((code - 32768) / 256)
    ranges   8 bits each, quantized payloads only: 5 bits of half-width, then 3 bits of centre
    values   `bits` each or big-endian float32, column by column

Values are taken relative to their coordinate's spread in training. Each coordinate has its own range in each report,
but with fewer than 8 columns that would cost more than it gains, and all share one.
"""

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from common.codecs.bits import byte_length, require_length
from common.core.errors import DataError, ReportError
from common.core.jit import in_place, inner
from common.core.types import Real

Bits = int | Literal["float"]

_GAIN_BYTES = 2
_GAIN_STEPS, _GAIN_MIDDLE = 256, 32768
_OWN_RANGE_COLUMNS = 8
# Fine steps where reports usually fall, then coarse ones so that unfamiliar channels are not clipped.
_HALF_WIDTHS = 2.0 ** np.concatenate([np.arange(-3, 3, 0.25), np.arange(3, 11)])
_CENTRES = (np.arange(8) - 3.5) / 4
"""In half-widths."""


def payload_bits(columns: int, dimension: int, bits: Bits) -> int:
    """16 + 8 ranges + bits x columns x dimension. Float values take 32 bits each, and no ranges."""
    if bits == "float":
        return 8 * _GAIN_BYTES + 32 * columns * dimension
    return 8 * (_GAIN_BYTES + _range_count(columns, dimension)) + bits * columns * dimension


def quantize_gain(gain: float) -> tuple[bytes, float]:
    """The gain's field and the value that the decoder will read. Dividing by that value leaves no gain error."""
    code = round(_GAIN_STEPS * math.log2(gain)) + _GAIN_MIDDLE if gain else 0
    if gain and not 0 < code < 2 * _GAIN_MIDDLE:
        raise DataError(f"the channel's magnitude is {gain:.1e}; scale it to between 1e-38 and 1e38")
    field = code.to_bytes(_GAIN_BYTES)
    return field, read_gain(field)


def read_gain(payload: bytes) -> float:
    """The gain 2^((code - 32768) / 256) from the first two bytes, or 0 for the code 0."""
    code = int.from_bytes(payload[:_GAIN_BYTES])
    return math.exp2((code - _GAIN_MIDDLE) / _GAIN_STEPS) if code else 0.0


def pack_values(values: Real, spread: Real, bits: Bits) -> bytes:
    """Everything after the gain, for `values` [column, dimension] and their `spread` [dimension]."""
    if bits == "float":
        return values.astype(">f4").tobytes()
    packed = np.zeros(byte_length(payload_bits(len(values), len(spread), bits)) - _GAIN_BYTES, np.uint8)
    scaled = np.ascontiguousarray(values / spread)
    _quantize(scaled, np.ascontiguousarray(scaled.T).reshape(_range_count(*scaled.shape), -1), bits, packed)
    return packed.tobytes()


def unpack_values(payload: bytes, columns: int, spread: Real, bits: Bits) -> Real:
    """The values [column, dimension] of a whole payload."""
    require_length(payload, payload_bits(columns, len(spread), bits))
    if bits == "float":
        floats = np.frombuffer(payload, ">f4", offset=_GAIN_BYTES)
        if not np.isfinite(floats).all():
            raise ReportError("the payload holds NaN or infinity")
        return floats.astype(np.float64).reshape(columns, len(spread))
    packed = np.frombuffer(payload, np.uint8, offset=_GAIN_BYTES)
    values = np.empty((columns, len(spread)))
    _dequantize(packed, bits, _range_count(columns, len(spread)), spread, values)
    return values


def _range_count(columns: int, dimension: int) -> int:
    return dimension if columns >= _OWN_RANGE_COLUMNS else 1


@inner
def _grid(code: int, levels: int) -> tuple[float, float]:
    """The lower edge and the step of a range."""
    half_width = _HALF_WIDTHS[code >> 3]
    return (_CENTRES[code & 7] - 1) * half_width, 2 * half_width / levels


@inner
def _best_range(values: Real, levels: int) -> int:
    """For each centre, shrink the range from the one that holds every value for as long as the error falls."""
    least = most = values[0]
    for value in values:
        least, most = min(least, value), max(most, value)
    best, best_error = 0, np.inf
    for centre in range(8):
        needed = max(most / (_CENTRES[centre] + 1), least / (_CENTRES[centre] - 1))
        width = 0
        while width < 31 and _HALF_WIDTHS[width] < needed:
            width += 1
        previous = np.inf
        for code in range(8 * width + centre, -1, -8):
            low, step = _grid(code, levels)
            error = 0.0
            for i in range(len(values)):
                position = (values[i] - low) * (1 / step)
                miss = position - 0.5 - min(max(np.floor(position), 0.0), levels - 1.0)
                error += miss * miss
            error *= step * step
            if error < best_error:
                best, best_error = code, error
            if not error < previous:
                break
            previous = error
    return best


@in_place
def _quantize(values: Real, groups: Real, bits: int, packed: NDArray[Any]) -> None:
    """level = clip(floor((value - low) / step), 0, 2^bits - 1), packed after the codes of the ranges."""
    levels, ranges = 1 << bits, len(groups)
    for group in range(ranges):
        packed[group] = _best_range(groups[group], levels)
    position, held, count = ranges, 0, 0
    for column in range(values.shape[0]):
        for axis in range(values.shape[1]):
            low, step = _grid(packed[min(axis, ranges - 1)], levels)
            level = int(min(max((values[column, axis] - low) / step, 0.0), levels - 1.0))
            held, count = (held << bits | level) & 0xFFFFFFFF, count + bits
            while count >= 8:
                count -= 8
                packed[position] = held >> count & 255
                position += 1
    if count:
        packed[position] = held << (8 - count) & 255


@in_place
def _dequantize(packed: NDArray[Any], bits: int, ranges: int, spread: Real, values: Real) -> None:
    """value = (low + (level + 1/2) step) spread"""
    levels = 1 << bits
    position, held, count = ranges, 0, 0
    for column in range(len(values)):
        for axis in range(len(spread)):
            while count < bits:
                held, count = (held << 8 | packed[position]) & 0xFFFFFFFF, count + 8
                position += 1
            count -= bits
            low, step = _grid(packed[min(axis, ranges - 1)], levels)
            values[column, axis] = (low + ((held >> count & (levels - 1)) + 0.5) * step) * spread[axis]
