"""The quantizer of a user's latent: one table of levels, which each value scales to its own mean and spread."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from common.codecs.base import Arrays, require_array
from common.codecs.options import MAX_BITS
from common.codecs.shared.quantizer import Bits
from common.core.errors import ModelError
from common.core.types import Integers, Real

MAX_LATENT = 2**16
_ROUNDING = 1e-5
"""Of single precision after a network's sums, as a share of the values' spread."""
_MOST_LLOYD_BITS, _LLOYD_STEPS = 5, 100
_HEADROOM = 1.25
"""Finer tables are uniform, and reach this far beyond the values that were seen."""
_FLOAT_BITS = 32


@dataclass(frozen=True, eq=False)
class LatentQuantizer:
    """Value i is sent as the index k of the nearest of centre[i] + spread[i] levels[k]. No levels means float32."""

    centre: Real
    spread: Real
    levels: Real

    @classmethod
    def fit(cls, latents: Real, bits: Bits) -> Self:
        """For `latents` [input, value]. Levels that the encoder has made itself are kept, in the fewest bits."""
        zeros, ones = np.zeros(latents.shape[1]), np.ones(latents.shape[1])
        own = own_levels(latents)
        if own is not None and (bits == "float" or len(own) <= 2**bits):
            size = 1 << max(len(own) - 1, 1).bit_length()
            return cls(zeros, ones, np.pad(own, (0, size - len(own)), mode="edge"))
        if bits == "float":
            return cls(zeros, ones, np.empty(0))
        centre, spread = latents.mean(axis=0), latents.std(axis=0)
        spread = np.maximum(spread, 1e-9 * spread.max() or 1)
        return cls(centre, spread, _least_error_levels(np.sort(((latents - centre) / spread).ravel()), bits))

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        """The inverse of `arrays`, checked, since they come from a file."""
        centre = require_array(arrays, "centre", (None,))
        spread = require_array(arrays, "spread", centre.shape)
        levels = require_array(arrays, "levels", (None,)) if "levels" in arrays else np.empty(0)
        sizes = [0, *(2**bits for bits in range(1, MAX_BITS + 1))]
        if len(centre) > MAX_LATENT or spread.min() <= 0 or len(levels) not in sizes or (np.diff(levels) < 0).any():
            raise ModelError("the model's arrays 'centre', 'spread' and 'levels' do not make a quantizer")
        return cls(centre, spread, levels)

    def arrays(self) -> Arrays:
        """What both halves of a model store."""
        return {name: array for name, array in vars(self).items() if len(array)}

    @property
    def bits(self) -> int:
        """Of one value."""
        return (len(self.levels) - 1).bit_length() if len(self.levels) else _FLOAT_BITS

    def indices(self, latents: Real) -> Integers:
        """What is sent of `latents` [..., value]."""
        if not len(self.levels):
            return latents.astype(np.float32).view(np.uint32).astype(np.int64)
        return np.searchsorted((self.levels[1:] + self.levels[:-1]) / 2, (latents - self.centre) / self.spread)

    def values(self, indices: Integers) -> Real:
        """What the decoder gets for `indices` [..., value]."""
        if not len(self.levels):
            return indices.astype(np.uint32).view(np.float32)
        return np.asarray(self.centre + self.spread * self.levels[indices])

    def borderline(self, latents: Real) -> Integers:
        """[...]: how many of `latents` [..., value] another rounding could give another index."""
        margin = _ROUNDING * (np.abs(latents) + self.spread * np.abs(self.levels).max(initial=0))
        return np.asarray((self.indices(latents - margin) != self.indices(latents + margin)).sum(axis=-1))


def own_levels(latents: Real) -> Real | None:
    """The few values that all of `latents` take, or None if they are many. Rounding may blur each a little."""
    values = np.sort(latents.ravel())
    starts = np.flatnonzero(np.diff(values, prepend=-np.inf) > _ROUNDING * (values[-1] - values[0]))
    ends = np.append(starts[1:], len(values))
    is_sharp = (values[ends - 1] - values[starts]).max() <= _ROUNDING * (values[-1] - values[0])
    return values[(starts + ends) // 2] if is_sharp and len(starts) <= min(256, max(2, len(values) // 4)) else None


def _least_error_levels(values: Real, bits: int) -> Real:
    """Lloyd's iteration on sorted `values`: each level moves to the mean of the values that are nearest to it."""
    middles = (np.arange(2**bits) + 0.5) / 2**bits
    if bits > _MOST_LLOYD_BITS:
        return np.asarray(_HEADROOM * (values[0] + (values[-1] - values[0]) * middles))
    levels, sums = np.quantile(values, middles), np.concatenate([[0], np.cumsum(values)])
    for _ in range(_LLOYD_STEPS):
        edges = np.concatenate([[0], np.searchsorted(values, (levels[1:] + levels[:-1]) / 2), [len(values)]])
        counts = np.diff(edges)
        levels = np.sort(np.where(counts > 0, np.diff(sums[edges]) / np.maximum(counts, 1), levels))
    return np.asarray(levels)
