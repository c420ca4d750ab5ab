"""Gains at equal bits and savings at an equal figure, on curves whose answers are known."""

import numpy as np
import pytest
from scipy import stats

import mlcf_link as ml
from emulator.baseline import CurvePoint, gain_at_equal_bits, saving_at_equal_figure
from emulator.compare.uncertainty import paired_means, percentile
from emulator.intervals import Resampled

SMALL = {"preset": "urban", "antennas": 8, "rx": 2, "subcarriers": 12}


def exact(*points):
    return [CurvePoint(bits, Resampled(np.array([value]), 0)) for bits, value in points]


def measured(sizes, series):
    means = paired_means(np.array([[each, np.ones_like(each)] for each in series]), seed=0)
    return list(map(CurvePoint, sizes, means))


BASELINE = exact((50, 0.6), (100, 0.7), (140, 0.65), (200, 0.8))


def test_the_baseline_is_read_on_a_log_axis_past_its_beaten_points():
    ours = exact((100 * 2**0.5, 0.78))
    assert gain_at_equal_bits(ours[0], ours, BASELINE)["gain"] == pytest.approx(0.78 / 0.75 - 1)
    saving = saving_at_equal_figure(ours[0], ours, BASELINE)
    assert (saving["baseline_bits"], saving["saving"]) == pytest.approx((100 * 2**0.8, 1 - 2**-0.3))


@pytest.mark.parametrize("points", [[(201, 0.81)], [(49, 0.59)], [(220, 0.85), (400, 0.9)]])
def test_no_curve_is_extended(points):
    for point in (ours := exact(*points)):
        assert gain_at_equal_bits(point, ours, BASELINE) is None
        assert saving_at_equal_figure(point, ours, BASELINE) is None


def test_a_curve_that_passes_the_baselines_end_is_read_there():
    ours, lone = exact((100, 0.75), (400, 0.95), (800, 0.99)), exact((200, 0.8))
    for baseline in BASELINE, lone:
        gain, saving = (find(ours[1], ours, baseline) for find in (gain_at_equal_bits, saving_at_equal_figure))
        assert (gain["bits"], gain["gain"]) == pytest.approx((200, 0.85 / 0.8 - 1))
        assert (saving["level"], saving["saving"]) == pytest.approx((0.8, 1 - 2**-0.5))
        assert gain_at_equal_bits(ours[2], ours, baseline) is None


def test_paired_intervals_hold_the_true_gain_and_saving():
    """The baseline gains 0.1 for each doubling of its bits, so 0.02 more is worth a factor of 2^0.2."""
    rng, held = np.random.default_rng(0), []
    for _ in range(100):
        series = np.array([[0.72], [0.6], [0.8]]) + rng.normal(0, 0.2, 60) + rng.normal(0, 0.03, (3, 60))
        point, *baseline = measured([100, 50, 200], series)
        gain, saving = (find(point, [point], baseline) for find in (gain_at_equal_bits, saving_at_equal_figure))
        truths = zip([gain["interval"], saving["interval"]], [0.02 / 0.7, 1 - 2**-0.2], strict=True)
        held.append([low < truth < high for (low, high), truth in truths])
        assert np.ptp(gain["interval"]) < 0.07  # unpaired, it would be 0.18
    assert (np.mean(held, axis=0) >= 0.87).all()  # 95% less 3.5 standard errors


def test_an_end_of_an_interval_beyond_the_curve_is_left_open():
    noise = np.random.default_rng(0).normal(0, 0.05, (3, 100))
    point, *baseline = measured([100, 50, 200], np.array([[0.799], [0.6], [0.8]]) + noise - noise.mean(1)[:, None])
    low, high = saving_at_equal_figure(point, [point], baseline)["interval"]
    assert 0.4 < low < 0.5 and high is None


def test_a_percentiles_interval_is_that_of_order_statistics_and_needs_enough_values():
    values = np.random.default_rng(0).uniform(size=(500, 4))
    low, high = stats.quantile_test(values.ravel(), p=0.05).confidence_interval(0.95)
    assert percentile(values, 5, seed=0).interval() == pytest.approx([low, high], abs=0.15 * (high - low))
    assert percentile(values[:20], 5, seed=0).interval() is None


def test_a_comparison_gives_each_layers_gain_over_a_named_curve_of_models():
    training, test = ml.generate(60, seed=1, **SMALL), ml.generate(40, seed=2, **SMALL)
    curve = [ml.train(training, codec="etype2", combination=number, ports="2x2") for number in (6, 1)]
    given = {"codecs": "dft", "budgets": [100, 400], "rank": [2, "auto"], "baseline": "mine", "jobs": 1}
    result = ml.compare(training, test=test, models={"mine": curve}, ports="2x2", **given)
    (near, far, free, _), (small, large, *_) = (codec["points"] for codec in result.codecs)
    share = np.log(near["payload_bits"] / small["payload_bits"]) / np.log(large["payload_bits"] / small["payload_bits"])
    assert 0 < share < 1
    for layer in 0, 1:
        theirs = (1 - share) * small["sgcs_layers"][layer] + share * large["sgcs_layers"][layer]
        found = near["equal_bits"][f"sgcs_layer_{layer + 1}"]
        assert found["gain"] == pytest.approx(near["sgcs_layers"][layer] / theirs - 1)
        assert found["interval"][0] < found["gain"] < found["interval"][1]
    assert far["equal_bits"]["sgcs"]["bits"] == large["payload_bits"]
    assert list(free["equal_bits"]) == ["se"] and "equal_bits" not in small
    gain = result.rows[0]["sgcs_layer_2_equal_bits_gain"]
    assert f"{gain:+.1%}" in repr(result) and f"{abs(100 * gain):.1f}\\%" in result.to_latex()


@pytest.mark.parametrize("study", [ml.compare, ml.network])
def test_a_baseline_that_is_not_in_the_study_is_refused(study):
    with pytest.raises(ml.SettingsError, match=r"'etype2' is not in this study.*from dft, type1"):
        study(codecs="dft,type1", baseline="etype2", jobs=1, **SMALL)
