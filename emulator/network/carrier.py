"""A carrier: its resource blocks, its nominal width, and which rows of a file stand for those blocks."""

import numpy as np

from common.core.errors import SettingsError
from common.core.messages import setting
from common.core.types import Integers

BLOCKS_KHZ = 180, 360, 720, 1440
"""The width of a resource block at subcarrier spacings of 15, 30, 60 and 120 kHz."""
SUBCARRIERS_A_BLOCK = 12
_OCCUPIED_SHARE = 0.936
"""Of a carrier that no table has: 52 resource blocks of 180 kHz fill 10 MHz."""

# TS 38.101-1 and TS 38.101-2, Table 5.3.2-1: for each width of a block, a carrier's MHz by its number of blocks.
CARRIERS_MHZ: dict[float, dict[int, int]] = {
    180: {15: 3, 25: 5, 35: 7, 52: 10, 79: 15, 106: 20, 133: 25, 160: 30, 188: 35, 216: 40, 242: 45, 270: 50},
    360: {11: 5, 24: 10, 38: 15, 51: 20, 65: 25, 78: 30, 92: 35, 106: 40, 119: 45, 133: 50}
    | {162: 60, 189: 70, 217: 80, 245: 90, 273: 100},
    720: {11: 10, 18: 15, 24: 20, 31: 25, 38: 30, 44: 35, 51: 40, 58: 45, 65: 50, 79: 60, 93: 70, 107: 80}
    | {121: 90, 135: 100, 66: 50, 132: 100, 264: 200},
    1440: {32: 50, 66: 100, 132: 200, 264: 400},
}


def nominal_width_hz(blocks: int, block_khz: float) -> float:
    """With the guard bands."""
    return 1e6 * CARRIERS_MHZ[block_khz].get(blocks, blocks * block_khz / 1e3 / _OCCUPIED_SHARE)


def block_width_khz(spacing_khz: float) -> float:
    """For rows so far apart. Rows that are neither NR's blocks nor its subcarriers are samples of 180 kHz blocks."""
    for width in spacing_khz, SUBCARRIERS_A_BLOCK * spacing_khz:
        if width in BLOCKS_KHZ:
            return width
    if spacing_khz > BLOCKS_KHZ[0]:
        raise SettingsError(
            f"rows {spacing_khz:g} kHz apart are no resource blocks: {setting('spacing')} must be 180, 360, 720 or "
            "1440, or less than 180 for subcarriers"
        )
    return BLOCKS_KHZ[0]


def rows_of_blocks(numbers: Integers, spacing_khz: float) -> Integers:
    """For each whole resource block, the place among the ascending row `numbers` of the one nearest to its middle.

    The band starts at the first row. A block that has none of the rows is left out.
    """
    rows_a_block = block_width_khz(spacing_khz) / spacing_khz
    middles = (numbers - numbers[0] + 0.5) / rows_a_block  # of the rows, counted in blocks
    whole = int((numbers[-1] - numbers[0] + 1) / rows_a_block + 1e-9)
    blocks = middles.astype(int)
    return np.array([np.abs(middles - block - 0.501).argmin() for block in np.unique(blocks[blocks < whole])], int)
