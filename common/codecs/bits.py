"""Fixed-width fields in a bit string, most significant bit first."""

from common.core.errors import ReportError
from common.core.types import ceil_div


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
