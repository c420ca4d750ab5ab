"""Antenna elements and arrays, TR 38.901 clause 7.3. Angles are in degrees, and arrays lie along the y axis."""

import numpy as np

from common.channel.config import CdlConfig
from common.types import Complex, Real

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


def bs_array(config: CdlConfig) -> tuple[Real, Real]:
    """The columns' positions [column] in wavelengths, and the fields [slant, 2] of each column's elements."""
    slants = np.array([-45.0, 45.0] if config.polarization == "cross" else [0.0])
    columns = config.antennas // len(slants)
    return (np.arange(columns) - (columns - 1) / 2) / 2, _fields(slants)


def ue_array(config: CdlConfig) -> tuple[Real, Real]:
    """Positions [rx] and fields [rx, 2] of isotropic elements: all vertical, or vertical and horizontal in pairs."""
    column, horizontal = np.divmod(np.arange(config.rx), 2 if config.polarization == "cross" else 1)
    # The UE faces the BS, so its elements run along -y.
    return (column[-1] / 2 - column) / 2, _fields(90.0 * horizontal)
