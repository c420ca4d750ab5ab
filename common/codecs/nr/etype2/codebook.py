"""The codebook's parameters and the precoder that a PMI stands for: TS 38.214 clause 5.2.2.2.5."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from common.codecs.shared.panel import dft_beams, oversampling
from common.core.errors import SettingsError
from common.core.messages import setting
from common.core.types import Complex

COMBINATIONS = {
    1: (2, 1 / 4, 1 / 4),
    2: (2, 1 / 4, 1 / 2),
    3: (4, 1 / 4, 1 / 4),
    4: (4, 1 / 4, 1 / 2),
    5: (4, 1 / 4, 3 / 4),
    6: (4, 1 / 2, 1 / 2),
    7: (6, 1 / 4, 1 / 2),
    8: (6, 1 / 4, 3 / 4),
}
"""Table 5.2.2.2.5-1: (L, p, β), with the p of ranks 1 and 2."""
HIGH_RANK_TAP_SHARES = {1: 1 / 8, 2: 1 / 8, 3: 1 / 8, 4: 1 / 8, 5: 1 / 4, 6: 1 / 4}
"""The same table's p for ranks 3 and 4. Combinations 7 and 8 have none."""

REFERENCE_AMPLITUDES = 2.0 ** ((np.arange(16) - 15) / 4)
"""Table 5.2.2.2.5-2, where index 0 is reserved."""
AMPLITUDES = 2.0 ** ((np.arange(8) - 7) / 2)
"""Table 5.2.2.2.5-3."""
PHASES = np.exp(2j * np.pi * np.arange(16) / 16)
FULL_REFERENCE, FULL_AMPLITUDE = 15, 7
"""The indices that stand for 1."""

MAX_SINGLE_STAGE_SUBBANDS = 19
_CANCELLED = 1e-9


@dataclass(frozen=True)
class Codebook:
    """Two polarizations of an `n1` x `n2` panel, over N3 = `subbands`. Port (p, x1, x2) is (p n1 + x1) n2 + x2."""

    combination: int
    n1: int
    n2: int
    subbands: int
    rank: int = 1
    pmi_subbands: int | None = None
    """R, the PMI subbands in a CQI subband, if it is configured."""

    def __post_init__(self) -> None:
        if self.combination not in COMBINATIONS:
            raise SettingsError(
                f"{setting('combination')} must be from 1 to {len(COMBINATIONS)}; got {self.combination}"
            )
        if min(self.n1, self.n2, self.subbands) < 1:
            raise SettingsError(f"etype2 needs at least one subcarrier, and {setting('ports')} of at least 1 each way")
        if self.beams > self.columns:
            raise SettingsError(
                f"{setting('combination', self.combination)} combines {self.beams} beams, so it needs at least "
                f"{2 * self.beams} antennas, not {2 * self.columns}; combinations 1 and 2 need only 4"
            )
        if self.rank > 2 and self.combination not in HIGH_RANK_TAP_SHARES:
            raise SettingsError(
                f"the standard defines combination {self.combination} for ranks 1 and 2 only: "
                f"for rank {self.rank}, train with {setting('combination', 1)} to 6"
            )
        if self.rank > self.total_coefficients:
            raise SettingsError(
                f"combination {self.combination} has only {self.total_coefficients} coefficients on {self.subbands} "
                f"subbands, too few for rank {self.rank}: train with a higher {setting('combination')}"
            )

    @cached_property
    def columns(self) -> int:
        """N1 N2: the ports of one polarization, and the beams of one orthogonal group."""
        return self.n1 * self.n2

    @cached_property
    def oversampling(self) -> tuple[int, int]:
        """(O1, O2) of Table 5.2.2.2.1-2."""
        return oversampling(self.n1, self.n2)

    @cached_property
    def rotations(self) -> int:
        """O1 O2: the number of orthogonal groups of beams."""
        return math.prod(self.oversampling)

    @cached_property
    def beams(self) -> int:
        """L."""
        return COMBINATIONS[self.combination][0]

    @cached_property
    def windowed(self) -> bool:
        """Whether the taps are chosen in two stages: a window of 2 M, then M within it."""
        return self.subbands > MAX_SINGLE_STAGE_SUBBANDS

    @cached_property
    def split(self) -> int:
        """R. There are at most 19 CQI subbands, so by default more PMI subbands than that mean 2."""
        return self.pmi_subbands or (2 if self.windowed else 1)

    @cached_property
    def taps(self) -> int:
        """M = ⌈p N3 / R⌉: the delay taps of each layer at this rank."""
        return self._taps_at(self.rank)

    @cached_property
    def max_coefficients(self) -> int:
        """K0 = ⌈β 2 L M⌉, with the M of rank 1: the most coefficients that one layer may have."""
        return math.ceil(COMBINATIONS[self.combination][2] * 2 * self.beams * self._taps_at(1))

    @cached_property
    def total_coefficients(self) -> int:
        """The most coefficients of all layers together: K0 at rank 1, and 2 K0 above."""
        return min(self.rank, 2) * self.max_coefficients

    @cached_property
    def places(self) -> int:
        """2 L M: the places that one layer has for coefficients."""
        return 2 * self.beams * self.taps

    @cached_property
    def beam_choices(self) -> int:
        """The values of i1,2."""
        return math.comb(self.columns, self.beams)

    @cached_property
    def windows(self) -> int:
        """The values of i1,5."""
        return 2 * self.taps if self.windowed else 1

    @cached_property
    def tap_choices(self) -> int:
        """The values of a layer's i1,6."""
        return math.comb((2 * self.taps if self.windowed else self.subbands) - 1, self.taps - 1)

    def _taps_at(self, rank: int) -> int:
        share = HIGH_RANK_TAP_SHARES[self.combination] if rank > 2 else COMBINATIONS[self.combination][1]
        return math.ceil(share * self.subbands / self.split)


class Indices(NamedTuple):
    """What a PMI says. Row i of a layer's 2 L rows is beam i mod L, in the first polarization if i < L."""

    rotation: int
    """q1 O2 + q2."""
    beams: Sequence[int]
    """N1 n2 + n1 of each beam, ascending."""
    taps: Sequence[Sequence[int]]
    """For each layer, n3 of each frequency basis vector f, ascending from 0."""
    strongest: Sequence[int]
    """For each layer, the row of the coefficient, at tap 0, that is 1 and is not sent."""
    references: Sequence[int]
    """For each layer, the index of the reference amplitude of the polarization without that coefficient."""
    places: Sequence[int]
    """(l M + f) 2 L + i of each coefficient that is sent, for layers l from 0. `write_pmi` needs them ascending."""
    amplitudes: Sequence[int]
    phases: Sequence[int]


@lru_cache(maxsize=4)
def beam_groups(n1: int, n2: int) -> Complex:
    """[rotation, beam, N1 N2]: v[x1, x2] = exp(2πj (x1 m1 / (O1 N1) + x2 m2 / (O2 N2))), where m = O n + q."""
    o1, o2 = oversampling(n1, n2)
    q1, q2, second, first = np.indices((o1, o2, n2, n1)).reshape(4, -1)
    return dft_beams((n1, n2), (o1 * n1, o2 * n2), o1 * first + q1, o2 * second + q2).reshape(o1 * o2, n1 * n2, -1)


@lru_cache(maxsize=4)
def _roots_of_unity(count: int) -> Complex:
    return np.asarray(np.exp(2j * np.pi * np.arange(count) / count))


def precoders(book: Codebook, pmis: Sequence[Indices]) -> Complex:
    """Table 5.2.2.2.5-5, as unit vectors [report, layer, subband, port]. No product or sum spans two reports.

    In subband t, each polarization has w_t ∝ p1 Σ_i v_i Σ_f exp(2πj t n3_f / N3) p2_if φ_if, with its reference
    amplitude p1, the beams v_i, the taps n3_f, and a coefficient's amplitude p2 and phase φ.
    """
    turns = np.arange(book.subbands)[:, None] * np.array([pmi.taps for pmi in pmis])[:, :, None] % book.subbands
    weights = _roots_of_unity(book.subbands)[turns] @ _coefficients(book, pmis)
    power = np.vecdot(weights, weights).real
    if power.min() < _CANCELLED**2:  # taps can cancel in a subband, where the standard would divide by zero
        report, layer, subband = np.nonzero(power < _CANCELLED**2)
        weights[report, layer, subband, np.array([pmi.strongest for pmi in pmis])[report, layer]] = 1
        power = np.vecdot(weights, weights).real
    weights *= 1 / np.sqrt(book.columns * power[..., None])  # the beams are orthogonal
    chosen = [[pmi.rotation * book.columns + beam for beam in pmi.beams] for pmi in pmis]
    beams = beam_groups(book.n1, book.n2).reshape(-1, book.columns).take(chosen, axis=0)
    vectors = weights.reshape(len(pmis), -1, book.beams) @ beams
    return np.asarray(vectors).reshape(len(pmis), book.rank, book.subbands, -1)


def _coefficients(book: Codebook, pmis: Sequence[Indices]) -> Complex:
    """p1 p2 φ as [report, layer, M, 2 L]."""
    places: list[int] = []
    amplitudes: list[int] = []
    phases: list[int] = []
    references: list[int] = []
    for report, pmi in enumerate(pmis):
        first = report * book.rank * book.places
        places += [first + place for place in pmi.places]
        amplitudes += pmi.amplitudes
        phases += pmi.phases
        for layer, row in enumerate(pmi.strongest):
            places.append(first + layer * book.places + row)
            amplitudes.append(FULL_AMPLITUDE)
            phases.append(0)
            weaker = pmi.references[layer]
            references += (FULL_REFERENCE, weaker) if row < book.beams else (weaker, FULL_REFERENCE)
    coefficients = np.zeros((len(pmis) * book.rank, book.taps, 2, book.beams), complex)
    coefficients.put(places, AMPLITUDES.take(amplitudes) * PHASES.take(phases))
    coefficients *= REFERENCE_AMPLITUDES.take(references).reshape(-1, 1, 2, 1)
    return coefficients.reshape(len(pmis), book.rank, book.taps, -1)
