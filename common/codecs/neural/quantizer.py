"""The uniform quantizer of a network's codeword.

After the gain, a payload holds each UE antenna's values in turn, most significant bit first. With `bits` a value, every
value has that many. With a budget, each bit goes to the value whose error it lowers most, so a value may have none.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from common.codecs.base import Arrays
from common.codecs.options import MAX_BITS
from common.codecs.shared.columns import require_floats, spread_of
from common.core.errors import ModelError
from common.core.types import Integers, Real

_MOST_SAMPLES = 200_000
_TRIED_RANGES = 2.0 ** np.arange(-1, 6, 0.125)
_PLACES = np.arange(MAX_BITS)[::-1]


@dataclass(frozen=True, eq=False)
class Quantizer:
    """With b bits, value i has 2ᵇ equal steps over centre[i] ± spread[i] ranges[b - 1]. With none it is its centre."""

    centre: Real
    spread: Real
    ranges: Real
    worth: Real
    """[value, b - 1]: how much the b-th bit of a value lowers the squared error of the image."""

    @classmethod
    def fit(cls, codewords: Real, sensitivity: Real) -> Self:
        """For `codewords` [image, value]. A squared error in value i costs `sensitivity[i]` as much in the image."""
        centre = codewords.mean(axis=0)
        spread = spread_of(codewords - centre)
        pooled = ((codewords - centre) / spread).ravel()[:_MOST_SAMPLES]
        ranges, errors = [], [1.0]
        for bits in range(1, MAX_BITS + 1):
            tried = [np.mean((_value(_level(pooled, r, bits), r, bits) - pooled) ** 2) for r in _TRIED_RANGES]
            ranges.append(_TRIED_RANGES[np.argmin(tried)])
            errors.append(float(min(tried)))
        worth = np.outer(sensitivity * spread**2, -np.diff(errors))
        return cls(*(np.asarray(array, np.float32) for array in (centre, spread, ranges, worth)))

    @classmethod
    def from_arrays(cls, arrays: Arrays, values: int) -> Self:
        """The inverse of `arrays`, checked, since they come from a file."""
        shapes = {"centre": (values,), "spread": (values,), "ranges": (MAX_BITS,), "worth": (values, MAX_BITS)}
        quantizer = cls(**{name: require_floats(arrays, name, shape) for name, shape in shapes.items()})
        if min(quantizer.spread.min(), quantizer.ranges.min()) <= 0:
            raise ModelError("the model's arrays 'spread' and 'ranges' must be positive")
        return quantizer

    def arrays(self) -> Arrays:
        """What both halves of a model store."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def share_out(self, bits: int) -> Integers:
        """The bits of each value when one codeword has `bits`. It only compares stored numbers, so both ends agree."""
        chosen = np.argsort(-self.worth.ravel(), kind="stable")[:bits]
        return np.bincount(chosen // MAX_BITS, minlength=len(self.centre))

    def pack(self, codewords: Real, widths: Integers) -> bytes:
        """`codewords` [rx, value], with `widths` [value] bits."""
        levels = _level((codewords - self.centre) / self.spread, self.ranges[widths - 1], widths).astype(np.int64)
        digits = levels[..., None] >> _PLACES & 1
        return np.packbits(digits[:, widths[:, None] > _PLACES]).tobytes()

    def unpack(self, packed: bytes, rx: int, widths: Integers) -> Real:
        """The codewords [rx, value] of what `pack` gave."""
        digits = np.zeros((rx, len(widths), MAX_BITS), np.int64)
        sent = np.unpackbits(np.frombuffer(packed, np.uint8), count=rx * int(widths.sum()))
        digits[:, widths[:, None] > _PLACES] = sent.reshape(rx, -1)
        return np.asarray(self.centre + self.spread * _value(digits @ 2**_PLACES, self.ranges[widths - 1], widths))


def _level(values: Real, half_range: Real, bits: int | Integers) -> Real:
    return np.asarray(np.clip(np.floor((values / half_range + 1) / 2 * 2**bits), 0, 2**bits - 1))


def _value(levels: Real | Integers, half_range: Real, bits: int | Integers) -> Real:
    return np.asarray(((levels + 0.5) * 2 / 2**bits - 1) * half_range)
