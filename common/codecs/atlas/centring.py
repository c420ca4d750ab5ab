"""Centring: a report names the UE's strongest beam, and the charts describe the channel as it is seen from there.

A UE in another direction has the same channel times a phase ramp over the panel. On a large array the charts would be
spent on learning each of those directions anew. The beam (m1, m2) of a G1 x G2 grid takes the ramp out:

    H'[f, (x1, x2)] = H[f, (x1, x2)] exp(2πj (x1 m1 / G1 + x2 m2 / G2)),    in both polarizations
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

import numpy as np

from common.codecs.atlas.coding import code_lengths
from common.codecs.shared.panel import beam_powers, dft_beams
from common.core.types import Complex, Integers, Real

CentringChoice = Literal["auto", "on", "off"]

_OVERSAMPLING = 2
"""Finer steps cost as many bits as they save."""

_BLUR = 0.7
"""In beams, along the panel's longer side. The middle of a cluster is a better centre than its strongest ray."""


class PortOrder(NamedTuple):
    """The tx axis reshapes to these four. The polarizations come either before the panel's two sides or after them."""

    outer_slants: int
    columns: int
    rows: int
    inner_slants: int

    @property
    def sides(self) -> tuple[int, int]:
        return self.columns, self.rows

    @property
    def grid(self) -> tuple[int, int]:
        """(G1, G2). A centre is the number m1 G2 + m2."""
        across, down = (_OVERSAMPLING * side if side > 1 else 1 for side in self.sides)
        return across, down

    def ramps(self, centres: Integers) -> Complex:
        """[centre, tx]: the factors that bring these beams to broadside."""
        beams = dft_beams(self.sides, self.grid, *np.divmod(centres, self.grid[1])).astype(np.complex64)
        return np.tile(beams.repeat(self.inner_slants, axis=1), self.outer_slants)

    def powers(self, snapshots: Complex, *, directions: bool) -> Real:
        """[snapshot, centre]: the power around each beam, of `snapshots` [snapshot, layer or rx, row, tx].

        Of `directions` only the first layer counts, so that a chart means the same at every rank.
        """
        counted, ports = snapshots[:, :1] if directions else snapshots, self.columns * self.rows
        lines = counted.reshape(len(snapshots), -1, ports, self.inner_slants).mT.reshape(len(snapshots), -1, ports)
        powers = beam_powers(lines, self.sides, self.grid).reshape(-1, *self.grid)
        blur = _blur(max(self.grid))
        return np.asarray(blur @ powers if self.columns >= self.rows else powers @ blur).reshape(len(snapshots), -1)


@lru_cache(maxsize=8)
def _blur(beams: int) -> Real:
    """The matrix of a Gaussian filter on a circle of `beams`."""
    apart = np.abs(np.subtract.outer(np.arange(beams), np.arange(beams)))
    return np.asarray(np.exp(-0.5 * (np.minimum(apart, beams - apart) / (_BLUR * _OVERSAMPLING)) ** 2))


@dataclass(frozen=True)
class Centring:
    """What a centred model knows of its panel."""

    order: PortOrder
    frequencies: Integers
    """[centre]: how often each is named. They are positive, and sum to TOTAL."""

    @cached_property
    def cumulative(self) -> Integers:
        return np.concatenate([[0], np.cumsum(self.frequencies)]).astype(np.int32)

    @cached_property
    def lengths(self) -> Real:
        """The bits that naming each centre takes."""
        return code_lengths(self.frequencies)

    def ramp(self, centre: int) -> Complex:
        """[tx]"""
        return np.asarray(self._ramps[centre])

    @cached_property
    def _ramps(self) -> Complex:
        return self.order.ramps(np.arange(len(self.frequencies)))
