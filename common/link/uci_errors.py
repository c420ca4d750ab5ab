"""Block errors of the codes for uplink control information (UCI): TS 38.212's polar code and its short block codes.

For each code we find the SINRs at which 10% and 1% of its blocks fail with QPSK. Repetition adds up the SINRs of a bit,
and a larger modulation needs the SINR at which its bits carry as much information. `benchmarks/uci_errors.py` checks
the result against real encoders and decoders.
"""

from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from common.core.types import Integers, Real, ceil_div
from common.link.block_errors import capacity_limit_db, mutual_information, normal_spread_db

LONGEST_SHORT_BLOCK = 11
_LONGEST_CODE_BLOCK = 8192  # E, clause 5.4.1.3
_ANCHORS = np.array([0.1, 0.01])
_OFTEN_MARGIN, _SELDOM_MARGIN = (NormalDist().inv_cdf(1 - rate) for rate in _ANCHORS)

# The columns M_k of Table 5.3.3.3-1, with row 0 in the highest bit.
_BASIS = (
    0xFFFFFFFF, 0xCC95A5D2, 0x5A7089BE, 0x39CC64B6, 0x07C3E38E, 0x003FF07E,
    0x2671B8CE, 0x0DAF22D6, 0x371843BE, 0x62ED85B2, 0xFFFF0F42,
)  # fmt: skip

# A short block's amplitude √(E γ), that plus the noise along it, and the chance of each pair.
_SENT, _RECEIVED = np.arange(1, 16, 0.2), np.arange(-4.95, 22, 0.1)
_CHANCES = 0.1 * np.exp(-((_SENT[:, None] - _RECEIVED) ** 2) / 2) / np.sqrt(2 * np.pi)

# The polar code's distance in dB from capacity at each anchor, as factors of the terms in `_polar_sinrs`. Least squares
# on 477 random cases of 12 to 1,012 bits, at rates of 0.02 to 0.83 and with all modulations, left 0.14 dB rms.
_POLAR_GAPS = np.array(
    [
        [3.208, -0.865, -0.643, -0.029, 0.474, -0.989, -0.134, 1.786],
        [3.433, -0.883, 0.175, -0.06, 0.553, -1.124, -0.136, 1.819],
    ]
)


class Waterfall(NamedTuple):
    """Each of `blocks` code blocks fails with the probability Q((√γ - middle) / spread) at the linear SINR γ.

    `middle` is infinite for a code that the standard does not allow, or whose words are not all different.
    """

    blocks: Integers
    middle: Real
    spread: Real

    def sinr_db(self, error_rate: float) -> Real:
        """The SINR at which one block or more fails with the probability `error_rate`."""
        from scipy.special import ndtri  # a UE or a serving BS has no use for SciPy

        amplitude = self.middle + self.spread * ndtri((1 - error_rate) ** (1 / self.blocks))
        return np.asarray(20 * np.log10(np.maximum(amplitude, 1e-9)))


def crc_bits(bits: int) -> int:
    """L of clause 6.3.1.2, for each code block of a payload of A = `bits`."""
    return 0 if bits <= LONGEST_SHORT_BLOCK else 6 if bits <= 19 else 11


def code_blocks(bits: int, coded: Integers) -> Integers:
    """C of clauses 6.3.1.2.1 and 5.2.1, for A = `bits` in E = `coded` bits."""
    return np.where((bits >= 360) & (coded >= 1088) | (bits >= 1013), 2, 1)


def waterfall(bits: int, elements: Integers, order: int) -> Waterfall:
    """The errors of a payload of 1 to 1,706 `bits` on each number of `elements` [n] of Q_m = `order` bits."""
    order = order if bits > 2 else 2  # One or two bits use only the corners, which at equal power are QPSK.
    coded = elements * order
    blocks = code_blocks(bits, coded)
    if bits <= LONGEST_SHORT_BLOCK:
        qpsk = _short_block_sinrs(bits, coded)
    else:
        length = np.where(blocks == 2, ceil_div(bits, 2), bits) + crc_bits(bits)
        qpsk = _polar_sinrs(length, coded // blocks, order)
    usable = np.isfinite(qpsk[0])
    qpsk[:, ~usable] = 1
    losses = 10 ** (capacity_limit_db(mutual_information(qpsk, 2) * order / 2, order) / 10) / qpsk if order > 2 else 1
    if bits <= LONGEST_SHORT_BLOCK and order > 2:  # Their curves keep the slope that they have with QPSK.
        losses = np.sqrt(np.prod(losses, axis=0))
    often, seldom = np.sqrt(qpsk * losses)
    spread = (seldom - often) / (_SELDOM_MARGIN - _OFTEN_MARGIN)
    return Waterfall(blocks, np.where(usable, often - spread * _OFTEN_MARGIN, np.inf), spread)


def _mother_length(length: Integers, coded: Integers) -> Integers:
    """N of clause 5.3.1, for K = `length` bits with their CRC in E = `coded` bits."""
    above = np.ceil(np.log2(coded))
    repeats_a_few = (coded <= 9 / 8 * 2 ** (above - 1)) & (length / coded < 9 / 16)
    exponent = np.minimum(above - repeats_a_few, np.ceil(np.log2(8 * length)))
    return np.asarray(2 ** np.clip(exponent, 5, 10), np.int64)


def _polar_sinrs(length: Integers, coded: Integers, order: int) -> Real:
    """[anchor, n], with a list of 8 that the CRC chooses from: the normal approximation and a fitted gap."""
    mother = _mother_length(length, coded)
    distinct = np.minimum(coded, mother)
    rate, repeats = length / distinct, coded / distinct
    limit_db = capacity_limit_db(2 * rate, 2)
    spread_db = normal_spread_db(limit_db, distinct / 2, 2)
    left_out = 1 - distinct / mother
    unevenness = repeats % 1 * (1 - repeats % 1) / repeats**2  # some bits are sent once more than the others
    terms = np.broadcast_arrays(
        1, rate, spread_db, (order - 2) * spread_db, left_out, rate * spread_db, np.log2(distinct), unevenness
    )
    parity_checks = 3 * (length <= 25)  # n_PC, clause 6.3.1.3.1
    allowed = (length + parity_checks <= coded) & (coded <= _LONGEST_CODE_BLOCK)
    return np.where(allowed, 10 ** ((limit_db + _POLAR_GAPS @ terms) / 10) / repeats, np.inf)


def _short_block_sinrs(bits: int, coded: Integers) -> Real:
    """[anchor, n]. After four rounds through the code word, more bits add nothing but their power."""
    distinct = np.minimum(coded, 128)
    return np.asarray(np.transpose([_tangential_sinrs(bits, count) for count in distinct.tolist()]) * distinct / coded)


@cache
def short_block_words(bits: int) -> Integers:
    """[payload, N]: the code words of clause 5.3.3, without placeholders. Clause 5.4.3 repeats or cuts them."""
    basis = {1: [[1]], 2: [[1, 0, 1], [0, 1, 1]]}.get(bits) or [list(map(int, f"{m:032b}")) for m in _BASIS[:bits]]
    return np.asarray((np.arange(2**bits)[:, None] >> np.arange(bits) & 1) @ np.array(basis) % 2)


@cache
def _tangential_sinrs(bits: int, coded: int) -> Real:
    """[anchor], for maximum-likelihood decoding.

    Given the noise z along the sent word, a word at the distance w is nearer with the probability
    Q((√(E γ) + z) √(w / (E - w))). We take those events to be independent, and average over z.
    """
    from scipy.special import log_ndtr

    others = short_block_words(bits)[1:]
    times_sent = np.bincount(np.arange(coded) % others.shape[1], minlength=others.shape[1])
    distances, counts = np.unique(others @ times_sent, return_counts=True)
    if distances[0] == 0:
        return np.full(2, np.inf)
    tangents = np.sqrt(distances / (coded - distances + 1e-9))
    wrong = -np.expm1(log_ndtr(np.outer(_RECEIVED, tangents)) @ counts)
    return np.asarray(np.interp(-np.log(_ANCHORS), -np.log(_CHANCES @ wrong), _SENT) ** 2 / coded)
