"""A PMI's fields as a bit string, most significant bit first."""

from collections.abc import Iterable, Sequence

from common.codecs.bits import byte_length
from common.core.errors import ReportError


def width(choices: int) -> int:
    """⌈log2 choices⌉."""
    return (choices - 1).bit_length()


def joined(values: Sequence[int], bits: int) -> tuple[int, int]:
    """Values of so many `bits` each as one field: a (value, bits) pair."""
    number = 0
    for value in values:
        number = number << bits | value
    return number, len(values) * bits


def join_fields(fields: Iterable[tuple[int, int]]) -> bytes:
    """The (value, bits) pairs one after another. Zeros fill the last byte."""
    number = length = 0
    for value, bits in fields:
        number, length = number << bits | value, length + bits
    return (number << -length % 8).to_bytes(byte_length(length))


class FieldReader:
    """Takes fields from the front of a payload, and raises `ReportError` for one that cannot be there."""

    def __init__(self, payload: bytes) -> None:
        self._number = int.from_bytes(payload)
        self._left = 8 * len(payload)

    def read(self, bits: int) -> int:
        if bits > self._left:
            raise ReportError("the payload is too short to be a PMI")
        self._left -= bits
        return self._number >> self._left & (1 << bits) - 1

    def several(self, count: int, bits: int) -> list[int]:
        """`count` fields of so many `bits`, which must be at least 1."""
        number, ones = self.read(count * bits), (1 << bits) - 1
        return [number >> shift & ones for shift in range((count - 1) * bits, -1, -bits)]

    def choice(self, choices: int, name: str) -> int:
        """A field of ⌈log2 choices⌉ bits, whose value must be below `choices`."""
        value = self.read(width(choices))
        if value >= choices:
            raise ReportError(f"the PMI's {name} is out of range")
        return value

    def finish(self) -> None:
        if self.read(self._left):
            raise ReportError("the bits after the PMI are not zero")
