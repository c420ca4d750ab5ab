"""The one kernel for a subband's strongest eigenvectors, which the codecs, the scores and the precoder share.

Its plain equation, for the matrix H that holds a subband's rows at all rx antennas:

    _, σ, v = np.linalg.svd(H);  σ[:rank], v[:rank]

LAPACK spends most of its time on such small matrices in checks and calls. This takes its route, by Householder's
reduction and QL steps on the smaller Gram matrix, and carries only the wanted vectors back.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from common.core.jit import in_place, inner_sum
from common.core.types import Complex, Real

NULL_LAYER = 1e-7
"""A singular value this far below the first is rounding noise of the Gram matrix."""
_NEGLIGIBLE = 1e-17
"""Of a Gram matrix whose trace is 1."""
_ORTHOGONAL = 2e-3
"""Eigenvectors that were stored in half precision still meet this."""
_APART = 0.999
_MOST_STEPS = 60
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
    snapshots = np.require(channel, np.complex128, ("C", "W")).reshape(-1, rx, subcarriers, tx)
    known = _known.get()
    names = [] if known is None else [(rank, rows, each.shape, each[0, 0].tobytes()) for each in snapshots]
    if known and len(names) == 1 and names[0] in known and np.array_equal(known[names[0]][0], snapshots[0]):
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


def _computed(snapshots: Complex, rank: int, rows: int) -> tuple[Complex, Real]:
    _, rx, subcarriers, tx = snapshots.shape
    layers = np.zeros((len(snapshots), rank, -(-subcarriers // rows), tx), np.complex128)
    gains = np.zeros(layers.shape[:3])
    size, length = sorted((rx * rows, tx))
    matrices = np.empty((2, size, length), np.complex128)
    _all_layers(snapshots, rows, layers, gains, matrices, matrices.view(np.float64), *workspace(size))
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


def workspace(size: int) -> tuple[Complex, Real]:
    """What `eigenvectors` needs for matrices of `size` rows. The matrix goes into the first rows of the first."""
    return np.empty((2 * size + 2, size), np.complex128), np.empty((size + 2, size))


@in_place
def _all_layers(
    snapshots: Complex, rows: int, layers: Complex, gains: Real, matrices: Complex, pairs: Real, a: Complex, z: Real
) -> None:
    """`matrices` is room for M, the wider of H and Hᴴ, and for jM. `pairs` is the same memory as real numbers."""
    count, receivers, subcarriers, tx = snapshots.shape
    size, length = matrices.shape[1], matrices.shape[2]
    is_tall, wanted = receivers * rows > tx, min(layers.shape[1], size)
    for snapshot in range(count):
        for subband in range(layers.shape[2]):
            for i in range(receivers * rows):
                row, rx = subband * rows + i // receivers, i % receivers
                for port in range(tx):
                    value = snapshots[snapshot, rx, row, port] if row < subcarriers else 0j
                    if is_tall:
                        matrices[0, port, i] = value.conjugate()
                    else:
                        matrices[0, i, port] = value
            scale = _gram(pairs, a)
            if scale == 0:
                continue
            eigenvectors(a, z, wanted)
            for layer in range(wanted):
                product, power = matrices[1, 0], 0.0
                for k in range(length):
                    product[k] = 0
                for i in range(size):
                    weight = a[size + layer, i].conjugate()
                    for k in range(length):
                        product[k] += weight * matrices[0, i, k]
                for k in range(2 * length):
                    power += pairs[1, 0, k] * pairs[1, 0, k]
                norm = math.sqrt(power)
                if norm * scale <= NULL_LAYER * gains[snapshot, 0, subband]:
                    break
                gains[snapshot, layer, subband] = norm * scale
                for port in range(tx):
                    direction = a[size + layer, port].conjugate() if is_tall else product[port] * (1 / norm)
                    layers[snapshot, layer, subband, port] = direction


@inner_sum
def _gram(pairs: Real, gram: Complex) -> float:
    """Scale M to unit norm, write M Mᴴ, and give the norm that M had. No square can overflow or vanish."""
    size, length = pairs.shape[1], pairs.shape[2]
    total, power = 0.0, 0.0
    for i in range(size):
        for k in range(length):
            total += abs(pairs[0, i, k])
    if not 1e-300 < total < 1e307:
        return 0.0
    for i in range(size):
        for k in range(length):
            pairs[0, i, k] *= 1 / total
            power += pairs[0, i, k] * pairs[0, i, k]
    factor = 1 / math.sqrt(power)
    for i in range(size):
        for k in range(length // 2):
            real, imag = factor * pairs[0, i, 2 * k], factor * pairs[0, i, 2 * k + 1]
            pairs[0, i, 2 * k], pairs[0, i, 2 * k + 1] = real, imag
            pairs[1, i, 2 * k], pairs[1, i, 2 * k + 1] = -imag, real
        for j in range(i + 1):
            real, imag = 0.0, 0.0
            for k in range(length):
                real += pairs[0, i, k] * pairs[0, j, k]
                imag += pairs[0, i, k] * pairs[1, j, k]
            gram[j, i], gram[i, j] = complex(real, -imag), complex(real, imag)
    return total / factor


@inner_sum
def eigenvectors(a: Complex, z: Real, wanted: int) -> None:
    """The `wanted` top eigenvectors of the Hermitian n x n matrix A of unit trace in a `workspace`, into a[n:].

    A = Q D T Dᴴ Qᴴ, with reflections Q, phases D and a real tridiagonal T = Zᵀ Λ Z. So they are the columns of Q D Zᵀ.
    """
    n = a.shape[1]
    _tridiagonalize(a, z)
    _diagonalize(z)
    for layer in range(wanted):
        top = 0
        for i in range(n):
            top = i if z[n, i] > z[n, top] else top
        z[n, top] = -1.0
        for i in range(n):
            a[n + layer, i] = a[2 * n + 1, i] * z[top, i]
        for k in range(n - 2, -1, -1):
            along = 0j
            for i in range(k + 1, n):
                along += a[k, i].conjugate() * a[n + layer, i]
            for i in range(k + 1, n):
                a[n + layer, i] -= along * a[k, i]


@inner_sum
def _tridiagonalize(a: Complex, z: Real) -> None:
    """A ← (I - r rᴴ) A (I - r rᴴ) for each column k in turn, on the lower triangle. r is kept right of a[k, k].

    T's diagonal goes to z[n], its next diagonal to z[n + 1], and D to a[2 n + 1].
    """
    n = a.shape[1]
    w, phases = a[2 * n], a[2 * n + 1]
    phases[0] = 1
    for k in range(n):
        r, power = a[k], 0.0
        for i in range(k + 1, n):
            r[i], w[i] = a[i, k], 0
            power += r[i].real * r[i].real + r[i].imag * r[i].imag
        norm = math.sqrt(power) if power > _NEGLIGIBLE * _NEGLIGIBLE else 0.0
        z[n, k], z[n + 1, k] = a[k, k].real, norm
        if k == n - 1:
            break
        first = math.sqrt(r[k + 1].real * r[k + 1].real + r[k + 1].imag * r[k + 1].imag)
        phase = r[k + 1] * (1 / first) if first > 1e-100 else 1 + 0j
        phases[k + 1] = -phase * phases[k]
        r[k + 1] += phase * norm
        factor = 1 / math.sqrt(norm * (norm + first)) if norm else 0.0
        for i in range(k + 1, n):
            r[i] = complex(factor * r[i].real, factor * r[i].imag)
            total = a[i, i] * r[i]
            for j in range(k + 1, i):
                total += a[i, j] * r[j]
                w[j] += a[i, j].conjugate() * r[i]
            w[i] = total
        half = 0.0
        for i in range(k + 1, n):
            half += 0.5 * (r[i].real * w[i].real + r[i].imag * w[i].imag)
        for i in range(k + 1, n):
            w[i] -= complex(half * r[i].real, half * r[i].imag)
            own_r, own_w = r[i], w[i]
            for j in range(k + 1, i + 1):
                a[i, j] -= own_r * w[j].conjugate() + own_w * r[j].conjugate()


@inner_sum
def _diagonalize(z: Real) -> None:
    """Implicit QL steps with Wilkinson's shift. The eigenvalues end in z[n], and their vectors in the rows above."""
    n = z.shape[1]
    d, e = z[n], z[n + 1]
    for i in range(n):
        for k in range(n):
            z[i, k] = 1.0 if i == k else 0.0
    for first in range(n):
        for _ in range(_MOST_STEPS):
            last = first
            while last < n - 1 and abs(e[last]) > 10 * _NEGLIGIBLE * (abs(d[last]) + abs(d[last + 1])) + 1e-30:
                last += 1
            if last == first:
                break
            g = (d[first + 1] - d[first]) / (2 * e[first])
            g = d[last] - d[first] + e[first] / (g + math.copysign(math.sqrt(g * g + 1), g))
            sine, cosine, shift = 1.0, 1.0, 0.0
            for i in range(last - 1, first - 1, -1):
                f, b = sine * e[i], cosine * e[i]
                e[i + 1] = length = math.sqrt(f * f + g * g)
                sine, cosine = (f / length, g / length) if length else (0.0, 1.0)
                g = d[i + 1] - shift
                turn = (d[i] - g) * sine + 2 * cosine * b
                shift = sine * turn
                d[i + 1], g = g + shift, cosine * turn - b
                for k in range(n):
                    upper, lower = z[i, k], z[i + 1, k]
                    z[i, k], z[i + 1, k] = cosine * upper - sine * lower, sine * upper + cosine * lower
            d[first] -= shift
            e[first], e[last] = g, 0.0
