"""The parameters of urban macro (UMa) and urban micro street canyon (UMi), from 3GPP TR 38.901 V16.1."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from common.core.types import Real

LOS, NLOS, INDOOR = range(3)
"""A link's condition: outdoors with a line of sight or without, or outdoor-to-indoor."""

K, DS, ASD, ASA, ZSD, ZSA = range(6)
"""The large-scale parameters: the K-factor, the delay spread, and the azimuth and zenith spreads at each end."""


class Layout(NamedTuple):
    """Table 7.2-1, in metres."""

    site_distance: float
    bs_height: float
    least_distance: float


LAYOUTS = {"uma": Layout(500, 25, 35), "umi": Layout(200, 10, 10)}


class Condition(NamedTuple):
    """A column of Table 7.5-6."""

    mean: tuple[float, ...]
    """Of K in dB, and of the log10 of each spread in seconds or degrees. The ZSD's is in `zenith_departure`."""
    deviation: tuple[float, ...]
    correlations: dict[tuple[int, int], float]
    clusters: int
    delay_scaling: float
    cluster_shadowing_db: float
    cluster_delay_spread_ns: float
    cluster_spreads: tuple[float, float, float]
    """The ASD, ASA and ZSA within a cluster."""
    xpr_db: tuple[float, float]
    """Mean and deviation."""
    shadowing_db: float = 0
    shadowing_correlations: Mapping[int, float] = MappingProxyType({})

    @property
    def mixing(self) -> Real:
        """The Cholesky factor [6, 6] that gives independent normal numbers the table's correlations."""
        matrix = np.eye(6)
        for (first, second), value in self.correlations.items():
            matrix[first, second] = matrix[second, first] = value
        return np.linalg.cholesky(matrix)

    @property
    def shadow_mixing(self) -> Real:
        """The weights [7] that give the shadow fading in dB, from the six numbers that `mixing` takes and a seventh."""
        shared = np.linalg.solve(self.mixing, [self.shadowing_correlations.get(each, 0) for each in range(6)])
        return self.shadowing_db * np.append(shared, np.sqrt(1 - shared @ shared))


ANGLE_SCALING = {12: (1.146, 1.104), 19: (1.273, 1.184), 20: (1.289, 1.178)}
"""Tables 7.5-2 and 7.5-4: C_φ and C_θ by the number of clusters."""

# fmt: off
_INDOOR = Condition(
    mean=(0, -6.62, 1.25, 1.76, 0, 1.01),
    deviation=(0, 0.32, 0.42, 0.16, 0, 0.43),
    correlations={(ASD, DS): 0.4, (ASA, DS): 0.4, (ZSD, DS): -0.6, (ZSA, DS): -0.2, (ZSD, ASD): -0.2,
                  (ZSA, ASA): 0.5, (ZSD, ZSA): 0.5},
    clusters=12, delay_scaling=2.2, cluster_shadowing_db=4, cluster_delay_spread_ns=11,
    cluster_spreads=(5, 8, 3), xpr_db=(9, 5),
    shadowing_db=7, shadowing_correlations={ASD: 0.2, DS: -0.5},
)


def _macro(carrier_ghz: float) -> tuple[Condition, Condition]:
    f = np.log10(max(carrier_ghz, 6))  # lower carriers take the values of 6 GHz
    within_cluster_ns = max(0.25, 6.5622 - 3.4084 * f)
    los = Condition(
        mean=(9, -6.955 - 0.0963 * f, 1.06 + 0.1114 * f, 1.81, 0, 0.95),
        deviation=(3.5, 0.66, 0.28, 0.20, 0.40, 0.16),
        correlations={(ASD, DS): 0.4, (ASA, DS): 0.8, (ASA, K): -0.2, (DS, K): -0.4, (ZSD, DS): -0.2,
                      (ZSD, ASD): 0.5, (ZSD, ASA): -0.3, (ZSA, ASA): 0.4},
        clusters=12, delay_scaling=2.5, cluster_shadowing_db=3, cluster_delay_spread_ns=within_cluster_ns,
        cluster_spreads=(5, 11, 7), xpr_db=(8, 4),
        shadowing_db=4, shadowing_correlations={ASA: -0.5, ASD: -0.5, DS: -0.4, ZSA: -0.8},
    )
    nlos = Condition(
        mean=(0, -6.28 - 0.204 * f, 1.5 - 0.1144 * f, 2.08 - 0.27 * f, 0, 1.512 - 0.3236 * f),
        deviation=(0, 0.39, 0.28, 0.11, 0.49, 0.16),
        correlations={(ASD, DS): 0.4, (ASA, DS): 0.6, (ASD, ASA): 0.4, (ZSD, DS): -0.5, (ZSD, ASD): 0.5,
                      (ZSA, ASD): -0.1},
        clusters=20, delay_scaling=2.3, cluster_shadowing_db=3, cluster_delay_spread_ns=within_cluster_ns,
        cluster_spreads=(2, 15, 7), xpr_db=(7, 3),
        shadowing_db=6, shadowing_correlations={ASD: -0.6, DS: -0.4, ZSA: -0.4},
    )
    return los, nlos


def _micro(carrier_ghz: float) -> tuple[Condition, Condition]:
    f = np.log10(1 + max(carrier_ghz, 2))  # lower carriers take the values of 2 GHz
    los = Condition(
        mean=(9, -7.14 - 0.24 * f, 1.21 - 0.05 * f, 1.73 - 0.08 * f, 0, 0.73 - 0.1 * f),
        deviation=(5, 0.38, 0.41, 0.28 + 0.014 * f, 0.35, 0.34 - 0.04 * f),
        correlations={(ASD, DS): 0.5, (ASA, DS): 0.8, (ASD, ASA): 0.4, (ASD, K): -0.2, (ASA, K): -0.3,
                      (DS, K): -0.7, (ZSA, DS): 0.2, (ZSD, ASD): 0.5, (ZSA, ASD): 0.3},
        clusters=12, delay_scaling=3, cluster_shadowing_db=3, cluster_delay_spread_ns=5,
        cluster_spreads=(3, 17, 7), xpr_db=(9, 3),
        shadowing_db=4, shadowing_correlations={ASA: -0.4, ASD: -0.5, DS: -0.4, K: 0.5},
    )
    nlos = Condition(
        mean=(0, -6.83 - 0.24 * f, 1.53 - 0.23 * f, 1.81 - 0.08 * f, 0, 0.92 - 0.04 * f),
        deviation=(0, 0.28 + 0.16 * f, 0.33 + 0.11 * f, 0.3 + 0.05 * f, 0.35, 0.41 - 0.07 * f),
        correlations={(ASA, DS): 0.4, (ZSD, DS): -0.5, (ZSD, ASD): 0.5, (ZSA, ASD): 0.5, (ZSA, ASA): 0.2},
        clusters=19, delay_scaling=2.1, cluster_shadowing_db=3, cluster_delay_spread_ns=11,
        cluster_spreads=(10, 22, 7), xpr_db=(8, 3),
        shadowing_db=7.82, shadowing_correlations={ASA: -0.4, DS: -0.7},
    )
    return los, nlos
# fmt: on


def conditions(profile: str, carrier_ghz: float) -> tuple[Condition, Condition, Condition]:
    """Table 7.5-6 at one carrier frequency: LOS, NLOS and INDOOR."""
    return *(_macro(carrier_ghz) if profile == "uma" else _micro(carrier_ghz)), _INDOOR


def los_probability(profile: str, outdoor_distance: Real, ue_height: float) -> Real:
    """Table 7.4.2-1, for the level distance in metres from the BS to the UE, or to the wall of its building."""
    d = np.maximum(outdoor_distance, 18)
    probability = 18 / d + np.exp(-d / (63 if profile == "uma" else 36)) * (1 - 18 / d)
    if profile == "uma":
        probability *= 1 + (max(ue_height - 13, 0) / 10) ** 1.5 * 1.25 * (d / 100) ** 3 * np.exp(-d / 150)
    return np.asarray(np.minimum(probability, 1))


def zenith_departure(profile: str, carrier_ghz: float, distance: Real, ue_height: float) -> tuple[Real, Real]:
    """Tables 7.5-7 and 7.5-8: the mean of log10(ZSD), and the offset of the ZODs in degrees.

    Both are [2, drop], for LOS and NLOS. An indoor UE takes those of the outdoor part of its link.
    """
    km = distance / 1000
    if profile == "uma":
        f, raised = np.log10(max(carrier_ghz, 6)), ue_height - 1.5
        means = np.maximum(-0.5, np.add.outer([0.75, 0.9], -2.1 * km - 0.01 * raised))
        exponent = (0.208 * f - 0.782) * np.log10(np.maximum(25, distance)) + 2.03 - 0.13 * f - 0.07 * raised
        offset = 7.66 * f - 5.96 - 10**exponent
    else:
        above = ue_height - LAYOUTS[profile].bs_height
        los = np.maximum(-0.21, -14.8 * km + 0.01 * abs(above) + 0.83)
        means = np.array([los, np.maximum(-0.5, -3.1 * km + 0.01 * max(above, 0) + 0.2)])
        offset = -(10 ** (-1.5 * np.log10(np.maximum(10, distance)) + 3.3))
    return means, np.array([np.zeros_like(offset), offset])
