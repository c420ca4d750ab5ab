"""Enhanced Type II against a literal reading of the standard, and against another implementation's figures."""

import cmath
import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from common.channel import ChannelConfig, draw_drops
from common.codecs.nr.etype2 import EType2Codec, pmi_bits
from common.codecs.nr.etype2.packing import subset_index, subset_members
from common.codecs.options import FeedbackRate
from common.codecs.train_options import TrainOptions
from common.core.errors import DataError, ModelError, ReportError, SettingsError
from common.core.types import no_progress
from common.mimo.metrics import squared_cosine_similarity
from tests.helpers import outside_file

# (L, 1 / p, 4 β) of Table 5.2.2.2.5-1.
PARAMETERS = dict(
    enumerate([(2, 4, 1), (2, 4, 2), (4, 4, 1), (4, 4, 2), (4, 4, 3), (4, 2, 2), (6, 4, 2), (6, 4, 3)], 1)
)
# Bits without the indicator of K, and SGCS on sionna/uma.test.npy, of an independent implementation.
REFERENCE = {1: (47, 0.633), 2: (69, 0.709), 3: (85, 0.731), 4: (128, 0.790), 5: (171, 0.806), 6: (240, 0.866)}


class Link:
    def __init__(self, shape=(1, 48, 32), **options):
        codec, data = EType2Codec(), np.ones((1, *shape), complex)
        self.shape = shape
        self.learned = codec.train(data, data, TrainOptions(codec="etype2", **options), no_progress)
        self.encoder, self.decoder = codec.encoder(self.learned.spec, {}), codec.decoder(self.learned.spec, {})

    def encode(self, channel):
        return self.encoder.encode(channel.astype(complex), FeedbackRate())

    def decode(self, payload):
        return self.decoder.decode(payload, self.shape, FeedbackRate())

    def bits(self, payload):
        return self.decoder.payload_bits(payload, self.shape, FeedbackRate())

    def sgcs(self, channels):
        return squared_cosine_similarity(channels, np.array([self.decode(self.encode(h)) for h in channels])).mean()


def drops(count, **settings):
    config = ChannelConfig(**{"profile": "C", "polarization": "cross", "azimuth_spread_deg": 60, **settings})
    return draw_drops(config, count, np.random.default_rng(0))


def from_bits(text):
    bits = text.replace(" ", "")
    bits += "0" * (-len(bits) % 8)
    return int(bits, 2).to_bytes(len(bits) // 8)


def literal_precoder(payload, combination, n1, n2, n3, r=1):
    """Clause 5.2.2.2.5 one term at a time, sharing no code with the codec. Gives [subband, port] and the bits read."""
    stream = [int(bit) for byte in payload for bit in f"{byte:08b}"]

    def read(choices):
        return sum(stream.pop(0) << shift for shift in reversed(range(math.ceil(math.log2(choices)))))

    def read_subset(size, count):
        # The combinatorial index counts subsets in reverse lexicographic order.
        return list(itertools.combinations(range(size), count))[-1 - read(math.comb(size, count))]

    beams, per_tap, quarters = PARAMETERS[combination]
    m = math.ceil(n3 / per_tap / r)
    o1, o2 = 4, 4 if n2 > 1 else 1
    count = 1 + read(math.ceil(2 * beams * m * quarters / 4))
    q1, q2, n = read(o1), read(o2), read_subset(n1 * n2, beams)
    i18, k1 = read(count), read(16)
    if n3 > 19:
        i15 = read(2 * m)
        initial = i15 - 2 * m if i15 else 0
        taps = [f + 1 if f + 1 <= initial + 2 * m - 1 else f + 1 + n3 - 2 * m for f in read_subset(2 * m - 1, m - 1)]
    else:
        taps = [f + 1 for f in read_subset(n3 - 1, m - 1)]
    marked = [(i, tap) for tap in [0, *taps] for i in range(2 * beams) if read(2)]
    strongest = marked.pop(i18)
    amplitudes = [math.sqrt(2 ** read(8) / 128) for _ in marked]
    values = [amplitude * cmath.exp(2j * math.pi * read(16) / 16) for amplitude in amplitudes]

    w = np.zeros((n3, 2, n1 * n2), complex)
    for (i, tap), value in [(strongest, 1), *zip(marked, values, strict=True)]:
        m1, m2 = o1 * (n[i % beams] % n1) + q1, o2 * (n[i % beams] // n1) + q2
        v = np.kron(
            np.exp(2j * np.pi * m1 * np.arange(n1) / o1 / n1), np.exp(2j * np.pi * m2 * np.arange(n2) / o2 / n2)
        )
        p1 = 1 if i // beams == strongest[0] // beams else (1 / 2) ** ((15 - k1) / 4)
        for t in range(n3):
            w[t, i // beams] += v * p1 * cmath.exp(2j * math.pi * t * tap / n3) * value
    w = w.reshape(n3, -1)
    assert len(stream) < 8
    assert not any(stream)
    return w / np.linalg.norm(w, axis=1, keepdims=True), 8 * len(payload) - len(stream)


@pytest.mark.parametrize("combination", PARAMETERS)
@pytest.mark.parametrize(
    ("n1", "n2", "rows"), [(16, 1, 48), (4, 3, 30), (8, 2, 76), (6, 1, 77), (4, 4, 106), (3, 2, 1)]
)
def test_payloads_decode_as_the_standard_says(combination, n1, n2, rows):
    tx = 2 * n1 * n2
    link = Link((2, rows, tx), combination=combination, ports=f"{n1}x{n2}")
    for channel in drops(3, rx=2, subcarriers=rows, antennas=tx):
        payload = link.encode(channel)
        expected, bits = literal_precoder(payload, combination, n1, n2, math.ceil(rows / 4), 2 if rows > 72 else 1)
        rows_expected = np.repeat(expected.conj(), 4, axis=0)[:rows] * np.sqrt(tx)
        np.testing.assert_allclose(link.decode(payload), [rows_expected] * 2, atol=1e-9)
        assert link.bits(payload) == bits <= pmi_bits(combination, f"{n1}x{n2}", rows)


# K - 1, q1, beams {0, 2}, strongest, reference 1/2, taps {0, 1}, bitmap, amplitudes 1 and 1/2, phases j and -1.
GOLDEN_FIELDS = ["10", "01", "100", "00", "1011", "11", "1010 0100", "111 101", "0100 1000"]


def test_a_golden_pmi():
    link, payload = Link((1, 20, 8), combination=2), from_bits("".join(GOLDEN_FIELDS))
    assert payload == bytes.fromhex("985f49ea40")
    assert link.bits(payload) == len("".join(GOLDEN_FIELDS).replace(" ", ""))
    first, second = (np.exp(2j * np.pi * m1 * np.arange(4) / 16) for m1 in (1, 9))
    w = np.array([[*(first - 0.5 * np.exp(2j * np.pi * t / 5) * second), *(0.5j * first)] for t in range(5)])
    np.testing.assert_allclose(link.decode(payload)[0, ::4], w.conj() * np.sqrt(8 / (4 * 1.5)), atol=1e-12)


def test_a_golden_pmi_with_a_window_of_taps():
    # 4x2 ports and 24 subbands: (q1, q2) = (1, 2), beams {6, 7}, M_initial = -2, taps {0, 1, 22}.
    link = Link((1, 96, 16), combination=1, ports="4x2")
    payload = from_bits("10 01 10 00000 00 1111 100 0111 0001 0010 1000 111 111 0000 0100")
    beam = [np.kron(np.exp(2j * np.pi * m1 * np.arange(4) / 16), [1, np.exp(2j * np.pi * 6 / 8)]) for m1 in (9, 13)]
    turn = np.exp(2j * np.pi * np.arange(24) / 24)[:, None]
    w = np.hstack([1j * turn**22 * beam[0], beam[1] + turn * beam[0]])
    np.testing.assert_allclose(link.decode(payload)[0, ::4], w.conj() * np.sqrt(2 / 3), atol=1e-12)


@pytest.mark.parametrize(
    ("field", "bits", "message"),
    [
        (0, "00", "bytes"),
        (2, "110", "beam index"),
        (3, "11", "strongest coefficient is out of range"),
        (3, "10", "first tap"),
        (4, "0000", "reserved"),
        (6, "1110 0100", "bitmap"),
        (8, "0100 1000 1", "not zero"),
    ],
)
def test_an_invalid_field_is_named(field, bits, message):
    fields = [*GOLDEN_FIELDS[:field], bits, *GOLDEN_FIELDS[field + 1 :]]
    with pytest.raises(ReportError, match=message):
        Link((1, 20, 8), combination=2).decode(from_bits("".join(fields)))


def test_taps_that_cancel_still_give_a_direction():
    decoded = Link((1, 20, 8), combination=2).decode(from_bits("01 00 000 0 1111 00 1000 1000 111 1000"))
    np.testing.assert_allclose(np.linalg.norm(decoded, axis=-1), np.sqrt(8))


@pytest.mark.parametrize("rows", [48, 100])
def test_damaged_payloads_decode_to_unit_power_or_are_refused(rows):
    link, rng = Link((1, rows, 32)), np.random.default_rng(0)
    good = link.encode(drops(1, subcarriers=rows)[0])
    flipped = [(int.from_bytes(good) ^ 1 << bit).to_bytes(len(good)) for bit in range(8 * len(good))]
    powers = []
    for payload in [*flipped, *(rng.bytes(length) for length in range(40) for _ in range(20))]:
        try:
            powers.append(np.mean(abs(link.decode(payload)) ** 2))
        except ReportError:
            continue
    assert len(flipped) / 2 < len(powers)
    np.testing.assert_allclose(powers, 1)


def test_subset_indices_are_a_bijection():
    subsets = list(itertools.combinations(range(9), 4))[::-1]
    assert [subset_index(subset, 9) for subset in subsets] == list(range(126))
    assert [subset_members(index, 9, 4) for index in range(126)] == subsets


@pytest.mark.parametrize("combination", REFERENCE)
def test_sizes_are_the_reference_s_plus_the_indicator_of_k(combination):
    most = Link(combination=combination).learned.details["max_coefficients"]
    assert pmi_bits(combination, "16x1", 48) == REFERENCE[combination][0] + math.ceil(math.log2(most))


@pytest.mark.parametrize("combination", REFERENCE)
def test_the_search_is_no_worse_than_the_reference(combination):
    channels = np.load(outside_file("sionna/uma.test.npy"))[:, None]
    assert Link(combination=combination).sgcs(channels) > REFERENCE[combination][1]


@pytest.mark.parametrize(("ports", "rows"), [("16x1", 48), ("8x2", 48), ("4x4", 120)])
def test_the_search_recovers_a_codeword_whatever_the_subbands_phases(ports, rows):
    link, rng = Link((1, rows, 32), ports=ports), np.random.default_rng(0)
    codewords = np.array([link.decode(link.encode(channel)) for channel in drops(10, subcarriers=rows)])
    assert link.sgcs(codewords * np.exp(2j * np.pi * rng.random((10, 1, rows, 1)))) > 0.98


def test_more_bits_give_a_better_precoder():
    channels = drops(30)
    scores = [Link(combination=combination).sgcs(channels) for combination in (1, 2, 4, 6)]
    assert scores == sorted(scores)
    assert scores[-1] > 0.8


@pytest.mark.parametrize("scale", [2.0**-900, 2.0**900])
def test_scale_does_not_matter(scale):
    link, channel = Link(), drops(1).astype(complex)
    assert link.sgcs(channel * scale) == pytest.approx(link.sgcs(channel))


@pytest.mark.parametrize("rows", [48, 100])
def test_zero_flat_and_partly_null_channels(rows):
    link, flat = Link((1, rows, 32)), np.ones((1, 1, rows, 32), complex)
    np.testing.assert_allclose(np.mean(abs(link.decode(link.encode(0 * flat[0]))) ** 2), 1)
    assert link.sgcs(flat) == pytest.approx(1)
    flat[:, :, 4:] = 0
    assert link.sgcs(flat) > 0.99


def test_configurations_beyond_the_standard_work_and_say_so():
    assert Link().learned.notes == []
    link = Link((1, 272, 64))
    assert len(link.learned.notes) == 2
    assert link.sgcs(drops(2, profile="D", subcarriers=272, antennas=64)) > 0.9


@pytest.mark.parametrize(
    ("shape", "options", "error", "message"),
    [
        ((1, 30, 3), {}, DataError, "even number"),
        ((1, 48, 4), {}, SettingsError, "--combination 4"),
        ((1, 48, 32), {"ports": "4x2"}, SettingsError, "--ports 16x1"),
    ],
)
def test_shapes_that_it_cannot_serve(shape, options, error, message):
    with pytest.raises(error, match=message):
        Link(shape, **options)


def test_other_shapes_than_the_model_s_are_refused():
    link = Link()
    with pytest.raises(DataError):
        link.encode(np.ones((1, 48, 16)))
    with pytest.raises(ReportError):
        link.decoder.decode(link.encode(np.ones((1, 48, 32))), (1, 44, 32), FeedbackRate())


@pytest.mark.parametrize("rate", [FeedbackRate(bits=4), FeedbackRate(bits="float")])
def test_there_are_no_bits_a_value(rate):
    assert EType2Codec().resolve_rate(FeedbackRate()) == FeedbackRate()
    with pytest.raises(SettingsError, match="--combination"):
        EType2Codec().resolve_rate(rate)


@pytest.mark.parametrize(
    "change",
    [
        {"settings": {}},
        {"settings": {"combination": 9, "n1": 16, "n2": 1}},
        {"settings": {"combination": 4, "n1": "16", "n2": 1}},
        {"settings": {"combination": 7, "n1": 2, "n2": 1}, "tx": 4},
        {"tx": None},
        {"subcarriers": 0},
        {"target": "channel"},
    ],
)
def test_a_damaged_model_is_refused(change):
    spec = replace(Link().learned.spec, **change)
    for build in (EType2Codec().encoder, EType2Codec().decoder):
        with pytest.raises(ModelError):
            build(spec, {})
