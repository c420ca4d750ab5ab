import numpy as np
import pytest
from scipy import signal, stats

from common.mimo.metrics import decibels
from emulator.compare.uncertainty import estimate


def test_independent_values_give_students_interval():
    series = np.random.default_rng(0).normal(5, 2, 400)
    result = estimate(series, seed=0)
    low, high = stats.ttest_1samp(series, 0).confidence_interval(0.95)
    assert result["block"] == 1
    assert (result["low"], result["high"]) == pytest.approx((low, high), abs=0.05 * (high - low))


def test_intervals_cover_the_mean_of_a_correlated_series():
    noise = np.random.default_rng(1).normal(size=(200, 600))
    runs = signal.lfilter([1], [1, -0.9], noise)[:, 100:]
    results = [estimate(series, seed=0) for series in runs]
    covered = np.mean([result["low"] < 0 < result["high"] for result in results])
    covered_if_independent = np.mean(stats.ttest_1samp(runs, 0, axis=1).pvalue > 0.05)
    assert covered_if_independent < 0.5
    assert 0.89 < covered < 0.99


def test_decibels_are_taken_of_the_mean_ratio():
    ratios = np.array([1e-4] * 19 + [1.0])
    result = estimate(ratios, 0, decibels)
    assert result["mean"] == pytest.approx(10 * np.log10(0.050095))
    assert -300 < result["low"] < result["mean"] < result["high"] < 0


def test_a_constant_has_no_spread():
    assert estimate(np.ones(2), 0) == {"mean": 1, "low": 1, "high": 1, "block": 1}
