"""The angle-delay codec against closed forms, and against a plain list of the strongest bins."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from common import FeedbackRate, evaluate
from common.codecs import get_codec
from common.codecs.dft.coder import CERTAIN, SPENT, START, carry, decide
from common.codecs.dft.transform import analyse, synthesise
from common.core.errors import ModelError, ReportError, SettingsError
from common.feedback.wire import Report
from common.mimo.metrics import nmse_db
from tests.codebooks import configured, noise, urban
from tests.helpers import outside_file


def error_db(channel, budget, **options):
    model = configured("dft", channel.shape, **options)
    return nmse_db(channel, model.decode(model.encode(channel, FeedbackRate(budget=budget))).channel)


def path(rows, n1, n2, delay, m1, m2):
    """One ray as [subcarrier, N1 N2], with its place given in bins."""
    row, x1, x2 = np.indices((rows, n1, n2))
    return np.exp(2j * np.pi * (row * delay / rows + x1 * m1 / n1 + x2 * m2 / n2)).reshape(rows, -1)


def test_urban_macro_at_768_bits():
    channels = np.load(outside_file("sionna/uma.test.npy"))[:, None]
    scores = evaluate(configured("dft", (1, 48, 32)), channels, FeedbackRate(budget=768))
    assert scores["max_payload_bits"] == 768
    assert scores["nmse_db"] < -14


@pytest.mark.parametrize("budget", [256, 1024])
def test_it_beats_a_list_of_the_strongest_bins_even_with_exact_values(budget):
    """The list pays 7 bits a value and ⌈log2 C(N, K)⌉ for its positions, and nothing for a gain."""
    channels = urban(8)
    count = max(k for k in range(200) if 7 * k + math.log2(math.comb(channels[0].size, k)) <= budget)
    power = np.sort(abs(np.fft.fftn(channels.reshape(8, 4, 52, 2, 8, 2), axes=(2, 4, 5))).reshape(8, -1) ** 2)
    listed_db = 10 * np.log10(np.mean(power[:, :-count].sum(axis=1) / power.sum(axis=1)))
    assert (
        evaluate(configured("dft", (4, 52, 32), ports="8x2"), channels, FeedbackRate(budget=budget))["nmse_db"]
        < listed_db - 1
    )


def test_the_transform_is_the_documented_unitary_one():
    ray = path(12, 4, 3, 5.25, 1.5, 2).reshape(1, 1, 12, 4, 3)
    bins, choices = analyse(ray)
    assert choices == [0, 0, 2, 3, 1]
    assert bins[0, 0, 5, 1, 2] == pytest.approx(12)
    bins, choices = analyse(values := noise(3, 2, 7, 5, 2))
    assert np.linalg.norm(bins) == pytest.approx(np.linalg.norm(values))
    np.testing.assert_allclose(synthesise(bins, choices), values, atol=1e-5)


@pytest.mark.parametrize(
    ("options", "channel"),
    [
        ({}, path(48, 32, 1, 3.25, 7.75, 0)),
        ({}, path(30, 7, 1, 0.5, 2.25, 0)),
        ({}, np.kron([1, 0.6j], path(48, 16, 1, 3.25, 7.75, 0))),
        ({}, np.kron([1, -1], path(100, 8, 2, 3.25, 2.5, 0.25))),
        ({"ports": "8x4"}, path(48, 8, 4, 3.25, 2.5, 1.25)),
        ({"ports": "8x2"}, np.kron([1, -1], path(48, 8, 2, 3.25, 2.5, 0.25))),
    ],
)
def test_one_ray_between_bins_takes_few_bits_on_any_array(options, channel):
    assert error_db(channel[None], 96, **options) < -30


def test_every_further_bit_helps_until_the_channel_is_exact():
    channel = urban(1)[0, :2, :24]
    errors = [error_db(channel, budget, ports="8x2") for budget in (32, 64, 101, 256, 1000, 4096, 20000, 2**24)]
    assert np.all(np.diff(errors) < 0)
    assert errors[-1] < -90


def test_noise_costs_little_more_than_its_rate_distortion_bound():
    """A complex Gaussian needs 1 bit for each 3.01 dB."""
    assert -3.01 * 12 < error_db(noise(2, 16, 8), 12 * 256) < -3.01 * 10


def test_a_silent_antenna_costs_almost_nothing():
    channel = urban(1)[0, :1]
    padded = np.concatenate([channel, np.zeros((3, 52, 32))])
    assert error_db(padded, 2048, ports="8x2") < error_db(channel, 2048, ports="8x2") + 1


@pytest.mark.parametrize("scale", [2.0**-1060, 2.0**-900, 1e-5, 1e4, 2.0**300])
def test_any_scale(scale):
    model, channel = configured("dft", (4, 52, 32)), urban(1)[0].astype(complex)
    decoded = model.decode(model.encode(channel * scale)).channel
    if scale < 2.0**-1000:
        assert abs(decoded).max() < 2.0**-1000
    else:
        assert nmse_db(channel, decoded / scale) == pytest.approx(
            error_db(channel, 768), abs=0.5
        )  # thresholds are whole octaves


def test_a_zero_channel_stays_zero():
    model = configured("dft", (2, 12, 4))
    assert not model.decode(model.encode(np.zeros((2, 12, 4)))).channel.any()


@settings(max_examples=60)
@given(st.tuples(st.integers(1, 4), st.integers(1, 9), st.integers(1, 9)), st.integers(32, 3000))
def test_any_shape_and_budget(shape, budget):
    model, channel = configured("dft", shape), noise(*shape)
    known = model.decode(model.encode(channel, FeedbackRate(budget=budget)))
    assert known.payload_bits == min(budget, 32 + 32 * channel.size)
    assert nmse_db(channel, known.channel) < min(0, -1.5 * (known.payload_bits - 64) / channel.size)


def test_any_bytes_decode_to_finite_csi_or_are_refused():
    shape, rng, decoded = (2, 24, 8), np.random.default_rng(0), 0
    model = configured("dft", shape)
    for size in 4, 5, 40, 1000:
        for payload in [bytes(size), b"\xff" * size, b"\x80" + bytes(size - 1), *(rng.bytes(size) for _ in range(50))]:
            try:
                decoded += np.isfinite(
                    model.decode(Report(model.id, 0, shape, FeedbackRate(budget=8 * size), payload)).channel
                ).all()
            except ReportError as error:
                assert "out of range" in str(error) or "finite" in str(error)
    assert decoded > 100
    whole = model.encode(np.ones(shape, complex), FeedbackRate(budget=64))
    with pytest.raises(ReportError, match="9 bytes"):
        model.decode(Report(model.id, 0, shape, whole.rate, whole.payload + b"\0"))


@given(st.lists(st.tuples(st.integers(0, 1), st.integers(1, CERTAIN - 1)), max_size=80), st.integers(0, 70))
def test_the_reader_gets_each_decision_and_stops_where_the_writer_did(decisions, budget):
    def walk(writing):
        window, bits = START, []
        for bit, chance in decisions:
            got, window = decide(digits, writing, window, bit if writing else 0, chance)
            bits.append(got)
        return bits

    digits = [0] * budget
    written = walk(True)
    carry(digits)
    assert walk(False) == written
    assert all(got in (bit, SPENT) for got, (bit, _) in zip(written, decisions, strict=True))


def test_settings_that_it_refuses():
    model, channel = configured("dft", (1, 12, 8)), noise(1, 12, 8)
    for rate, message in (FeedbackRate(bits=4), "takes a budget"), (FeedbackRate(budget=31), "at least 32"):
        with pytest.raises(SettingsError, match=message):
            model.encode(channel, rate)
    with pytest.raises(SettingsError, match="6 antennas in one polarization or 12 in two"):
        configured("dft", (1, 12, 8), ports="3x2")
    for change in {"tx": None}, {"settings": {"format": 2}}, {"settings": {"format": 1, "n1": 3, "n2": 1}}:
        with pytest.raises(ModelError):
            get_codec("dft").decoder(replace(model.spec, **change), {})
