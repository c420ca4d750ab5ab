"""The front end, the KLT, the quantizer and the verdict on a loss curve. None of them needs PyTorch."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from common import SettingsError
from common.codecs.neural import NetworkOptions, klt
from common.codecs.neural.front_end import DelayCut
from common.codecs.neural.history import History
from common.codecs.neural.options import Sizes, choose_sizes
from common.codecs.neural.quantizer import Quantizer
from common.core.types import ceil_div
from tests.servers import channels


def test_a_path_is_one_pixel_and_the_strongest_taps_stay_neighbours():
    rows, antennas = np.arange(12)[:, None], np.arange(4)
    paths = [np.exp(-2j * np.pi * (rows * delay / 12 + antennas * 3 / 4)) for delay in (-1, 0, 1, 5)]
    channel = np.tensordot([2j, 4, 3, 1], paths, 1)[None, None]
    cut = DelayCut.strongest(channel, 3)
    assert list(cut.taps) == [11, 0, 1]
    expected = np.zeros((1, 2, 3, 4))
    expected[0, :, :, 3] = [[0, 4, 3], [2, 0, 0]]
    assert_allclose(cut.to_images(channel), expected * np.sqrt(48), atol=1e-5)
    assert_allclose(cut.to_channels(cut.to_images(channel))[0], channel[0, 0] - paths[3], atol=1e-5)


@pytest.mark.parametrize("most_exact", [2048, 0])
def test_the_klt_leaves_the_weak_eigenvalues(most_exact, monkeypatch):
    monkeypatch.setattr(klt, "_MOST_EXACT", most_exact)
    data = channels(200)
    images = DelayCut.first(16, 16).to_images(data)
    axes, flat = klt.klt_axes(images, 20), images.reshape(200, -1)
    assert_allclose(axes @ axes.T, np.eye(20), atol=1e-5)
    weak = np.linalg.svd(data.reshape(200, -1), compute_uv=False)[10:]
    assert np.sum((flat - flat @ axes.T @ axes) ** 2) == pytest.approx(np.sum(weak**2), rel=1e-3)
    few = klt.klt_axes(images[:2], 21)
    assert_allclose(few @ few.T, np.eye(21), atol=1e-5)


@pytest.fixture(scope="module")
def gaussian():
    spreads = 2.0 ** -np.arange(8)
    learning, test = np.random.default_rng(0).standard_normal((2, 4000, 8)) * spreads + 5
    return Quantizer.fit(learning, np.ones(8)), test, spreads


def errors(quantizer, values, widths):
    packed = quantizer.pack(values, widths)
    assert len(packed) == ceil_div(len(values) * widths.sum(), 8)
    return np.mean((quantizer.unpack(packed, len(values), widths) - values) ** 2, axis=0)


@pytest.mark.parametrize(("bits", "least"), [(0, 1), (1, 0.3634), (2, 0.1188), (3, 0.03744), (4, 0.01154)])
def test_the_quantizer_is_the_best_uniform_one_for_a_gaussian(gaussian, bits, least):
    quantizer, test, spreads = gaussian
    assert np.mean(errors(quantizer, test, np.full(8, bits)) / spreads**2) == pytest.approx(least, rel=0.05)


def test_a_budget_gives_a_bit_more_for_twice_the_spread(gaussian):
    quantizer, test, _ = gaussian
    widths = quantizer.share_out(16)
    assert widths.sum() == 16 and widths[0] >= 5 and not widths[-2:].any()
    assert set(-np.diff(widths)) <= {0, 1, 2}
    assert errors(quantizer, test, widths).sum() < 0.1 * errors(quantizer, test, np.full(8, 2)).sum()
    assert list(quantizer.share_out(10**6)) == [16] * 8


def test_sizes_follow_the_paper_and_any_other_ratio():
    assert choose_sizes(NetworkOptions(), 48, 32) == (Sizes(24, 32, 192), [])
    assert choose_sizes(NetworkOptions(ratio="1/1000"), 5, 3)[0] == Sizes(3, 3, 1)
    sizes, (note,) = choose_sizes(NetworkOptions(ratio="3/4"), 48, 32)
    assert sizes == Sizes(36, 32, 2304) and "36 are kept" in note
    for options, shape, cause in [({"taps": 2}, (48, 32), "from 3 to 48"), ({}, (1024, 64), "smaller --ratio")]:
        with pytest.raises(SettingsError, match=cause):
            choose_sizes(NetworkOptions(**options), *shape)


@pytest.mark.parametrize(
    ("curve", "steps", "outcome"),
    [
        ([-10, -12, -13, -13.5, -13.51], 1000, "still falling"),
        ([-10, -12, -13, -13.05, -13.06], 1000, "levelled off"),
        ([-10, -10, -10, -10, -10], 8, "too short to tell"),
        ([-10, -12, -13, -15, -19.96], 8, "at the limit"),
    ],
)
def test_the_verdict_on_a_loss_curve(curve, steps, outcome):
    points = [{"steps": steps * place // 4, "validation": db} for place, db in enumerate(curve)]
    history = History(-20, steps=steps, curve=points)
    assert history.outcome == outcome
    assert ("--resume" in history.verdict()) == (outcome in ("still falling", "too short to tell"))
