"""The BS's antenna panel as the DFT codecs see it, and its grid of beams: TS 38.214 clause 5.2.2.2.1.

A polarization has N1 x N2 ports, and port (polarization p, x1, x2) has the index (p N1 + x1) N2 + x2.
"""

import re
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_validator

from common.codecs.options import CodecOptions
from common.core.errors import SettingsError
from common.core.messages import setting
from common.core.types import Complex, Integers, Real

OVERSAMPLING = 4


class PanelOptions(CodecOptions):
    """The option of every codec that must be told how the BS's antennas are arranged."""

    ports: str | None = Field(
        None,
        pattern=r"^[1-9][0-9]?x[1-9][0-9]?$",
        description="the columns and rows of the BS's panel as N1xN2, such as 8x2",
    )

    @field_validator("ports", mode="before")
    @classmethod
    def _as_people_write_it(cls, ports: object) -> object:
        text = "x".join(map(str, ports)) if isinstance(ports, list | tuple) else ports
        found = re.fullmatch(r"\s*([1-9][0-9]?)\s*[xX×,*]\s*([1-9][0-9]?)\s*", str(text))
        if ports is not None and not found:
            raise ValueError("write the columns and rows of one polarization as N1xN2, such as 8x2, each below 100")
        return found and f"{found[1]}x{found[2]}"


def parse_ports(ports: str) -> tuple[int, int]:
    """(N1, N2) of a text such as "8x2"."""
    match = re.fullmatch(r"([0-9]{1,4})x([0-9]{1,4})", ports)
    if match is None:
        raise SettingsError(f"{setting('ports')} must be N1xN2, such as 16x1; got {ports!r:.40}")
    return int(match[1]), int(match[2])


def oversampling(n1: int, n2: int) -> tuple[int, int]:
    """(O1, O2) of Table 5.2.2.2.1-2."""
    return OVERSAMPLING if n1 > 1 else 1, OVERSAMPLING if n2 > 1 else 1


def dft_beams(ports: tuple[int, int], grid: tuple[int, int], m1: ArrayLike, m2: ArrayLike) -> Complex:
    """Beams [beam, N1 N2] of a G1 x G2 `grid`: v[x1, x2] = exp(2πj (x1 m1 / G1 + x2 m2 / G2)), where G = O N."""
    x1, x2 = np.divmod(np.arange(ports[0] * ports[1]), ports[1])
    turns = np.outer(np.asarray(m1), x1) / grid[0] + np.outer(np.asarray(m2), x2) / grid[1]
    return np.asarray(np.exp(2j * np.pi * turns))


def beam_powers(rows: Complex, ports: tuple[int, int], grid: tuple[int, int]) -> Real:
    """Σ |h v|² over the `rows` h [report, row, N1 N2], for every beam v of `dft_beams`: [report, m1 G2 + m2].

    That is the DFT of the rows' correlation by the distance of two ports. No product or sum spans two reports.
    """
    order, firsts, left, right = _distances(ports, grid)
    products = (rows.mT @ rows.conj()).reshape(len(rows), -1)
    correlation = np.add.reduceat(products.take(order, axis=1), firsts, axis=1).reshape(len(rows), -1, len(right))
    return np.ascontiguousarray((left @ correlation @ right).real).reshape(len(rows), -1)


@lru_cache(maxsize=8)
def _distances(ports: tuple[int, int], grid: tuple[int, int]) -> tuple[Integers, Integers, Complex, Complex]:
    """The pairs of ports by their distance (d1, d2), the first pair of each distance, and the DFTs over d1 and d2."""
    x1, x2 = np.indices(ports).reshape(2, -1)
    distances = (np.subtract.outer(x1, x1) * (2 * ports[1] - 1) + np.subtract.outer(x2, x2)).ravel()
    order = distances.argsort(kind="stable")
    left, right = (
        np.exp(2j * np.pi * np.outer(np.arange(g), np.arange(1 - n, n)) / g) for n, g in zip(ports, grid, strict=True)
    )
    return order, np.unique(distances[order], return_index=True)[1], left, right.T.copy()
