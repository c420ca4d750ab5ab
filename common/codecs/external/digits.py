"""Indices as the digits of one number, so that a report is rounded up to whole bits only once.

For indices k_i below their radices L_i, the first one most significant, that number is

    N = (... (k_1 L_2 + k_2) L_3 + ...) L_n + k_n,    in ⌈Σ log2 L_i⌉ bits.

Where every radix is a power of two, these are the indices' own bits, one after the other.
"""

import math
from collections import Counter

import numpy as np

from common.codecs.bits import byte_length
from common.core.errors import ReportError
from common.core.types import Integers

_SHORT = 64
"""Longer lists are halved, since one digit at a time would take quadratic time."""


class Digits:
    def __init__(self, radices: Integers) -> None:
        self._radices = radices
        self._count = _product(radices.tolist())
        self.bits = (self._count - 1).bit_length()
        self._is_binary = self._count.bit_count() == 1
        self._shifts = np.arange(int(radices.max() - 1).bit_length())[::-1]

    def packed(self, indices: Integers) -> list[bytes]:
        """For `indices` [report, value]. Zeros fill the last byte."""
        if self._is_binary:
            bits = (indices[..., None] >> self._shifts & 1)[:, self._has_bit()]
            return [each.tobytes() for each in np.packbits(bits, axis=1)]
        numbers = [_joined(each, self._radices.tolist()) for each in indices.tolist()]
        return [(number << -self.bits % 8).to_bytes(byte_length(self.bits)) for number in numbers]

    def unpacked(self, payload: bytes) -> Integers:
        """[value], from just the bytes that `packed` gives."""
        if self._is_binary:
            bits = np.zeros((len(self._radices), len(self._shifts)), np.int64)
            bits[self._has_bit()] = np.unpackbits(np.frombuffer(payload, np.uint8), count=self.bits)
            return np.asarray(bits @ (1 << self._shifts))
        if (number := int.from_bytes(payload) >> -self.bits % 8) >= self._count:
            raise ReportError("the payload holds a number that no latent of this model has")
        return np.array(_split(number, self._radices.tolist()))

    def _has_bit(self) -> Integers:
        return np.asarray(1 << self._shifts < self._radices[:, None])


def _joined(digits: list[int], radices: list[int]) -> int:
    if (half := len(digits) // 2) > _SHORT:
        high, low = _joined(digits[:half], radices[:half]), _joined(digits[half:], radices[half:])
        return high * _product(radices[half:]) + low
    number = 0
    for digit, radix in zip(digits, radices, strict=True):
        number = number * radix + digit
    return number


def _split(number: int, radices: list[int]) -> list[int]:
    if (half := len(radices) // 2) > _SHORT:
        high, low = divmod(number, _product(radices[half:]))
        return _split(high, radices[:half]) + _split(low, radices[half:])
    digits = []
    for radix in reversed(radices):
        number, digit = divmod(number, radix)
        digits.append(digit)
    return digits[::-1]


def _product(radices: list[int]) -> int:
    return math.prod(radix**times for radix, times in Counter(radices).items())
