"""Modulation and coding of the PDSCH and the PUSCH with 256QAM, from 3GPP TS 38.214."""

import math
from bisect import bisect_left
from functools import lru_cache

import numpy as np

MAX_BLOCKS = 275
"""The resource blocks of the widest carrier."""

MCS_ORDERS = np.repeat([2, 4, 6, 8], [5, 6, 9, 8])
MCS_RATES = (
    np.concatenate(
        [
            [120, 193, 308, 449, 602],
            [378, 434, 490, 553, 616, 658],
            [466, 517, 567, 616, 666, 719, 772, 822, 873],
            [682.5, 711, 754, 797, 841, 885, 916.5, 948],
        ]
    )
    / 1024
)
"""Table 5.1.3.1-2: the bits of a symbol and the code rate, by MCS index."""

LOW_QPSK_RATES = np.array([30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602]) / 1024
"""The rows of Table 5.1.3.1-3 that have QPSK."""

CQI_ORDERS = np.repeat([2, 4, 6, 8], [3, 3, 5, 4])
CQI_RATES = np.array([78, 193, 449, 378, 490, 616, 466, 567, 666, 772, 873, 711, 797, 885, 948]) / 1024
"""Table 5.2.2.1-3, for CQI 1 to 15. CQI 0 is out of range."""

# Table 5.1.3.2-1
_SMALL_SIZES = (
    24, 32, 40, 48, 56, 64, 72, 80, 88, 96, 104, 112, 120, 128, 136, 144, 152, 160, 168, 176,
    184, 192, 208, 224, 240, 256, 272, 288, 304, 320, 336, 352, 368, 384, 408, 432, 456, 480, 504, 528,
    552, 576, 608, 640, 672, 704, 736, 768, 808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192, 1224, 1256,
    1288, 1320, 1352, 1416, 1480, 1544, 1608, 1672, 1736, 1800, 1864, 1928, 2024, 2088, 2152, 2216, 2280, 2408,
    2472, 2536, 2600, 2664, 2728, 2792, 2856, 2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824,
)  # fmt: skip


@lru_cache(maxsize=2**14)
def transport_block_bits(mcs: int, elements: int, blocks: int, layers: int) -> int:
    """The transport block size of TS 38.214 clause 5.1.3.2, in bits and without CRCs.

    N_info = min(156, N'_RE) n_PRB R Q_m ν is rounded so that the code blocks are equal and hold whole bytes.
    An empty allocation carries 0 bits.

    Args:
        mcs: I_MCS, 0 to 27, which gives the code rate R and the bits of a symbol Q_m.
        elements: N'_RE, the resource elements that carry data in one resource block.
        blocks: n_PRB, the resource blocks of the allocation.
        layers: ν, the layers that the transport block is spread over.
    """
    rate = float(MCS_RATES[mcs])
    information = rate * int(MCS_ORDERS[mcs]) * min(156, elements) * blocks * layers
    if information == 0:
        return 0
    if information <= 3824:
        step = 1 << max(3, math.floor(math.log2(information)) - 6)
        return _SMALL_SIZES[bisect_left(_SMALL_SIZES, step * math.floor(information / step))]

    step = 1 << (math.floor(math.log2(information - 24)) - 5)
    quantized = max(3840, step * math.floor((information - 24) / step + 0.5))  # ties go up, unlike round()
    if rate <= 1 / 4:
        code_blocks = math.ceil((quantized + 24) / 3816)
    elif quantized > 8424:
        code_blocks = math.ceil((quantized + 24) / 8424)
    else:
        code_blocks = 1
    return 8 * code_blocks * math.ceil((quantized + 24) / (8 * code_blocks)) - 24
