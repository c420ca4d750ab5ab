"""The small linear systems of precoders and receivers, solved for eight subcarriers side by side."""

from typing import Any

import numpy as np

from common.core.jit import inner, kernel
from common.core.lanes import LANES, conjugate, if_less, in_each_lane, load, load_complex, real, root, store
from common.core.types import Complex, Integers, Real


@kernel
def mmse_sinr(
    received: Complex, layers: int, listeners: Integers, background: Complex, rows: int, noises: Real
) -> Real:
    """[noise, listener, subcarrier]: gᴴ R⁻¹ g, where R = Σ over the other layers of g_m g_mᴴ + background + noise I.

    `received` is H P [subcarrier, antenna, layer], of which the first `layers` count. Each of `listeners` is a layer,
    the first antenna that hears it, and how many do. `background` [group, rx, rx] has one matrix for so many `rows`.
    """
    most = background.shape[1]
    result = np.empty((len(noises), len(listeners), len(received)))
    heard, covariance = np.zeros((most, 2 * layers, LANES)), np.zeros((most, 2 * most, LANES))
    lower = np.empty((most + 1, 2 * most, LANES))
    for first_row in range(0, len(received), LANES):
        taken = min(LANES, len(received) - first_row)
        for place in range(len(listeners)):
            layer, first, rx = listeners[place, 0], listeners[place, 1], listeners[place, 2]
            for lane in range(taken):
                row = first_row + lane
                if place == 0 or first != listeners[place - 1, 1]:
                    put_lane(received, row, first, rx, layers, heard, lane)
                put_lane(background, row // rows, 0, rx, rx, covariance, lane)
            _add_others(heard, rx, layers, layer, covariance)
            for point in range(len(noises)):
                _factor(covariance, rx, noises[point], lower)
                _whitened_power(lower, heard, rx, layer)
                for lane in range(taken):
                    result[point, place, first_row + lane] = lower[most, 0, lane]
    return result


@kernel
def regularized_beams(layers: Complex, regularization: float, tolerance: float) -> Complex:
    """P = Hᴴ (H Hᴴ + regularization I)⁻¹ as [subcarrier, tx, layer], with columns of the norm 1 / sqrt(layers) or 0.

    `layers` is H [layer, subcarrier, tx]. No row's regularization is less than its power times `tolerance`.
    """
    count, subcarriers, tx = layers.shape
    beams = np.empty((subcarriers, tx, count), np.complex128)
    rows, gram = np.empty((count, 2 * tx, LANES)), np.empty((count, 2 * count, LANES))
    lower = np.empty_like(gram)
    for first_row in range(0, subcarriers, LANES):
        taken = min(LANES, subcarriers - first_row)
        for lane in range(LANES):
            put_lane(layers.transpose(1, 0, 2), first_row + min(lane, taken - 1), 0, count, tx, rows, lane)
        _loaded_gram(rows, regularization, tolerance, gram)
        _factor(gram, count, 1e-300, lower)
        _solve_in_place(lower, rows)
        for lane in range(taken):
            for port in range(tx):
                for layer in range(count):
                    value = complex(rows[layer, 2 * port, lane], -rows[layer, 2 * port + 1, lane])
                    beams[first_row + lane, port, layer] = value
    return beams


@kernel
def whitened(channels: Complex, amplitudes: Real, interference: Complex, leaks: Real) -> Complex:
    """L⁻¹ H on each subcarrier, where L Lᴴ = I + interference + leak H Hᴴ, and H is a channel times its amplitude.

    `channels` is [UE, rx, subcarrier, tx], and `interference` [UE, rx, rx].
    """
    count, antennas, subcarriers, tx = channels.shape
    result, rows = np.empty_like(channels), np.zeros((antennas, 2 * tx, LANES))
    covariance, lower = np.empty((2, antennas, 2 * antennas, LANES))
    for ue in range(count):
        by_row, leak = channels[ue].transpose(1, 0, 2), leaks[ue] * amplitudes[ue] ** 2
        for first_row in range(0, subcarriers, LANES):
            taken = min(LANES, subcarriers - first_row)
            for lane in range(taken):
                put_lane(by_row, first_row + lane, 0, antennas, tx, rows, lane)
            for i in range(antennas):
                for j in range(i + 1):
                    store(covariance, i, j, leak * row_product(rows, i, j) + interference[ue, i, j])
            _factor(covariance, antennas, 1.0, lower)
            for i in range(antennas):
                _scale(rows, i, amplitudes[ue])
            _solve_lower(lower, rows)
            for rx in range(antennas):
                for lane in range(taken):
                    for port in range(tx):
                        value = complex(rows[rx, 2 * port, lane], rows[rx, 2 * port + 1, lane])
                        result[ue, rx, first_row + lane, port] = value
    return result


@inner
def put_lane(matrices: Complex, index: int, first: int, rows: int, columns: int, lanes: Real, lane: int) -> None:
    """Copy so many `rows` from `first` on, and so many `columns`, of one of the `matrices` into one `lane`."""
    for i in range(rows):
        for j in range(columns):
            value = matrices[index, first + i, j]
            lanes[i, 2 * j, lane], lanes[i, 2 * j + 1, lane] = value.real, value.imag


@inner
def _add_others(heard: Real, rx: int, layers: int, own: int, covariance: Real) -> None:
    for i in range(rx):
        for j in range(i + 1):
            total = load_complex(covariance, i, j)
            for layer in range(layers):
                if layer != own:
                    total += load_complex(heard, i, layer) * conjugate(load_complex(heard, j, layer))
            store(covariance, i, j, total)


@inner
def _factor(matrix: Real, size: int, loading: float, lower: Real) -> None:
    """Cholesky's L Lᴴ = matrix + loading I. The diagonal of `lower` gets 1 / L_ii, in its real part."""
    for i in range(size):
        pivot = real(load_complex(matrix, i, i))
        for j in range(i):
            total = load_complex(matrix, i, j)
            for k in range(j):
                total -= load_complex(lower, i, k) * conjugate(load_complex(lower, j, k))
            total *= load(lower, j, 2 * j)
            store(lower, i, j, total)
            pivot -= real(total * conjugate(total))
        # Rounding must not take a pivot below the loading, which bounds it.
        store(lower, i, 2 * i, 1 / root(if_less(pivot, 0, 0, pivot) + loading))


@inner
def _whitened_power(lower: Real, heard: Real, rx: int, layer: int) -> None:
    """‖L⁻¹ g‖² goes to the start of the spare last row of `lower`."""
    spare, power = len(lower) - 1, in_each_lane(0)
    for i in range(rx):
        value = load_complex(heard, i, layer)
        for j in range(i):
            value -= load_complex(lower, i, j) * load_complex(lower, spare, j)
        value *= load(lower, i, 2 * i)
        store(lower, spare, i, value)
        power += real(value * conjugate(value))
    store(lower, spare, 0, power)


@inner
def _loaded_gram(rows: Real, regularization: float, tolerance: float, gram: Real) -> None:
    """Each row is scaled to a diagonal entry of 1, which changes no beam's direction and keeps all sums in range."""
    for i in range(len(rows)):
        power = real(row_product(rows, i, i))
        loading = if_less(tolerance * power, regularization, regularization, tolerance * power)
        _scale(rows, i, 1 / root(power + loading))
        store(gram, i, i, in_each_lane(1 + 0j))
        for j in range(i):
            store(gram, i, j, row_product(rows, i, j))


@inner
def _solve_lower(lower: Real, rows: Real) -> None:
    """rows ← L⁻¹ rows."""
    for i in range(len(rows)):
        for j in range(i):
            _subtract(rows, i, load_complex(lower, i, j), j, rows.shape[1] // 2)
        _scale(rows, i, load(lower, i, 2 * i))


@inner
def _solve_in_place(lower: Real, rows: Real) -> None:
    """rows ← (L Lᴴ)⁻¹ rows, and then each to the norm 1 / sqrt(their number)."""
    count, tx = len(rows), rows.shape[1] // 2
    _solve_lower(lower, rows)
    for i in range(count - 1, -1, -1):
        for j in range(i + 1, count):
            _subtract(rows, i, conjugate(load_complex(lower, j, i)), j, tx)
        _scale(rows, i, load(lower, i, 2 * i))
    for i in range(count):
        power = count * real(row_product(rows, i, i))
        _scale(rows, i, if_less(0, power, 1 / root(power), 0))


@inner
def row_product(rows: Real, i: int, j: int) -> Any:
    """h_i h_jᴴ in each lane."""
    total = in_each_lane(0j)
    for port in range(rows.shape[1] // 2):
        total += load_complex(rows, i, port) * conjugate(load_complex(rows, j, port))
    return total


@inner
def _subtract(rows: Real, i: int, factor: Any, j: int, tx: int) -> None:
    for port in range(tx):
        store(rows, i, port, load_complex(rows, i, port) - factor * load_complex(rows, j, port))


@inner
def _scale(rows: Real, i: int, factor: Any) -> None:
    for column in range(rows.shape[1]):
        store(rows, i, column, load(rows, i, column) * factor)
