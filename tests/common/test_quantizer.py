import numpy as np
import pytest

from common import DataError, FeedbackRate, ReportError, SettingsError
from common.codecs.shared import quantizer
from common.core.types import ceil_div
from tests.servers import channels, small_model


@pytest.mark.parametrize("bits", range(1, 17))
@pytest.mark.parametrize("columns", [3, 33])
def test_the_payload_is_what_the_format_says(bits, columns):
    spread = np.array([1.0, 0.1, 5.0])
    values = np.random.default_rng(bits).normal(size=(columns, 3)) * spread
    payload = b"\0\0" + quantizer.pack_values(values, spread, bits)

    stream, ranges = "".join(f"{byte:08b}" for byte in payload[2:]), 3 if columns >= 8 else 1
    widths = [2 ** (-3 + i / 4) for i in range(24)] + [2.0**i for i in range(3, 11)]
    expected = np.empty(columns * 3)
    for i in range(columns * 3):
        field = stream[8 * (i % ranges) :][:8]
        half, centre = widths[int(field[:5], 2)], (int(field[5:], 2) - 3.5) / 4
        level = int(stream[8 * ranges + bits * i :][:bits], 2)
        expected[i] = half * (centre - 1 + (level + 0.5) * 2 / 2**bits) * spread[i % 3]
    decoded = quantizer.unpack_values(payload, columns, spread, bits)
    np.testing.assert_allclose(decoded.ravel(), expected, atol=1e-12)
    assert len(payload) == ceil_div(16 + 8 * ranges + bits * columns * 3, 8)
    # A uniform quantizer over three deviations either way has an error of 6 / 2^bits / sqrt(12).
    assert np.sqrt(np.mean(((decoded - values) / spread) ** 2)) < 1.3 * 6 / 2**bits / np.sqrt(12)


def test_values_far_beyond_the_training_spread_are_not_clipped():
    values = 200 * np.random.default_rng(0).normal(size=(32, 1))
    payload = b"\0\0" + quantizer.pack_values(values, np.ones(1), 12)
    np.testing.assert_allclose(quantizer.unpack_values(payload, 32, np.ones(1), 12), values, atol=1)


def test_bad_payloads_and_gains_are_named():
    with pytest.raises(ReportError, match="need 7"):
        quantizer.unpack_values(bytes(6), 8, np.ones(1), 4)
    with pytest.raises(ReportError, match="NaN"):
        quantizer.unpack_values(b"\x80\0\x7f\xc0\0\0", 1, np.ones(1), "float")
    with pytest.raises(DataError, match="magnitude"):
        quantizer.quantize_gain(1e60)


def test_a_budget_takes_the_most_bits_that_fit():
    model, channel = small_model(), channels(1)[0]
    assert model.decode(model.encode(channel, FeedbackRate(budget=48 + 32 * 5 + 31))).payload_bits == 48 + 32 * 5
    with pytest.raises(SettingsError, match="needs 80 bits"):
        model.encode(channel, FeedbackRate(budget=79))
