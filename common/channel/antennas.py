"""Antenna elements and arrays, TR 38.901 clause 7.3. Angles are in degrees, and lengths in wavelengths.

The BS panel stands in the y-z plane and looks along x: its boresight is at azimuth 0 and zenith 90.
"""

import numpy as np

from common.channel.config import ChannelConfig
from common.core.types import Complex, Real

_BEAMWIDTH_DEG = 65
_FLOOR_DB = 30
_PEAK_GAIN_DBI = 8


def phasor(turns: Real) -> Complex:
    """exp(2πj turns) as complex64. Whole turns are dropped first, so single precision is enough."""
    angle = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32, copy=False)
    result = np.empty(angle.shape, np.complex64)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result


def sector_amplitude(azimuth: Real, zenith: Real) -> Real:
    """The square root of Table 7.3-1's pattern: 8 - min(12 (φ/65)² + 12 ((θ - 90)/65)², 30) dBi."""
    from_boresight = azimuth - 360 * np.rint(azimuth / 360)
    loss_db = np.minimum(12 * (from_boresight**2 + (zenith - 90) ** 2) / _BEAMWIDTH_DEG**2, _FLOOR_DB)
    return np.asarray(np.exp((_PEAK_GAIN_DBI - loss_db) * (np.log(10) / 20)))


def steering(azimuth: Real, zenith: Real, positions: Real) -> Complex:
    """exp(2πj y sin θ sin φ), [..., position], for elements at `positions` y in wavelengths."""
    along_array = np.sin(np.radians(zenith, dtype=np.float32)) * np.sin(np.radians(azimuth, dtype=np.float32))
    return phasor(along_array[..., None] * positions.astype(np.float32))


def _fields(slants_deg: Real) -> Real:
    """(F_θ, F_φ) = (cos ζ, sin ζ) for each slant ζ: equations 7.3-4 and 7.3-5."""
    slants = np.radians(slants_deg)
    return np.stack([np.cos(slants), np.sin(slants)], axis=-1)


def _centred(count: int, spacing: float) -> Real:
    return (np.arange(count) - (count - 1) / 2) * spacing


def bs_array(config: ChannelConfig) -> tuple[Real, Real]:
    """The columns' positions [column] along y, and the fields [slant, 2] of each column's elements."""
    slants = np.array([-45.0, 45.0] if config.polarization == "cross" else [0.0])
    return _centred(config.panel.columns, 0.5), _fields(slants)


def panel_steering(config: ChannelConfig, azimuth: Real, zenith: Real) -> Complex:
    """exp(2πj (y sin θ sin φ + z cos θ)) at the centre of each port of one slant, [..., column x row].

    Rows run fastest, and from the top down.
    """
    across = steering(azimuth, zenith, bs_array(config)[0])
    if config.panel_rows == 1:
        return across
    heights = -_centred(config.panel_rows, config.subarray * config.vertical_spacing).astype(np.float32)
    down = phasor(np.cos(np.radians(zenith, dtype=np.float32))[..., None] * heights)
    return np.stack([across * down[..., row, None] for row in range(len(heights))], -1).reshape(*azimuth.shape, -1)


def port_amplitude(config: ChannelConfig, azimuth: Real, zenith: Real) -> Real:
    """The element's pattern times the array factor of a port's K elements, which are steered as in equation 7.3-1:

        Σ_k exp(2πj z_k (cos θ - cos θ_tilt)) / √K

    The heights z_k are taken from the port's centre, so the sum is real.
    """
    amplitude = sector_amplitude(azimuth, zenith) if config.element == "38.901" else np.ones(zenith.shape)
    if config.subarray > 1:
        off_tilt = np.cos(np.radians(zenith, dtype=np.float32)) + np.float32(np.sin(np.radians(config.downtilt_deg)))
        heights = _centred(config.subarray, config.vertical_spacing).astype(np.float32)
        amplitude *= np.cos(np.multiply.outer(2 * np.pi * heights, off_tilt)).sum(axis=0) / np.sqrt(config.subarray)
    return amplitude.astype(np.float32)


def ue_array(config: ChannelConfig) -> tuple[Real, Real]:
    """Positions [rx] along the UE's own y axis, and fields [rx, 2], of isotropic elements.

    They are all vertical, or in crossed pairs. CDL profiles number them pair by pair (V, H, V, H), and the urban
    profiles slant by slant (V, V, H, H) like the BS's ports.
    """
    column, horizontal = np.divmod(np.arange(config.rx), config.panel.slants)
    positions = (column[-1] / 2 - column) / 2  # a UE that faces the BS has its elements along -y
    if config.is_urban:
        order = np.argsort(horizontal, kind="stable")
        positions, horizontal = -positions[order], horizontal[order]
    return positions, _fields(90.0 * horizontal)


def polarization_gains(config: ChannelConfig, polarization: Complex) -> Complex:
    """F_rx,uᵀ P F_tx,s as [..., rx, slant], for the rays' matrices P [..., 2, 2]."""
    products = np.einsum("ui,sj->ijus", ue_array(config)[1], bs_array(config)[1]).reshape(4, -1).astype(np.complex64)
    return np.asarray(polarization.reshape(-1, 4) @ products).reshape(*polarization.shape[:-2], config.rx, -1)


def seen_by_turned_array(orientation: Real, azimuth: Real, zenith: Real) -> tuple[Real, Real, Real]:
    """Rays [drop, cluster, ray] in the coordinates of arrays turned by (bearing, downtilt, slant) [drop, 3].

    Returns their azimuths and zeniths there (equations 7.1-7 and 7.1-8), and the angle ψ by which the array's
    polarizations are turned against the global ones (equation 7.1-15).
    """
    bearing, downtilt, slant = np.radians(orientation.T[..., None, None], dtype=np.float32)
    theta, phi = np.radians(zenith, dtype=np.float32), np.radians(azimuth, dtype=np.float32) - bearing
    sin_theta, cos_theta, sin_phi, cos_phi = np.sin(theta), np.cos(theta), np.sin(phi), np.cos(phi)
    # The array's axes, without the bearing: the columns of R_y(downtilt) R_x(slant).
    x_axis = np.cos(downtilt), 0, -np.sin(downtilt)
    y_axis = np.sin(downtilt) * np.sin(slant), np.cos(slant), np.cos(downtilt) * np.sin(slant)
    z_axis = np.sin(downtilt) * np.cos(slant), -np.sin(slant), np.cos(downtilt) * np.cos(slant)
    x, y, z = (sin_theta * (a * cos_phi + b * sin_phi) + c * cos_theta for a, b, c in (x_axis, y_axis, z_axis))
    a, b, c = z_axis
    psi = np.arctan2(a * sin_phi - b * cos_phi, c * sin_theta - cos_theta * (a * cos_phi + b * sin_phi))
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(np.hypot(x, y), z)), np.degrees(psi)
