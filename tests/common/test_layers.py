"""Layers through precoding, scheduling and the slot, against literal forms and closed forms."""

import numpy as np
import pytest
from common.cell.scheduling import select_layers, updated_averages
from common.cell.slot import Transmission, schedule

from common import Directions, FeedbackRate, SettingsError, eigen_directions, evaluate, sinr, zero_forcing
from common.feedback.decoded import Decoded, DecodedDirections
from common.mimo.metrics import layer_similarity, rms
from common.mimo.precoding import precoders, spectral_efficiency
from tests.servers import channels, small_model


def gaussian(*shape, seed=0):
    rng = np.random.default_rng(seed)
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def literal_rates(known, true, ranks, snr, regularized):
    """Subcarrier by subcarrier, with a full SVD and explicit inverses."""
    rates, subcarriers, total = np.zeros(len(true)), true[0].shape[1], sum(ranks)
    for s in range(subcarriers):
        svds = [np.linalg.svd(h[:, s]) for h in known]
        h = np.concatenate([svd.S[:r, None] * svd.Vh[:r] for svd, r in zip(svds, ranks, strict=True)])
        p = h.conj().T @ np.linalg.inv(h @ h.conj().T + regularized * total / snr * np.eye(total))
        p /= np.linalg.norm(p, axis=0) * np.sqrt(total)
        for layer, ue in enumerate(np.repeat(range(len(true)), ranks)):
            g = true[ue][:, s] @ p
            others = np.delete(g, layer, axis=1)
            covariance = others @ others.conj().T + np.eye(len(g)) / snr
            rates[ue] += np.log2(1 + (g[:, layer].conj() @ np.linalg.inv(covariance) @ g[:, layer]).real) / subcarriers
    return rates


@pytest.mark.parametrize("regularized", [False, True])
@pytest.mark.parametrize("ranks", [[1, 1, 1], [2, 4, 1], [1, 3, 1]])
def test_rates_of_several_ues_equal_a_literal_oracle(ranks, regularized):
    true = [gain * gaussian(rx, 5, 12, seed=rx) for rx, gain in ((2, 1), (4, 0.2), (1, 3))]
    known = [h + 0.3 * gaussian(*h.shape, seed=9) for h in true]
    decoded = [Decoded(h, 0, rank=rank) for h, rank in zip(known, ranks, strict=True)]
    sent = Transmission(decoded, rank_snr_db=0, regularized=regularized)
    figures = sent.score(true, [-5, 20]) | {"predicted": sent.predict([-5, 20])}
    cases = {"achieved": (known, true), "perfect": (true, true), "predicted": (known, known)}
    for name, pair in cases.items():
        expected = [literal_rates(*pair, ranks, 10 ** (snr / 10), regularized) for snr in (-5, 20)]
        np.testing.assert_allclose(figures[name], expected, rtol=1e-9)


@pytest.mark.parametrize("rank", [1, 2, 3, 4])
def test_one_ue_gets_the_equal_power_rate_of_its_strongest_singular_values(rank):
    h = gaussian(4, 6, 8)
    singular = np.linalg.svd(h.swapaxes(0, 1), compute_uv=False)[:, :rank]
    rate = spectral_efficiency([h], precoders([h], 13, ranks=[rank]), 13, [rank]).item()
    assert rate == pytest.approx(np.log2(1 + 10**1.3 / rank * singular**2).sum(axis=1).mean())


def test_a_layer_that_the_channel_lacks_gets_no_beam():
    h = gaussian(2, 1, 1) * gaussian(1, 3, 8, seed=1)
    ratios = sinr([h], zero_forcing([h], ranks=[2]), 0, [2])[0]
    np.testing.assert_allclose(ratios, [np.sum(abs(h) ** 2, axis=(0, 2)) / 2, [0, 0, 0]])


def test_rank_loss_on_one_subcarrier_leaves_the_others_exact():
    ues = list(gaussian(3, 1, 4, 6))
    ues[1][0, 2] = 2j * ues[0][0, 2]
    beams = zero_forcing(ues)
    for s in range(4):
        h = np.array([ue[0, s] / np.linalg.norm(ue[0, s]) for ue in ues])
        p = np.linalg.pinv(h, rtol=1e-6)
        np.testing.assert_allclose(beams[s], p / np.linalg.norm(p, axis=0) / np.sqrt(3), atol=1e-9)


@pytest.mark.parametrize("rows", [1, 4, 5])
def test_layers_are_the_eigenvectors_of_each_subband(rows):
    h = 1e-7 * gaussian(3, 10, 6)
    directions = eigen_directions(h, 3, rows)
    for subband, start in enumerate(range(0, 10, rows)):
        svd = np.linalg.svd(h[:, start : start + rows].reshape(-1, 6) / rms(h))
        np.testing.assert_allclose(abs(np.vecdot(directions.rows[:, subband], svd.Vh[:3])), 1)
        np.testing.assert_allclose(directions.gains[:, subband], svd.S[:3])


def test_directions_made_into_a_channel_keep_their_layers():
    directions = eigen_directions(gaussian(4, 8, 6), 3)
    channel = directions.as_channel((4, 8, 6), 4)
    assert rms(channel) == pytest.approx(1)
    np.testing.assert_allclose(layer_similarity(directions.rows, eigen_directions(channel, 3).rows), 1)


def test_each_layer_is_scored_against_its_own_eigenvector():
    h = gaussian(2, 8, 6)
    rows = eigen_directions(h, 2).rows
    swapped, half = rows[::-1], np.array([rows[0], (rows[0] + rows[1]) / np.sqrt(2)])
    for given, expected in (rows, [1, 1]), (swapped, [0, 0]), (half, [1, 0.5]):
        scores = DecodedDirections(Directions(given), h.shape, 0, subband_rows=4).score(h)
        np.testing.assert_allclose(scores.sgcs_layers, expected, atol=1e-12)
        assert (scores.error, scores.rho) == (None, None)


def literal_schedule(layers, averages, size, snr):
    residual, group = [rows.copy() for rows in layers], []
    beams = min(size * np.mean([len(rows) for rows in layers]), layers[0].shape[2])
    while len(group) < size:
        used = sum(len(layers[ue]) for ue in group)
        merits = {
            ue: np.log2(1 + snr / beams * np.sum(abs(rows) ** 2, axis=2)).mean(axis=1).sum() / averages[ue]
            for ue, rows in enumerate(residual)
            if ue not in group
            and np.sum(abs(rows) ** 2) > 0.7 * np.sum(abs(layers[ue]) ** 2)
            and used + len(rows) <= rows.shape[2]
        }
        if not merits:
            break
        group.append(max(merits, key=merits.get))
        for s in range(layers[0].shape[1]):
            chosen = np.concatenate([layers[ue][:, s] for ue in group])
            for rows, whole in zip(residual, layers, strict=True):
                rows[:, s] = whole[:, s] - whole[:, s] @ np.linalg.pinv(chosen) @ chosen
    return sorted(group)


@pytest.mark.parametrize("seed", range(6))
def test_the_scheduler_equals_its_literal_form(seed):
    rng = np.random.default_rng(seed)
    layers = [
        rng.uniform(0.3, 2) * gaussian(rng.integers(1, 1 + seed % 3 + 1), 3, 24, seed=100 * seed + ue)
        for ue in range(14)
    ]
    averages = rng.uniform(0.5, 2, 14)
    assert select_layers(layers, averages, size=6, snr_db=7) == literal_schedule(layers, averages, 6, 10**0.7)


def test_averages_move_a_fiftieth_of_the_way():
    assert updated_averages({"a": 5, "gone": 1}, "ab", {"b": 10}) == pytest.approx({"a": 4.9, "b": 0.2})


def test_the_bs_gives_more_layers_where_they_pay():
    rich, poor = gaussian(4, 4, 16), gaussian(4, 1, 1) * gaussian(1, 4, 16, seed=1)
    known = [Decoded(h, 0, rank="auto") for h in (rich, poor)]
    assert schedule(known, [1, 1], size=2, snr_db=10) == [0, 1]
    assert Transmission(known, rank_snr_db=-25).ranks == [1, 1]
    assert Transmission(known, rank_snr_db=30).ranks == [4, 1]


def test_a_rank_above_the_antennas_is_refused():
    with pytest.raises(SettingsError, match="rank 2 needs 2 antennas at the UE, but the CSI has 1"):
        evaluate(small_model(), channels(3, 5), FeedbackRate(rank=2))
