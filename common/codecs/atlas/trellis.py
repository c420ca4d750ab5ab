"""Trellis-coded quantization: two interleaved quantizers, switched by the parities of the indices so far.

In units of the step, an even state reconstructs index q at 2 q, and an odd state at 2 q - sign(q).
"""

import numpy as np

from common.codecs.atlas.inner import inner
from common.codecs.atlas.symbols import classify, index_bits
from common.jit import kernel
from common.types import Integers, Real

STATES = 8
_FEEDBACK, _INPUT = 0o13 >> 1, 0o04 >> 1  # Ungerboeck's parity checks for 8 states
MAX_MAGNITUDE = 2.0**22
CENTROIDS = 6
"""Points from this one outwards share a centroid correction."""


@inner
def next_state(state: int, index: int) -> int:
    return (state >> 1) ^ (_FEEDBACK * (state & 1)) ^ (_INPUT * (index & 1))


@inner
def point(state: int, magnitude: int) -> int:
    return max(2 * magnitude - (state & 1), 0)


@inner
def centroid(offsets: Real, table: int, position: int) -> float:
    """Where the values that fall on a point lie on average."""
    return float(position + offsets[table, min(position, CENTROIDS)])


@kernel
def quantize(values: Real, variances: Integers, lengths: Real, offsets: Real, price: float) -> Integers:
    """The indices that minimise squared error + `price` x bits, by Viterbi's algorithm."""
    count = len(values)
    magnitudes = np.empty((count, 4), np.int32)
    parities = np.empty(count, np.int64)
    branch = np.empty(4)
    cost, following = np.full(STATES, 1e30), np.empty(STATES)
    cost[0] = 0.0
    for at in range(count):
        size = min(abs(values[at]), MAX_MAGNITUDE)
        table, shift = classify(variances[at])
        for odd in range(2):
            below = int(0.5 * (size + odd))
            for magnitude in range(below, below + 2):
                error = size - centroid(offsets, table, point(odd, magnitude))
                subset = 2 * odd + (magnitude & 1)
                branch[subset] = error * error + price * index_bits(lengths, table, odd, shift, magnitude)
                magnitudes[at, subset] = magnitude
            if below == 1:
                zero = size * size + price * (lengths[table, odd, 0] + shift)
                if zero < branch[2 * odd]:
                    branch[2 * odd], magnitudes[at, 2 * odd] = zero, 0
        chosen = 0
        for state in range(STATES):
            even_source, odd_source = _source(state, 0), _source(state, 1)
            by_even = cost[even_source] + branch[2 * (even_source & 1)]
            by_odd = cost[odd_source] + branch[2 * (odd_source & 1) + 1]
            following[state] = min(by_even, by_odd)
            chosen |= (by_odd < by_even) << state
        parities[at] = chosen
        for state in range(STATES):
            cost[state] = following[state]

    state = 0
    for other in range(STATES):
        if cost[other] < cost[state]:
            state = other
    indices = np.empty(count, np.int64)
    for at in range(count - 1, -1, -1):
        parity = parities[at] >> state & 1
        state = _source(state, parity)
        magnitude = magnitudes[at, 2 * (state & 1) + parity]
        indices[at] = -magnitude if values[at] < 0 else magnitude
    return indices


@inner
def _source(state: int, parity: int) -> int:
    """The inverse of `next_state`: only the feedback reaches the top bit."""
    odd = state // (STATES // 2)
    return (state ^ (_FEEDBACK * odd) ^ (_INPUT * parity)) << 1 | odd


@kernel
def points(indices: Integers) -> Integers:
    """The size of each reconstruction point, in steps."""
    sizes = np.empty(len(indices), np.int64)
    state = 0
    for at in range(len(indices)):
        sizes[at] = point(state, abs(indices[at]))
        state = next_state(state, indices[at])
    return sizes
