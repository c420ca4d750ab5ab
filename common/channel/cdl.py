"""Frequency responses from rays, for every profile: TR 38.901 equation 7.5-22, summed over clusters.

    H[u, f, s](d) = Σ_cluster exp(-2πj f τ) Σ_ray F_rx,uᵀ P F_tx,s  a_rx[u]  a_tx[s]  exp(2πj d cos(angle) / λ)

P holds the ray's amplitude and random phases, F are element fields and a are steering phases. The last factor is the
Doppler phase: d is how far the UE has travelled, and the angle lies between its heading and the ray's arrival.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from common.channel import antennas
from common.channel.antennas import phasor
from common.channel.config import ChannelConfig
from common.channel.fading import sum_rays
from common.channel.profiles import PROFILES
from common.channel.rays import RAYS, Rays, draw_rays
from common.channel.urban import TAPS, draw_urban_rays
from common.core.errors import SettingsError
from common.core.tiles import whole_tiles
from common.core.types import Complex, Integers, Real

Rows = slice | Integers
ALL_ROWS = slice(None)
_CHUNK_VALUES = 2**18


def draw_drops(config: ChannelConfig, count: int, rng: np.random.Generator) -> Complex:
    """Independent drops, complex64 [count, rx, subcarrier, tx]. Several calls give the same drops as one.

    The rays' powers sum to 1 before the antennas' gains: there is no path loss.
    """
    if count < 0:
        raise SettingsError(f"the number of drops cannot be negative; got {count}")
    channel = np.empty((count, *config.shape), np.complex64)
    step = _chunk_length(config)
    for start in range(0, count, step):
        rays = _draw_rays(config, min(step, count - start), rng)
        gains, steering = _ray_terms(config, rays)
        taps = (gains @ steering).reshape(*gains.shape[:2], config.rx, -1)
        channel[start : start + step] = _delay_phases(config, rays)[:, None] @ taps.swapaxes(1, 2)
    return channel


def draw_tracks(config: ChannelConfig, count: int, times_s: ArrayLike, rng: np.random.Generator) -> Complex:
    """`count` independent UEs, each at the same times in seconds: complex64 [track, time, rx, subcarrier, tx]."""
    if count < 0:
        raise SettingsError(f"the number of tracks cannot be negative; got {count}")
    times = _flat(times_s, "times", "seconds")
    tracks = np.empty((count, len(times), *config.shape), np.complex64)
    for track in tracks:
        track[:] = Track(config, rng).at(times)
    return tracks


class Track:
    """One drop in time: the UE moves level and straight, in a random direction, and the rays keep their angles.

    `rng` may also be the rays of one drop. With `rows`, `snapshot` gives only those subcarriers, each once.
    """

    def __init__(self, config: ChannelConfig, rng: np.random.Generator | Rays, rows: Rows = ALL_ROWS) -> None:
        self.config = config
        rays = rng if isinstance(rng, Rays) else _draw_rays(config, 1, rng)
        gains, steering = _ray_terms(config, rays)
        present = gains[0].any(axis=(1, 2))
        along_heading = np.sin(np.radians(rays.zoa)) * np.cos(np.radians(rays.aoa - rays.heading))
        offsets = np.arange(config.subcarriers)[rows] - config.subcarriers // 2
        middle, self._rows = (offsets.min() + offsets.max()) / 2, len(offsets)
        turns_a_row = config.spacing_khz * 1e3 * rays.delays_s[0, present]
        # Frequencies count from the middle of the rows, so that they come in pairs.
        gains = (gains[0, present] * phasor(-middle * turns_a_row)[:, None, None]).swapaxes(0, 1)
        distances, ports = offsets - middle, steering.shape[-1]
        if np.array_equal(distances, -distances[::-1]):
            distances = distances[len(distances) // 2 :]
        padded = np.zeros((len(turns_a_row), RAYS, whole_tiles(ports)), np.complex64)
        padded[..., :ports] = steering[0, present]
        self._terms = (
            np.array([gains.real, gains.imag], order="C").reshape(2, len(gains), -1),
            padded,
            np.asarray(along_heading[0, present] / config.wavelength_m, np.float64).ravel(),
            phasor(-distances[:, None] * turns_a_row),
        )

    def at(self, times_s: ArrayLike) -> Complex:
        """The channel at each time in seconds, complex64 [time, rx, subcarrier, tx]. It depends on nothing else."""
        return self.along(_flat(times_s, "times", "seconds") * (self.config.speed_kmh / 3.6))

    def along(self, distances_m: ArrayLike) -> Complex:
        """The channel at each distance from the start, [distance, rx, subcarrier, tx], whatever the speed."""
        distances = _flat(distances_m, "distances", "metres")
        channel = np.empty((len(distances), *self.config.shape), np.complex64)
        for place, distance in enumerate(distances):
            channel[place] = self.snapshot(distance)
        return channel

    def snapshot(self, distance_m: float, scale: float = 1.0) -> Complex:
        """`scale` times the channel at one finite distance, [rx, subcarrier, tx]: the quick way for a single slot."""
        rx, _, tx = self.config.shape
        self.filler(1, scale)(float(distance_m), channel := np.empty((self._rows, rx, tx), np.complex64))
        return np.ascontiguousarray(channel.swapaxes(0, 1))

    def filler(self, speed: float, scale: float) -> Callable[[float, Complex], None]:
        """A call that writes `snapshot` at a time in seconds into complex64 [subcarrier, rx, tx], in C order."""
        return partial(sum_rays, *self._terms, float(speed), float(scale))


def _flat(values: ArrayLike, name: str, unit: str) -> Real:
    flat = np.atleast_1d(np.asarray(values, np.float64))
    if flat.ndim != 1 or not np.isfinite(flat).all():
        raise SettingsError(f"the {name} of a track must be a flat list of finite {unit}")
    return flat


def _draw_rays(config: ChannelConfig, count: int, rng: np.random.Generator) -> Rays:
    return (draw_urban_rays if config.is_urban else draw_rays)(config, count, rng)


def _chunk_length(config: ChannelConfig) -> int:
    """As many snapshots as keep the intermediate arrays in the processor's cache."""
    rays = (TAPS if config.is_urban else len(PROFILES[config.profile].rows)) * RAYS
    values = rays * (config.antennas + 2 * config.rx) + config.rx * config.subcarriers * config.antennas
    return max(1, _CHUNK_VALUES // values)


def _delay_phases(config: ChannelConfig, rays: Rays) -> Complex:
    """exp(-2πj f τ), [drop or 1, subcarrier, cluster]. Row `subcarriers // 2` is the carrier."""
    offsets_hz = (np.arange(config.subcarriers) - config.subcarriers // 2) * config.spacing_khz * 1e3
    return phasor(-offsets_hz[:, None] * rays.delays_s[:, None])


def _ray_terms(config: ChannelConfig, rays: Rays) -> tuple[Complex, Complex]:
    """Ray gains [drop, cluster, rx x slant, ray], and phases over one slant's ports [drop, cluster, ray, port]."""
    aoa, zoa, polarization = rays.aoa, rays.zoa, rays.polarization
    if rays.ue_orientation is not None:
        aoa, zoa, psi = antennas.seen_by_turned_array(rays.ue_orientation, aoa, zoa)
        cos, sin = np.cos(np.radians(psi))[..., None], np.sin(np.radians(psi))[..., None]
        theta, phi = polarization[..., 0, :], polarization[..., 1, :]
        polarization = np.stack([cos * theta + sin * phi, cos * phi - sin * theta], axis=-2)  # equation 7.1-11
    gains = antennas.polarization_gains(config, polarization)
    gains *= antennas.steering(aoa, zoa, antennas.ue_array(config)[0])[..., None]
    gains *= antennas.port_amplitude(config, rays.aod, rays.zod)[..., None, None]
    gains = np.ascontiguousarray(gains.reshape(*aoa.shape, -1).swapaxes(2, 3))
    return gains, antennas.panel_steering(config, rays.aod, rays.zod)
