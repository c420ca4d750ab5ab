"""Sites on a hexagonal grid that wraps around, with three cells each. Places are x + jy in metres."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from common.core.types import Complex

BORESIGHTS_DEG = np.array([30.0, 150.0, 270.0])
"""Those of a site's cells, each of which faces a neighbouring site. Cell 3 s + i is the i-th of site s."""
_NEIGHBOURS = np.exp(1j * np.radians(30 + 60 * np.arange(6)))


@dataclass(frozen=True)
class Topology:
    """7 or 19 `sites`, `spacing` metres apart. Copies of the whole lie around it, so that no cell is at an edge."""

    sites: int
    spacing: float

    @cached_property
    def places(self) -> Complex:
        """[site], from the centre outwards."""
        rings = [np.zeros(1), _NEIGHBOURS, 2 * _NEIGHBOURS, _NEIGHBOURS + np.roll(_NEIGHBOURS, 1)]
        return np.asarray(self.spacing * np.concatenate(rings)[: self.sites], np.complex128)

    def offsets(self, place: complex) -> Complex:
        """[site]: from the nearest copy of each site to `place`."""
        rings = 1 if self.sites == 7 else 2
        shifts = self.spacing * np.append(0, (rings + 1) * _NEIGHBOURS + rings * np.roll(_NEIGHBOURS, -1))
        offsets = place - self.places[:, None] - shifts
        return np.asarray(offsets[np.arange(self.sites), np.abs(offsets).argmin(axis=1)])

    def random_place(self, cell: int, least_distance: float, rng: np.random.Generator) -> complex:
        """Uniform in the third of its site's hexagon that `cell` faces, and no nearer to it than `least_distance`."""
        site, sector = divmod(cell, len(BORESIGHTS_DEG))
        while True:
            turn, area = rng.random(2)
            offset = (
                self.spacing * np.sqrt(area / 3) * np.exp(1j * np.radians(BORESIGHTS_DEG[sector] + 120 * turn - 60))
            )
            if abs(offset) >= least_distance and (offset / _NEIGHBOURS).real.max() <= self.spacing / 2:
                return complex(self.places[site] + offset)
