"""The payload: a 16-bit logarithmic gain, then each latent value from -1 to 1, quantized uniformly."""

import math

import numpy as np

from common import DataError, ReportError
from common.types import Real

_GAIN_BYTES = 2
_GAIN_STEPS, _GAIN_MIDDLE = 256, 2**15


def payload_bits(values: int, bits: int) -> int:
    return 8 * _GAIN_BYTES + values * bits


def pack(gain: float, latent: Real, bits: int) -> bytes:
    """The gain's code 0 stands for a channel that is zero."""
    code = round(_GAIN_STEPS * math.log2(gain)) + _GAIN_MIDDLE if gain else 0
    if gain and not 0 < code < 2 * _GAIN_MIDDLE:
        raise DataError(f"the channel's magnitude is {gain:.1e}; scale it to between 1e-38 and 1e38")
    levels = np.clip((latent.ravel() + 1) / 2 * 2**bits, 0, 2**bits - 1).astype(np.uint8)
    digits = np.unpackbits(levels[:, None], axis=1)[:, -bits:]
    return code.to_bytes(_GAIN_BYTES) + np.packbits(digits).tobytes()


def unpack(payload: bytes, values: int, bits: int) -> tuple[float, Real]:
    length = math.ceil(payload_bits(values, bits) / 8)
    if len(payload) != length:
        raise ReportError(f"the payload has {len(payload)} bytes, but this model and bit setting need {length}")
    code = int.from_bytes(payload[:_GAIN_BYTES])
    digits = np.unpackbits(np.frombuffer(payload, np.uint8, offset=_GAIN_BYTES), count=values * bits)
    levels = digits.reshape(values, bits) @ 2 ** np.arange(bits)[::-1]
    gain = 2 ** ((code - _GAIN_MIDDLE) / _GAIN_STEPS) if code else 0.0
    return gain, ((levels + 0.5) * 2 / 2**bits - 1).astype(np.float32)
