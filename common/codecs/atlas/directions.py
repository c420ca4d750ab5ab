"""The precoder target. Each subband's phase is free, so the encoder picks the phases that are cheapest to code."""

import math

import numpy as np

from common.core.jit import in_place, inner_sum
from common.core.types import Complex, Real, ceil_div
from common.mimo.eigen import strongest_layers
from common.mimo.layers import Directions
from common.mimo.metrics import SUBBAND_ROWS

_TIE_BREAK = 1e-3
"""In steps. It keeps layers apart that a short payload left equal, where rounding would otherwise choose."""

_MOST_SWEEPS = 30
_NEARLY = 1e-10
"""A squared cosine. Sweeps converge quadratically, so one that met none above this leaves only its square."""
_LEAST_SINGULAR_VALUE = 0.3
"""Of a subband's decoded layers, where 1 is exact. Below it the score's slope says little of a whole step."""


def subbands(subcarriers: int, rows: int = SUBBAND_ROWS) -> int:
    """The number of subbands of `rows` subcarriers. The last may be shorter."""
    return ceil_div(subcarriers, rows)


def aligned_directions(channel: Complex, rank: int = 1, rows: int = SUBBAND_ROWS) -> Complex:
    """The eigen-directions [..., layer, subband, tx] of CSI, at unit mean element power.

    Each row v_s is turned so that v_s bᴴ is positive, where b is its layer's wideband beam: the direction that
    maximises sum_s |v_s bᴴ|². The rows then vary slowly over the band, and a frequency basis needs few coefficients.
    """
    directions = strongest_layers(channel, rank, rows)[0]
    wideband = strongest_layers(directions[..., None, :, :], 1, directions.shape[-2])[0][..., 0, :, :]
    return realign(directions * math.sqrt(channel.shape[-1]), wideband.repeat(directions.shape[-2], axis=-2))


def realign(directions: Complex, estimate: Complex) -> Complex:
    """`directions`, with each row v turned by arg(e vᴴ), which brings it nearest to the row e of `estimate`."""
    turned, length = np.array(directions, np.complex64, order="C"), directions.shape[-1]
    _turn_towards(turned.reshape(-1, length), np.array(estimate, np.complex64, order="C").reshape(-1, length))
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
    slope = np.zeros(directions.shape, np.complex64)
    true = np.ascontiguousarray(directions * np.float32(1 / scale), np.complex64)
    room = np.empty((3, len(true), len(true)), np.complex128)
    score = _score_and_slope(true, *_svd_room(estimate * np.float32(1 / scale)), slope, room)
    return score, np.asarray(0.5 * (nearest + estimate + scale * slope), np.complex64)


@in_place
def _score_and_slope(
    true: Complex, left: Complex, values: Real, right: Complex, slope: Complex, room: Complex
) -> float:
    """J, with ∂J/∂E* added to `slope`. All products but the last are of the small matrices P = V W and A."""
    layers, subbands, tx = true.shape
    products, pull, inside, score = room[0], room[1], room[2], 0.0
    _jacobi(left, values, right)
    for subband in range(subbands):
        u, sigma, w = left[subband], values[subband], right[subband]
        for layer in range(layers):
            sigma[layer] = max(sigma[layer], _LEAST_SINGULAR_VALUE)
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


def _svd_room(estimate: Complex) -> tuple[Complex, Real, Complex]:
    """What `_jacobi` turns into U [subband, layer, k], Σ [subband, k] and Wᴴ [subband, k, tx], in no order."""
    layers, subbands, _ = estimate.shape
    right = np.array(estimate.swapaxes(0, 1), np.complex128, order="C")
    return np.zeros((subbands, layers, layers), np.complex128), np.empty((subbands, layers)), right


@inner_sum
def _jacobi(left: Complex, values: Real, right: Complex) -> None:
    """Jacobi's rotations of each pair of rows. Unlike a Gram matrix, they keep the digits of a very weak layer."""
    subbands, layers, tx = right.shape
    for subband in range(subbands):
        u, rows, powers = left[subband], right[subband], values[subband]
        for layer in range(layers):
            u[layer, layer], powers[layer] = 1, _power(rows[layer])
        for _ in range(_MOST_SWEEPS):
            is_orthogonal = True
            for i in range(layers):
                for j in range(i):
                    shared = 0j
                    for port in range(tx):
                        shared += rows[i, port] * rows[j, port].conjugate()
                    squared = shared.real * shared.real + shared.imag * shared.imag
                    if squared <= _NEARLY * _NEARLY * powers[i] * powers[j]:
                        continue
                    is_orthogonal &= squared <= _NEARLY * powers[i] * powers[j]
                    size = math.sqrt(squared)
                    ratio = (powers[j] - powers[i]) / (2 * size)
                    tangent = math.copysign(1 / (abs(ratio) + math.sqrt(1 + ratio * ratio)), ratio)
                    cosine = 1 / math.sqrt(1 + tangent * tangent)
                    sine = shared * (cosine * tangent / size)
                    powers[i], powers[j] = _rotate(rows[i], rows[j], cosine, sine)
                    _rotate(u[:, i], u[:, j], cosine, sine.conjugate())
            if is_orthogonal or layers == 2:
                break
        for layer in range(layers):
            powers[layer] = size = math.sqrt(powers[layer])
            scale = 1 / size if size else 0.0
            for port in range(tx):
                rows[layer, port] = complex(scale * rows[layer, port].real, scale * rows[layer, port].imag)


@inner_sum
def _power(row: Complex) -> float:
    total = 0.0
    for at in range(len(row)):
        total += row[at].real * row[at].real + row[at].imag * row[at].imag
    return total


@inner_sum
def _rotate(first: Complex, second: Complex, cosine: float, sine: complex) -> tuple[float, float]:
    """It gives the powers of the two results."""
    first_power = second_power = 0.0
    for at in range(len(first)):
        a, b = first[at], second[at]
        c = complex(cosine * a.real, cosine * a.imag) - sine * b
        d = complex(cosine * b.real, cosine * b.imag) + sine.conjugate() * a
        first[at], second[at] = c, d
        first_power += c.real * c.real + c.imag * c.imag
        second_power += d.real * d.real + d.imag * d.imag
    return first_power, second_power


def to_directions(estimate: Complex) -> Directions:
    """The orthonormal rows nearest to `estimate` [layer, subband, tx], which is in steps.

    True layers are orthogonal, so whatever two decoded layers share is error. With the layers of a subband as the rows
    of E = U Σ Vᴴ, the nearest orthonormal rows are U Vᴴ. For one layer that is E / |E|.
    """
    rows = np.empty(estimate.shape, np.complex128)
    if len(estimate) == 1:
        _to_unit_rows(estimate[0], rows[0])
    else:
        _nearest_orthonormal(*_svd_room(estimate), rows)
    return Directions(rows)


@in_place
def _to_unit_rows(estimate: Complex, rows: Complex) -> None:
    """A row of zeros becomes the broadside beam."""
    for subband in range(len(rows)):
        row = rows[subband]
        for port in range(len(row)):
            row[port] = estimate[subband, port]
        power = _power(row)
        scale = 1 / math.sqrt(power if power else len(row))
        for port in range(len(row)):
            row[port] = complex(scale * row[port].real, scale * row[port].imag) if power else scale


@in_place
def _nearest_orthonormal(left: Complex, values: Real, right: Complex, rows: Complex) -> None:
    subbands, layers, tx = right.shape
    for subband in range(subbands):
        for layer in range(min(layers, tx)):
            right[subband, layer, layer] += _TIE_BREAK
    _jacobi(left, values, right)
    for subband in range(subbands):
        for layer in range(layers):
            for port in range(tx):
                rows[layer, subband, port] = 0
            for k in range(layers):
                weight = left[subband, layer, k]
                for port in range(tx):
                    rows[layer, subband, port] += weight * right[subband, k, port]
