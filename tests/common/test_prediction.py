"""The predictor against closed forms, a literal least-squares fit and holding."""

import pickle

import numpy as np
import pytest

from common.channel import ChannelConfig, Track, add_estimation_noise, add_random_phase
from common.core.errors import DataError, SettingsError
from common.mimo.metrics import nmse_db
from common.mimo.metrics import squared_cosine_similarity as sgcs
from common.prediction import METHODS, Predictor, autoregression, phases
from tests.common.test_channel import distance, seeded
from tests.helpers import outside_file
from ue_client import TrackSource

STEP_S = 5e-3


def urban(speed_kmh):
    return ChannelConfig(preset="urban", rx=2, speed_kmh=speed_kmh, indoor_share=0)


def track(speed_kmh, seed, times=32):
    return Track(urban(speed_kmh), seeded(seed)).at(np.arange(times) * STEP_S)


def run(estimates, method="adaptive", steps=1):
    """What is predicted after each estimate, and whether that was by holding."""
    predictor, predicted, held = Predictor(method), [], []
    for estimate in estimates:
        predictor.observe(estimate)
        predicted.append(predictor.predict(steps))
        held.append(predictor.holding)
    return np.array(predicted), np.array(held)


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)).astype(np.complex64)


def test_the_fit_is_literal_least_squares():
    rng, order = seeded(), 3
    window, turns = gaussian(rng, 11, 4, 9), np.exp(2j * np.pi * rng.random(11))
    turned = window * turns[:, None, None]
    both_ways = np.concatenate([turned, turned[::-1].conj()], axis=2)
    past = np.hstack([np.vstack(both_ways[t - order : t]) for t in range(order, 11)])
    expected = np.linalg.lstsq(past.T, np.hstack(both_ways[order:]).T)[0].T
    assert distance(autoregression.fit(autoregression.lag_products(window, order), turns), expected) < 1e-3


@pytest.mark.parametrize("method", ["adaptive", "ar"])
@pytest.mark.parametrize("shape", [(1, 1, 4), (1, 30, 3), (2, 52, 32), (1, 131, 8)])
def test_three_rays_are_continued_to_whole_and_fractional_steps(method, shape):
    rx, subcarriers, tx = shape
    rays = (
        gaussian(seeded(), 3, rx, 1, tx) * np.exp(np.outer([0.1j, 0.5j, 2j], np.arange(subcarriers)))[:, None, :, None]
    )

    def at(time):
        return np.tensordot(np.exp(2j * np.pi * np.multiply.outer(time, [-0.15, 0.02, 0.2])), rays, 1)

    predictor = Predictor(method)
    for estimate in at(np.arange(20)):
        predictor.observe(estimate)
    for steps in 0, 0.4, 1, 1.2, 3.5:
        assert distance(predictor.predict(steps), at(19 + steps)) < 0.02


@pytest.mark.parametrize("random_phase", [False, True])
@pytest.mark.parametrize(("speed_kmh", "gain"), [(3, 0.02), (30, 0.3), (60, 0.25), (120, 0.08)])
def test_prediction_beats_holding_on_urban_tracks(speed_kmh, gain, random_phase):
    rng, scores = seeded(), []
    for seed in range(5):
        true = track(speed_kmh, seed)
        estimates = add_estimation_noise(true, 20, rng)[:-1]
        predicted, _ = run(add_random_phase(estimates, rng) if random_phase else estimates)
        scores.append([sgcs(true[1:], predicted), sgcs(true[1:], estimates)])
    ours, held = np.mean(scores, axis=0)
    assert ours[-10:].mean() > held[-10:].mean() + gain
    assert ours[:10].mean() > held[:10].mean() - 0.01


def test_refining_finds_common_phases_up_to_a_steady_turn():
    rng = seeded()
    rays = np.exp(2j * np.pi * np.outer(np.arange(24), [-0.25, 0.05, 0.25]))
    errors = np.exp(0.5j * rng.standard_normal(24))
    window = np.tensordot(rays * errors[:, None], gaussian(rng, 3, 4, 16), 1) + 0.1 * gaussian(rng, 24, 4, 16)
    window, found = window.astype(np.complex64), np.ones(24, np.complex64)
    for _ in range(4):
        found = phases.refine(found, window, autoregression.lag_products(window, 6))
    before, after = (np.angle(left[1:] / left[:-1]).std() for left in (errors, errors * found))
    assert after < before / 4


def test_a_slow_channel_is_denoised():
    true = track(3, 0)
    predicted, _ = run(add_estimation_noise(true, 20, seeded()))
    assert nmse_db(true[20:], predicted[19:-1]) < -26


@pytest.mark.parametrize("change", ["place", "speed"])
def test_it_holds_at_the_start_and_after_a_change_and_then_learns_again(change):
    before = TrackSource(urban(30), 1, slot_s=STEP_S)
    after = TrackSource(urban(30), 2, slot_s=STEP_S) if change == "place" else before.changed(19, urban(1))
    true = np.array([(before if time < 20 else after).at(time) for time in range(30)])
    estimates = add_estimation_noise(true, 20, seeded())
    predicted, held = run(estimates)
    assert held[[0, 1, 2, 20, 21, 22]].all()
    assert not held[[10, 19, 29]].any()
    np.testing.assert_array_equal(predicted[held], estimates[held])


def test_it_holds_on_measured_wifi_where_a_plain_autoregression_does_harm():
    packets = np.load(outside_file("measured/intel5300.test.npy"))[:200, None]
    adaptive, plain, held = (sgcs(packets[1:], run(packets[:-1], method)[0]).mean() for method in METHODS)
    assert adaptive > held - 0.001 > plain


@pytest.mark.parametrize(("scale", "dtype"), [(1e-30, np.complex64), (1e30, np.complex64), (1e-200, np.complex128)])
def test_any_scale_gives_the_same_prediction(scale, dtype):
    estimates = add_estimation_noise(track(30, 0, 14), 20, seeded())
    predicted, _ = run(estimates.astype(dtype) * scale)
    assert predicted.dtype == dtype
    assert distance(predicted.astype(complex) / scale, run(estimates)[0]) < 1e-2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", METHODS)
def test_zeros_a_new_shape_and_a_frozen_channel_are_survived(method):
    moving, predictor = track(30, 0, 8), Predictor(method)
    sparse = np.zeros((1, 20, 4), np.complex64)
    sparse[0, 3, 1] = 1
    for estimate in [*moving, 0 * moving[0], *moving, *[sparse] * 30]:
        predictor.observe(estimate)
        predicted = predictor.predict(1.5)
        assert (predicted.shape, predicted.any()) == (estimate.shape, estimate.any())
    np.testing.assert_allclose(predicted, sparse, atol=1e-3)


def test_memory_is_bounded_and_neither_asking_nor_the_caller_s_arrays_change_it():
    estimates, predictor, sizes = track(30, 0, 60), Predictor(), []
    for estimate in estimates.copy():
        predictor.observe(estimate)
        estimate[:] = 0
        predictor.predict(2.5)[:] = 0
        sizes.append(len(pickle.dumps(predictor)))
    assert sizes[-1] <= sizes[39] + 100 < 45 * estimates[0].nbytes
    np.testing.assert_array_equal(predictor.predict(1), run(estimates)[0][-1])
    np.testing.assert_array_equal(predictor.predict(33), estimates[-1])


def test_bad_input_is_refused():
    with pytest.raises(SettingsError, match="adaptive, ar, hold"):
        Predictor("kalman")
    predictor = Predictor()
    with pytest.raises(DataError, match="observe an estimate first"):
        predictor.predict(1)
    with pytest.raises(DataError, match="shape"):
        predictor.observe(np.ones((4, 4)))
    with pytest.raises(DataError, match="NaN"):
        predictor.observe(np.full((1, 4, 4), np.nan))
    for steps in -1, np.nan, np.inf:
        with pytest.raises(SettingsError, match="steps"):
            predictor.predict(steps)
