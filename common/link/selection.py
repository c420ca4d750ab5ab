"""Choosing a CQI or an MCS for a set of SINRs, and what is left of a slot for data."""

import numpy as np

from common.core.types import Integers, Real, ceil_div
from common.link.block_errors import effective_sinr_db

RESOURCE_ELEMENTS = 12 * 14
"""Of one resource block in one slot."""
_CONTROL = 2 * 12
_DMRS_SYMBOL, _DMRS_PORTS = 12, 6
_SYNC_TRACKING_AND_IM = 4


def highest_supported(sinr: Real, orders: Integers, thresholds_db: Real) -> Integers:
    """The last row of a table that the linear `sinr` [..., n] carries with at most 10% errors, or -1: [...].

    The table gives each row's modulation order, and the effective SINR that it needs.
    """
    effective_db = np.array([effective_sinr_db(sinr, order) for order in (2, 4, 6, 8)])[orders // 2 - 1].T
    carried = effective_db >= thresholds_db
    return np.asarray((carried * np.arange(1, len(orders) + 1)).max(axis=-1) - 1)


def data_elements(layers: int, ports: int, period: int = 5) -> int:
    """The resource elements of a block that carry data, in a slot in which the cell sends `layers` in all.

    Control takes two symbols, and the DM-RS of type 2 one for every six layers. The CSI-RS takes one element for each
    of `ports` every `period` slots, and four are set aside for the SSB, the tracking signal and the CSI-IM.
    """
    demodulation = _DMRS_SYMBOL * ceil_div(layers, _DMRS_PORTS)
    return max(RESOURCE_ELEMENTS - _CONTROL - demodulation - ceil_div(ports, period) - _SYNC_TRACKING_AND_IM, 1)
