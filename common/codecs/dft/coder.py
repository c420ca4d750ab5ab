"""A binary arithmetic coder that divides exactly 2**budget codewords, and that reads and writes with the same calls.

So one walk over the bins serves both ends, and both stop at the same decision: when one codeword is left.
All of it is in integers, so that any two machines agree.
"""

from common.core.jit import inner
from common.core.types import Integers

PRECISION = 20
CERTAIN = 1 << PRECISION
EVEN = CERTAIN // 2
SPENT = -1
_FULL = 1 << 36

Window = tuple[int, int, int]
"""(codewords left in the window, bits taken into the window, the reader's offset in it)."""
START: Window = (1, 0, 0)


@inner
def decide(digits: Integers, writing: bool, window: Window, bit: int, chance: int) -> tuple[int, Window]:
    """Write `bit`, or read one, that is 1 with probability `chance` / CERTAIN. It is SPENT if there is no room.

    A reader's `digits` are the payload's bits. A writer's start as zeros, and `carry` makes bits of them.
    """
    width, taken, offset = window
    while width < _FULL and taken < len(digits):
        width *= 2
        offset = 0 if writing else 2 * offset + digits[taken]
        taken += 1
    if width == 1:
        return SPENT, (width, taken, offset)
    zeros = width - min(max(width * chance >> PRECISION, 1), width - 1)
    if not writing:
        bit = 1 if offset >= zeros else 0
    if bit == 0:
        return 0, (zeros, taken, offset)
    if writing:
        digits[taken - 1] += zeros
    return 1, (width - zeros, taken, offset - zeros)


@inner
def carry(digits: Integers) -> None:
    """Turn a writer's digits into the bits of the first codeword that is left."""
    total = 0
    for position in range(len(digits) - 1, -1, -1):
        total += digits[position]
        digits[position] = total & 1
        total >>= 1
