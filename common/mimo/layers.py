"""MIMO layers: the directions in which a UE can be sent separate streams."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from common.core.errors import ModelError, SettingsError
from common.core.jit import for_kernel, in_place
from common.core.types import Complex, Real, Shape, ceil_div
from common.mimo.eigen import strongest_layers
from common.mimo.metrics import SUBBAND_ROWS, subband_layers

_ROUNDING, _STORED_ROUNDING = 1e-5, 4e-3
MAX_RANK = 4
Rank = int | Literal["auto"]
"""The number of layers of a UE, or `auto` if it is chosen anew from each channel."""


@dataclass(frozen=True)
class Directions:
    """What a precoder needs of a channel: one direction for each layer and subband."""

    rows: Complex
    """[layer, subband, tx]: unit rows in the sense of CSI rows, so the beam of a layer is the conjugate of its row."""
    gains: Real | None = None
    """[layer, subband]: how strong the layers are against each other, or None if that is not known."""

    def normalized(self) -> "Directions":
        """With rows of unit length, or zero. A longer row would score an SGCS above the true one."""
        powers = np.vecdot(self.rows, self.rows).real
        listed = powers.ravel().tolist()  # so few that NumPy's calls would cost more
        if 1 - _ROUNDING < min(listed) <= max(listed) < 1 + _ROUNDING:
            return self
        return Directions(self.rows / np.sqrt(np.where(powers > 0, powers, 1))[..., None], self.gains)

    def on_subcarriers(self, shape: Shape, subband_rows: int) -> Complex:
        """σ_l v_l as [layer, subcarrier, tx], for a channel of `shape` with unit mean element power.

        Layers whose gains are not known count as equally strong.
        """
        rx, subcarriers, tx = shape
        gains = np.ones(self.rows.shape[:2]) if self.gains is None else self.gains
        power = float(np.mean(np.sum(gains**2, axis=0)))
        rows = self.rows * (gains * np.sqrt(rx * tx / (power or 1)))[..., None]
        return np.asarray(rows[:, np.arange(subcarriers) // subband_rows], np.complex128)

    def as_channel(self, shape: Shape, subband_rows: int) -> Complex:
        """One of the many channels [rx, subcarrier, tx] that have these layers, at unit mean element power.

            H = Σ_l u_l σ_l v_l,    u_l[a] = exp(2πj a l / rx) / sqrt(rx)

        With one layer, every rx antenna holds the direction itself.
        """
        rx = shape[0]
        mixing = np.exp(2j * np.pi * np.outer(np.arange(rx), np.arange(len(self.rows))) / rx) / np.sqrt(rx)
        return np.asarray(np.tensordot(mixing, self.on_subcarriers(shape, subband_rows), 1))


def eigen_directions(channel: Complex, rank: int, subband_rows: int = SUBBAND_ROWS) -> Directions:
    """The `rank` strongest layers of one snapshot [rx, subcarrier, tx], as `metrics.subband_layers` defines them.

    Each row's first port is real, as in an export. With one row a subband, the rows may be directions already, and so
    their phases are left alone.
    """
    rows, gains = subband_layers(channel, rank, subband_rows)
    return Directions(with_first_port_real(rows) if subband_rows > 1 else rows, gains)


def with_first_port_real(rows: Complex) -> Complex:
    """`rows` [..., tx], each turned so that its first value is real and not negative. That fixes its free phase."""
    first = rows[..., :1]
    size = np.abs(first)
    return np.asarray(rows * np.divide(first.conj(), size, out=np.ones_like(first), where=size > 0))


def exported_directions(channels: Complex, rank: int, subband_rows: int) -> Complex:
    """The rows [snapshot, layer, subband, tx] of `channels`, with the first port real. Directions stay as they are."""
    rows = strongest_layers(channels, rank, subband_rows)[0]
    return rows if subband_rows == 1 and are_directions(channels) else with_first_port_real(rows)


def are_directions(values: Complex) -> bool:
    """Whether every row of `values` [..., layer, subband, tx] has unit length, or is a zero row of a later layer."""
    powers = np.vecdot(values, values).real
    is_unit = np.abs(powers - 1) < _STORED_ROUNDING
    return bool(is_unit[..., 0, :].all() and (is_unit | (powers == 0)).all())


def made_up_from(channel: Complex, subband_rows: int) -> Complex | None:
    """The rows [layer, subband, tx] from which `Directions.as_channel` made `channel`, or None for another channel."""
    if not np.array_equal(channel[:, 0], channel[:, min(subband_rows, channel.shape[1]) - 1]):  # a quick no
        return None
    unmixed = np.fft.fft(channel, axis=0, norm="ortho")
    rows = unmixed[:, ::subband_rows] / (np.linalg.norm(unmixed[0, 0]) or 1)
    rows = np.where(np.linalg.norm(rows, axis=-1, keepdims=True) > _ROUNDING, rows, 0)
    is_stepped = np.array_equal(channel, channel[:, np.arange(channel.shape[1]) // subband_rows * subband_rows])
    return rows if is_stepped and are_directions(rows) else None


def subspace_similarity(first: Directions, second: Directions) -> float:
    """‖V₁ V₂ᴴ‖² / layers, averaged over the subbands. The SGCS for one layer, and blind to the order of several."""
    if first.rows.shape[1:] != second.rows.shape[1:]:
        raise ValueError("the two directions differ in their subbands or antennas")
    return float(_mean_overlap(for_kernel(first.rows), for_kernel(second.rows)))


@in_place
def _mean_overlap(first: Complex, second: Complex) -> float:
    """Rows of any length count as unit rows."""
    total = 0.0
    for subband in range(first.shape[1]):
        for one in range(len(first)):
            for other in range(len(second)):
                overlap, left, right = 0j, 0.0, 0.0
                for port in range(first.shape[2]):
                    a, b = first[one, subband, port], second[other, subband, port]
                    overlap += a * b.conjugate()
                    left, right = left + a.real**2 + a.imag**2, right + b.real**2 + b.imag**2
                total += (overlap.real**2 + overlap.imag**2) / (left * right) if left * right > 0 else 0
    return min(total / first.shape[1] / min(len(first), len(second)), 1.0)


def through_beams(channels: Complex, rows: Complex, subband_rows: int, amplitudes: Real) -> Complex:
    """H P as [UE, subcarrier, rx, layer], where a beam is the conjugate of one of `rows` [UE, layer, subband, tx].

    H is a UE's entry of `channels` [UE, rx, subcarrier, tx] times that of `amplitudes`.
    """
    count, rx, subcarriers, tx = channels.shape
    if (len(rows), *rows.shape[2:]) != (count, ceil_div(subcarriers, subband_rows), tx):
        raise ModelError(f"directions of the shape {list(rows.shape[1:])} do not fit the channel")
    received = np.empty((count, subcarriers, rx, rows.shape[1]), np.complex128)
    channels, rows = (for_kernel(each) for each in (channels, rows))
    _through_beams(channels, rows, subband_rows, amplitudes, received)
    return received


@in_place
def _through_beams(
    channels: Complex, reported: Complex, subband_rows: int, amplitudes: Real, received: Complex
) -> None:
    for ue in range(len(channels)):
        for rx in range(channels.shape[1]):
            for row in range(channels.shape[2]):
                for layer in range(reported.shape[1]):
                    channel, direction = channels[ue, rx, row], reported[ue, layer, row // subband_rows]
                    real = imag = 0.0
                    for port in range(len(channel)):
                        real += channel[port].real * direction[port].real + channel[port].imag * direction[port].imag
                        imag += channel[port].imag * direction[port].real - channel[port].real * direction[port].imag
                    received[ue, row, rx, layer] = complex(amplitudes[ue] * real, amplitudes[ue] * imag)


def highest_rank(shape: Shape | tuple[int, ...]) -> int:
    """A UE cannot tell more layers apart than it has antennas, nor can the BS send more than it has."""
    rx, _, tx = shape
    return min(rx, tx, MAX_RANK)


def require_rank(rank: Rank, shape: Shape | tuple[int, ...]) -> None:
    """Raise `SettingsError` if a snapshot of `shape` [rx, subcarrier, tx] has fewer layers than `rank`."""
    rx, _, tx = shape
    if rank != "auto" and rank > highest_rank(shape):
        end, antennas = ("UE", rx) if rx <= tx else ("BS", tx)
        raise SettingsError(
            f"rank {rank} needs {rank} antennas at the {end}, but the CSI has {antennas}: lower the rank, "
            "or bring channels with more antennas"
        )
