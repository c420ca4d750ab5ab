"""Trellis-coded quantization: two interleaved quantizers, switched by the parities of the indices so far.

In units of the step, an even state reconstructs index q at 2 q, and an odd state at 2 q - sign(q).
"""

import numpy as np

from common.codecs.atlas.symbols import classify, index_bits
from common.core.jit import inner, kernel
from common.core.types import Integers, Real

STATES, MANY_STATES = 8, 32
"""The trellises of format 1 and format 2. The larger one saves about 2% of the bits."""

MAX_MAGNITUDE = 2.0**22
"""In steps: single precision resolves no more."""

CENTROIDS = 6
"""Points from this one outwards share a centroid correction."""


@inner
def _taps(states: int) -> tuple[int, int]:
    """Ungerboeck's parity checks for amplitude modulation: the taps of the feedback, and those of the input."""
    return (0o13 >> 1, 0o04 >> 1) if states == STATES else (0o45 >> 1, 0o10 >> 1)


@inner
def next_state(state: int, index: int, states: int = STATES) -> int:
    """The shift register, after it has taken in the parity of `index`."""
    feedback, parity = _taps(states)
    return (state >> 1) ^ (feedback * (state & 1)) ^ (parity * (index & 1))


@inner
def point(state: int, magnitude: int) -> int:
    """The size of an index's reconstruction point, in steps."""
    return max(2 * magnitude - (state & 1), 0)


@inner
def centroid(offsets: Real, table: int, position: int) -> float:
    """Where the values that fall on a point lie on average."""
    return float(position + offsets[table, min(position, CENTROIDS)])


@kernel
def quantize(
    values: Real, variances: Integers, lengths: Real, offsets: Real, price: float, states: int = STATES
) -> Integers:
    """The indices q that minimise  sum_i (x_i - point(state_i, q_i))^2 + price * bits(q_i),  by Viterbi's algorithm.

    Only the parity of an index moves the state, so each value has four branches: the best even and odd index of each
    of the two quantizers.
    """
    count = len(values)
    magnitudes = np.empty((count, 4), np.int32)
    branches, costs = np.empty((count, 4)), np.empty((count + 1, MANY_STATES))
    for state in range(states):
        costs[0, state] = 1e30 if state else 0.0
    for at in range(count):
        size = min(abs(values[at]), MAX_MAGNITUDE)
        table, shift = classify(variances[at])
        for odd in range(2):
            below = int(0.5 * (size + odd))
            for magnitude in range(below, below + 2):
                error = size - centroid(offsets, table, point(odd, magnitude))
                subset = 2 * odd + (magnitude & 1)
                branches[at, subset] = error * error + price * index_bits(lengths, table, odd, shift, magnitude)
                magnitudes[at, subset] = magnitude
            if below == 1:
                zero = size * size + price * (lengths[table, odd, 0] + shift)
                if zero < branches[at, 2 * odd]:
                    branches[at, 2 * odd], magnitudes[at, 2 * odd] = zero, 0
        # Two calls with constants, so that the compiler unrolls each.
        if states == STATES:
            _advance(costs[at], costs[at + 1], branches[at], STATES)
        else:
            _advance(costs[at], costs[at + 1], branches[at], MANY_STATES)

    state = 0
    for other in range(states):
        if costs[count, other] < costs[count, state]:
            state = other
    indices = np.empty(count, np.int64)
    for at in range(count - 1, -1, -1):
        # Finding the one choice that matters again is cheaper than having stored those of all states.
        by_even, by_odd = _source(state, 0, states), _source(state, 1, states)
        subset = 2 * (by_even & 1)
        parity = int(costs[at, by_odd] + branches[at, subset + 1] < costs[at, by_even] + branches[at, subset])
        state, magnitude = by_odd if parity else by_even, magnitudes[at, subset + parity]
        indices[at] = -magnitude if values[at] < 0 else magnitude
    return indices


@inner
def _advance(cost: Real, following: Real, branch: Real, states: int) -> None:
    """Extend the best path into each state by one value."""
    for odd in range(2):
        even_branch, odd_branch = branch[2 * odd], branch[2 * odd + 1]
        for state in range(odd * (states // 2), (odd + 1) * (states // 2)):
            by_even = cost[_source(state, 0, states)] + even_branch
            by_odd = cost[_source(state, 1, states)] + odd_branch
            following[state] = by_odd if by_odd < by_even else by_even


@inner
def _source(state: int, parity: int, states: int) -> int:
    """The inverse of `next_state`: only the feedback reaches the top bit."""
    feedback, taps = _taps(states)
    odd = int(state >= states // 2)
    return ((state ^ (feedback * odd) ^ (taps * parity)) << 1 | odd) & (states - 1)


@kernel
def points(indices: Integers, states: int = STATES) -> Integers:
    """The size of each reconstruction point, in steps."""
    sizes = np.empty(len(indices), np.int64)
    state = 0
    for at in range(len(indices)):
        sizes[at] = point(state, abs(indices[at]))
        state = next_state(state, indices[at], states)
    return sizes
