"""The one kernel for a subband's strongest eigenvectors, which the codecs, the scores and the precoder share.

Its plain equation, for the matrix H that holds a subband's rows at all rx antennas:

    _, σ, v = np.linalg.svd(H);  σ[:rank], v[:rank]

LAPACK spends most of its time on such small matrices in checks and calls. This solves the smaller Gram matrices of
eight subbands side by side, and carries only the wanted vectors back.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from common.core.jit import for_kernel, in_place, inner, inner_sum
from common.core.lanes import (
    LANES,
    conjugate,
    gather,
    if_less,
    in_each_lane,
    load,
    load_complex,
    magnitude,
    real,
    root,
    store,
    zeros,
)
from common.core.types import Complex, Integers, Real, ceil_div
from common.mimo.hermitian import eigenvectors

NULL_LAYER = 1e-7
"""A singular value this far below the first is rounding noise of the Gram matrix."""
_ORTHOGONAL = 2e-3
"""Eigenvectors that were stored in half precision still meet this."""
_APART = 0.999
_known: ContextVar[dict[object, tuple[Complex, Complex, Real]] | None] = ContextVar("layers", default=None)


def strongest_layers(channel: Complex, rank: int, rows: int) -> tuple[Complex, Real]:
    """v [..., layer, subband, tx] and σ [..., layer, subband] of `channel` [..., rx, subcarrier, tx].

    A subband of `rows` subcarriers is one matrix H = Σ_l σ_l u_l v_l with unit rows v_l, the strongest first. A last,
    shorter subband counts like the others. A layer that a subband lacks is zero. Each snapshot's result is the same to
    the bit whatever others come with it.

    Rows that are orthogonal and in order already, as in a file of eigenvectors, stay as they are. Their singular values
    are equal, which would leave any mixture of them a valid answer. So do rows of one length, as a decoder gives them.
    """
    *lead, rx, subcarriers, tx = channel.shape
    rows = min(rows, subcarriers)
    snapshots = for_kernel(channel).reshape(-1, rx, subcarriers, tx)
    known = _known.get()
    names = [] if known is None else [(rank, rows, each.shape, each[0, 0].tobytes()) for each in snapshots]
    if known and len(names) == 1 and names[0] in known and _are_equal(known[names[0]][0], snapshots[0]):
        _, layers, gains = known[names[0]]
        layers, gains = layers[None].copy(), gains[None].copy()
    else:
        layers, gains = _computed(snapshots, rank, rows)
        if known is not None:
            known.update(zip(names, zip(snapshots, layers.copy(), gains.copy(), strict=True), strict=True))
    return layers.reshape(*lead, *layers.shape[1:]), gains.reshape(*lead, *gains.shape[1:])


@contextmanager
def layers_computed_once() -> Iterator[None]:
    """Within it, scoring a snapshot reuses what its encoder asked of `strongest_layers`. It holds them all."""
    token = _known.set({})
    try:
        yield
    finally:
        _known.reset(token)


def _are_equal(first: Complex, second: Complex) -> bool:
    return np.array_equal(first.view(np.float64), second.view(np.float64))  # several times as fast as on complex values


def _computed(snapshots: Complex, rank: int, rows: int) -> tuple[Complex, Real]:
    _, rx, subcarriers, tx = snapshots.shape
    layers = np.zeros((len(snapshots), rank, ceil_div(subcarriers, rows), tx), np.complex128)
    gains = np.zeros(layers.shape[:3])
    size, length = sorted((rx * rows, tx))
    _all_layers(snapshots, rows, layers, gains, np.empty((1, LANES), np.int64), *_workspace(size, length))
    if rows == 1 and 1 < rx <= tx:
        for snapshot in _with_layers_for_rows(snapshots):
            own = snapshots[snapshot, :rank]
            gains[snapshot, :rx] = lengths = np.linalg.norm(own, axis=-1)
            layers[snapshot, :rx] = own / np.where(lengths > 0, lengths, 1)[..., None]
    return layers, gains


def _with_layers_for_rows(snapshots: Complex) -> list[int]:
    """Those whose rx rows are orthogonal on every subcarrier and in order of strength, or apart and of one length."""
    found = []
    for place, snapshot in enumerate(snapshots):
        first, second = snapshot[0, 0], snapshot[1, 0]
        power = np.vdot(first, first).real
        if not min(abs(np.vdot(first, second)), abs(np.vdot(second, second) - power)) < _ORTHOGONAL * power:
            continue  # a quick no for a channel
        gram = np.abs(snapshot.swapaxes(0, 1) @ snapshot.conj().transpose(1, 2, 0))
        lengths = np.sqrt(np.diagonal(gram, 0, 1, 2))
        overlaps, bounds = np.triu(gram, 1), lengths[:, None] * lengths[..., None]
        is_ordered = (lengths[:, 1:] <= (1 + _ORTHOGONAL) * lengths[:, :-1]).all()
        # One path, or CSI of phases alone, has rows of one length too.
        are_units = np.ptp(lengths) <= _ORTHOGONAL * lengths.max() < np.ptp(np.abs(first))
        if (is_ordered and (overlaps <= _ORTHOGONAL * bounds).all()) or (
            are_units and (overlaps < _APART * bounds).all()
        ):
            found.append(place)
    return found


def _workspace(size: int, length: int) -> tuple[Real, Real, Real]:
    """Lanes for M and one more row, and the two arrays of `eigenvectors`. An odd width spreads M over the cache."""
    width = 2 * length + 1
    first_end = (size + 1) * width
    second_end = first_end + (2 * size + 2) * 2 * size
    memory = zeros(1, second_end + (size + 2) * size)[0]
    return (
        memory[:first_end].reshape(-1, width, LANES),
        memory[first_end:second_end].reshape(-1, 2 * size, LANES),
        memory[second_end:].reshape(-1, size, LANES),
    )


@in_place
def _all_layers(
    snapshots: Complex, rows: int, layers: Complex, gains: Real, places: Integers, m: Real, a: Real, z: Real
) -> None:
    """Each lane of `m` takes a subband's M, the wider of H and Hᴴ. With u from M Mᴴ, σ = |uᴴ M| and v = uᴴ M / σ."""
    count, receivers, _, tx = snapshots.shape
    subbands, size, length = layers.shape[2], len(m) - 1, m.shape[1] // 2
    is_tall, wanted = receivers * rows > tx, min(layers.shape[1], size)
    for start in range(0, count * subbands, LANES):
        taken = min(LANES, count * subbands - start)
        _load(snapshots, rows, start, m, places)
        scale, least = _gram(m, a), in_each_lane(0)
        eigenvectors(a, z, wanted)
        for layer in range(wanted):
            power = in_each_lane(0)
            for k in range(length):
                entry = in_each_lane(0j)
                for i in range(size):
                    entry += conjugate(load_complex(a, size + layer, i)) * load_complex(m, i, k)
                store(m, size, k, entry)
                power += real(entry * conjugate(entry))
            norm = root(power)
            least = least if layer else NULL_LAYER * norm
            for port in range(tx):
                entry = load_complex(m, size, port) / norm
                entry = conjugate(load_complex(a, size + layer, port)) if is_tall else entry
                store(m, size, port, if_less(least, norm, entry, 0))
            store(m, size, 2 * length, if_less(least, norm, norm * scale, 0))
            for lane in range(taken):
                snapshot, subband = (start + lane) // subbands, (start + lane) % subbands
                gains[snapshot, layer, subband] = m[size, 2 * length, lane]
                for port in range(tx):
                    layers[snapshot, layer, subband, port] = complex(
                        m[size, 2 * port, lane], m[size, 2 * port + 1, lane]
                    )


@inner
def _load(snapshots: Complex, rows: int, start: int, m: Real, places: Integers) -> None:
    """M of the subbands from `start` on. A last, shorter subband is filled with zeros, and so are spare lanes."""
    count, receivers, subcarriers, tx = snapshots.shape
    subbands, values, exists = ceil_div(subcarriers, rows), snapshots.view(np.float64), m[-1:]
    for offset in range(rows):
        for lane in range(LANES):
            snapshot, row = (start + lane) // subbands, (start + lane) % subbands * rows + offset
            exists[0, 0, lane] = is_there = snapshot < count and row < subcarriers
            places[0, lane] = 2 * tx * (snapshot * receivers * subcarriers + row) if is_there else 0
        for rx in range(receivers):
            i = offset * receivers + rx
            for port in range(tx):
                at = 2 * (rx * subcarriers * tx + port)
                re = if_less(0, load(exists, 0, 0), _gathered(values, at, places), 0)
                im = if_less(0, load(exists, 0, 0), _gathered(values, at + 1, places), 0)
                j, k, im = (port, i, 0 - im) if receivers * rows > tx else (i, port, im)
                store(m, j, 2 * k, re)
                store(m, j, 2 * k + 1, im)


@inner
def _gathered(values: Real, at: int, places: Integers) -> Any:
    """`values.flat[at + places]`. Writing all lanes at once is faster than writing each."""
    return gather(values, (at, at, at, at, at, at, at, at), places, 0)


@inner_sum
def _gram(m: Real, gram: Real) -> Any:
    """Scale M so that no square overflows or vanishes, and give that scale. M Mᴴ over its trace goes to `gram`."""
    size, length = len(m) - 1, m.shape[1] // 2
    scale, trace = in_each_lane(0), in_each_lane(0)
    for k in range(2 * length):
        column = in_each_lane(0)  # short sums do not wait for each other
        for i in range(size):
            column += magnitude(load(m, i, k))
        scale += column
    factor = if_less(1e-300, scale, if_less(scale, 1e307, 1 / scale, 0), 0)
    for i in range(size):
        for k in range(2 * length):
            store(m, i, k, if_less(0, factor, factor * load(m, i, k), 0))
        for j in range(i + 1):
            by_real, by_imaginary = in_each_lane(0j), in_each_lane(0j)
            for k in range(length):
                by_real += load(m, j, 2 * k) * load_complex(m, i, k)
                by_imaginary += load(m, j, 2 * k + 1) * load_complex(m, i, k)
            store(gram, i, j, by_real - 1j * by_imaginary)
        trace += real(load_complex(gram, i, i))
    factor = if_less(0, trace, 1 / trace, 0)
    for i in range(size):
        for j in range(i + 1):
            store(gram, i, j, factor * load_complex(gram, i, j))
    return scale
