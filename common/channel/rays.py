"""The random part of a CDL drop: steps 1 to 4 of TR 38.901 clause 7.7.1."""

from dataclasses import dataclass, field

import numpy as np

from common.channel.antennas import phasor
from common.channel.config import ChannelConfig
from common.channel.profiles import PROFILES, RAY_OFFSETS
from common.core.types import Complex, Real

RAYS = len(RAY_OFFSETS)
_COUPLINGS = 3
_PHASES = 4


@dataclass(frozen=True)
class Rays:
    """Angles are [drop, cluster, ray] in degrees, with the BS array's boresight at azimuth 0 and zenith 90."""

    aod: Real
    aoa: Real
    zod: Real
    zoa: Real
    polarization: Complex
    """[drop, cluster, ray, 2, 2]: the ray's amplitude times its matrix from (θ, φ) sent to (θ, φ) received."""
    heading: Real
    """[drop]: the azimuth towards which the UE moves."""
    delays_s: Real = field(default_factory=lambda: np.zeros((1, 1)))
    """[drop, cluster], or [1, cluster] where all drops share them."""
    ue_orientation: Real | None = None
    """[drop, 3]: the bearing, downtilt and slant of the UE's array. None is upright along y."""


def polarization_matrices(phase_turns: Real, xpr_db: Real | float) -> Complex:
    """Equation 7.5-22's 2 x 2 matrix [..., 2, 2] from four phases [..., 4], its cross terms weaker by the XPR."""
    matrices = phasor(phase_turns)
    matrices[..., 1:3] *= np.asarray(10 ** (-xpr_db / 20), np.float32)[..., None]
    return matrices.reshape(*matrices.shape[:-1], 2, 2)


def draw_rays(config: ChannelConfig, count: int, rng: np.random.Generator) -> Rays:
    """The rays of `count` drops of a CDL profile. A line of sight is a cluster whose power is all in its first ray."""
    profile = PROFILES[config.profile]
    table = np.array(profile.rows)
    clusters = len(table)
    # One row of random numbers a drop, so that a seed gives the same drops however they are split into calls.
    uniform = rng.random((count, 2 + clusters * RAYS * (_COUPLINGS + _PHASES)))
    per_ray = uniform[:, 2:].reshape(count, _COUPLINGS + _PHASES, clusters, RAYS)

    offsets = np.empty((count, 4, clusters, RAYS))
    offsets[:, 0] = RAY_OFFSETS
    offsets[:, 1:] = np.array(RAY_OFFSETS)[per_ray[:, :_COUPLINGS].argsort(axis=-1)]

    power = 10 ** (table[:, 1] / 10)
    amplitude = np.repeat(np.sqrt(power / power.sum() / RAYS)[:, None], RAYS, axis=1)
    polarization = polarization_matrices(np.moveaxis(per_ray[:, _COUPLINGS:], 1, -1), profile.xpr_db)
    if profile.line_of_sight:  # equation 7.5-29, with the path length's phase drawn at random
        offsets[:, :, 0] = 0
        amplitude[0] = np.sqrt(power[0] / power.sum()) * (np.arange(RAYS) == 0)
        polarization[:, 0] = polarization[:, 0, :, :1, :1] * np.diag([1, -1])
    polarization *= amplitude[..., None, None].astype(np.float32)

    angles = table[:, 2:].T[..., None] + np.array(profile.cluster_spreads)[:, None, None] * offsets
    azimuth = config.azimuth_deg + config.azimuth_spread_deg * (2 * uniform[:, 0] - 1)
    return Rays(
        aod=angles[:, 0] + azimuth[:, None, None],
        aoa=angles[:, 1],
        zod=angles[:, 2],
        zoa=angles[:, 3],
        polarization=polarization,
        heading=360 * uniform[:, 1],
        delays_s=table[None, :, 0] * config.delay_spread_ns * 1e-9,  # clause 7.7.3
    )
