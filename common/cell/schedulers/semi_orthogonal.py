"""Semi-orthogonal user selection. It picks the group of a Shannon rate, and has no part in delivered throughput."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from common.core.jit import in_place
from common.core.types import Complex, Real

MAX_OVERLAP = 0.3
"""A UE may join while at most this share of its power lies in the directions of those chosen before it."""
_JOINED_AT_ONCE = 16


def default_group_size(tx: int) -> int:
    """Half the antennas, and at most 8: zero-forcing loses its array gain as the UEs approach the antennas."""
    return min(8, (tx + 1) // 2)


def select_layers(
    layers: Sequence[Complex],
    average_se: Sequence[float],
    *,
    size: int,
    snr_db: float,
    gains: Sequence[float] | None = None,
) -> list[int]:
    """The positions of up to `size` UEs to serve together, from each UE's `layers` [layer, subcarrier, tx].

    Let r be the part of a layer's row that is orthogonal to all layers chosen so far. Each turn adds the UE with the
    most

        merit = Σ over its layers of the mean over subcarriers of log2(1 + ‖r‖² SNR / beams) / average_se

    among those that keep 1 - MAX_OVERLAP of their power in r, and whose layers still find antennas. A UE is served with
    all its layers or not at all. With `gains`, each UE's layers count as divided by its gain.
    """
    ranks = np.array([len(each) for each in layers])
    first = np.cumsum(ranks) - ranks
    rows = _joined(layers)
    _, subcarriers, tx = rows.shape
    scale = np.repeat(np.ones(len(layers)) if gains is None else [1 / (gain or 1) ** 2 for gain in gains], ranks)
    power = np.vecdot(rows.view(np.float64), rows.view(np.float64))
    needed_power = (1 - MAX_OVERLAP) * np.add.reduceat(power.sum(axis=1), first)
    weight = 1 / np.maximum(np.asarray(average_se), 1e-6)
    snr_per_beam = 10 ** (snr_db / 10) / min(size * ranks.mean(), max(size, tx))
    basis = np.zeros((subcarriers, tx, tx), np.complex128)
    eligible, used = np.ones(len(layers), bool), 0
    group: list[int] = []
    while eligible.any():
        merit = weight * np.add.reduceat(np.log2(1 + snr_per_beam * scale[:, None] * power).sum(axis=1), first)
        chosen = int(np.argmax(np.where(eligible, merit, -1)))
        group.append(chosen)
        if len(group) >= size:
            break
        for row in layers[chosen]:
            direction = basis[:, used] = _orthogonal_direction(row, basis[:, :used])
            _remove_power_along(np.ascontiguousarray(direction), rows, np.repeat(eligible, ranks), power)
            used += 1
        eligible[chosen] = False
        eligible &= (np.add.reduceat(power.sum(axis=1), first) > needed_power) & (used + ranks <= tx)
    return sorted(group)


def _joined(layers: Sequence[Complex]) -> Complex:
    """`np.concatenate`, which lets go of the interpreter for every array, and on a busy BS waits for it each time."""
    shape = layers[0].shape[1:]
    if any(each.shape[1:] != shape for each in layers):
        raise ValueError("the UEs' layers differ in their subcarriers or antennas")
    rows, filled = np.empty((sum(map(len, layers)), *shape), np.complex128), 0
    for start in range(0, len(layers), _JOINED_AT_ONCE):
        few = b"".join(
            [np.ascontiguousarray(each, np.complex128).data for each in layers[start : start + _JOINED_AT_ONCE]]
        )
        part = np.frombuffer(few, np.complex128).reshape(-1, *shape)
        rows[filled : filled + len(part)] = part
        filled += len(part)
    return rows


def _orthogonal_direction(row: Complex, basis: Complex) -> Complex:
    """One step of Gram-Schmidt on each subcarrier: `row` [subcarrier, tx] against `basis` [subcarrier, vector, tx]."""
    residual = row - (np.vecdot(basis, row[:, None])[:, None] @ basis)[:, 0]
    power = np.vecdot(residual, residual).real
    is_new = power > 1e-20 * np.vecdot(row, row).real
    return np.asarray(residual * (is_new / np.sqrt(np.where(is_new, power, 1)))[:, None])


@in_place
def _remove_power_along(direction: Complex, rows: Complex, wanted: NDArray[np.bool_], power: Real) -> None:
    """‖r‖² ← ‖r‖² - |h dᴴ|² for each `wanted` row h: d is orthogonal to all before it, so r itself is never needed."""
    for layer in range(len(rows)):
        for subcarrier in range(rows.shape[1] * wanted[layer]):
            real, imag = 0.0, 0.0
            for antenna in range(rows.shape[2]):
                h, d = rows[layer, subcarrier, antenna], direction[subcarrier, antenna]
                real, imag = real + h.real * d.real + h.imag * d.imag, imag + h.imag * d.real - h.real * d.imag
            power[layer, subcarrier] = max(power[layer, subcarrier] - real * real - imag * imag, 0.0)
