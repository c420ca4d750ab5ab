"""Reports as UCI on the PUSCH. `benchmarks/uci_errors.py` holds the polar code's curves to a real decoder."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.special import entr, ndtr

from common.core.errors import SettingsError
from common.link import uci
from common.link.uci import cheapest_format, most_bits, most_robust_format
from common.link.uci_errors import short_block_words, waterfall

SIZES = (1, 2, 3, 11, 12, 19, 20, 120, 359, 360, 700, 1012, 1013, 1706)


def literal_elements(o: int, q_m: int, r: float, beta: float) -> int:
    """TS 38.212 clause 6.3.2.4.1.2, with clause 6.3.1.2 for L."""
    if o >= 360:
        crc = 11
    elif o <= 11:
        crc = 0
    elif 12 <= o <= 19:
        crc = 6
    else:
        crc = 11
    return math.ceil((o + crc) * Fraction(beta) / (Fraction(r) * q_m))


def literal_code_blocks(a: int, e: int) -> int:
    """Clauses 6.3.1.2.1 and 5.2.1."""
    i_seg = 1 if (a >= 360 and e >= 1088) or a >= 1013 else 0
    return 2 if i_seg == 1 else 1


@pytest.mark.parametrize("bits", SIZES)
def test_every_format_counts_its_elements_as_the_standard_does(bits):
    for (order, rate), beta in itertools.product(zip(uci.ORDERS.tolist(), uci.RATES, strict=True), uci.BETA_OFFSETS):
        assert uci.part_elements(bits, order, rate, beta) == literal_elements(bits, order, rate, beta)
    for sinr_db in range(-30, 40, 3):
        chosen = cheapest_format(30, bits, sinr_db)
        counts = [literal_elements(part.bits, chosen.order, chosen.rate, part.beta_offset) for part in chosen.parts]
        assert [(part.bits, part.elements) for part in chosen.parts] == [(30, counts[0]), (bits, counts[1])]
        assert chosen.elements == sum(counts)
        part, coded = chosen.parts[1], counts[1] * chosen.order
        assert part.blocks == literal_code_blocks(bits, coded)
        assert bits < 12 or coded // part.blocks <= 8192


@pytest.mark.parametrize("sizes", [*((0, bits) for bits in SIZES), (4, 40), (30, 120), (6, 5000)])
def test_no_report_beats_shannons_bound(sizes):
    """Fano's inequality: n log2(1 + γ) ≥ (1 - P) A - h(P), for A bits on n elements that fail with the chance P."""
    for chosen in {cheapest_format(*sizes, chosen_db) for chosen_db in np.arange(-35, 35, 0.5)}:
        for sinr_db in np.arange(-40, 35, 0.5):
            loss = chosen.failure_probability(sinr_db)
            conveyed = (1 - loss) * sum(sizes) - (entr(loss) + entr(1 - loss)) / math.log(2)
            assert chosen.elements * math.log2(1 + 10 ** (sinr_db / 10)) >= conveyed


@pytest.mark.parametrize("sinr_db", [-9.0, 0.0, 7.0, 15.0, 30.0])
def test_the_cheapest_format_is_that_of_a_search_of_all(sinr_db):
    def fewest(bits, order, rate):
        elements = uci.part_elements(bits, order, rate, uci.BETA_OFFSETS)
        enough = waterfall(bits, elements, order).sinr_db(1 - math.sqrt(0.99)) <= sinr_db
        return min(elements[enough], default=math.inf)

    chosen = cheapest_format(6, 120, sinr_db)
    mcss = zip(uci.ORDERS.tolist(), uci.RATES, strict=True)
    assert chosen.elements == min(fewest(6, *mcs) + fewest(120, *mcs) for mcs in mcss)
    assert chosen.failure_probability(sinr_db) <= 0.01 < chosen.failure_probability(sinr_db - 12)


def test_a_weak_ue_gets_the_most_robust_format_that_fits():
    unlimited, limited = cheapest_format(6, 120, -25), cheapest_format(6, 120, -25, most_elements=300)
    assert limited == most_robust_format(6, 120, 300)
    assert 285 <= limited.elements <= 300
    assert 0.95 * 8192 <= 2 * unlimited.parts[1].elements <= 8192
    assert unlimited.failure_probability(-25) > 0.99
    assert cheapest_format(4, 20, -15).failure_probability(-15) <= 0.01


@pytest.mark.parametrize(("elements", "sinr_db"), [(24, 20.0), (48, 0.0), (48, 10.0), (200, -3.0), (400, 25.0)])
def test_the_most_bits_fit_and_one_more_does_not(elements, sinr_db):
    bits = most_bits(4, elements, sinr_db)
    fitting = cheapest_format(4, bits, sinr_db)
    assert bits > 0
    assert fitting.elements <= elements < cheapest_format(4, bits + 1, sinr_db).elements
    assert fitting.failure_probability(sinr_db) <= 0.01
    assert most_bits(4, elements, -30) == 0


def test_a_part_beyond_the_standards_limit_goes_in_equal_pieces():
    chosen = cheapest_format(0, 3 * 1500, 10)
    (part,) = chosen.parts
    assert part.elements == 3 * literal_elements(1500, chosen.order, chosen.rate, part.beta_offset)
    assert part.blocks == 6


def test_the_short_block_codes_have_their_known_distances():
    assert [short_block_words(bits)[1:].sum(1).min() for bits in range(3, 12)] == [16, 16, 16, 16, 12, 12, 12, 12, 10]


@pytest.mark.parametrize("order", [2, 8])
def test_one_bit_fails_as_two_opposite_points_do(order):
    for target in 0.1, 0.01, 0.001:
        sinr = 10 ** (waterfall(1, np.array([5]), order).sinr_db(target)[0] / 10)
        assert ndtr(-math.sqrt(2 * 5 * sinr)) == pytest.approx(target, rel=0.03)


@pytest.mark.parametrize(("bits", "elements"), [(2, 4), (4, 5), (6, 24), (11, 16), (11, 100)])
def test_short_blocks_are_within_half_a_db_of_a_search_of_all_words(bits, elements):
    rng = np.random.default_rng(0)
    words = short_block_words(bits)
    signs = (1 - 2 * words[:, np.arange(2 * elements) % words.shape[1]]).astype(np.float32)
    noise = rng.standard_normal((4000, 2 * elements), np.float32) @ signs.T

    def errors(sinr_db):
        return np.mean((np.float32(10 ** (sinr_db / 20)) * (signs @ signs[0]) + noise).argmax(1) != 0)

    for target in 0.1, 0.01:
        sinr_db = waterfall(bits, np.array([elements]), 2).sinr_db(target)[0]
        assert errors(sinr_db + 0.5) < target < errors(sinr_db - 0.5)


def test_impossible_requests_are_refused():
    with pytest.raises(SettingsError, match="10 resource elements are too few: a report of 124 bits needs at least 21"):
        cheapest_format(4, 120, 10, most_elements=10)
    with pytest.raises(SettingsError, match="SINR is not a number"):
        cheapest_format(4, 120, 10).failure_probability(math.nan)
    with pytest.raises(SettingsError, match="needs some bits"):
        cheapest_format(0, 0, 10)
