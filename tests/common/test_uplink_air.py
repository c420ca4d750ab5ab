"""The uplink's SINR, its power control, and the grants that a BS makes from its measurements."""

import numpy as np
import pytest
from scipy.stats import ks_2samp

from common.air.uplink import PILOTS, Sender, beam_powers, receive
from common.cell.uplink import BLOCK_ELEMENTS, MeasuredUplink, ReportSize
from common.channel.config import Panel
from common.link.power_control import PowerControl, thinning_db


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def literal_sinr_db(signal, interferers, rng):
    """With whole matrices, a pilot at a time, and each interferer's own vector."""
    q, noise = np.diag(signal), np.diag(1 + interferers.sum(axis=0))
    h = np.sqrt(signal) * gaussian(rng, len(signal))
    pilots = h + gaussian(rng, PILOTS, len(h)) @ np.sqrt(noise)
    wiener = q @ np.linalg.inv(q + noise / PILOTS)
    estimate, error = wiener @ pilots.mean(axis=0), q - wiener @ q
    w = np.linalg.solve(noise + error, estimate)
    g = np.sqrt(interferers) * gaussian(rng, *interferers.shape)
    disturbance = np.eye(len(h)) + error + g.T @ g.conj()
    return 10 * np.log10(abs(w.conj() @ estimate) ** 2 / (w.conj() @ disturbance @ w).real)


@pytest.mark.parametrize("level", [0.05, 30])
def test_the_sinr_is_distributed_as_that_of_a_literal_receiver(level):
    rng = np.random.default_rng(0)
    powers = rng.exponential(size=(4, 3, 8)) ** 2  # [UE, cell, beam]
    powers[0] *= 2 * level
    senders = [Sender(0, powers[0], 0.3827, [seed]) for seed in range(1500)]
    others = [Sender(cell, powers[1 + cell], 0, [cell]) for cell in range(3)]
    ours, measured = receive(senders, [10 * np.log10(2)] * len(senders), others)
    literal = [literal_sinr_db(powers[0, 0] / 2, powers[2:, 0], rng) for _ in senders]
    assert ks_2samp(ours, literal).pvalue > 0.001
    assert np.std(measured - ours) == pytest.approx(10 / np.log(10) / np.sqrt(PILOTS - 0.5), rel=0.1)


def test_a_plane_wave_lies_in_one_beam_of_each_slant():
    wave = np.exp(2j * np.pi * (np.arange(4)[:, None] / 4 + np.arange(2) / 2))
    powers = beam_powers(np.array([3.0, 5.0]), {0: np.tile(wave.ravel(), (2, 6, 2))}, Panel(2, 4, 2))
    np.testing.assert_allclose(np.sort(powers[0]), [0] * 14 + [24, 24], atol=1e-9)
    np.testing.assert_allclose(powers[1], 5)


@pytest.mark.parametrize(("path_loss_db", "blocks", "mu"), [(90, 1, 0), (110, 4, 1), (115, 8, 0), (140, 3, 1)])
def test_the_power_is_that_of_ts_38_213(path_loss_db, blocks, mu):
    control = PowerControl()
    headroom_db = control.headroom_db(path_loss_db, 180 * 2**mu)
    ours = control.one_block_dbm(headroom_db) - thinning_db(headroom_db, blocks) + 10 * np.log10(blocks)
    assert ours == pytest.approx(min(23, -86 + 10 * np.log10(2**mu * blocks) + 0.9 * path_loss_db))


@pytest.mark.parametrize("target", [0.01, 0.1])
def test_grants_from_past_measurements_lose_no_more_than_the_target(target):
    known, size, losses = MeasuredUplink(20, 5000, target), ReportSize(30, 120), []
    for sinr_db in np.random.default_rng(1).normal(15, 4, 3000):
        losses += [known.grant(size).loss(sinr_db)] if known.count else []
        known.measure(sinr_db, 1)
    assert target / 10 < np.mean(losses) < target


def test_a_ue_without_power_to_spare_is_not_spread_thin():
    short, rich = (MeasuredUplink(headroom_db, 5000) for headroom_db in (-5, 20))
    for known in short, rich:
        known.measure(0, 1)
    assert short.grant(ReportSize(30, 110)).elements <= 2 * BLOCK_ELEMENTS < rich.grant(ReportSize(30, 110)).elements
