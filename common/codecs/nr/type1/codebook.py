"""The Type I single-panel codebook in mode 1, and its PMI as bits: TS 38.214 clause 5.2.2.2.1, ranks 1 to 4.

Every column of Tables 5.2.2.2.1-5 to -8 is one DFT beam, repeated over blocks of ports with a factor on each block.
The blocks are the two polarizations or, at ranks 3 and 4 with 16 ports or more, the two halves of each.
Rel-19's mode A, of clause 5.2.2.2.1a, has the same columns but never halves.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from common.codecs.shared.fields import FieldReader, join_fields, joined, width
from common.codecs.shared.panel import dft_beams, oversampling
from common.core.types import Complex, Integers

_HALVED_FROM_PORTS = 16
_POLARIZATION_SIGNS = {1: (1,), 2: (1, -1), 3: (1, 1, -1), 4: (1, 1, -1, -1)}
_HALF_SIGNS = (1, -1, 1, -1)
_NEIGHBOURS = ((1, 0), (0, 1), (1, 1), (2, 0), (3, 0), (4, 0), (0, 2), (0, 3), (0, 4))
"""(k1 / O1, k2 / O2). Each column of Table 5.2.2.2.1-4 is the first four of these that lie within its panel."""


@dataclass(frozen=True)
class Codebook:
    """Two polarizations of an `n1` x `n2` panel. One pair of ports gives Table 5.2.2.2.1-1."""

    n1: int
    n2: int
    subbands: int
    rank: int = 1
    refined: bool = False
    """Whether it is Rel-19's mode A."""

    @cached_property
    def halved(self) -> bool:
        """Whether a beam spans half of N1. An odd N1, which the standard lacks here, cannot be halved."""
        is_wide = 2 * self.n1 * self.n2 >= _HALVED_FROM_PORTS and self.n1 % 2 == 0
        return self.rank > 2 and is_wide and not self.refined

    @cached_property
    def block(self) -> tuple[int, int]:
        """The ports that one beam spans."""
        return self.n1 // 2 if self.halved else self.n1, self.n2

    @cached_property
    def grid(self) -> tuple[int, int]:
        """The number of values of i1,1 and of i1,2."""
        o1, o2 = oversampling(self.n1, self.n2)
        return o1 * self.block[0], o2 * self.block[1]

    @cached_property
    def co_phases(self) -> int:
        """The number of values of i2."""
        return 4 if self.rank == 1 else 2

    @cached_property
    def offsets(self) -> Integers:
        """[i1,3, layer, 2]: the (k1, k2) by which each layer's beam lies from the first. Layers 2 and 4 may move."""
        neighbours = [(k1, k2) for k1, k2 in _NEIGHBOURS if k1 < self.n1 and k2 < self.n2]
        if self.rank == 1 or self.halved:
            steps = [(0, 0)] * (4 if self.halved else 1)
        elif self.rank > 2:
            steps = neighbours[:4]
        else:  # Tables 5.2.2.2.1-3 and 5.2.2.2.1a-3
            goes_along_n1 = self.n2 > 1 and self.n1 > (2 if self.refined else self.n2)
            steps = [(0, 0), *([(1, 0), (0, 1), (2, 0)] if goes_along_n1 else neighbours[:3])]
        moved = np.arange(self.rank)[:, None] % 2
        return np.asarray(np.array(steps)[:, None] * oversampling(self.n1, self.n2) * moved)

    @cached_property
    def factors(self) -> Complex:
        """[i1,3, i2, layer, block]: (1, ±φ), and ⊗ (1, ±θ) if halved. φ = exp(jπ i2 / 2), θ = exp(jπ i1,3 / 4)."""
        factors = []
        for i13, i2, layer in np.ndindex(len(self.offsets), self.co_phases, self.rank):
            halves = [1, _HALF_SIGNS[layer] * np.exp(1j * np.pi * i13 / 4)] if self.halved else [1]
            factors.append(np.kron([1, _POLARIZATION_SIGNS[self.rank][layer] * 1j**i2], halves))
        return np.array(factors, complex).reshape(len(self.offsets), self.co_phases, self.rank, -1)

    @cached_property
    def field_choices(self) -> tuple[int, ...]:
        """The number of values of each field, in the payload's order: i1,1, i1,2, i1,3, then each subband's i2."""
        return *self.grid, len(self.offsets), *[self.co_phases] * self.subbands

    @cached_property
    def bits(self) -> int:
        """The length of every PMI: Tables 6.3.1.1.2-1 and -1A of TS 38.212, with an i2 for each subband."""
        return sum(map(width, self.field_choices))


@dataclass(frozen=True)
class Pmi:
    """The beam (i1,1, i1,2), how the other layers differ from the first (i1,3), and each subband's co-phase (i2)."""

    i11: int
    i12: int
    i13: int
    i2: tuple[int, ...]


def precoders(book: Codebook, pmis: Sequence[Pmi]) -> Complex:
    """Orthogonal unit vectors [report, layer, subband, port]: w ∝ factors[i1,3, i2] ⊗ v(i1,1 + k1, i1,2 + k2)."""
    fields = np.array([(pmi.i11, pmi.i12, pmi.i13, *pmi.i2) for pmi in pmis])
    m1, m2 = (fields[:, None, :2] + book.offsets[fields[:, 2]]).reshape(-1, 2).T
    beams = dft_beams(book.block, book.grid, m1, m2) * (2 * book.n1 * book.n2) ** -0.5
    factors = book.factors[fields[:, 2:3], fields[:, 3:]].swapaxes(1, 2).reshape(len(beams), -1, 1)
    return np.asarray(factors * beams[:, None]).reshape(len(pmis), book.rank, book.subbands, -1)


@lru_cache(maxsize=8)
def even_subbands_first(subbands: int) -> tuple[list[int], list[int]]:
    """The subbands in the order of TS 38.212, Table 6.3.2.1.2-5, and each subband's place in that order."""
    order = [*range(0, subbands, 2), *range(1, subbands, 2)]
    return order, sorted(range(subbands), key=order.__getitem__)


def pack(book: Codebook, pmi: Pmi) -> bytes:
    """Stored reports depend on this layout."""
    wideband = zip((pmi.i11, pmi.i12, pmi.i13), map(width, book.field_choices), strict=False)
    i2 = [pmi.i2[subband] for subband in even_subbands_first(book.subbands)[0]] if book.refined else pmi.i2
    return join_fields([*wideband, joined(i2, width(book.co_phases))])


def unpack(book: Codebook, payload: bytes) -> Pmi:
    """The inverse of `pack`. Raise `ReportError` unless the payload is a valid PMI followed by zeros."""
    reader = FieldReader(payload)
    i11, i12, i13 = map(reader.choice, book.field_choices, ("i1,1", "i1,2", "i1,3"))
    i2 = reader.several(book.subbands, width(book.co_phases))
    reader.finish()
    return Pmi(i11, i12, i13, tuple([i2[at] for at in even_subbands_first(book.subbands)[1]] if book.refined else i2))
