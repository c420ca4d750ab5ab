"""The precoder target. Each subband's phase is free, so the encoder picks the phases that are cheapest to code."""

import numpy as np

from common.core.types import Complex
from common.mimo.layers import Directions
from common.mimo.metrics import SUBBAND_ROWS, subband_layers

_TIE_BREAK = 1e-3
"""In steps. It keeps layers apart that a short payload left equal, where rounding would otherwise choose."""

_LEAST_SINGULAR_VALUE = 0.3
"""Of a subband's decoded layers, where 1 is exact. Below it the score's slope says little of a whole step."""


def subbands(subcarriers: int, rows: int = SUBBAND_ROWS) -> int:
    """The number of subbands of `rows` subcarriers. The last may be shorter."""
    return -(-subcarriers // rows)


def aligned_directions(channel: Complex, rank: int = 1, rows: int = SUBBAND_ROWS) -> Complex:
    """The eigen-directions [..., layer, subband, tx] of CSI, at unit mean element power.

    Each row v_s is turned so that v_s bᴴ is positive, where b is its layer's wideband beam: the direction that
    maximises sum_s |v_s bᴴ|². The rows then vary slowly over the band, and a frequency basis needs few coefficients.
    """
    directions = subband_layers(channel, rank, rows)[0] * np.sqrt(channel.shape[-1])
    adjoint = directions.conj().swapaxes(-1, -2)
    if directions.shape[-2] <= directions.shape[-1]:
        overlap = np.linalg.eigh(directions @ adjoint)[1][..., -1:]
    else:
        overlap = directions @ np.linalg.eigh(adjoint @ directions)[1][..., -1:]
    return np.ascontiguousarray(directions * np.exp(-1j * np.angle(overlap)), np.complex64)


def realign(directions: Complex, estimate: Complex) -> Complex:
    """`directions`, with each row v turned by arg(e vᴴ), which brings it nearest to the row e of `estimate`."""
    return np.asarray(directions * np.exp(1j * np.angle(np.vecdot(directions, estimate)))[..., None])


def similarity(directions: Complex, estimate: Complex) -> float:
    """The sum of |v eᴴ|² / |e|² over all rows, which is proportional to the mean SGCS."""
    overlap = np.abs(np.vecdot(directions, estimate)) ** 2
    return float((overlap / (np.vecdot(estimate, estimate).real + 1e-20)).sum())


def score_and_aim(directions: Complex, estimate: Complex) -> tuple[float, Complex]:
    """A figure that rises with the mean SGCS of `estimate` once it is decoded, and what to code next to raise it.

    Both are [layer, subband, tx]. The decoder turns a subband's rows E = U Σ Wᴴ into Q = U Wᴴ, so it removes their
    gains and much of what they share, and bits for those are wasted. The score J = Σ_l |v_l q_lᴴ|² knows this. With
    G = Uᴴ diag(q_l v_lᴴ) V and A = G W, its slope is

        ∂J/∂E* = U (Σ⁻¹ (G - A Wᴴ) + ((A - Aᴴ) ⊘ (σ_i + σ_j)) Wᴴ)

    The aim lies half-way between E + ∂J/∂E*, which alone would wander, and the realigned directions.
    """
    nearest = realign(directions, estimate)
    if len(directions) == 1:  # only the gains are free, which is not worth an SVD
        return similarity(directions, estimate), nearest
    scale = float(np.linalg.norm(directions[0, 0])) or 1.0
    true, rows = (each.swapaxes(0, 1) * np.float32(1 / scale) for each in (directions, estimate))
    left, values, right = np.linalg.svd(rows, full_matrices=False)
    values = np.maximum(values, _LEAST_SINGULAR_VALUE)[..., None]
    overlaps = np.vecdot(true, left @ right)
    pull = left.conj().mT @ (overlaps[..., None] * true)
    inside = pull @ right.conj().mT
    slope = left @ ((pull - inside @ right) / values + (inside - inside.conj().mT) / (values + values.mT) @ right)
    aim = 0.5 * (nearest + estimate + scale * slope.swapaxes(0, 1))
    return float(np.vdot(overlaps, overlaps).real), np.ascontiguousarray(aim, np.complex64)


def to_directions(estimate: Complex) -> Directions:
    """The orthonormal rows nearest to `estimate` [layer, subband, tx], which is in steps.

    True layers are orthogonal, so whatever two decoded layers share is error. With the layers of a subband as the rows
    of E = U Σ Vᴴ, the nearest orthonormal rows are U Vᴴ. For one layer that is E / |E|.
    """
    layers, _, tx = estimate.shape
    rows = estimate.astype(np.complex128)
    if layers == 1:
        power = (rows.real**2 + rows.imag**2).sum(axis=-1, keepdims=True)
        return Directions(np.where(power > 0, rows / np.sqrt(np.where(power > 0, power, 1)), tx**-0.5))
    left, _, right = np.linalg.svd(rows.swapaxes(0, 1) + _TIE_BREAK * np.eye(layers, tx), full_matrices=False)
    return Directions((left @ right).swapaxes(0, 1))
