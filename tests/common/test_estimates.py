"""Estimates that cost what they cost: the channel from the CSI-RS, and the receiver from the DM-RS."""

import numpy as np
import pytest

import mlcf_link as ml
from common.air.dmrs import estimated_irc_sinr
from common.air.receiver import ESTIMATION_GAIN, Air, Receiver
from common.channel.network import StoredUe
from common.feedback.estimator import learned_wiener
from common.mimo.precoding import irc_sinr


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


@pytest.mark.parametrize("step", [1, 2, 4, 8])
@pytest.mark.parametrize("snr_db", [-5, 15])
def test_the_learned_filter_comes_near_the_one_that_is_told_the_delays(step, snr_db):
    """Learning 2 n powers from 256 columns should cost little, and nothing linear can beat Wiener's error."""
    rng, rows = np.random.default_rng(0), np.arange(51 % step // 2, 52, step)
    turns = np.linspace(0, 0.08, 30)
    powers = np.exp(-turns / 0.025)
    paths = np.exp(-2j * np.pi * np.outer(np.arange(52), turns)) * np.sqrt(powers / powers.sum() * 10 ** (snr_db / 10))
    channel = paths @ gaussian(rng, 4, 30, 64)
    pilots = channel[:, rows] + gaussian(rng, 4, len(rows), 64)
    covariance = paths @ paths.conj().T
    told = covariance[:, rows] @ np.linalg.inv(covariance[np.ix_(rows, rows)] + np.eye(len(rows))) @ pilots
    best, ours = (np.mean(abs(each - channel) ** 2) for each in (told, learned_wiener(pilots, rows, 52)))
    assert -0.1 < 10 * np.log10(ours / best) < 1.5


def test_pilots_carry_all_the_noise_and_a_given_estimate_an_eighth():
    channels = np.ones((1, 2, 52, 64), complex)
    receiver = Receiver(Air(1, (2, 52, 64), 4, 1), StoredUe(channels), 1, 1e-3, [0])
    receiver.move(0)
    pilots, noise = receiver.pilots(np.arange(1, 52, 4))
    assert (pilots.shape, noise) == ((2, 13, 64), 1)
    assert np.var(pilots) == pytest.approx(1, rel=4 / np.sqrt(pilots.size))
    first, second = receiver.estimate() - 1, receiver.estimate() - 1
    assert np.var(first) == pytest.approx(1 / ESTIMATION_GAIN, rel=4 / np.sqrt(first.size))
    assert abs(np.vdot(first, second)) < 4 / np.sqrt(first.size) * np.vdot(first, first).real


def test_the_realistic_receiver_loses_what_theory_says_of_its_two_estimates():
    """Reed, Mallett and Brennan: N samples of the covariance leave (N + 2 - rx) / (N + 1) of the SINR.

    The channel's error has the covariance of the noise over 24, and so adds 1/24 to it.
    """
    rng, rows = np.random.default_rng(0), 8000
    received, other = np.tile(30 * gaussian(rng, 1, 4, 1), (rows, 1, 1)), 10 * gaussian(rng, 4, 2)
    interference = np.tile(other @ other.conj().T, (rows // 4, 1, 1))
    exact, estimated = (
        irc_sinr(received, range(1), interference, 4),
        estimated_irc_sinr(received, range(1), interference, rng),
    )
    assert np.mean(estimated / exact) == pytest.approx(46 / 49 / (1 + 1 / 24), abs=0.01)


def test_the_realistic_receiver_never_beats_the_exact_one():
    rng = np.random.default_rng(1)
    received, other = gaussian(rng, 50, 4, 7) * np.logspace(-2, 2, 50)[:, None, None], gaussian(rng, 13, 4, 3)
    arguments = received, range(2, 4), other @ other.conj().mT
    assert (estimated_irc_sinr(*arguments, rng) <= irc_sinr(*arguments, 4)).all()


@pytest.mark.filterwarnings("ignore::mlcf_link.MlcfWarning")
def test_a_network_pays_for_its_pilots_and_takes_a_users_estimator():
    seen = []

    def nearest(pilots, rows):
        seen.append(rows.tolist())
        return pilots[:, abs(np.arange(16)[:, None] - rows).argmin(axis=1)]

    small = {"antennas": 16, "rx": 2, "subcarriers": 16, "ues_per_cell": 2, "slots": 20, "warm_up": 20, "period": 1}
    small |= {"delay": 0, "drops": 1, "jobs": 1, "power": 10, "max_layers": 4}
    schemes = {"ours": "ideal", "nearest": ml.Scheme("ideal", estimator=nearest)}
    ours, theirs = ml.network(schemes=schemes, pilot_density="1/4", **small).results
    assert ours["overhead"] == pytest.approx((24 + 12 + 16 / 4 + 4) / 168)
    assert ours["shannon_se"] > theirs["shannon_se"] and seen[0] == [1, 5, 9, 13]
    [realistic] = ml.network(codecs="ideal", pilot_density=0.25, receiver="realistic", **small).results
    assert realistic["shannon_se"] < ours["shannon_se"]
    with pytest.raises(ml.SettingsError, match="1, 1/2, 1/4 or 1/8"):
        ml.network(pilot_density=0.3)
    with pytest.raises(ml.MlcfError, match="the estimator <lambda> must return the shape"):
        ml.network(
            schemes={"own": ml.Scheme("ideal", estimator=lambda pilots, rows: pilots)}, pilot_density=0.5, **small
        )
