"""The analog payload of the per-column codecs: a gain and a level as bits, then the values as symbols.

    gain     10 bits   0: the channel is zero. Else the gain is 2^((code - 512) / 8)
    level     6 bits   s = 2^((code - 32) / 16), the least at which the symbols' mean power is at most 1
    symbols  two values each, column by column

A coordinate that moves a column by a, in the root mean square, gets the share p = a / mean(a) of the power. That gives
the least squared error at a high SNR. With its spread σ, its value y is sent as y √(p / 2) / (s σ).
"""

import math

import numpy as np

from common.codecs.bits import split_symbols, symbol_bytes
from common.core.errors import DataError
from common.core.types import Real, ceil_div

DIGITAL_BITS = 16
_GAIN_STEPS, _GAIN_MIDDLE = 8, 512
_LEVEL_STEPS, _LEVEL_MIDDLE, _LEVELS = 16, 32, 64


def symbol_count(columns: int, dimension: int) -> int:
    return ceil_div(columns * dimension, 2)


def effect_of(embedded: Real, samples: Real) -> Real:
    """a: how far each coordinate of `embedded` moves its `samples` in a linear fit. For principal axes, it is σ."""
    slopes = np.linalg.lstsq(embedded - embedded.mean(axis=0), samples)[0]
    effect = np.linalg.norm(slopes, axis=1) * np.sqrt(np.mean(embedded**2, axis=0))
    return np.asarray(np.maximum(effect, 1e-3 * effect.max() or 1))


def quantize_gain(gain: float) -> tuple[int, float]:
    """The gain's code and the value that the decoder will read. Dividing by that value leaves no gain error."""
    code = round(_GAIN_STEPS * math.log2(gain)) + _GAIN_MIDDLE if gain else 0
    if gain and not 0 < code < 2 * _GAIN_MIDDLE:
        raise DataError(f"the channel's magnitude is {gain:.1e}; for analog reports scale it to between 1e-19 and 1e19")
    return code, _gain(code)


def pack(gain_code: int, values: Real, spread: Real, effect: Real) -> bytes:
    """The payload for `values` [column, dimension] with their `spread` σ and `effect` a, both [dimension]."""
    parts = values * np.sqrt(effect / effect.mean() / 2) / spread
    amplitude = math.sqrt(np.sum(parts**2) / symbol_count(*values.shape))
    code = min(math.ceil(_LEVEL_STEPS * math.log2(max(amplitude, _level(0)))) + _LEVEL_MIDDLE, _LEVELS - 1)
    # Values beyond the highest level arrive too small, and still have no more power.
    return (gain_code * _LEVELS + code).to_bytes(2) + symbol_bytes(parts / max(_level(code), amplitude))


def unpack(payload: bytes, columns: int, spread: Real, effect: Real, noise_power: float) -> tuple[float, Real]:
    """The gain, and the linear MMSE estimate of the values [column, dimension]: p / (p + N) of what has arrived."""
    digital, parts = split_symbols(payload, DIGITAL_BITS, symbol_count(columns, len(spread)))
    gain_code, code = divmod(int.from_bytes(digital), _LEVELS)
    shares = effect / effect.mean()
    arrived = parts[: columns * len(spread)].reshape(columns, -1) * _level(code) * spread / np.sqrt(shares / 2)
    return _gain(gain_code), arrived * shares / (shares + noise_power)


def _gain(code: int) -> float:
    return math.exp2((code - _GAIN_MIDDLE) / _GAIN_STEPS) if code else 0.0


def _level(code: int) -> float:
    return math.exp2((code - _LEVEL_MIDDLE) / _LEVEL_STEPS)
