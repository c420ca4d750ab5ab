"""The precoder target. Each subband's phase is free, so the encoder picks the phases that are cheapest to code."""

import numpy as np

from common.metrics import SUBBAND_ROWS, subband_directions
from common.types import Complex


def subbands(subcarriers: int) -> int:
    return -(-subcarriers // SUBBAND_ROWS)


def aligned_directions(channel: Complex) -> Complex:
    """[..., 1, subband, tx] of unit mean element power, each subband in phase with the wideband beam."""
    directions = subband_directions(channel) * np.sqrt(channel.shape[-1])
    beam = np.linalg.eigh(directions @ directions.conj().swapaxes(-1, -2))[1][..., -1:]
    return np.asarray(directions * np.exp(-1j * np.angle(beam)), np.complex64)[..., None, :, :]


def realign(directions: Complex, estimate: Complex) -> Complex:
    """`directions`, with each subband turned to the phase of `estimate`."""
    overlap = (directions.conj() * estimate).sum(axis=-1, keepdims=True)
    return np.asarray(directions * np.exp(1j * np.angle(overlap)))


def similarity(directions: Complex, estimate: Complex) -> float:
    """Proportional to the SGCS."""
    overlap = np.abs((directions.conj() * estimate).sum(axis=-1)) ** 2
    return float((overlap / ((np.abs(estimate) ** 2).sum(axis=-1) + 1e-20)).sum())


def to_rows(directions: Complex, shape: tuple[int, int, int]) -> Complex:
    """CSI of unit element power in which every row is its subband's direction."""
    rx, subcarriers, tx = shape
    rows = directions[0].astype(np.complex128)
    power = (rows.real**2 + rows.imag**2).sum(axis=-1, keepdims=True) / tx
    rows = np.where(power > 0, rows / np.sqrt(np.where(power > 0, power, 1)), 1)
    return np.tile(np.repeat(rows, SUBBAND_ROWS, axis=0)[:subcarriers], (rx, 1, 1))
