"""The top eigenvectors of eight small Hermitian matrices at once, one in each lane.

A = Q D T Dᴴ Qᴴ, with reflections Q, phases D and a real tridiagonal T = Zᵀ Λ Z. So they are the columns of Q D Zᵀ.
This is LAPACK's route, whose steps each wait for a root and a division. Eight matrices share that wait.
"""

from common.core.jit import inner_sum
from common.core.lanes import (
    conjugate,
    if_less,
    in_each_lane,
    largest,
    load,
    load_complex,
    magnitude,
    real,
    root,
    store,
)
from common.core.types import Real

_NEGLIGIBLE = 1e-17
"""Of a matrix whose trace is 1."""
_MARGIN = 1e-14
"""More than rounding can add to an eigenvalue, so that further steps could not change which are the largest."""
_DRAWING_STEPS, _MOST_STEPS = 2, 60


@inner_sum
def eigenvectors(a: Real, z: Real, wanted: int) -> None:
    """The `wanted` top eigenvectors into the rows a[n:], from the lower triangle of a[:n], whose trace is 1 or 0.

    `a` holds complex lanes [2 n + 2, n], and `z` real ones [n + 2, n].
    """
    n = z.shape[1]
    _tridiagonalize(a, z)
    _diagonalize(z, wanted)
    for layer in range(n, n + wanted):
        best, top = in_each_lane(-1), in_each_lane(0)
        for i in range(n):
            value = load(z, n, i)
            best, top = if_less(best, value, value, best), if_less(best, value, i, top)
        for i in range(n):
            store(z, n, i, if_less(magnitude(top - i), 1, -1, load(z, n, i)))
            entry = load(z, 0, i)
            for k in range(1, n):
                entry = if_less(top, k, entry, load(z, k, i))
            store(a, layer, i, load_complex(a, 2 * n + 1, i) * entry)
        for k in range(n - 2, -1, -1):
            along = in_each_lane(0j)
            for i in range(k + 1, n):
                along += conjugate(load_complex(a, k, i)) * load_complex(a, layer, i)
            for i in range(k + 1, n):
                store(a, layer, i, load_complex(a, layer, i) - along * load_complex(a, k, i))


@inner_sum
def _tridiagonalize(a: Real, z: Real) -> None:
    """A ← (I - r rᴴ) A (I - r rᴴ) for each column k in turn, on the lower triangle. r is kept right of a[k, k].

    T's diagonal goes to z[n], its next diagonal to z[n + 1], and D to a[2 n + 1]. The row a[2 n] is room for w = A r.
    """
    n = z.shape[1]
    w, phases = 2 * n, 2 * n + 1
    store(a, phases, 0, 1 + 0j)
    for k in range(n):
        power = in_each_lane(0)
        for i in range(k + 1, n):
            entry = load_complex(a, i, k)
            store(a, k, i, entry)
            power += real(entry * conjugate(entry))
        norm = if_less(_NEGLIGIBLE * _NEGLIGIBLE, power, root(power), 0)
        store(z, n, k, real(load_complex(a, k, k)))
        store(z, n + 1, k, norm)
        if k == n - 1:
            break
        entry = load_complex(a, k, k + 1)
        first = root(real(entry * conjugate(entry)))
        phase = if_less(1e-100, first, entry / first, 1)
        store(a, phases, k + 1, -1 * phase * load_complex(a, phases, k))
        store(a, k, k + 1, entry + phase * norm)
        factor = if_less(0, norm, 1 / root(norm * (norm + first)), 0)
        for i in range(k + 1, n):
            own_r = factor * load_complex(a, k, i)
            store(a, k, i, own_r)
            total = load_complex(a, i, i) * own_r
            for j in range(k + 1, i):
                entry = load_complex(a, i, j)
                total += entry * load_complex(a, k, j)
                store(a, w, j, load_complex(a, w, j) + conjugate(entry) * own_r)
            store(a, w, i, total)
        half = in_each_lane(0)
        for i in range(k + 1, n):
            half += 0.5 * real(load_complex(a, k, i) * conjugate(load_complex(a, w, i)))
        for i in range(k + 1, n):
            own_r = load_complex(a, k, i)
            own_w = load_complex(a, w, i) - half * own_r
            store(a, w, i, own_w)
            for j in range(k + 1, i + 1):
                change = own_r * conjugate(load_complex(a, w, j)) + own_w * conjugate(load_complex(a, k, j))
                store(a, i, j, load_complex(a, i, j) - change)


@inner_sum
def _diagonalize(z: Real, wanted: int) -> None:
    """Implicit QL steps, until the `wanted` largest eigenvalues are in z[n], and their vectors in the rows above.

    Each row's first steps shift by the norm of what is left, which draws the largest eigenvalue to that row. Then
    Wilkinson's shift converges. A lane's step runs from `last`, where its matrix splits, and leaves the rest alone.
    """
    n = z.shape[1]
    d, e = n, n + 1
    for i in range(n):
        for k in range(n):
            store(z, i, k, i == k)
    for first in range(n - 1):
        # No eigenvalue that is still to be found passes this norm.
        norm, found = in_each_lane(0), in_each_lane(0)
        for i in range(first, n):
            norm += load(z, d, i) * load(z, d, i) + 2 * load(z, e, i) * load(z, e, i)
        norm = root(norm)
        for i in range(first):
            found += if_less(norm + _MARGIN, load(z, d, i), 1, 0)
        if largest(if_less(0, norm, wanted - found, 0)) <= 0:
            break
        for step in range(_MOST_STEPS):
            last, at_last = in_each_lane(n - 1), load(z, d, n - 1)
            for i in range(n - 2, first - 1, -1):
                value, coupling = load(z, d, i), magnitude(load(z, e, i))
                least = 10 * _NEGLIGIBLE * (magnitude(value) + magnitude(load(z, d, i + 1))) + 1e-30
                last, at_last = if_less(least, coupling, last, i), if_less(least, coupling, at_last, value)
                store(z, e, i, if_less(least, coupling, load(z, e, i), 0))
            longest = int(largest(last))
            if longest == first:
                break
            value, coupling = load(z, d, first), load(z, e, first)
            g = (load(z, d, first + 1) - value) / (2 * coupling)
            length = root(g * g + 1)
            wilkinson = value - coupling / if_less(g, 0, g - length, g + length)
            g = at_last - (norm if step < _DRAWING_STEPS else wilkinson)
            sine, cosine, shift = in_each_lane(1), in_each_lane(1), in_each_lane(0)
            for i in range(longest - 1, first - 1, -1):
                f, b = sine * load(z, e, i), cosine * load(z, e, i)
                length = if_less(i, last, root(f * f + g * g), 0)
                store(z, e, i + 1, if_less(i + 1, last, length, load(z, e, i + 1)))
                s, cosine = if_less(0, length, f / length, 0), if_less(0, length, g / length, 1)
                value = load(z, d, i + 1) - shift
                turn = (load(z, d, i) - value) * s + 2 * cosine * b
                sine, shift, g = if_less(i, last, s, 1), s * turn, if_less(i, last, cosine * turn - b, g)
                store(z, d, i + 1, value + shift)
                for k in range(n):
                    upper, lower = load(z, i, k), load(z, i + 1, k)
                    store(z, i, k, cosine * upper - s * lower)
                    store(z, i + 1, k, s * upper + cosine * lower)
            store(z, d, first, load(z, d, first) - shift)
            store(z, e, first, if_less(first, last, g, 0))
