"""The code of one signed quantizer index, given the variance that the context model expects."""

from common.codecs.atlas.rangecoder import State, get, get_bits, put, put_bits
from common.core.jit import inner
from common.core.types import Integers, Real

OCTAVE = 16
"""Logarithms are integers in this many parts of a factor of 2."""

ESCAPE = 39
"""Table entries are the magnitudes below this, and one for all the others."""

MAX_ESCAPE_BITS = 24
MAX_SHIFT = 16
LOWEST_VARIANCE = -5 * OCTAVE
CLASS_WIDTH = OCTAVE // 2
PLAIN_CLASSES = 28
CLASSES = PLAIN_CLASSES + 4
"""A table for each half octave of variance from 2^-5 to 2^9 squared steps, and four that repeat above it."""


@inner
def classify(variance: int) -> tuple[int, int]:
    """The table for a log variance, and how many low bits of the magnitude bypass it."""
    table = max(variance - LOWEST_VARIANCE, 0) // CLASS_WIDTH
    if table < PLAIN_CLASSES:
        return table, 0
    beyond = min(table - PLAIN_CLASSES, 4 * MAX_SHIFT - 1)
    return PLAIN_CLASSES + (beyond & 3), 1 + (beyond >> 2)


@inner
def _escape_bits(head: int) -> int:
    """floor(log2(head - ESCAPE + 1)), the length of an Exp-Golomb suffix."""
    count = 0
    while (head - ESCAPE + 1) >> (count + 1):
        count += 1
    return count


@inner
def index_bits(lengths: Real, table: int, odd: int, shift: int, magnitude: int) -> float:
    """The ideal length of what `put_index` writes. `lengths` is [class, quantizer, symbol], with the sign bit."""
    head = magnitude >> shift
    if head >= ESCAPE:
        return float(lengths[table, odd, ESCAPE] + shift + 2 * _escape_bits(head) + 1)
    return float(lengths[table, odd, head] + shift + (1 if head == 0 and magnitude > 0 else 0))


@inner
def put_index(digits: Integers, state: State, cumulative: Integers, shift: int, index: int) -> State:
    """Write magnitude >> shift by the table (with an Exp-Golomb escape), then its `shift` low bits and its sign."""
    magnitude = abs(index)
    head = magnitude >> shift
    symbol = min(head, ESCAPE)
    state = put(digits, state, cumulative[symbol], cumulative[symbol + 1])
    if symbol == ESCAPE:
        count = _escape_bits(head)
        state = put_bits(digits, state, 1, count + 1)
        state = put_bits(digits, state, head - ESCAPE + 1, count)
    if magnitude > 0 or shift > 0:
        state = put_bits(digits, state, magnitude, shift)
        state = put_bits(digits, state, 1 if index < 0 else 0, min(magnitude, 1))
    return state


@inner
def get_index(bits: Integers, state: State, cumulative: Integers, shift: int) -> tuple[int, State]:
    """The inverse of `put_index`."""
    head, state = get(bits, state, cumulative)
    if head == 0 and shift == 0:
        return 0, state
    if head == ESCAPE:
        count = 0
        while count < MAX_ESCAPE_BITS:
            stop, state = get_bits(bits, state, 1)
            if stop:
                break
            count += 1
        rest, state = get_bits(bits, state, count)
        head += (1 << count) + rest - 1
    low, state = get_bits(bits, state, shift)
    magnitude = (head << shift) + low
    negative, state = get_bits(bits, state, min(magnitude, 1))
    return -magnitude if negative else magnitude, state
