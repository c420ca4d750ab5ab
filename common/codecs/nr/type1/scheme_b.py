"""Rel-19's Type I in mode B, and its PMI as bits: TS 38.214 clause 5.2.2.2.1a, ranks 1 to 4.

Each layer has a beam of its own, from one group of orthogonal beams, and its own co-phase in each subband.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from common.codecs.nr.type1.codebook import even_subbands_first
from common.codecs.shared.fields import FieldReader, join_fields, joined, width
from common.codecs.shared.panel import dft_beams, oversampling
from common.core.types import Complex, Integers

CO_PHASES = np.array([1, 1j, -1, -1j])
"""φ_c."""
_CO_PHASE_BITS = 2


@dataclass(frozen=True)
class Codebook:
    """Two polarizations of an `n1` x `n2` panel."""

    n1: int
    n2: int
    subbands: int
    rank: int = 1

    @cached_property
    def grid(self) -> tuple[int, int]:
        """(O1 N1, O2 N2)."""
        o1, o2 = oversampling(self.n1, self.n2)
        return o1 * self.n1, o2 * self.n2

    @cached_property
    def rotations(self) -> int:
        """O1 O2."""
        return math.prod(oversampling(self.n1, self.n2))

    @cached_property
    def beams(self) -> Integers:
        """[i1,1, i1,2,l]: the beam's m1 O2 N2 + m2, where m = O n + q, and N1 n2 + n1 = N1 N2 - 1 - i1,2,l."""
        (o1, o2), columns = oversampling(self.n1, self.n2), self.n1 * self.n2
        q1, q2 = np.divmod(np.arange(self.rotations)[:, None], o2)
        n2, n1 = np.divmod(columns - 1 - np.arange(columns), self.n1)
        return np.asarray((o1 * n1 + q1) * self.grid[1] + o2 * n2 + q2)

    @cached_property
    def bits(self) -> int:
        """The length of every PMI: Table 6.3.1.1.2-1B of TS 38.212, with an i2 for each subband."""
        return width(self.rotations) + self.rank * (width(self.n1 * self.n2) + _CO_PHASE_BITS * self.subbands)


class Pmi(NamedTuple):
    """The group of beams (i1,1 = q1 O2 + q2), each layer's beam in it (i1,2,l), and the co-phases [subband][layer]."""

    i11: int
    i12: Sequence[int]
    i2: Sequence[Sequence[int]]


def precoders(book: Codebook, pmis: Sequence[Pmi]) -> Complex:
    """Table 5.2.2.2.1a-7 as unit vectors [report, layer, subband, port]: w ∝ (v, φ v)."""
    places = book.beams[[[pmi.i11] for pmi in pmis], [pmi.i12 for pmi in pmis]]
    beams = dft_beams((book.n1, book.n2), book.grid, *np.divmod(places, book.grid[1])) * (2 * book.n1 * book.n2) ** -0.5
    factors = np.ones((len(pmis), book.rank, book.subbands, 2), complex)
    factors[..., 1] = CO_PHASES.take([pmi.i2 for pmi in pmis]).mT
    return np.asarray(factors.reshape(len(beams), -1, 1) * beams[:, None]).reshape(*factors.shape[:3], -1)


def pack(book: Codebook, pmi: Pmi) -> bytes:
    """In the order of TS 38.212, Tables 6.3.2.1.2-4 and -5. Stored reports depend on it."""
    i2 = [layer for subband in even_subbands_first(book.subbands)[0] for layer in pmi.i2[subband]]
    wideband = (pmi.i11, width(book.rotations)), joined(pmi.i12, width(book.n1 * book.n2))
    return join_fields([*wideband, joined(i2, _CO_PHASE_BITS)])


def unpack(book: Codebook, payload: bytes) -> Pmi:
    """The inverse of `pack`. Raise `ReportError` unless the payload is a valid PMI followed by zeros."""
    reader = FieldReader(payload)
    i11 = reader.choice(book.rotations, "i1,1")
    i12 = [reader.choice(book.n1 * book.n2, "i1,2") for _ in range(book.rank)]
    i2 = reader.several(book.subbands * book.rank, _CO_PHASE_BITS)
    reader.finish()
    return Pmi(i11, i12, [i2[at * book.rank : (at + 1) * book.rank] for at in even_subbands_first(book.subbands)[1]])
