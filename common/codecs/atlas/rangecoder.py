"""An integer arithmetic coder that divides exactly 2**budget codewords, so that no bit is spent on ending.

Its state is three integers. The first symbol of every table starts at the first codeword and always keeps at least
one: a payload whose remainder is zero therefore says "zeros from here on", wherever the encoder chose to stop.
"""

import numpy as np

from common.core.jit import inner, kernel
from common.core.types import Integers

PRECISION = 16
TOTAL = 1 << PRECISION
_FULL = 1 << 32

State = tuple[int, int, int]
"""(codewords left in the window, bits taken into the window, the reader's offset in it)."""


def uniform_table(count: int) -> Integers:
    """The cumulative table of `count` equally likely symbols."""
    return np.arange(count + 1, dtype=np.int32) * TOTAL // count


@inner
def _edge(width: int, cumulative: int) -> int:
    """ceil(width cumulative / TOTAL)"""
    return (width * cumulative + TOTAL - 1) >> PRECISION


@inner
def put(digits: Integers, state: State, low: int, high: int) -> State:
    """Narrow to [low, high) of TOTAL. `digits[i]` has the weight of bit i - 1. A width of 0 means no room."""
    width, taken, _ = state
    while 0 < width < _FULL and taken < len(digits) - 1:
        width *= 2
        taken += 1
    start = _edge(width, low)
    digits[taken] += start
    return _edge(width, high) - start, taken, 0


@inner
def put_uniform(digits: Integers, state: State, value: int, count: int) -> State:
    """One of `count` equally likely values, at most TOTAL of them."""
    return put(digits, state, value * TOTAL // count, (value + 1) * TOTAL // count)


@inner
def put_bits(digits: Integers, state: State, value: int, count: int) -> State:
    """The low `count` bits of `value`, most significant first, at one bit each."""
    for position in range(count - 1, -1, -1):
        low = (value >> position & 1) * (TOTAL // 2)
        state = put(digits, state, low, low + TOTAL // 2)
    return state


@kernel
def carry(digits: Integers) -> Integers:
    """The bits of the first codeword that is left."""
    bits = np.empty(len(digits) - 1, np.uint8)
    total = 0
    for position in range(len(bits), 0, -1):
        total += digits[position]
        bits[position - 1] = total & 1
        total >>= 1
    return bits


@inner
def _refill(bits: Integers, state: State) -> State:
    """Take in bits, doubling the interval with each, until it is full or they run out."""
    width, taken, offset = state
    while width < _FULL and taken < len(bits):
        width *= 2
        offset = 2 * offset + bits[taken]
        taken += 1
    return width, taken, offset


@inner
def _narrow(state: State, low: int, high: int) -> State:
    """Keep the part of the interval between two cumulative counts."""
    width, taken, offset = state
    start = _edge(width, low)
    return _edge(width, high) - start, taken, offset - start


@inner
def get(bits: Integers, state: State, cumulative: Integers) -> tuple[int, State]:
    """The next symbol under a table that rises from 0 to TOTAL."""
    state = _refill(bits, state)
    symbol = 0
    while _edge(state[0], cumulative[symbol + 1]) <= state[2]:
        symbol += 1
    return symbol, _narrow(state, cumulative[symbol], cumulative[symbol + 1])


@inner
def get_uniform(bits: Integers, state: State, count: int) -> tuple[int, State]:
    """The inverse of `put_uniform`."""
    state = _refill(bits, state)
    point = (state[2] << PRECISION) // state[0]
    value = ((point + 1) * count - 1) >> PRECISION
    return value, _narrow(state, value * TOTAL // count, (value + 1) * TOTAL // count)


@inner
def get_bits(bits: Integers, state: State, count: int) -> tuple[int, State]:
    """The inverse of `put_bits`."""
    value = 0
    for _ in range(count):
        state = _refill(bits, state)
        bit = 1 if state[2] >= (state[0] + 1) >> 1 else 0
        state = _narrow(state, bit * (TOTAL // 2), (bit + 1) * (TOTAL // 2))
        value = 2 * value + bit
    return value, state
