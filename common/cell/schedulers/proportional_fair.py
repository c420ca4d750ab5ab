"""The cell's scheduler: greedy multi-user proportional fairness, one layer at a time."""

from collections.abc import Sequence

import numpy as np

from common.core.jit import in_place, inlined
from common.core.types import Complex, Integers, Real, ceil_div
from common.feedback.parts import WaitingUe
from common.link.tables import MCS_ORDERS, MCS_RATES

_SUBBANDS = 5
"""At most so many subbands, spread over the band, stand for all."""
_GAP = 10 ** (-2 / 10)
"""How far the code stays from Shannon's bound."""
_MOST_BITS = float(MCS_ORDERS[-1] * MCS_RATES[-1])


def greedy_proportional_fair(
    ues: Sequence[WaitingUe], elements: Sequence[int], max_ues: int | None = None
) -> list[int]:
    """How many of its layers each of `ues` gets. Those with repeats stand first, and get all of theirs.

    With the L chosen rows stacked into H, regularised zero-forcing gives layer l about

        SINR_l = (1 / [(I + H Hᴴ / L)⁻¹]_ll - 1) / (1 + ε ‖h_l‖² (the share of the layers that are other UEs'))

    Each turn adds the next layer of the UE that does most for

        merit = elements[L - 1] Σ_l weight_l mean over subbands of min(log2(1 + gap offset_l SINR_l), 7.4)

    up to `len(elements)` layers and `max_ues` UEs, and the best turn is kept. A UE's weight is one over its average
    rate, and ε is its leakage. `elements` has the data elements of a resource block for 1, 2, ... layers.
    """
    counts = np.array([len(ue.rows) for ue in ues])
    step = ceil_div(ues[0].rows.shape[1], _SUBBANDS)
    rows = np.concatenate([ue.rows[:, step // 2 :: step] for ue in ues]).swapaxes(0, 1)
    gram, owner, most = rows @ rows.conj().mT, np.repeat(np.arange(len(ues)), counts), len(elements)
    order, merits = np.zeros(most, np.int64), np.zeros(most)
    weights, leaks = np.array([1 / ue.average_rate for ue in ues]), np.array([ue.leakage for ue in ues], float)
    factors = _GAP * 10 ** (np.array([ue.offset_db for ue in ues]) / 10)
    room = np.empty((len(gram), most + 1, most), np.complex128), np.zeros(len(ues), np.int64)
    required = sum(len(ue.rows) for ue in ues if ue.repeats)
    _add_layers(gram, owner, weights, factors, required, max_ues or most, leaks, order, merits, *room)
    least = max(required, 1)
    count = least + int(np.argmax((merits * elements)[least - 1 :]))
    return list(np.bincount(owner[order[:count]], minlength=len(ues)).tolist())


@in_place
def _add_layers(
    gram: Complex,
    owner: Integers,
    weights: Real,
    factors: Real,
    required: int,
    max_ues: int,
    leaks: Real,
    order: Integers,
    merits: Real,
    inverses: Complex,
    ranks: Integers,
) -> None:
    """Fill `order` with the rows in the order of their choice, and `merits` with the sum after each."""
    most, chosen_ues = len(order), 0
    for count in range(min(most, len(owner))):
        share = 1 / (count + 1)
        for subband in range(len(gram)):
            inverse = inverses[subband]
            for size in range(count):  # the inverse of a matrix that grows by one row and column at a time
                pivot = 1 / _complement(gram[subband], order, size, order[size], share, inverse)
                for i in range(size):
                    for j in range(size):
                        inverse[i, j] += inverse[most, i] * inverse[most, j].conjugate() * pivot
                    inverse[i, size] = -inverse[most, i] * pivot
                    inverse[size, i] = inverse[i, size].conjugate()
                inverse[size, size] = pivot
        best, merits[count], first = 0, -1.0, 0
        for row in range(len(owner)):
            ue = owner[row]
            first = first if row and ue == owner[row - 1] else row
            if (
                row != first + ranks[ue]
                or (count < required and row != count)
                or (row == first and chosen_ues == max_ues)
            ):
                continue
            order[count], merit = row, 0.0
            ranks[ue] += 1
            for subband in range(len(gram)):
                inverse = inverses[subband]
                pivot = 1 / _complement(gram[subband], order, count, row, share, inverse)
                for i in range(count + 1):
                    error, served = pivot, owner[order[i]]
                    if i < count:
                        error = inverse[i, i].real + (inverse[most, i].real ** 2 + inverse[most, i].imag ** 2) * pivot
                    leaked = leaks[served] * gram[subband, order[i], order[i]].real * (1 - ranks[served] * share)
                    sinr = max(1 / error - 1, 0.0) / (1 + leaked)
                    merit += weights[served] * min(np.log2(1 + factors[served] * sinr), _MOST_BITS)
            ranks[ue] -= 1
            if merit > merits[count]:
                best, merits[count] = row, merit
        if merits[count] < 0:  # no UE may get another layer
            break
        order[count], chosen_ues = best, chosen_ues + (ranks[owner[best]] == 0)
        ranks[owner[best]] += 1


@inlined
def _complement(gram: Complex, order: Integers, size: int, row: int, share: float, inverse: Complex) -> float:
    """The Schur complement m - bᴴ A b of `row` in I + share `gram`, against the first `size` rows of `order`.

    A is their `inverse`, whose last row is left holding A b.
    """
    spare = len(inverse) - 1
    complement = 1 + share * gram[row, row].real
    for i in range(size):
        total = 0j
        for j in range(size):
            total += inverse[i, j] * gram[order[j], row]
        inverse[spare, i] = total * share
        complement -= share * (gram[row, order[i]] * inverse[spare, i]).real
    return float(max(complement, 1.0))
