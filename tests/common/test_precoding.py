import numpy as np
import pytest
from common.cell.scheduling import select_group

from common import SettingsError, sinr, zero_forcing
from common.mimo.precoding import precoders, spectral_efficiency


def gaussian(*shape, seed=0):
    rng = np.random.default_rng(seed)
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


@pytest.mark.parametrize("regularization", [0, 0.4])
def test_precoder_and_sinr_equal_the_textbook_forms(regularization):
    known, true = gaussian(3, 1, 5, 6) * np.array([1, 0.1, 3])[:, None, None, None], gaussian(3, 1, 5, 6, seed=1)
    precoder = zero_forcing(list(known), regularization=regularization)
    ratios = sinr(list(true), precoder, [10])[0]
    for s in range(5):
        h = known[:, 0, s]
        p = h.conj().T @ np.linalg.inv(h @ h.conj().T + regularization * np.eye(3))
        p /= np.linalg.norm(p, axis=0) * np.sqrt(3)
        np.testing.assert_allclose(precoder[s], p, atol=1e-10)
        power = abs(true[:, 0, s] @ p) ** 2
        np.testing.assert_allclose(ratios[:, s], np.diag(power) / (power.sum(axis=1) - np.diag(power) + 0.1))


def test_rayleigh_fading_gives_the_closed_form_array_gain():
    ues = list(gaussian(4, 1, 4000, 8))
    assert sinr(ues, zero_forcing(ues), [10]).mean() == pytest.approx(10 * (8 - 4 + 1) / 4, rel=0.02)


def test_several_receive_antennas():
    one, two = gaussian(3, 1, 6), gaussian(2, 1, 6, seed=1)
    assert sinr([one], zero_forcing([one]), [0]).item() == pytest.approx(np.linalg.norm(one[:, 0], 2) ** 2)
    precoder = zero_forcing([one, two])
    own, other = (one[:, 0] @ precoder[0]).T
    expected = own.conj() @ np.linalg.inv(np.outer(other, other.conj()) + np.eye(3)) @ own
    assert sinr([one, two], precoder, [0])[0, 0, 0] == pytest.approx(expected.real)


@pytest.mark.parametrize("regularized", [False, True])
def test_identical_and_zero_channels_have_a_defined_result(regularized):
    h = gaussian(1, 4, 8)
    ues = [h, h, 0 * h]
    se = spectral_efficiency(ues, precoders(ues, [0, 100], regularized=regularized), [0, 100])
    np.testing.assert_allclose(se[1], [1, 1, 0], atol=1e-3)  # the twins share a beam, at an SINR of 1


def test_a_weak_ue_is_still_protected():
    strong, weak = gaussian(1, 4, 8), 1e-12 * gaussian(1, 4, 8, seed=1)
    assert np.abs(np.einsum("st,st->s", weak[0], zero_forcing([strong, weak])[..., 0])).max() < 1e-24


def test_more_ues_than_antennas_are_refused():
    with pytest.raises(SettingsError, match="at most 2 UEs"):
        zero_forcing(list(gaussian(3, 1, 1, 2)))


def test_the_scheduler_avoids_overlap_and_favours_the_starved():
    east, north = np.eye(2)[:, None, None, :].astype(complex)
    ues = [2 * east, east + 0.1 * north, north]
    assert select_group(ues, [1, 1, 1], size=3, snr_db=10) == [0, 2]
    assert select_group(ues, [5, 1, 1], size=3, snr_db=10) == [1, 2]
    assert select_group(ues, [5, 5, 1], size=1, snr_db=10) == [2]
