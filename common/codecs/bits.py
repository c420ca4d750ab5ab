"""Fixed-width fields in a bit string, most significant bit first."""

from common.errors import ReportError


def byte_length(bits: int) -> int:
    return -(-bits // 8)


def require_length(payload: bytes, bits: int) -> None:
    if len(payload) != byte_length(bits):
        raise ReportError(
            f"the payload has {len(payload)} bytes, but this model, shape and bit setting need {byte_length(bits)}"
        )
