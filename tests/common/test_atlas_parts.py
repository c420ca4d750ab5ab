"""The atlas codec's building blocks, each against a slow and obvious reference."""

from collections import Counter
from itertools import pairwise, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from common.codecs.atlas import context, rangecoder, symbols, trellis
from common.codecs.atlas.charts import Mixers, mix, orthonormal, reflector_values, to_pairs
from common.codecs.atlas.coding import to_frequencies
from common.codecs.atlas.selection import estimate_bits, pack_hermitian, unpack_hermitian
from common.codecs.atlas.training.joint import find_reflectors

START = (1, 0, 0)
GEOMETRIC = [0, *np.cumsum(to_frequencies(0.6 ** np.arange(symbols.ESCAPE + 1))).tolist()]


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def bits_of(number, count):
    return [number >> position & 1 for position in reversed(range(count))]


def test_codewords_are_shared_in_proportion_to_probability():
    shares, budget = [0.5, 0.3, 0.2], 12
    table = [0, *np.cumsum(to_frequencies(np.array(shares))).tolist()]
    messages = Counter()
    for codeword in range(2**budget):
        state, message = START, []
        for _ in range(3):
            symbol, state = rangecoder.get(bits_of(codeword, budget), state, table)
            message.append(symbol)
        messages[tuple(message)] += 1
    assert len(messages) == 27
    for message, count in messages.items():
        assert count == pytest.approx(2**budget * np.prod([shares[symbol] for symbol in message]), abs=2)


@given(st.lists(st.tuples(st.integers(-(2**21), 2**21) | st.integers(-3, 3), st.integers(0, 5)), max_size=12))
def test_indices_come_back_and_take_their_ideal_length(items):
    lengths = (16 - np.log2(np.diff(GEOMETRIC)) + (np.arange(symbols.ESCAPE + 1) > 0))[None, None]
    ideal = sum(symbols.index_bits(lengths, 0, 0, shift, abs(index)) for index, shift in items)
    digits, state = [0] * (int(ideal) + 7), START
    for index, shift in items:
        state = symbols.put_index(digits, state, GEOMETRIC, shift, index)
    assert len(digits) - 1 - state[1] + np.log2(state[0]) == pytest.approx(len(digits) - 1 - ideal, abs=0.2)
    bits, state = rangecoder.carry(np.array(digits)).tolist(), START
    for index, shift in [*items, (0, 0), (0, 3)]:
        got, state = symbols.get_index(bits, state, GEOMETRIC, shift)
        assert got == index


@given(st.integers(1, 2000), st.data())
def test_uniform_values_come_back(count, data):
    value = data.draw(st.integers(0, count - 1))
    digits = [0] * 14
    assert rangecoder.put_uniform(digits, START, value, count)[0] > 0
    assert rangecoder.get_uniform(rangecoder.carry(np.array(digits)).tolist(), START, count)[0] == value


def quantize(values, lengths, price):
    table = np.tile(lengths, (symbols.CLASSES, 2, 1))
    offsets = np.zeros((symbols.CLASSES, trellis.CENTROIDS + 1))
    return trellis.quantize(values, np.zeros(len(values), np.int64), table, offsets, price)


@pytest.mark.parametrize("seed", range(4))
def test_viterbi_matches_an_exhaustive_search(seed):
    values = np.random.default_rng(seed).uniform(-4, 4, 6)
    lengths = 1 + 0.8 * np.arange(symbols.ESCAPE + 1)

    def cost(magnitudes):
        state = total = 0
        for value, magnitude in zip(values, magnitudes, strict=True):
            total += (abs(value) - max(2 * magnitude - state % 2, 0)) ** 2 + 0.3 * lengths[magnitude]
            state = trellis.next_state(state, magnitude)
        return total

    found = np.abs(quantize(values, lengths, 0.3)).tolist()
    assert cost(found) == pytest.approx(min(map(cost, product(range(4), repeat=6))))


def test_the_trellis_has_the_granular_gain_of_eight_states():
    values = np.random.default_rng(0).uniform(-60, 60, 40_000)
    indices = quantize(values, np.zeros(symbols.ESCAPE + 1), 0.0)
    error = np.mean((np.abs(values) - trellis.points(indices)) ** 2)
    assert 0.95 < 10 * np.log10(2**2 / 12 / error) < 1.53


def test_both_forms_of_the_network_match_plain_arithmetic_at_the_limits():
    rng = np.random.default_rng(0)
    network = rng.choice([-1, 1], (context.HIDDEN + 1, context.FEATURES + 2)) * context.MAX_WEIGHT
    features = rng.integers(-(2**11), 2**11, (context.FEATURES, 50))
    hidden = network[:, :-2] @ features + 16 * network[:, -2:-1]
    hidden[1:] = np.maximum(hidden[1:], 0)
    expected = network[:, -1] @ hidden // 2**16
    assert np.array_equal(context.predict_all(network.astype(np.int32), features.astype(np.int32)), expected)
    assert [context.predict_one(network, features[:, [at]]) for at in range(50)] == expected.tolist()


def test_the_scan_is_a_stable_sort_by_prior():
    prior = np.random.default_rng(0).integers(-5, 5, (6, 4)).astype(np.int16)
    places = sorted(product(range(6), range(4), range(3)), key=lambda place: -prior[place[:2]])
    scan = context.make_scan(prior, 3, 50)
    assert scan[:, [context.ROW, context.COLUMN, context.LAYER]].tolist() == [list(place) for place in places[:50]]


def test_features_are_logarithms_of_seen_and_expected_energy():
    scan = context.make_scan(np.array([[96, 64, 0]], np.int16), 1, 3)
    features = context.describe_all((1, 1, 3), scan, 0, 0, np.array([9, 4, 3, 7, 0, 0]))
    seen, expected = 97 / 68 + 58 / 20, 64 / 68 + 16 / 20
    assert features[:2, 2] / 16 == pytest.approx(np.log2([seen + 0.5, expected + 0.5]), abs=0.13)


def test_mixing_is_a_product_of_reflections_whatever_is_stored():
    rng = np.random.default_rng(0)
    width, depth, support = 9, 4, np.array([[7, 0, 3, 11, 2, 9, 5, 1, 10]], np.int32)
    stored = rng.uniform(-1, 1, (1, 2, reflector_values(width, depth))).astype(np.float16)
    reflectors = Mixers(support, stored, np.zeros((1, 3, 4), np.int16), depth).reflectors[0]
    layers = gaussian(rng, 2, 12).astype(np.complex64)
    expected = layers.astype(complex)
    for start, stop in pairwise(reflector_values(width, count) for count in range(depth + 1)):
        vector = np.zeros(12, complex)
        vector[support[0, start - stop :]] = [1, 1j] @ stored[0, :, start:stop].astype(float)
        expected -= 2 * np.outer(expected @ vector.conj(), vector) / np.vdot(vector, vector)
    mixed = layers.copy()
    mix(mixed, support[0], reflectors, depth, False)
    assert np.allclose(mixed, expected, atol=1e-5)
    mix(mixed, support[0], reflectors, depth, True)
    assert np.allclose(mixed, layers, atol=1e-5)


def test_reflectors_put_the_principal_components_first():
    factor = gaussian(np.random.default_rng(0), 10, 10)
    covariance = factor @ factor.conj().T
    spectrum, components = np.linalg.eigh(covariance)
    _, variances = find_reflectors(components[:, :-5:-1], covariance)
    assert variances[:4] == pytest.approx(spectrum[:-5:-1])
    assert variances.sum() == pytest.approx(spectrum.sum())


def test_stored_bases_come_back_orthonormal_and_in_phase():
    basis = np.linalg.qr(gaussian(np.random.default_rng(0), 12, 12))[0][:7]
    restored = orthonormal(to_pairs(basis))
    assert np.allclose(restored, basis, atol=1e-3)
    assert np.allclose(restored @ restored.conj().T, np.eye(7), atol=1e-6)


def test_packed_matrices_multiply_to_a_trace():
    a, b = (m @ m.conj().T for m in gaussian(np.random.default_rng(0), 2, 5, 5))
    assert pack_hermitian(a) @ pack_hermitian(b) == pytest.approx(np.trace(a @ b).real)
    assert np.allclose(unpack_hermitian(pack_hermitian(a), 5), a)


def test_the_quick_estimate_of_bits_matches_real_logarithms():
    rng = np.random.default_rng(0)
    variances = rng.lognormal(0, 3, 500).astype(np.float32)
    layers = (gaussian(rng, 1, 500) * np.sqrt(variances)).astype(np.complex64)
    exact = np.log2(1 + variances / 0.1) + 5 * np.log2(1 + (np.abs(layers) ** 2 + 0.1) / (4 * (variances + 0.1)))
    assert estimate_bits(layers, variances, 0.1) == pytest.approx(exact.sum(), rel=0.005)
