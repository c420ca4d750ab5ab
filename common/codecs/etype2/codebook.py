"""The codebook's parameters and the precoder that a PMI stands for: TS 38.214 clause 5.2.2.2.5, rank 1."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from common.errors import SettingsError
from common.types import Complex, Integers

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
"""Table 5.2.2.2.5-1: (L, p, β)."""

REFERENCE_AMPLITUDES = 2.0 ** ((np.arange(16) - 15) / 4)
"""Table 5.2.2.2.5-2, where index 0 is reserved."""
AMPLITUDES = 2.0 ** ((np.arange(8) - 7) / 2)
"""Table 5.2.2.2.5-3."""
PHASES = np.exp(2j * np.pi * np.arange(16) / 16)

MAX_SINGLE_STAGE_SUBBANDS = 19
_OVERSAMPLING = 4
_CANCELLED = 1e-9


@dataclass(frozen=True)
class Codebook:
    """Two polarizations of an `n1` x `n2` panel, over N3 = `subbands`. Port (p, x1, x2) is (p n1 + x1) n2 + x2."""

    combination: int
    n1: int
    n2: int
    subbands: int

    def __post_init__(self) -> None:
        if self.combination not in COMBINATIONS:
            raise SettingsError(f"--combination must be from 1 to {len(COMBINATIONS)}; got {self.combination}")
        if min(self.n1, self.n2, self.subbands) < 1:
            raise SettingsError("etype2 needs at least one subcarrier, and --ports of at least 1 each way")
        if self.beams > self.columns:
            raise SettingsError(
                f"--combination {self.combination} combines {self.beams} beams, so it needs at least "
                f"{2 * self.beams} antennas, not {2 * self.columns}; combinations 1 and 2 need only 4"
            )

    @property
    def columns(self) -> int:
        """N1 N2: the ports of one polarization, and the beams of one orthogonal group."""
        return self.n1 * self.n2

    @property
    def oversampling(self) -> tuple[int, int]:
        """(O1, O2) of Table 5.2.2.2.1-2."""
        return _OVERSAMPLING if self.n1 > 1 else 1, _OVERSAMPLING if self.n2 > 1 else 1

    @property
    def rotations(self) -> int:
        """O1 O2: the number of orthogonal groups of beams."""
        return math.prod(self.oversampling)

    @property
    def beams(self) -> int:
        """L."""
        return COMBINATIONS[self.combination][0]

    @property
    def windowed(self) -> bool:
        """Whether the taps are chosen in two stages: a window of 2 M, then M within it."""
        return self.subbands > MAX_SINGLE_STAGE_SUBBANDS

    @property
    def taps(self) -> int:
        """M = ⌈p N3 / R⌉. There are at most 19 CQI subbands, so more PMI subbands than that mean R = 2."""
        return math.ceil(COMBINATIONS[self.combination][1] * self.subbands / (2 if self.windowed else 1))

    @property
    def max_coefficients(self) -> int:
        """K0 = ⌈β 2 L M⌉."""
        return math.ceil(COMBINATIONS[self.combination][2] * 2 * self.beams * self.taps)


@dataclass(frozen=True, eq=False)
class Pmi:
    """One report, unpacked. The arrays are [2 L, M]: the L beams of one polarization, then of the other."""

    rotation: int
    """q1 O2 + q2."""
    beams: tuple[int, ...]
    """N1 n2 + n1 of each beam, ascending."""
    taps: tuple[int, ...]
    """n3 of each frequency basis vector, ascending from 0."""
    strongest: int
    """The row of the coefficient, at tap 0, that is 1 and is not sent."""
    reference: int
    """The index of the reference amplitude of the polarization without the strongest coefficient."""
    bitmap: NDArray[np.bool_]
    amplitudes: Integers
    phases: Integers


def beam_vectors(book: Codebook, rotation: int, beams: tuple[int, ...]) -> Complex:
    """[beam, N1 N2]: v[x1, x2] = exp(2πj (x1 m1 / (O1 N1) + x2 m2 / (O2 N2))), where m = O n + q."""
    o1, o2 = book.oversampling
    q1, q2 = divmod(rotation, o2)
    n2, n1 = np.divmod(beams, book.n1)
    x1, x2 = np.divmod(np.arange(book.columns), book.n2)
    turns = np.outer((n1 + q1 / o1) / book.n1, x1) + np.outer((n2 + q2 / o2) / book.n2, x2)
    return np.asarray(np.exp(2j * np.pi * turns))


def precoder(book: Codebook, pmi: Pmi) -> Complex:
    """Table 5.2.2.2.5-5: unit vectors [subband, port], w_t ∝ Σ_i v_i p1 Σ_f exp(2πj t n3_f / N3) p2_if φ_if."""
    coefficients = pmi.bitmap * AMPLITUDES[pmi.amplitudes] * PHASES[pmi.phases]
    weaker = np.arange(2 * book.beams) // book.beams != pmi.strongest // book.beams
    coefficients[weaker] *= REFERENCE_AMPLITUDES[pmi.reference]
    weights = np.exp(2j * np.pi * np.outer(np.arange(book.subbands), pmi.taps) / book.subbands) @ coefficients.T
    # Taps can cancel in a subband, where the standard would divide by zero.
    weights[np.linalg.norm(weights, axis=1) < _CANCELLED, pmi.strongest] = 1
    vectors = (weights.reshape(-1, book.beams) @ beam_vectors(book, pmi.rotation, pmi.beams)).reshape(book.subbands, -1)
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))
