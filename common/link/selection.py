"""Choosing a CQI or an MCS for a set of SINRs, and what is left of a slot for data."""

import numpy as np

from common.core.jit import for_kernel, in_place
from common.core.types import Integers, Real, ceil_div
from common.link.block_errors import block_sinr_db

RESOURCE_ELEMENTS = 12 * 14
"""Of one resource block in one slot."""
_CONTROL = 2 * 12
_DMRS_SYMBOL, _DMRS_PORTS, _MOST_DMRS_SYMBOLS = 12, 6, 2
_SYNC_TRACKING_AND_IM = 4


def highest_supported(sinr: Real, orders: Integers, thresholds_db: Real) -> Integers:
    """The last row of a table that the linear `sinr` [..., n] carries with at most 10% errors, or -1: [...].

    The table gives each row's modulation order, and the effective SINR that it needs.
    """
    blocks = for_kernel(sinr, np.float64).reshape(-1, sinr.shape[-1])
    _last_rows(blocks, orders, thresholds_db, rows := np.empty(len(blocks), np.int64))
    return rows.reshape(sinr.shape[:-1])


@in_place
def _last_rows(blocks: Real, orders: Integers, thresholds_db: Real, rows: Integers) -> None:
    for block in range(len(blocks)):
        rows[block] = last_row(blocks[block], orders, thresholds_db)


@in_place
def last_row(sinr: Real, orders: Integers, thresholds_db: Real) -> int:
    """`highest_supported` for one block, whose `sinr` is float64 [n] in C order."""
    order, effective_db = 0, 0.0
    for row in range(len(orders) - 1, -1, -1):
        if orders[row] != order:
            order, effective_db = orders[row], block_sinr_db(sinr, orders[row])
        if effective_db >= thresholds_db[row]:
            return row
    return -1


def dmrs_elements(layers: int) -> int:
    """DM-RS of type 2 takes one symbol for up to six layers. Two hold up to 24, by TS 38.211 Table 7.4.1.1.2-5."""
    return _DMRS_SYMBOL * min(ceil_div(layers, _DMRS_PORTS), _MOST_DMRS_SYMBOLS)


def data_elements(layers: int, ports: int, period: int = 5) -> int:
    """The resource elements of a block that carry data, in a slot in which the cell sends `layers` in all.

    Control takes two symbols, beside the `dmrs_elements`. The CSI-RS takes one element for each of `ports` every
    `period` slots, and four are set aside for the SSB, the tracking signal and the CSI-IM.
    """
    return max(
        RESOURCE_ELEMENTS - _CONTROL - dmrs_elements(layers) - ceil_div(ports, period) - _SYNC_TRACKING_AND_IM, 1
    )
