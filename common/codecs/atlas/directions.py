"""The precoder target. Each subband's phase is free, so the encoder picks the phases that are cheapest to code."""

import math

import numpy as np

from common.core.jit import in_place, inner_sum
from common.core.types import Complex, Real
from common.mimo.eigen import strongest_layers
from common.mimo.layers import Directions
from common.mimo.metrics import SUBBAND_ROWS

_TIE_BREAK = 1e-3
"""In steps. It keeps layers apart that a short payload left equal, where rounding would otherwise choose."""

_MOST_SWEEPS = 30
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
    directions = strongest_layers(channel, rank, rows)[0]
    wideband = strongest_layers(directions[..., None, :, :], 1, directions.shape[-2])[0][..., 0, :, :]
    return realign(directions * np.sqrt(channel.shape[-1]), np.broadcast_to(wideband, directions.shape))


def realign(directions: Complex, estimate: Complex) -> Complex:
    """`directions`, with each row v turned by arg(e vᴴ), which brings it nearest to the row e of `estimate`."""
    turned, length = np.array(directions, np.complex64, order="C"), directions.shape[-1]
    _turn_towards(turned.reshape(-1, length), np.require(estimate, np.complex64, ("C", "W")).reshape(-1, length))
    return turned


@in_place
def _turn_towards(rows: Complex, estimate: Complex) -> None:
    for row in range(len(rows)):
        overlap = np.complex64(0)
        for at in range(rows.shape[1]):
            overlap += rows[row, at].conjugate() * estimate[row, at]
        size = math.sqrt(np.float64(overlap.real) ** 2 + np.float64(overlap.imag) ** 2)
        turn = np.complex64(complex(overlap.real / size, overlap.imag / size) if size else 1 + 0j)
        for at in range(rows.shape[1]):
            rows[row, at] *= turn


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
    scale = math.sqrt(np.vdot(directions[0, 0], directions[0, 0]).real) or 1.0
    left, values, right = _svd(estimate * np.float32(1 / scale))
    slope = np.zeros(directions.shape, np.complex64)
    true = np.ascontiguousarray(directions * np.float32(1 / scale), np.complex64)
    room = np.empty((3, len(true), len(true)), np.complex128)
    score = _score_and_slope(true, left, np.maximum(values, _LEAST_SINGULAR_VALUE), right, slope, room)
    return score, np.asarray(0.5 * (nearest + estimate + scale * slope), np.complex64)


@in_place
def _score_and_slope(
    true: Complex, left: Complex, values: Real, right: Complex, slope: Complex, room: Complex
) -> float:
    """J, with ∂J/∂E* added to `slope`. All products but the last are of the small matrices P = V W and A."""
    layers, subbands, tx = true.shape
    products, pull, inside, score = room[0], room[1], room[2], 0.0
    for subband in range(subbands):
        u, sigma, w = left[subband], values[subband], right[subband]
        for layer in range(layers):
            overlap = 0j
            for k in range(layers):
                total = 0j
                for port in range(tx):
                    total += true[layer, subband, port] * w[k, port].conjugate()
                products[layer, k] = total
                overlap += u[layer, k] * total.conjugate()
            score += overlap.real * overlap.real + overlap.imag * overlap.imag
            for i in range(layers):
                pull[i, layer] = u[layer, i].conjugate() * overlap
        for i in range(layers):
            for k in range(layers):
                inside[i, k] = 0
                for layer in range(layers):
                    inside[i, k] += pull[i, layer] * products[layer, k]
        for layer in range(layers):
            for k in range(layers):
                of_true, of_right = 0j, 0j
                for i in range(layers):
                    skew = (inside[i, k] - inside[k, i].conjugate()) * (1 / (sigma[i] + sigma[k]))
                    of_true += u[layer, i] * pull[i, k] * (1 / sigma[i])
                    of_right += u[layer, i] * (skew - inside[i, k] * (1 / sigma[i]))
                for port in range(tx):
                    slope[layer, subband, port] += of_true * true[k, subband, port] + of_right * w[k, port]
    return score


def _svd(estimate: Complex) -> tuple[Complex, Real, Complex]:
    """U [subband, layer, k], Σ [subband, k] and Wᴴ [subband, k, tx] of `estimate` [layer, subband, tx], in no order."""
    right = np.array(estimate.swapaxes(0, 1), np.complex128, order="C")
    subbands, layers, _ = right.shape
    left, values = np.zeros((subbands, layers, layers), np.complex128), np.empty((subbands, layers))
    _orthogonalize(left, values, right)
    return left, values, right


@in_place
def _orthogonalize(left: Complex, values: Real, right: Complex) -> None:
    """Jacobi's rotations of each pair of rows. Unlike a Gram matrix, they keep the digits of a very weak layer."""
    subbands, layers, tx = right.shape
    for subband in range(subbands):
        u, rows = left[subband], right[subband]
        for layer in range(layers):
            u[layer, layer] = 1
        for _ in range(_MOST_SWEEPS):
            is_orthogonal = True
            for i in range(layers):
                for j in range(i):
                    first, second, shared = _power(rows[i]), _power(rows[j]), 0j
                    for port in range(tx):
                        shared += rows[i, port] * rows[j, port].conjugate()
                    size = math.sqrt(shared.real * shared.real + shared.imag * shared.imag)
                    if size * size <= 1e-28 * first * second:
                        continue
                    is_orthogonal, ratio = False, (second - first) / (2 * size)
                    tangent = math.copysign(1 / (abs(ratio) + math.sqrt(1 + ratio * ratio)), ratio)
                    cosine = 1 / math.sqrt(1 + tangent * tangent)
                    sine = shared * (cosine * tangent / size)
                    _rotate(rows[i], rows[j], cosine, sine)
                    _rotate(u[:, i], u[:, j], cosine, sine.conjugate())
            if is_orthogonal:
                break
        for layer in range(layers):
            values[subband, layer] = size = math.sqrt(_power(rows[layer]))
            for port in range(tx):
                rows[layer, port] *= 1 / size if size else 0.0


@inner_sum
def _power(row: Complex) -> float:
    total = 0.0
    for at in range(len(row)):
        total += row[at].real * row[at].real + row[at].imag * row[at].imag
    return total


@inner_sum
def _rotate(first: Complex, second: Complex, cosine: float, sine: complex) -> None:
    for at in range(len(first)):
        first[at], second[at] = (
            cosine * first[at] - sine * second[at],
            sine.conjugate() * first[at] + cosine * second[at],
        )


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
    for layer in range(min(layers, tx)):
        rows[layer, :, layer] += _TIE_BREAK
    left, _, right = _svd(rows)
    return Directions((left @ right).swapaxes(0, 1))
