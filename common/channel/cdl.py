"""Frequency responses of the CDL channel: TR 38.901 equation 7.5-22, summed over clusters.

    H[u, f, s](t) = Σ_cluster exp(-2πj f τ) Σ_ray F_rx,uᵀ P F_tx,s  a_rx[u]  a_tx[s]  exp(2πj f_D t)

P holds the ray's amplitude and random phases, F are element fields, a are steering phases and f_D is the Doppler shift.
"""

import numpy as np
from numpy.typing import ArrayLike

from common.channel.antennas import bs_array, phasor, sector_amplitude, steering, ue_array
from common.channel.config import CdlConfig
from common.channel.profiles import PROFILES
from common.channel.rays import RAYS, Rays, draw_rays
from common.errors import SettingsError
from common.types import Complex, Real

SPEED_OF_LIGHT_M_S = 299_792_458.0
_CHUNK_VALUES = 2**18


def draw_drops(config: CdlConfig, count: int, rng: np.random.Generator) -> Complex:
    """Independent drops, complex64 [count, rx, subcarrier, tx]. Several calls give the same drops as one."""
    if count < 0:
        raise SettingsError(f"the number of drops cannot be negative; got {count}")
    delays = _delay_phases(config)
    channel = np.empty((count, *config.shape), np.complex64)
    step = _chunk_length(config)
    for start in range(0, count, step):
        rays = draw_rays(config, min(step, count - start), rng)
        channel[start : start + step] = _response(*_ray_terms(config, rays), delays)
    return channel


class Track:
    """One drop in time: the UE moves level and straight, in a random direction, and the rays keep their angles."""

    def __init__(self, config: CdlConfig, rng: np.random.Generator) -> None:
        self.config = config
        rays = draw_rays(config, 1, rng)
        self._gains, self._steering = _ray_terms(config, rays)
        self._doppler_hz = _doppler_hz(config, rays)
        self._delays = _delay_phases(config)

    def at(self, times_s: ArrayLike) -> Complex:
        """The channel at each time in seconds, complex64 [time, rx, subcarrier, tx]. It depends on nothing else."""
        times = np.atleast_1d(np.asarray(times_s, np.float64))
        if times.ndim != 1 or not np.isfinite(times).all():
            raise SettingsError("the times of a track must be a flat list of finite seconds")
        channel = np.empty((len(times), *self.config.shape), np.complex64)
        step = _chunk_length(self.config)
        for start in range(0, len(times), step):
            rotation = phasor(times[start : start + step, None, None] * self._doppler_hz)
            gains = self._gains * rotation[:, :, None, None, :]
            channel[start : start + step] = _response(gains, self._steering, self._delays)
        return channel


def _chunk_length(config: CdlConfig) -> int:
    """As many snapshots as keep the intermediate arrays in the processor's cache."""
    rays = len(PROFILES[config.profile].rows) * RAYS
    values = rays * (config.antennas + 2 * config.rx) + config.rx * config.subcarriers * config.antennas
    return max(1, _CHUNK_VALUES // values)


def _delay_phases(config: CdlConfig) -> Complex:
    """exp(-2πj f τ), [subcarrier, cluster], with τ scaled as in clause 7.7.3. Row `subcarriers // 2` is the carrier."""
    delays_s = np.array(PROFILES[config.profile].rows)[:, 0] * config.delay_spread_ns * 1e-9
    offsets_hz = (np.arange(config.subcarriers) - config.subcarriers // 2) * config.spacing_khz * 1e3
    return phasor(-np.outer(offsets_hz, delays_s))


def _doppler_hz(config: CdlConfig, rays: Rays) -> Real:
    """The UE's velocity along each direction of arrival over the wavelength, [drop, cluster, ray]."""
    largest = config.speed_kmh / 3.6 * config.carrier_ghz * 1e9 / SPEED_OF_LIGHT_M_S
    from_heading = np.radians(rays.aoa - rays.heading[:, None, None])
    return np.asarray(largest * np.sin(np.radians(rays.zoa)) * np.cos(from_heading))


def _ray_terms(config: CdlConfig, rays: Rays) -> tuple[Complex, Complex]:
    """Ray gains [drop, cluster, rx, slant, ray] and their phases along the BS array [drop, cluster, ray, column]."""
    bs_positions, bs_fields = bs_array(config)
    ue_positions, ue_fields = ue_array(config)
    field_products = np.einsum("ui,sj->ijus", ue_fields, bs_fields).reshape(4, -1).astype(np.complex64)
    gains = (rays.polarization.reshape(-1, 4) @ field_products).reshape(*rays.aod.shape, config.rx, len(bs_fields))
    gains *= steering(rays.aoa, rays.zoa, ue_positions)[..., None]
    if config.element == "38.901":
        gains *= sector_amplitude(rays.aod, rays.zod).astype(np.float32)[..., None, None]
    return np.ascontiguousarray(np.moveaxis(gains, 2, -1)), steering(rays.aod, rays.zod, bs_positions)


def _response(gains: Complex, bs_steering: Complex, delays: Complex) -> Complex:
    """Sum the rays of each cluster, then the clusters at each frequency: [snapshot, rx, subcarrier, tx]."""
    snapshots, clusters, rx = gains.shape[:3]
    taps = gains.reshape(snapshots, clusters, -1, RAYS) @ bs_steering
    return np.asarray(delays @ taps.reshape(snapshots, clusters, rx, -1).swapaxes(1, 2))
