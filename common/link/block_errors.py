"""Block errors of the PDSCH's LDPC code, from the mutual information of its modulation.

The model is the capacity of bit-interleaved coded modulation (BICM), the normal approximation for codes of finite
length, and a gap that is fitted to belief propagation with 20 iterations. `benchmarks/block_errors.py` checks it
against a real encoder and decoder.
"""

import math
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from common.core.jit import for_kernel, in_place, inner_sum
from common.core.types import Real
from common.link.tables import CQI_ORDERS, CQI_RATES, MCS_ORDERS, MCS_RATES, transport_block_bits

_GRID_DB = np.linspace(-40, 60, 201)
_GRID: Real = 10 ** (_GRID_DB / 10)

# Half of the code blocks fail this far above capacity: a fixed gap, and a share of the spread for short blocks.
# Least squares on the 10% points of 27 flat and fading cases, of 136 to 7,936 bits, left 0.28 dB rms.
_GAP_DB = 0.73
_GAP_SPREADS = 1.34


def _information_and_dispersion(order: int) -> tuple[Real, Real]:
    """The mean and the variance of the bits that a Gray-mapped QAM symbol conveys, at each SINR of the grid.

    The two axes are independent, so this integrates over the noise of one, by Gauss-Hermite quadrature.
    """
    index = np.arange(2 ** (order // 2))
    levels = 2.0 * index - index[-1]
    levels /= np.sqrt(2 * np.mean(levels**2))
    labels = (index ^ index >> 1)[:, None] >> np.arange(order // 2) & 1
    sent = index[levels > 0]  # the other half mirrors these
    noise, weights = np.polynomial.hermite.hermgauss(24)
    weights = weights / weights.sum()

    distances = np.sqrt(_GRID)[:, None, None] * (levels[sent, None] - levels)
    exponents = (distances[:, :, None] + noise[:, None]) ** 2  # [SINR, sent, noise, level]
    likelihoods = np.exp(-np.minimum(exponents, 200))
    agrees = (labels[sent, None] == labels).astype(float)  # [sent, level, bit]
    posteriors = likelihoods @ agrees / likelihoods.sum(-1, keepdims=True)
    density = np.log2(2 * posteriors).sum(-1)
    mean = (density @ weights).mean(-1)
    variance = ((density - mean[:, None, None]) ** 2 @ weights).mean(-1)
    # A faint slope keeps the curve invertible where the modulation saturates.
    return 2 * mean + 1e-9 * (_GRID_DB - _GRID_DB[0]), 2 * variance


_CURVES = {order: _information_and_dispersion(order) for order in (2, 4, 6, 8)}
_INFORMATION = np.array([information for information, _ in _CURVES.values()])
_SLOPES = np.diff(_INFORMATION) / np.diff(_GRID)

# A float's exponent and first four bits tell its step of the grid to within one, which spares a search.
_CUT_BITS = 48
_FIRST_PATTERN, _LAST_PATTERN = (_GRID[[0, -1]].view(np.int64) >> _CUT_BITS).tolist()
_LEAST_WITH_PATTERN = (np.arange(_FIRST_PATTERN, _LAST_PATTERN + 1) << _CUT_BITS).view(np.float64)
_BELOW = np.clip(np.searchsorted(_GRID, _LEAST_WITH_PATTERN, "right") - 1, 0, len(_GRID) - 2)


def mutual_information(sinr: Real, order: int) -> Real:
    """The BICM capacity in bits a symbol, I(γ) = sum_i I(b_i; y), of Gray-mapped QAM in Gaussian noise.

    Args:
        sinr: γ, linear and of any shape.
        order: Q_m, the bits b_i of a symbol: 2, 4, 6 or 8.
    """
    return np.interp(sinr, _GRID, _CURVES[order][0])


def effective_sinr_db(sinr: Real, order: int) -> Real:
    """The SINR of the flat channel that carries as much as a fading one: γ_eff = I⁻¹(mean_n I(γ_n)).

    I is `mutual_information`. SINRs below -40 dB and above 60 dB count as those limits.

    Args:
        sinr: γ_n, linear, [..., n]: one transport block's resource elements and layers, or equal groups of them.
        order: Q_m, the bits of a symbol: 2, 4, 6 or 8.

    Returns:
        γ_eff in dB, [...].
    """
    blocks = for_kernel(sinr, np.float64).reshape(-1, sinr.shape[-1])
    _effective_sinrs_db(blocks, order, effective := np.empty(len(blocks)))
    return effective.reshape(sinr.shape[:-1])


@in_place
def _effective_sinrs_db(blocks: Real, order: int, effective: Real) -> None:
    for block in range(len(blocks)):
        effective[block] = block_sinr_db(blocks[block], order)


@in_place
def block_sinr_db(sinr: Real, order: int) -> float:
    """`effective_sinr_db` for one block, whose `sinr` is float64 [n] in C order."""
    information, mean = _INFORMATION[order // 2 - 1], mean_information(sinr, order)
    low, high = 0, len(information) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if information[middle] <= mean else (low, middle)
    share = min(max((mean - information[low]) / (information[high] - information[low]), 0), 1)
    return 10 * math.log10(_GRID[low] + share * (_GRID[high] - _GRID[low]))


@inner_sum
def mean_information(sinr: Real, order: int) -> float:
    """The mean of `mutual_information` over float64 [n], for kernels."""
    information, slopes, total = _INFORMATION[order // 2 - 1], _SLOPES[order // 2 - 1], 0.0
    patterns = sinr.view(np.int64)
    for n in range(len(sinr)):
        below = _BELOW[min(max((patterns[n] >> _CUT_BITS) - _FIRST_PATTERN, 0), len(_BELOW) - 1)]
        value = min(max(sinr[n], _GRID[0]), _GRID[-1])
        below += value > _GRID[below + 1]
        total += information[below] + slopes[below] * (value - _GRID[below])
    return total / len(sinr)


def _segments(bits: int, rate: float) -> tuple[int, float]:
    """The number of code blocks, and the bits of each with its CRC (TS 38.212 clauses 7.2.1, 7.2.2 and 5.2.2)."""
    total = bits + (24 if bits > 3824 else 16)
    longest = 3840 if rate <= 1 / 4 else 8448
    if total <= longest:
        return 1, total
    count = math.ceil(total / (longest - 24))
    return count, total / count + 24


def capacity_limit_db(efficiency: Real | float, order: int) -> Real:
    """γ_0 in dB, at which `mutual_information` is `efficiency` bits a symbol."""
    return np.asarray(np.interp(efficiency, _CURVES[order][0], _GRID_DB))


def normal_spread_db(limit_db: Real, symbols: Real | float, order: int) -> Real:
    """σ = sqrt(V(γ_0) / n) / I'(γ_0): over how many dB the errors of a good code of n `symbols` fall."""
    information, dispersion = _CURVES[order]
    slope = np.interp(limit_db, _GRID_DB, np.gradient(information, _GRID_DB))
    return np.asarray(np.sqrt(np.interp(limit_db, _GRID_DB, dispersion) / symbols) / slope)


def _waterfall(order: int, rate: float, bits: int) -> tuple[int, float, float]:
    """The number of code blocks, the SINR at which half of them fail, and the spread around it, both in dB."""
    count, length = _segments(bits, rate)
    limit_db = capacity_limit_db(order * rate, order)
    spread_db = float(normal_spread_db(limit_db, length / (order * rate), order))
    return count, float(limit_db) + _GAP_DB + _GAP_SPREADS * spread_db, spread_db


@lru_cache(maxsize=2**14)
def _mcs_waterfall(mcs: int, bits: int) -> tuple[int, float, float]:
    return _waterfall(int(MCS_ORDERS[mcs]), float(MCS_RATES[mcs]), int(bits))


def block_error_rate(sinr_db: float, mcs: int, bits: int) -> float:
    """The probability that a transport block fails, which it does if any of its C code blocks does.

        P = 1 - (1 - Q((γ_eff - γ_50) / σ))^C,    γ_50 = γ_0 + 0.73 dB + 1.34 σ,    σ = sqrt(V(γ_0) / n) / I'(γ_0)

    All SINRs are in dB. At γ_0 the mutual information I equals the MCS's Q_m R. V is the variance of the information
    in one symbol, and n is the number of symbols in a code block.

    Args:
        sinr_db: γ_eff, from `effective_sinr_db` with this MCS's modulation order.
        mcs: I_MCS, 0 to 27.
        bits: the size of the transport block, without CRCs.
    """
    count, middle_db, spread_db = _mcs_waterfall(mcs, bits)
    code_block = math.erfc((sinr_db - middle_db) / (spread_db * math.sqrt(2))) / 2
    return 1 - (1 - code_block) ** count


def _threshold_db(count: int, middle_db: float, spread_db: float) -> float:
    """The SINR at which 10% of the transport blocks fail."""
    return NormalDist(middle_db, spread_db).inv_cdf(0.9 ** (1 / count))


MCS_SINR_DB: Real = np.array(
    [_threshold_db(*_mcs_waterfall(mcs, transport_block_bits(mcs, 120, 52, 1))) for mcs in range(len(MCS_RATES))]
)
"""The effective SINR for 10% block errors by MCS index, on 52 resource blocks of 120 data elements and one layer."""

_LOWEST_CQI = _waterfall(CQI_ORDERS[0], CQI_RATES[0], round(120 * 52 * CQI_ORDERS[0] * CQI_RATES[0]))
CQI_SINR_DB: Real = np.append(_threshold_db(*_LOWEST_CQI), MCS_SINR_DB[1::2])
"""The same for CQI 1 to 15. CQI 1 lies below every MCS, and the others are the odd MCSs."""
