"""Path loss and the loss into buildings, TR 38.901 V16.1 clauses 7.4.1 and 7.4.3. In dB and in metres."""

import numpy as np

from common.channel.config import ChannelConfig
from common.channel.urban import DEEPEST_INDOORS_M
from common.channel.urban_tables import LAYOUTS
from common.core.types import Flags, Real

_INDOOR_DB_PER_M = 0.5


def path_loss_db(config: ChannelConfig, distance: Real, sees_bs: Flags, rng: np.random.Generator) -> Real:
    """Table 7.4.1-1, for a UE at the level `distance` [site] from each site, with a line of sight or without.

    With one, the loss grows by 22 or 21 dB a decade up to the breakpoint 4 h'_BS h'_UT / λ, and by 40 beyond it.
    """
    bs_height, height, carrier = LAYOUTS[config.profile].bs_height, config.ue_height_m, np.log10(config.carrier_ghz)
    decades = np.log10(np.hypot(distance, bs_height - height))
    ground = _environment_height(distance, height, rng) if config.profile == "uma" else 1
    break_distance = 4 * (bs_height - ground) * (height - ground) / config.wavelength_m
    break_decades = np.log10(np.hypot(break_distance, bs_height - height))
    if config.profile == "uma":
        start, slope = 28.0, 22
        blocked = 13.54 + 39.08 * decades + 20 * carrier - 0.6 * (height - 1.5)
    else:
        start, slope = 32.4, 21
        blocked = 22.4 + 35.3 * decades + 21.3 * carrier - 0.3 * (height - 1.5)
    clear = start + slope * decades + 20 * carrier + (40 - slope) * np.maximum(decades - break_decades, 0)
    return np.asarray(np.where(sees_bs, clear, np.maximum(clear, blocked)))


def indoor_losses(
    carrier_ghz: float, high_loss_share: float | None, sites: int, rng: np.random.Generator
) -> tuple[Real, Real]:
    """How far the way from each site runs indoors, and the loss into the building: both [site].

    Below 6 GHz, and without a `high_loss_share`, this is Table 7.4.3-3: a wall of 20 dB. Otherwise it is Table 7.4.3-2:
    a wall of glass and concrete, with a deviation for the UE. By default a fifth of those are of the high-loss kind.
    """
    if high_loss_share is None and carrier_ghz < 6:
        depth = DEEPEST_INDOORS_M * rng.random(sites)
        return depth, 20 + _INDOOR_DB_PER_M * depth
    depth, concrete = np.full(sites, DEEPEST_INDOORS_M * rng.random(2).min()), 5 + 4 * carrier_ghz
    if rng.random() < (0.2 if high_loss_share is None else high_loss_share):
        glass_share, glass, deviation = 0.7, 23 + 0.3 * carrier_ghz, 6.5
    else:
        glass_share, glass, deviation = 0.3, 2 + 0.2 * carrier_ghz, 4.4
    wall = 5 - 10 * np.log10(glass_share * 10 ** (-glass / 10) + (1 - glass_share) * 10 ** (-concrete / 10))
    return depth, wall + _INDOOR_DB_PER_M * depth + deviation * rng.standard_normal()


def _environment_height(distance: Real, ue_height: float, rng: np.random.Generator) -> Real:
    """Note 1 of the table: from a high floor, what reflects may be a roof and not the street."""
    roofs = np.arange(12, max(ue_height - 1.5, 12) + 0.1, 3)
    odds = (
        (max(ue_height - 13, 0) / 10) ** 1.5 * 1.25 * (distance / 100) ** 3 * np.exp(-distance / 150) * (distance > 18)
    )
    return np.where(rng.random(len(distance)) < 1 / (1 + odds), 1, rng.choice(roofs, len(distance)))
