"""A UE in a network: its channels to all cells, with path loss. They are drawn by TR 38.901, or come from a file."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from common.channel import antennas
from common.channel import urban_tables as tables
from common.channel.cdl import ALL_ROWS, Rows, Track
from common.channel.config import ChannelConfig
from common.channel.path_loss import indoor_losses, path_loss_db
from common.channel.rays import Rays
from common.channel.topology import BORESIGHTS_DEG, Topology
from common.channel.urban import draw_urban_rays, links_at
from common.core.types import Complex, Real, Shape

SECTORS = len(BORESIGHTS_DEG)
CAR_KMH = 30.0


class ChannelOverTime(NamedTuple):
    """A link's channel of `shape` [rx, subcarrier, tx]. `fill(time_s, out)` writes it as [subcarrier, rx, tx]."""

    shape: Shape
    fill: Callable[[float, Complex], None]

    def __call__(self, time_s: float) -> Complex:
        """complex64 [rx, subcarrier, tx]."""
        rx, subcarriers, tx = self.shape
        self.fill(float(time_s), channel := np.empty((subcarriers, rx, tx), np.complex64))
        return np.ascontiguousarray(channel.swapaxes(0, 1))


class NetworkUe(Protocol):
    """All that a network needs to know of a UE's channels."""

    @property
    def place(self) -> complex | None: ...

    @property
    def gains(self) -> Real:
        """[cell]: the mean power gain from one port to one rx antenna."""

    @property
    def doppler_hz(self) -> float:
        """The wavelengths that it moves in a second."""

    def link(self, cell: int, scale: float = 1.0, rows: Rows = ALL_ROWS) -> ChannelOverTime:
        """`scale` times the channel from `cell`, on the subcarriers `rows`."""


@dataclass(frozen=True)
class NetworkConfig:
    """Cells that all have the panel and the carrier of `channel`. Its speed is that of the UEs indoors."""

    channel: ChannelConfig
    sites: int = 7
    high_loss_share: float | None = None
    """Of the UEs indoors: those behind coated glass. See `indoor_losses`."""

    @property
    def cells(self) -> int:
        return SECTORS * self.sites

    @cached_property
    def topology(self) -> Topology:
        return Topology(self.sites, self.channel.site_distance_m or tables.LAYOUTS[self.channel.profile].site_distance)

    def ue(self, seed: int, drop: int, number: int, cell: int | None = None) -> "DrawnUe":
        """The same UE for the same arguments. By default the numbers take turns among the cells."""
        rng = np.random.default_rng([seed, drop, number])
        return DrawnUe(self, number % self.cells if cell is None else cell, rng)


class DrawnUe:
    """A UE at a random place in the area of `cell`, which need not be the cell that it hears best.

    Indoors it is on a floor of a house of 4 to 8, as in TR 36.873. Outdoors it moves at `CAR_KMH`. A site's cells share
    their rays and their shadowing. The UE faces a random way, and its place counts as fixed while it moves.
    """

    def __init__(self, network: NetworkConfig, cell: int, rng: np.random.Generator) -> None:
        config, sites = network.channel, network.sites
        self.place = network.topology.random_place(cell, tables.LAYOUTS[config.profile].least_distance, rng)
        self.indoors = bool(rng.random() < config.indoor_share)
        if self.indoors:
            depth, wall_db = indoor_losses(config.carrier_ghz, network.high_loss_share, sites, rng)
            changes = {"ue_height_m": 1.5 + 3 * int(rng.integers(rng.integers(4, 9)))}
        else:
            depth, wall_db, changes = np.zeros(sites), np.zeros(sites), {"speed_kmh": CAR_KMH}
        self._config = config = config.model_copy(update=changes)

        offsets = network.topology.offsets(self.place)
        azimuth, distance, normal = np.angle(offsets, deg=True), np.abs(offsets), rng.standard_normal((sites, 7))
        sees_bs = rng.random(sites) < tables.los_probability(config.profile, distance - depth, config.ue_height_m)
        self._links = links_at(config, azimuth, distance, np.full(sites, self.indoors), sees_bs, normal[:, :6])
        mixing = np.array([each.shadow_mixing for each in tables.conditions(config.profile, config.carrier_ghz)])
        shadowing_db = np.vecdot(mixing[self._links.condition], normal)
        self._path_gains = 10 ** ((shadowing_db - path_loss_db(config, distance, sees_bs, rng) - wall_db) / 10)
        self._rng = rng

    @property
    def doppler_hz(self) -> float:
        return self._config.speed_kmh / 3.6 / self._config.wavelength_m

    @property
    def coupling_gains(self) -> Real:
        """[cell]: `gains` without fast fading, as if all power took the direct path. Clause 7.8.1 calibrates on it."""
        rise = self._config.ue_height_m - tables.LAYOUTS[self._config.profile].bs_height
        zenith = np.degrees(np.arctan2(self._links.distance_m, rise))
        return self._by_cell(self._links.directions[:, :1], zenith[:, None], np.ones(1))

    @cached_property
    def gains(self) -> Real:
        rays, sites = self._rays, len(self._path_gains)
        powers = np.mean(np.abs(antennas.polarization_gains(self._config, rays.polarization)) ** 2, axis=(-2, -1))
        return self._by_cell(*(each.reshape(sites, -1) for each in (rays.aod, rays.zod, powers)))

    def link(self, cell: int, scale: float = 1.0, rows: Rows = ALL_ROWS) -> ChannelOverTime:
        site, sector = divmod(cell, SECTORS)
        rays = Rays(**{name: values[site : site + 1] for name, values in vars(self._rays).items()})
        track = Track(self._config, replace(rays, aod=rays.aod - BORESIGHTS_DEG[sector]), rows)
        amplitude, speed = float(scale * np.sqrt(self._path_gains[site])), self._config.speed_kmh / 3.6
        rx, subcarriers, tx = self._config.shape
        shape = rx, len(np.arange(subcarriers)[rows]), tx
        return ChannelOverTime(shape, track.filler(speed, amplitude))

    @cached_property
    def _rays(self) -> Rays:
        sites = len(self._path_gains)
        heading, bearing = 360 * self._rng.random(2)
        rays = draw_urban_rays(self._config, sites, self._rng, self._links)
        return replace(rays, heading=np.full(sites, heading), ue_orientation=np.tile([bearing, 0, 0], (sites, 1)))

    def _by_cell(self, azimuth: Real, zenith: Real, powers: Real) -> Real:
        """The path gain times the sum over rays [site, ray] of their power through each cell's pattern."""
        patterns = [antennas.port_amplitude(self._config, azimuth - facing, zenith) ** 2 for facing in BORESIGHTS_DEG]
        return np.asarray(((np.array(patterns) * powers).sum(axis=-1) * self._path_gains).T.ravel())


class StoredUe:
    """A UE whose channels [cell, rx, subcarrier, tx] are given, and do not move."""

    place, doppler_hz = None, 0.0

    def __init__(self, channels: Complex) -> None:
        self._channels = channels
        self.gains: Real = np.mean(np.abs(channels) ** 2, axis=(1, 2, 3), dtype=np.float64)

    def link(self, cell: int, scale: float = 1.0, rows: Rows = ALL_ROWS) -> ChannelOverTime:
        channel = np.ascontiguousarray(scale * self._channels[cell][:, rows], np.complex64)
        return ChannelOverTime(channel.shape, lambda _, out: np.copyto(out, channel.swapaxes(0, 1)))
