"""A report as uplink control information (UCI) on the PUSCH: its format, its resource elements and its chance to fail.

A report has CSI part 1, and perhaps part 2. They share a modulation and a code rate, and are coded apart, each with a
beta offset of its own (TS 38.212 clause 6.3.2). SINRs are those of one resource element, and over a fading channel they
are the `effective_sinr_db` for the format's order.
"""

import math
from bisect import bisect_left, bisect_right
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from common.core.errors import SettingsError
from common.core.types import Integers, Real, ceil_div
from common.link.tables import LOW_QPSK_RATES, MCS_ORDERS, MCS_RATES
from common.link.uci_errors import Waterfall, crc_bits, waterfall

TARGET_LOSS = 0.01
LONGEST_PAYLOAD = 1706
"""Clause 5.2.1. We send a longer part as the fewest equal pieces that fit, which the standard does not provide for."""

BETA_OFFSETS = np.array(
    [1.125, 1.25, 1.375, 1.625, 1.75, 2, 2.25, 2.5, 2.875, 3.125, 3.5, 4, 5, 6.25, 8, 10, 12.625, 15.875, 20]
)
"""TS 38.213 Table 9.3-2."""
ORDERS = np.append(np.full(len(LOW_QPSK_RATES), 2), MCS_ORDERS[MCS_ORDERS > 2])
RATES = np.append(LOW_QPSK_RATES, MCS_RATES[MCS_ORDERS > 2])
"""The MCSs that the BS chooses from."""

_GUESS_MARGINS = [NormalDist().inv_cdf(2**-bits) for bits in range(1, 65)]


class CodedPart(NamedTuple):
    """One part of a report: O = `bits` without the CRC, on Q' = `elements`. The last three are its `Waterfall`."""

    bits: int
    beta_offset: float
    elements: int
    blocks: int
    middle: float
    spread: float

    def success_probability(self, sinr_db: float) -> float:
        amplitude = 10 ** (_checked(sinr_db) / 20)
        margin = (amplitude - self.middle) / self.spread
        if margin < 0:  # Without any signal, a block does no better than a guess.
            margin = min(margin, _GUESS_MARGINS[min(self.bits, 64) - 1] * (1 - amplitude / self.middle))
        return (math.erfc(-margin / math.sqrt(2)) / 2) ** self.blocks


class UciFormat(NamedTuple):
    """How a report is sent: Q_m = `order` bits a symbol, the code rate R, and its one or two `parts`."""

    order: int
    rate: float
    parts: tuple[CodedPart, ...]
    elements: int
    """Of all parts. Pilots and the rest of a resource block are not counted."""

    def failure_probability(self, sinr_db: float) -> float:
        """The chance that a code block of either part is decoded wrongly, which loses the report."""
        return 1 - math.prod([part.success_probability(sinr_db) for part in self.parts])


def part_elements(bits: int, order: Integers | int, rate: Real | float, beta_offset: Real | float) -> Integers:
    """Q' = ⌈(O + L) β / (R Q_m)⌉ of clause 6.3.2.4.1, for O = `bits` with a CRC of L. The other three broadcast."""
    pieces, each = _pieces(bits)
    return np.asarray(pieces * np.ceil((each + crc_bits(each)) * beta_offset / (rate * order)), np.int64)


def cheapest_format(
    part1: int, part2: int, sinr_db: float, *, most_elements: float = math.inf, target: float = TARGET_LOSS
) -> UciFormat:
    """The format with the fewest elements that meets `target` at `sinr_db`, or else the `most_robust_format`.

    Args:
        part1: the bits of CSI part 1, without a CRC.
        part2: those of part 2. Either may be 0.
        sinr_db: the SINR that the BS expects.
        most_elements: what the report may take.
        target: the share of reports that may fail. Each part gets half of it.

    Raises:
        SettingsError: if no format fits into `most_elements`.
    """
    choices = _choices(part1, part2, target)
    meets_target = bisect_left(choices.margins_db, -_checked(sinr_db))
    if (fits := bisect_right(choices.elements, most_elements) - 1) < 0:
        raise SettingsError(
            f"{most_elements:g} resource elements are too few: a report of {part1 + part2} bits needs at least "
            f"{choices.elements[0]}"
        )
    return _format(part1, part2, choices.indices[min(meets_target, fits)])


def most_robust_format(part1: int, part2: int, elements: float, *, target: float = TARGET_LOSS) -> UciFormat:
    """The format within `elements` that meets `target` at the lowest SINR. See `cheapest_format`."""
    return cheapest_format(part1, part2, -math.inf, most_elements=elements, target=target)


def most_bits(part1: int, elements: int, sinr_db: float, *, target: float = TARGET_LOSS) -> int:
    """The longest part 2 with which a report on `elements` meets `target` at `sinr_db`. It is 0 if there is none.

    The steps of the rates make a longer part easier now and then. This one fits, and one more bit does not.
    """
    sizes = range(1, int(ORDERS[-1]) * elements)
    return bisect_right(sizes, _checked(sinr_db), key=lambda bits: _least_sinr_db(part1, bits, elements, target))


def _checked(sinr_db: float) -> float:
    if math.isnan(sinr_db):
        raise SettingsError("the uplink's SINR is not a number")
    return min(sinr_db, 200)  # no format needs more, and its power is still a float


def _pieces(bits: int) -> tuple[int, int]:
    """How many pieces a part is sent in, and the bits of each."""
    pieces = ceil_div(bits, LONGEST_PAYLOAD)
    return pieces, ceil_div(bits, max(pieces, 1))


@lru_cache(maxsize=2**10)
def _codings(bits: int) -> tuple[Integers, Waterfall]:
    """A part's elements and errors, all [MCS, beta offset]."""
    pieces, each = _pieces(bits)
    elements = part_elements(each, ORDERS[:, None], RATES[:, None], BETA_OFFSETS)
    by_order = [waterfall(each, elements[order == ORDERS].ravel(), order) for order in (2, 4, 6, 8)]
    blocks, middle, spread = (np.concatenate(field).reshape(elements.shape) for field in zip(*by_order, strict=True))
    return pieces * elements, Waterfall(pieces * blocks, middle, spread)


class _Choices(NamedTuple):
    """The formats that no other beats in both elements and SINR, from the cheapest to the most robust."""

    elements: memoryview
    margins_db: "memoryview[float]"
    """How far below 0 dB each meets the target."""
    indices: memoryview
    """Flat, into [MCS, part 1's beta offset, part 2's]."""


@lru_cache(maxsize=2**12)
def _choices(part1: int, part2: int, target: float) -> _Choices:
    if min(part1, part2) < 0 or part1 + part2 == 0 or not 1e-9 <= target <= 0.5:
        raise SettingsError(
            f"a report needs some bits and a target from 1e-9 to 0.5, not {part1} and {part2} bits and {target}"
        )
    share = 1 - math.sqrt(1 - target) if part1 and part2 else target
    shape = len(RATES), len(BETA_OFFSETS), len(BETA_OFFSETS)
    elements, sinrs_db = np.zeros(shape, np.int64), np.full(shape, -np.inf)
    for bits, other_axis in (part1, 2), (part2, 1):
        if bits:
            own, errors = _codings(bits)
            elements += np.expand_dims(own, other_axis)
            np.maximum(sinrs_db, np.expand_dims(errors.sinr_db(share), other_axis), out=sinrs_db)
    by_cost = np.argsort(elements, axis=None, kind="stable")
    best_db = np.minimum.accumulate(np.append(np.inf, sinrs_db.flat[by_cost]))
    better = by_cost[best_db[1:] < best_db[:-1]]
    kept = better[np.diff(elements.flat[better], append=-1) != 0]  # the last of equal cost is the best
    return _Choices(elements.flat[kept].data, (-sinrs_db.flat[kept]).data, kept.data)


@lru_cache(maxsize=2**14)
def _format(part1: int, part2: int, index: int) -> UciFormat:
    mcs, betas = divmod(index, len(BETA_OFFSETS) ** 2)
    parts = []
    for bits, beta in zip((part1, part2), divmod(betas, len(BETA_OFFSETS)), strict=True):
        if bits:
            elements, (blocks, middle, spread) = _codings(bits)
            counts = elements.item(mcs, beta), blocks.item(mcs, beta)
            errors = middle.item(mcs, beta), spread.item(mcs, beta)
            parts.append(CodedPart(bits, BETA_OFFSETS.item(beta), *counts, *errors))
    return UciFormat(ORDERS.item(mcs), RATES.item(mcs), tuple(parts), sum(part.elements for part in parts))


@lru_cache(maxsize=2**16)
def _least_sinr_db(part1: int, part2: int, elements: int, target: float) -> float:
    choices = _choices(part1, part2, target)
    fits = bisect_right(choices.elements, elements) - 1
    return -choices.margins_db[fits] if fits >= 0 else math.inf
