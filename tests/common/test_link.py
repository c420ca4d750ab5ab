import itertools
import math
from fractions import Fraction

import numpy as np
import pytest

from common.link.block_errors import CQI_SINR_DB, MCS_SINR_DB, block_error_rate, effective_sinr_db, mutual_information
from common.link.tables import CQI_ORDERS, CQI_RATES, MCS_ORDERS, MCS_RATES, transport_block_bits

ORDERS = (2, 4, 6, 8)


@pytest.mark.parametrize(
    ("allocation", "bits"),
    [
        ((0, 12, 1, 1), 24),  # N_info = 2.8, raised to the least size
        ((0, 120, 52, 1), 1480),  # 1462.5 -> 16 * 91 = 1456, and the next size in the table
        ((2, 120, 52, 1), 3752),  # 3753.75 -> 32 * 117 = 3744
        ((2, 120, 53, 1), 3840),  # 3825.9 -> 64 * 59 = 3776, raised to 3840
        ((1, 120, 52, 4), 9480),  # 9408.75 -> 256 * 37 = 9472; R <= 1/4, so C = 3: 24 * 396 - 24
        ((4, 120, 52, 1), 7296),  # 7336.9 -> 128 * 57, in one code block
        ((27, 120, 52, 1), 46104),  # 46215 -> 1024 * 45 = 46080; C = 6: 48 * 961 - 24
        ((27, 168, 273, 4), 1277992),  # 156 of the 168 REs count: 1261669.5 -> 32768 * 39; C = 152
        ((9, 120, 0, 1), 0),
    ],
)
def test_transport_block_sizes_worked_from_the_clause(allocation, bits):
    assert transport_block_bits(*allocation) == bits


def test_large_transport_blocks_follow_step_4_in_exact_arithmetic():
    ties = 0
    for mcs, elements, blocks, layers in itertools.product(range(28), (96, 128, 156), range(4, 273, 12), (1, 2, 3, 4)):
        rate = Fraction(MCS_RATES[mcs])
        n_info = elements * blocks * rate * int(MCS_ORDERS[mcs]) * layers
        if n_info <= 3824:
            continue
        n = int(n_info - 24).bit_length() - 1 - 5
        whole, rest = divmod(n_info - 24, 2**n)
        ties += 2 * rest == 2**n
        quantized = max(3840, 2**n * (whole + (2 * rest >= 2**n)))
        c = -(-(quantized + 24) // 3816) if rate <= 0.25 else -(-(quantized + 24) // 8424) if quantized > 8424 else 1
        assert transport_block_bits(mcs, elements, blocks, layers) == 8 * c * -(-(quantized + 24) // (8 * c)) - 24
    assert ties


def test_every_size_of_the_small_table_is_reached_and_is_near_its_information():
    sizes = {re: transport_block_bits(4, 1, re, 1) for re in range(20, 3253)}
    assert len(set(sizes.values())) == 93
    for re, bits in sizes.items():
        assert bits % 8 == 0
        assert bits == pytest.approx(re * 2 * 602 / 1024, abs=8, rel=0.06)


def qam(order):
    """The points of TS 38.211 clause 5.1, and their bits."""
    bits = np.array(list(itertools.product((0, 1), repeat=order)))
    signs = 1 - 2 * bits
    axes = signs[:, -2:]
    for depth in range(1, order // 2):
        axes = signs[:, order - 2 * depth - 2 : order - 2 * depth] * (2**depth - axes)
    points = axes @ [1, 1j]
    return points / np.sqrt(np.mean(abs(points) ** 2)), bits


@pytest.mark.parametrize(("order", "sinr_db"), [(2, -5.2), (2, 4.1), (4, 7.3), (6, 5.0), (6, 16.8), (8, 22.2)])
def test_mutual_information_equals_a_monte_carlo_estimate(order, sinr_db):
    rng, sinr, count = np.random.default_rng(0), 10 ** (sinr_db / 10), 2**21 // 2**order // 2
    points, bits = qam(order)
    sent = rng.integers(len(points), size=count)
    received = points[sent] + rng.normal(size=(count, 2)) @ [1, 1j] / np.sqrt(2 * sinr)
    likelihoods = np.exp(-sinr * abs(received[:, None] - points) ** 2)
    right = np.where(bits[sent], likelihoods @ bits, likelihoods @ (1 - bits))
    samples = np.log2(2 * right / likelihoods.sum(1, keepdims=True)).sum(1)
    assert mutual_information(sinr, order) == pytest.approx(samples.mean(), abs=4 * samples.std() / math.sqrt(count))


@pytest.mark.parametrize(
    ("thresholds", "efficiencies"), [(MCS_SINR_DB, MCS_ORDERS * MCS_RATES), (CQI_SINR_DB, CQI_ORDERS * CQI_RATES)]
)
def test_thresholds_rise_and_lie_a_little_above_shannons_bound(thresholds, efficiencies):
    gaps = thresholds - 10 * np.log10(2**efficiencies - 1)
    assert (np.diff(thresholds) > 0).all()
    assert (gaps > 0.5).all()
    assert (gaps < 1.53 + 2).all()  # the most that QAM's shape loses, and a practical code


def test_a_cqi_has_the_threshold_of_the_same_mcs():
    assert (CQI_ORDERS[1:] == MCS_ORDERS[1::2]).all()
    assert (CQI_RATES[1:] == MCS_RATES[1::2]).all()
    assert CQI_SINR_DB[1:] == pytest.approx(MCS_SINR_DB[1::2])


@pytest.mark.parametrize("order", ORDERS)
def test_a_flat_channel_keeps_its_sinr(order):
    sinrs_db = np.linspace(-35, 55, 78).reshape(2, 39)
    flat = np.repeat(10 ** (sinrs_db[..., None] / 10), 52, axis=-1)
    assert effective_sinr_db(flat, order) == pytest.approx(sinrs_db, abs=1e-3)


@pytest.mark.parametrize("order", ORDERS)
def test_effective_sinr_is_finite_and_rises_with_every_element(order):
    gains = np.random.default_rng(0).exponential(size=52)
    scaled = np.concatenate([[0], np.geomspace(1e-8, 1e12, 400), [np.inf]])[:, None] * gains
    one_rises = np.where(np.arange(52) == 0, scaled, gains)
    half_is_lost = np.where(np.arange(52) < 26, 0, scaled)
    for sinr in scaled, scaled.astype(np.float32), one_rises, half_is_lost:
        effective = effective_sinr_db(sinr, order)
        assert np.isfinite(effective).all()
        assert (np.diff(effective) >= 0).all()


@pytest.mark.parametrize("order", ORDERS)
def test_fading_costs_and_the_weakest_element_is_the_floor(order):
    sinr = np.random.default_rng(0).exponential(size=(20, 52)) * np.geomspace(0.1, 1000, 20)[:, None]
    effective = 10 ** (effective_sinr_db(sinr, order) / 10)
    assert (sinr.min(1) < effective).all()
    assert (effective < sinr.mean(1)).all()


@pytest.mark.parametrize("mcs", range(28))
def test_errors_fall_from_all_to_none_through_a_tenth_at_the_threshold(mcs):
    reference = transport_block_bits(mcs, 120, 52, 1)
    assert block_error_rate(MCS_SINR_DB[mcs], mcs, reference) == pytest.approx(0.1)
    for bits in 24, 104, 3824, 3840, reference, 200_000:
        rates = [block_error_rate(sinr_db, mcs, bits) for sinr_db in np.linspace(-40, 60, 401)]
        assert {type(rate) for rate in rates} == {float}
        assert rates == sorted(rates, reverse=True)
        assert (rates[0], rates[-1]) == pytest.approx((1, 0))


def test_short_blocks_fail_more_and_any_code_block_fails_the_whole():
    sinr_db, code_block = MCS_SINR_DB[12], 8424
    assert (
        block_error_rate(sinr_db, 12, 200) > block_error_rate(sinr_db, 12, 2000) > block_error_rate(sinr_db, 12, 8000)
    )
    two, twenty = (block_error_rate(sinr_db, 12, count * code_block - 24) for count in (2, 20))
    assert 1 - twenty == pytest.approx((1 - two) ** 10)


@pytest.mark.parametrize("order", [2, 4, 6, 8])
def test_the_kernels_effective_sinr_is_that_of_plain_interpolation(order):
    sinr = 10 ** np.random.default_rng(order).uniform(-5, 7, (200, 3))
    sinr[0] = 0, 1e-4, 1e6
    grid = 10 ** (np.linspace(-40, 60, 201) / 10)
    plain = np.interp(mutual_information(sinr, order).mean(axis=1), mutual_information(grid, order), grid)
    assert effective_sinr_db(sinr, order) == pytest.approx(10 * np.log10(plain), abs=1e-4)
