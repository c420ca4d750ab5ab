"""The random part of an urban drop: steps 1 to 10 of TR 38.901 clause 7.5, without path loss or shadow fading.

Every drop has room for the largest number of clusters, so that drops are drawn together. Those it lacks have no power.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from common.channel import urban_tables as tables
from common.channel.config import ChannelConfig
from common.channel.profiles import RAY_OFFSETS
from common.channel.rays import RAYS, Rays, polarization_matrices
from common.channel.urban_tables import ASA, ASD, DS, INDOOR, LOS, NLOS, ZSA, ZSD, K
from common.core.types import Flags, Integers, Real

_CLUSTERS = 20
TAPS = _CLUSTERS + 5
"""The delays of a drop: its clusters, two more for each of the two strongest, and the line of sight."""

# Table 7.5-5, with the rays renumbered so that each sub-cluster's are neighbours.
_OFFSETS = np.array(RAY_OFFSETS)[[*range(8), 18, 19, *range(8, 12), 16, 17, *range(12, 16)]]
_SUB_CLUSTER = np.repeat([0, 1, 2], [10, 6, 4])
_SUB_CLUSTER_DELAY = 1.28

_WIDEST_SPREADS_DEG = 104, 104, 52, 52
_WEAKEST_CLUSTER_DB = -25
DEEPEST_INDOORS_M = 25
_UE_ORIENTATION_DEG = np.array([-60, 0, 0])
"""A UE's bearing, downtilt and slant lie within 90 degrees of these, as in Sionna's single sector."""

# How many uniform random numbers a link, each of its clusters and each of their rays take.
LINK_DRAWS, _CLUSTER_DRAWS, _RAY_DRAWS = 12, 10, 8


@dataclass(frozen=True)
class Links:
    """Where each UE stands and what its surroundings are like: steps 1 to 4. The first axis is the drop."""

    condition: Integers
    """LOS, NLOS or INDOOR."""
    distance_m: Real
    """Along the ground."""
    directions: Real
    """[drop, 4]: the AOD, AOA, ZOD and ZOA in degrees about which the clusters lie."""
    k_factor_db: Real
    """It counts in the LOS condition only."""
    delay_spread_s: Real
    angle_spreads: Real
    """[drop, 4]: the ASD, ASA, ZSD and ZSA in degrees."""
    cluster_spreads: Real
    """[drop, 4]: the same within a cluster."""


def place_ues(config: ChannelConfig, uniform: Real) -> Links:
    """The links that uniform random numbers [drop, LINK_DRAWS] stand for."""
    layout = tables.LAYOUTS[config.profile]
    azimuth = config.azimuth_deg + config.azimuth_spread_deg * (2 * uniform[:, 0] - 1)
    # The site is at the centre of a hexagon that has a corner at boresight.
    edge = (config.site_distance_m or layout.site_distance) / 2 / np.cos(np.radians(azimuth % 60 - 30))
    distance = np.sqrt(layout.least_distance**2 + uniform[:, 1] * (edge**2 - layout.least_distance**2))

    indoors = uniform[:, 2] < config.indoor_share
    # Clause 7.4.3.1: the way indoors is uniform below 6 GHz, and the lesser of two such numbers from there on.
    depth = uniform[:, 3] if config.carrier_ghz < 6 else uniform[:, 3:5].min(axis=1)
    outdoor_distance = distance - indoors * DEEPEST_INDOORS_M * depth
    sees_bs = uniform[:, 5] < tables.los_probability(config.profile, outdoor_distance, config.ue_height_m)
    return links_at(config, azimuth, distance, indoors, sees_bs, _normal(uniform[:, 6:]))


def links_at(
    config: ChannelConfig, azimuth: Real, distance: Real, indoors: Flags, sees_bs: Flags, normal: Real
) -> Links:
    """Step 4 for UEs whose places are given, from independent standard normal numbers [drop, 6]."""
    layout, conditions = tables.LAYOUTS[config.profile], tables.conditions(config.profile, config.carrier_ghz)
    outdoor_condition = np.where(sees_bs, LOS, NLOS)
    condition = np.where(indoors, INDOOR, outdoor_condition)

    mean, deviation = (_of(condition, [getattr(c, field) for c in conditions]) for field in ("mean", "deviation"))
    zsd_means, zod_offsets = tables.zenith_departure(config.profile, config.carrier_ghz, distance, config.ue_height_m)
    mean[:, ZSD] = np.choose(outdoor_condition, zsd_means)
    deviation[:, ZSD] = _of(outdoor_condition, [c.deviation[ZSD] for c in conditions])
    mixing = _of(condition, [c.mixing for c in conditions])
    logs = mean + deviation * (mixing @ normal[..., None])[..., 0]

    zenith = np.degrees(np.arctan2(distance, config.ue_height_m - layout.bs_height))
    zod, zoa = zenith + np.choose(outdoor_condition, zod_offsets), np.where(indoors, 90, 180 - zenith)
    asd, asa, zsa = _of(condition, [c.cluster_spreads for c in conditions]).T
    return Links(
        condition=condition,
        distance_m=distance,
        directions=np.stack([azimuth, azimuth + 180, zod, zoa], axis=1),
        k_factor_db=logs[:, K],
        delay_spread_s=10 ** logs[:, DS],
        angle_spreads=np.minimum(10 ** logs[:, [ASD, ASA, ZSD, ZSA]], _WIDEST_SPREADS_DEG),
        cluster_spreads=np.stack([asd, asa, 3 / 8 * 10 ** mean[:, ZSD], zsa], axis=1),  # equation 7.5-20
    )


def draw_urban_rays(config: ChannelConfig, count: int, rng: np.random.Generator, links: Links | None = None) -> Rays:
    """The rays of `count` drops of UMa or UMi, in TAPS groups of one delay. The last is the line of sight.

    Without `links`, the UEs are placed at random in one cell.
    """
    # One row of random numbers a drop, so that a seed gives the same drops however they are split into calls.
    ends = np.cumsum([LINK_DRAWS, 4, _CLUSTER_DRAWS * _CLUSTERS, _RAY_DRAWS * _CLUSTERS * RAYS])
    per_link, per_ue, per_cluster, per_ray = np.split(rng.random((count, ends[-1])), ends[:-1], axis=1)
    per_cluster = per_cluster.reshape(count, _CLUSTER_DRAWS, _CLUSTERS)
    per_ray = per_ray.reshape(count, _RAY_DRAWS, _CLUSTERS, RAYS)

    links, conditions = links or place_ues(config, per_link), tables.conditions(config.profile, config.carrier_ghz)
    los_share = np.where(links.condition == LOS, 1 / (1 + 10 ** (-links.k_factor_db / 10)), 0)[:, None]
    delays, powers = _delays_and_powers(links, conditions, per_cluster[:, :2])
    powers *= 1 - los_share
    centres = _cluster_angles(links, conditions, powers + los_share * (np.arange(_CLUSTERS) == 0), per_cluster[:, 2:])

    # Step 8. The rays of the two strongest clusters are coupled within their sub-clusters.
    drop, strongest = np.arange(count)[:, None], np.argsort(-powers, axis=1)[:, :2]
    sub_cluster = np.zeros((count, _CLUSTERS, RAYS), int)
    sub_cluster[drop, strongest] = _SUB_CLUSTER
    offsets = np.empty((count, 4, _CLUSTERS, RAYS))
    offsets[:, 0], offsets[:, 1:] = _OFFSETS, _OFFSETS[(per_ray[:, :3] + sub_cluster[:, None]).argsort(axis=-1)]
    angles = np.moveaxis(centres[..., None] + links.cluster_spreads[..., None, None] * offsets, 1, 0)
    angles[2:] = np.abs(angles[2:] - 360 * np.rint(angles[2:] / 360))  # zeniths fold back into 0 to 180

    xpr_mean, xpr_deviation = _of(links.condition, [c.xpr_db for c in conditions]).T[..., None, None]
    xpr_db = xpr_mean + xpr_deviation * _normal(per_ray[:, 3])
    polarization = polarization_matrices(np.moveaxis(per_ray[:, 4:], 1, -1), xpr_db)

    # Equations 7.5-26 to 7.5-30. A tap has all the rays of its cluster, but only those of one sub-cluster have power.
    cluster = np.hstack([np.tile(np.arange(_CLUSTERS), (count, 1)), strongest, strongest, np.zeros((count, 1), int)])
    part = np.array([0] * _CLUSTERS + [1, 1, 2, 2, 0])
    amplitude = np.sqrt(powers[drop, cluster, None] / RAYS) * (sub_cluster[drop, cluster] == part[:, None])
    angles, polarization = angles[:, drop, cluster], polarization[drop, cluster]
    step_s = _SUB_CLUSTER_DELAY * 1e-9 * _of(links.condition, [c.cluster_delay_spread_ns for c in conditions])

    angles[:, :, -1] = links.directions.T[..., None]
    amplitude[:, -1] = np.sqrt(los_share) * (np.arange(RAYS) == 0)
    polarization[:, -1] = np.exp(-2j * np.pi * _path_turns(config, links))[:, None, None, None] * np.diag([1, -1])
    polarization *= amplitude[..., None, None].astype(np.float32)
    aod, aoa, zod, zoa = angles
    return Rays(
        aod=aod,
        aoa=aoa,
        zod=zod,
        zoa=zoa,
        polarization=polarization,
        heading=360 * per_ue[:, 0],
        delays_s=delays[drop, cluster] + step_s[:, None] * part,
        ue_orientation=_UE_ORIENTATION_DEG + 90 * (2 * per_ue[:, 1:] - 1),
    )


def _delays_and_powers(links: Links, conditions: tuple[tables.Condition, ...], uniform: Real) -> tuple[Real, Real]:
    """Steps 5 and 6: each cluster's delay in seconds and its share of the scattered power, [drop, cluster]."""
    columns = [(c.clusters, c.delay_scaling, c.cluster_shadowing_db) for c in conditions]
    clusters, scaling, shadowing_db = _of(links.condition, columns).T[..., None]
    present = np.arange(_CLUSTERS) < clusters
    relative = np.sort(np.where(present, -scaling * np.log1p(-uniform[:, 0]), np.inf), axis=1)  # equation 7.5-1
    relative = np.where(present, relative - relative[:, :1], 0)
    powers = present * np.exp(-relative * (scaling - 1) / scaling) * 10 ** (shadowing_db * _normal(uniform[:, 1]) / 10)
    powers /= powers.sum(axis=1, keepdims=True)
    powers *= powers >= powers.max(axis=1, keepdims=True) * 10 ** (_WEAKEST_CLUSTER_DB / 10)
    stretch = 1 / _los_correction(links, (0.7705, -0.0433, 0.0002, 0.000017))  # equation 7.5-3
    return relative * links.delay_spread_s[:, None] * stretch, powers


def _cluster_angles(links: Links, conditions: tuple[tables.Condition, ...], powers: Real, uniform: Real) -> Real:
    """Step 7: each cluster's AOD, AOA, ZOD and ZOA, [drop, 4, cluster]. Weaker clusters lie further out."""
    c_phi, c_theta = _of(links.condition, [tables.ANGLE_SCALING[c.clusters] for c in conditions]).T[..., None]
    c_phi = c_phi * _los_correction(links, (1.1035, -0.028, -0.002, 0.0001))  # equation 7.5-10
    c_theta = c_theta * _los_correction(links, (1.3086, 0.0339, -0.0077, 0.0002))  # equation 7.5-15
    weakness = -np.log(np.where(powers > 0, powers / powers.max(axis=1, keepdims=True), 1))
    gaussian, laplacian = 2 / 1.4 * np.sqrt(weakness) / c_phi, weakness / c_theta  # equations 7.5-9 and 7.5-14
    outwards = np.stack([gaussian, gaussian, laplacian, laplacian], axis=1) * np.where(uniform[:, :4] < 0.5, -1, 1)
    angles = links.angle_spreads[..., None] * (outwards + _normal(uniform[:, 4:]) / 7)
    angles -= (links.condition == LOS)[:, None, None] * angles[..., :1]  # the first lies on the line of sight
    return np.asarray(angles + links.directions[..., None])


def _los_correction(links: Links, coefficients: tuple[float, ...]) -> Real:
    """The standard's polynomial in the K-factor for links with a line of sight, and 1 for the others, [drop, 1]."""
    return np.where(links.condition == LOS, polyval(links.k_factor_db, coefficients), 1)[:, None]


def _path_turns(config: ChannelConfig, links: Links) -> Real:
    """The length of the line of sight in wavelengths."""
    height = tables.LAYOUTS[config.profile].bs_height - config.ue_height_m
    return np.asarray(np.hypot(links.distance_m, height) / config.wavelength_m)


def _of(condition: Integers, values: ArrayLike) -> Real:
    """Each drop's own value, out of one for each condition."""
    return np.asarray(values, float)[condition]


def _normal(uniform: Real) -> Real:
    from scipy.special import ndtri  # at the top, it would add 0.2 s to the start of every command

    return np.asarray(ndtri(np.maximum(uniform, 2.0**-54)))
