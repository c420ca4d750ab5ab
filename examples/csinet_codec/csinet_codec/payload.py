"""The payload: a 16-bit logarithmic gain, then each latent value from -1 to 1, quantized uniformly."""

import numpy as np

from common.codecs.bits import require_length
from common.codecs.shared.quantizer import quantize_gain, read_gain
from common.core.types import Real

_GAIN_BYTES = 2


def payload_bits(values: int, bits: int) -> int:
    return 8 * _GAIN_BYTES + values * bits


def pack(gain: float, latent: Real, bits: int) -> bytes:
    levels = np.clip((latent.ravel() + 1) / 2 * 2**bits, 0, 2**bits - 1).astype(np.uint8)
    digits = np.unpackbits(levels[:, None], axis=1)[:, -bits:]
    return quantize_gain(gain)[0] + np.packbits(digits).tobytes()


def unpack(payload: bytes, values: int, bits: int) -> tuple[float, Real]:
    require_length(payload, payload_bits(values, bits))
    digits = np.unpackbits(np.frombuffer(payload, np.uint8, offset=_GAIN_BYTES), count=values * bits)
    levels = digits.reshape(values, bits) @ 2 ** np.arange(bits)[::-1]
    return read_gain(payload), ((levels + 0.5) * 2 / 2**bits - 1).astype(np.float32)
