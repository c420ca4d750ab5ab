"""Fixed-width fields in a bit string, most significant bit first, and the symbols that end an analog payload."""

import numpy as np

from common.core.errors import ReportError
from common.core.types import Real, ceil_div

SYMBOL_BYTES = 8
"""A symbol's real and imaginary part, each a big-endian float32."""


def byte_length(bits: int) -> int:
    """The bytes that hold so many bits."""
    return ceil_div(bits, 8)


def without_spare_byte(payload: bytes, bits: int) -> bytes:
    """Taking a CQI or a rank indicator off a payload may leave a byte of zeros after the codec's `bits`."""
    return payload[:-1] if payload[byte_length(bits) :] == b"\0" else payload


def own_bytes(payload: bytes, bits: int) -> bytes:
    """`without_spare_byte`, which must leave just the bytes that `bits` need."""
    require_length(payload := without_spare_byte(payload, bits), bits)
    return payload


def require_length(payload: bytes, bits: int) -> None:
    """Raise `ReportError` unless `payload` has just the bytes that `bits` need."""
    if len(payload) != byte_length(bits):
        raise ReportError(
            f"the payload has {len(payload)} bytes, but this model, shape and bit setting need {byte_length(bits)}"
        )


def symbol_bytes(parts: Real) -> bytes:
    """The symbols whose real and imaginary `parts` come in turn. A zero completes the last, if need be."""
    return parts.astype(">f4").tobytes() + bytes(parts.size % 2 * SYMBOL_BYTES // 2)


def split_symbols(payload: bytes, bits: int, symbols: int) -> tuple[bytes, Real]:
    """The bytes that hold an analog payload's `bits`, and the real and imaginary parts of its `symbols` in turn."""
    start = len(payload) - SYMBOL_BYTES * symbols
    if start < 0 or len(digital := without_spare_byte(payload[:start], bits)) != byte_length(bits):
        raise ReportError(
            f"the payload has {len(payload)} bytes, but this model and shape need {bits} bits and {symbols} symbols"
        )
    if not np.isfinite(parts := np.frombuffer(payload, ">f4", offset=start)).all():
        raise ReportError("the payload holds NaN or infinity")
    return digital, parts.astype(np.float64)
