"""The cell's scheduler: greedy multi-user proportional fairness, one layer at a time."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from common.core.jit import inner, kernel
from common.core.lanes import LANES, conjugate, if_less, in_each_lane, load, load_complex, real, store
from common.core.types import Complex, Integers, Real
from common.feedback.parts import WaitingUe
from common.link.tables import MCS_ORDERS, MCS_RATES
from common.mimo.solvers import put_lane, row_product

_SUBBANDS = 5
"""At most so many subbands, spread over the band, stand for all."""
_GAP = 10 ** (-2 / 10)
"""How far the code stays from Shannon's bound."""
_MOST_GAIN = float(2 ** (MCS_ORDERS[-1] * MCS_RATES[-1]))
"""The 1 + SINR at which the highest MCS is reached."""


def greedy_proportional_fair(
    ues: Sequence[WaitingUe], elements: Sequence[int], max_ues: int | None = None
) -> list[int]:
    """How many of its layers each of `ues` gets. Those with repeats stand first, and get all of theirs.

    With the L chosen rows stacked into H, regularised zero-forcing gives layer l about

        SINR_l = (1 / [(I + H Hᴴ / L)⁻¹]_ll - 1) / (1 + ε ‖h_l‖² (the share of the layers that are other UEs'))

    Each turn adds the next layer of the UE that does most for

        merit = elements[L - 1] Σ_l weight_l mean over subbands of min(log2(1 + gap offset_l SINR_l), 7.4)

    up to `len(elements)` layers and `max_ues` UEs, and the best turn is kept. A second layer that is taken early, while
    nothing leaks yet, would stay for good. So where some are on offer, a second search takes only first layers for as
    long as those gain, and the better search counts. A UE's weight is one over its average rate, and ε is its
    leakage at its rank. `elements` has the data elements of a resource block for 1, 2, ... layers.
    """
    rows = np.concatenate([ue.rows for ue in ues], dtype=np.complex128)
    terms = [(len(ue.rows), 1 / ue.average_rate, _GAP * 10 ** (ue.offset_db / 10)) for ue in ues]
    leaks = np.array([leak for ue in ues for leak in ue.leakage[: len(ue.rows)]], float)
    required = sum(len(ue.rows) for ue in ues if ue.repeats)
    ranks = _choose(rows, np.array(terms, float), leaks, np.array(elements), required, max_ues or len(elements))
    return list(ranks.tolist())


@kernel
def _choose(rows: Complex, terms: Real, leaks: Real, elements: Integers, required: int, max_ues: int) -> Integers:
    """Each of the few subbands is a lane. `terms` has each UE's layers, weight, and gap times offset.

    `leaks` has, for each row, its UE's ε if that row is the last that it gets.
    """
    most, (total, subbands, tx) = len(elements), rows.shape
    step = (subbands - 1) // _SUBBANDS + 1
    lanes, gram = np.zeros((total, 2 * tx, LANES)), np.empty((most + 1, 2 * total, LANES))
    for lane, subband in enumerate(range(step // 2, subbands, step)):
        put_lane(rows.transpose(1, 0, 2), subband, 0, total, tx, lanes, lane)
    owner, first_rows, row = np.empty(total, np.int64), np.empty(len(terms), np.int64), 0
    for ue in range(len(terms)):
        first_rows[ue] = row
        for _ in range(int(terms[ue, 0])):
            store(gram, most, row, row_product(lanes, row, row))
            owner[row], row = ue, row + 1

    order, (ranks, best_ranks) = np.empty(most, np.int64), np.zeros((2, len(terms)), np.int64)
    inverse, present, best_turn = np.empty((most + 2, 2 * most, LANES)), np.empty(len(terms)), -1.0
    for search in range(1 + (total > len(terms))):
        ranks.fill(0)
        first_layers_only, chosen_ues, last_turn, count = search == 1, 0, -1.0, 0
        while count < min(most, total):
            _invert(gram, order, count, inverse)
            best_ue, best = -1, -1.0
            for ue in range(len(terms)):
                row = first_rows[ue] + ranks[ue]
                is_open = chosen_ues < max_ues if ranks[ue] == 0 else ranks[ue] < terms[ue, 0] and not first_layers_only
                if is_open if count >= required else row == count and ranks[ue] < terms[ue, 0]:
                    order[count], before = row, present[ue]
                    ranks[ue], present[ue] = ranks[ue] + 1, leaks[row]
                    merit = elements[count] * _merit(gram, order, count, owner, ranks, terms, present, inverse)
                    ranks[ue], present[ue] = ranks[ue] - 1, before
                    if merit > best:
                        best_ue, best = ue, merit
            if first_layers_only and count >= required and best / elements[count] <= last_turn:
                first_layers_only = False
                continue
            if best_ue < 0:
                break
            order[count], chosen_ues = first_rows[best_ue] + ranks[best_ue], chosen_ues + (ranks[best_ue] == 0)
            ranks[best_ue], present[best_ue] = ranks[best_ue] + 1, leaks[order[count]]
            for row in range(total):
                store(gram, count, row, row_product(lanes, order[count], row))
            last_turn, count = best / elements[count], count + 1
            if count >= required and best > best_turn:
                best_turn = best
                for ue in range(len(terms)):
                    best_ranks[ue] = ranks[ue]
    return best_ranks


@inner
def _invert(gram: Real, order: Integers, count: int, inverse: Real) -> None:
    """A = (I + H Hᴴ / L)⁻¹ for the `count` rows chosen so far and L = count + 1, grown by a row and column at a time.

    Row i of `gram` has the products of the i-th chosen row with all rows, and its last row has the powers of all.
    """
    spare = len(inverse) - 1
    for size in range(count):
        pivot = 1 / _complement(gram, size, order[size], 1 / (count + 1), inverse)
        for i in range(size):
            scaled = load_complex(inverse, spare, i) * pivot
            for j in range(size):
                store(inverse, i, j, load_complex(inverse, i, j) + scaled * conjugate(load_complex(inverse, spare, j)))
            store(inverse, i, size, 0 - scaled)
            store(inverse, size, i, 0 - conjugate(scaled))
        store(inverse, size, size, pivot + 0j)


@inner
def _complement(gram: Real, size: int, row: int, share: float, inverse: Real) -> Any:
    """The Schur complement m - bᴴ A b of `row` against the first `size` rows. `inverse` is left with A b last."""
    complement = 1 + share * load(gram, len(gram) - 1, 2 * row)
    for i in range(size):
        total = in_each_lane(0j)
        for j in range(size):
            total += load_complex(inverse, i, j) * load_complex(gram, j, row)
        store(inverse, len(inverse) - 1, i, total * share)
        complement -= share * share * real(conjugate(load_complex(gram, i, row)) * total)
    return if_less(complement, 1, 1, complement)


@inner
def _merit(
    gram: Real, order: Integers, count: int, owner: Integers, ranks: Integers, terms: Real, leaks: Real, inverse: Real
) -> float:
    """The weighted sum of rates if `order[count]` joins. A sum of logarithms over the lanes is that of a product."""
    share, merit, scratch = 1 / (count + 1), 0.0, len(inverse) - 2
    pivot = 1 / _complement(gram, count, order[count], share, inverse)
    for i in range(count + 1):
        error, ue = pivot, owner[order[i]]
        if i < count:
            column = load_complex(inverse, len(inverse) - 1, i)
            error = load(inverse, i, 2 * i) + real(column * conjugate(column)) * pivot
        leaked = leaks[ue] * (1 - ranks[ue] * share) * load(gram, len(gram) - 1, 2 * order[i])
        gain = 1 + terms[ue, 2] * if_less(error, 1, 1 - error, 0) / (error * (1 + leaked))
        store(inverse, scratch, 0, if_less(gain, _MOST_GAIN, gain, _MOST_GAIN))
        product = 1.0
        for lane in range(_SUBBANDS):
            product *= inverse[scratch, 0, lane]
        merit += terms[ue, 1] * math.log2(product)
    return merit
