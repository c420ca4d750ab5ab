"""How a user's latent becomes indices: it is such already, or one table of levels quantizes it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from common.codecs.base import Arrays, require_array
from common.codecs.external.options import MAX_LATENT
from common.codecs.options import MAX_BITS
from common.codecs.shared.quantizer import Bits
from common.core.errors import ModelError
from common.core.messages import setting
from common.core.types import Integers, Real

_ROUNDING = 1e-5
"""Of single precision after a network's sums, as a share of the values' spread."""
_MOST_LLOYD_BITS, _LLOYD_STEPS = 5, 100
_HEADROOM = 1.25
"""Finer tables are uniform, and reach this far beyond the values that were seen."""
_FLOAT_BITS = 32
_FEW_LEVELS = 16
"""More integers than this are taken for indices, of which the CSI at hand may not have shown all."""
_BLUR = 1e-3
"""A straight-through rounding leaves an integer a little off."""
DECLARE_LEVELS = f"give the number of values that each can take, such as a codebook's words, as {setting('levels')}"


class LatentCoding(Protocol):
    """Between a latent's values and the indices that a payload holds."""

    @property
    def radices(self) -> Integers:
        """[value]: how many indices each has."""

    def indices(self, latents: Real) -> Integers:
        """What is sent of `latents` [..., value]. `ModelError` says that they cannot be sent."""

    def values(self, indices: Integers) -> Real:
        """What the decoder gets for `indices` [..., value]."""

    def borderline(self, latents: Real) -> Integers:
        """[...]: how many of `latents` [..., value] another rounding could give another index."""

    def arrays(self) -> Arrays:
        """What both halves of a model store."""


@dataclass(frozen=True, eq=False)
class DiscreteLatent:
    """Value i is an integer from 0 to radices[i] - 1, and is its own index."""

    radices: Integers

    def indices(self, latents: Real) -> Integers:
        nearest = np.clip(np.rint(latents), 0, self.radices - 1)
        if len(strays := np.argwhere(np.abs(latents - nearest) > _BLUR)):
            levels = self.radices[strays[0, -1]]
            raise ModelError(
                f"value {strays[0, -1]} of the latent is {latents[tuple(strays[0])]:g}, but with {levels} "
                f"{setting('levels')} it must be an integer from 0 to {levels - 1}: let the encoder give its "
                "quantizer's indices, and the decoder look them up"
            )
        return nearest.astype(np.int64)

    def values(self, indices: Integers) -> Real:
        return indices.astype(np.float64)

    def borderline(self, latents: Real) -> Integers:
        return np.zeros(latents.shape[:-1], np.int64)

    def arrays(self) -> Arrays:
        return {}


@dataclass(frozen=True, eq=False)
class LatentQuantizer:
    """Value i is sent as the index k of the nearest of centre[i] + spread[i] levels[k]. No levels means float32.

    With `counts`, value i has only the first counts[i] levels.
    """

    centre: Real
    spread: Real
    levels: Real
    counts: Integers | None = None

    @classmethod
    def fit(cls, latents: Real, bits: Bits) -> Self:
        """For `latents` [input, value]. Levels that the encoder has made itself are kept, in the fewest bits."""
        zeros, ones = np.zeros(latents.shape[1]), np.ones(latents.shape[1])
        most = MAX_BITS if bits == "float" else bits
        own, are_integers = own_levels(latents), _are_integers(latents)
        if are_integers:
            own = _integer_levels(latents, own, most)
        elif (grids := _own_grids(latents, own)) and np.log2(grids[2]).mean() <= most:
            return cls(grids[0], grids[1], np.arange(2.0 ** _bits_for(grids[2].max())), grids[2])
        if own is not None and len(own) <= 2**most:
            return cls(zeros, ones, np.pad(own, (0, 2 ** _bits_for(len(own)) - len(own)), mode="edge"))
        if bits == "float":
            return cls(zeros, ones, np.empty(0))
        if are_integers:
            raise ModelError(
                f"the latent holds integers from {latents.min():.0f} to {latents.max():.0f}, which {bits} bits cannot "
                f"send exactly: let it count from 0, and {DECLARE_LEVELS}"
            )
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
        return {"centre": self.centre, "spread": self.spread} | ({"levels": self.levels} if len(self.levels) else {})

    @property
    def bits(self) -> int:
        """Of one value, at most."""
        return _bits_for(len(self.levels)) if len(self.levels) else _FLOAT_BITS

    @property
    def radices(self) -> Integers:
        return np.full(len(self.centre), 2**self.bits) if self.counts is None else self.counts

    @cached_property
    def _is_for_integers(self) -> bool:
        return (
            len(self.levels) > 0
            and _are_integers(self.levels)
            and not self.centre.any()
            and bool((self.spread == 1).all())
        )

    def indices(self, latents: Real) -> Integers:
        nearest = self._nearest(latents)
        if self._is_for_integers:  # the nearest index is another word. A zero is the sign of a layer that is absent.
            strays = latents[(self.values(nearest) != latents) & (latents == np.rint(latents)) & (latents != 0)]
            if len(strays):
                raise ModelError(
                    f"the latent has the integer {strays[0]:.0f}, which it never had on the CSI that came with the "
                    f"pair, and so cannot be sent exactly: wrap or import the pair again, and {DECLARE_LEVELS}"
                )
        return nearest

    def _nearest(self, latents: Real) -> Integers:
        if not len(self.levels):
            return latents.astype(np.float32).view(np.uint32).astype(np.int64)
        nearest = np.searchsorted((self.levels[1:] + self.levels[:-1]) / 2, (latents - self.centre) / self.spread)
        return nearest if self.counts is None else np.minimum(nearest, self.counts - 1)

    def values(self, indices: Integers) -> Real:
        if not len(self.levels):
            return indices.astype(np.uint32).view(np.float32)
        return np.asarray(self.centre + self.spread * self.levels[indices])

    def borderline(self, latents: Real) -> Integers:
        margin = _ROUNDING * (np.abs(latents) + self.spread * np.abs(self.levels).max(initial=0))
        return np.asarray((self._nearest(latents - margin) != self._nearest(latents + margin)).sum(axis=-1))


def own_levels(latents: Real) -> Real | None:
    """The few values that all of `latents` take, or None if they are many. Rounding may blur each a little."""
    values = np.sort(latents.ravel())
    starts = np.flatnonzero(np.diff(values, prepend=-np.inf) > _ROUNDING * (values[-1] - values[0]))
    ends = np.append(starts[1:], len(values))
    is_sharp = (values[ends - 1] - values[starts]).max() <= _ROUNDING * (values[-1] - values[0])
    return values[(starts + ends) // 2] if is_sharp and len(starts) <= min(256, max(2, len(values) // 4)) else None


def _bits_for(levels: int) -> int:
    return max(int(levels) - 1, 1).bit_length()


def _are_integers(values: Real) -> bool:
    return bool((values == np.rint(values)).all())


def _integer_levels(latents: Real, own: Real | None, most_bits: int) -> Real | None:
    """All integers of as many bits as `latents` need, so that an index which they lack arrives too.

    Their `own` levels stay if those are few and take fewer bits, as -1 and 1 do, or if nothing else fits.
    """
    low, high = int(latents.min()), int(latents.max())
    bits = _bits_for(high + 1) if low >= 0 else max(high, -low - 1).bit_length() + 1
    if bits > most_bits or (own is not None and len(own) <= _FEW_LEVELS and _bits_for(len(own)) < bits):
        return own
    return np.arange(2.0**bits) - (low < 0) * (1 << bits - 1)


def _own_grids(latents: Real, shared: Real | None) -> tuple[Real, Real, Integers] | None:
    """Each value's lowest level, step and number of levels, if all have even steps and none has all `shared` levels."""
    grids = []
    for values in latents.T:
        levels = own_levels(values)
        if levels is None or len(levels) < 2 or np.ptp(steps := np.diff(levels)) > _BLUR * steps[0]:
            return None
        grids.append((levels[0], steps.mean(), len(levels)))
    lowest, steps, counts = map(np.array, zip(*grids, strict=True))
    return None if shared is not None and len(shared) == counts.max() else (lowest, steps, counts)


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
