"""Atlas at ranks above 1, with other subbands, and on channels unlike its training set."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import dft, polar

from common.codecs import FeedbackRate
from common.codecs.atlas import context, trellis
from common.codecs.atlas.directions import realign, score_and_aim, to_directions
from common.codecs.atlas.selection import sketch
from common.codecs.atlas.symbols import CLASSES, ESCAPE
from common.codecs.atlas.training.products import principal_rows, sharpen
from common.mimo.metrics import layer_similarity, subband_layers
from tests.common.test_atlas import ends, ends_of, gaussian, learned, multipath, nmse, train
from tests.shared import shared

SHAPE = (3, 12, 6)


@shared
def layered():
    return train(multipath(400, 0, SHAPE), target="precoder")


def directions(pair, channel, rate):
    encoder, decoder = pair
    sent = encoder.step(channel, rate, None)
    got = decoder.step(sent.payload + b"\0", channel.shape, rate, None)
    assert sent.bits == got.bits == rate.budget
    assert np.array_equal(sent.conveyed.rows, got.conveyed.rows)
    return got.conveyed.rows


def sgcs(pair, channels, rate, rows=4):
    decoded = np.array([directions(pair, channel, rate) for channel in channels])
    return layer_similarity(subband_layers(channels, rate.rank, rows)[0], decoded).mean(axis=0)


@pytest.mark.parametrize("scale", [1, 40])
def test_the_aim_follows_the_slope_of_the_decoded_score(scale):
    true = scale * subband_layers(multipath(1, 5, SHAPE)[0], 3)[0]
    rng = np.random.default_rng(0)
    noise, nudge = rng.standard_normal((2, *true.shape)) + 1j * rng.standard_normal((2, *true.shape))
    estimate = 0.8 * true + 0.05 * scale * noise

    def literal(rows):
        decoded = np.array([polar(subband)[0] for subband in rows.swapaxes(0, 1)]).swapaxes(0, 1)
        return np.sum(np.abs(np.sum(true.conj() * decoded, axis=-1)) ** 2) / scale**2

    score, aim = score_and_aim(true, estimate)
    slope = (2 * aim - realign(true, estimate) - estimate) / scale**2
    rise = (literal(estimate + 1e-5 * nudge) - literal(estimate - 1e-5 * nudge)) / 2e-5
    assert score == pytest.approx(literal(estimate), rel=1e-5)
    assert 2 * np.vdot(slope, nudge).real == pytest.approx(rise, rel=1e-3)


def test_layers_coded_together_beat_layers_coded_alone():
    pair, channels = ends_of(layered()), multipath(40, 1, SHAPE)
    true = subband_layers(channels, 3)[0]
    alone = [sgcs(pair, true[:, [layer]].repeat(4, axis=2), FeedbackRate(budget=40))[0] for layer in range(3)]
    assert 1 - sgcs(pair, channels, FeedbackRate(budget=120, rank=3)).mean() < 0.8 * (1 - np.mean(alone))


@pytest.mark.parametrize("rank", [1, 2, 3, 4])
@pytest.mark.parametrize("model", [layered, lambda: learned("precoder")])
def test_every_layer_converges_even_beyond_the_rank_of_the_training_set(model, rank):
    channels = multipath(6, 1, (4, 12, 6)) + 0.1 * gaussian(np.random.default_rng(0), 6, 4, 12, 6)
    assert sgcs(ends_of(model()), channels, FeedbackRate(budget=300 * rank, rank=rank)).min() > 0.995


@given(st.binary(min_size=4, max_size=40), st.integers(1, 4))
def test_any_payload_gives_orthonormal_layers(payload, rank):
    for bits in payload, bytes(len(payload)):
        rows = (
            ends("precoder")[1]
            .step(bits, (4, 12, 6), FeedbackRate(budget=8 * len(bits), rank=rank), None)
            .conveyed.rows
        )
        assert np.allclose(np.einsum("lst,mst->slm", rows, rows.conj()), np.eye(rank))


def test_a_layer_that_the_channel_lacks_does_not_spoil_the_others():
    channels = multipath(5, 1)[:, :, ::4].repeat(4, axis=2).repeat(2, axis=1)
    assert sgcs(ends_of(layered()), channels, FeedbackRate(budget=400, rank=2))[0] > 0.99


def test_layers_are_made_orthonormal_by_the_polar_decomposition():
    estimate = 100 * gaussian(np.random.default_rng(0), 3, 2, 6)
    for subband in range(2):
        assert np.allclose(to_directions(estimate).rows[:, subband], polar(estimate[:, subband])[0], atol=1e-4)


@pytest.mark.parametrize(("rows", "subbands"), [(1, 12), (5, 3), (40, 1)])
def test_subbands_have_the_rows_that_training_was_given(rows, subbands):
    pair, channels = (
        ends_of(train(multipath(20, 0, SHAPE), target="precoder", subband_rows=rows)),
        multipath(5, 1, SHAPE),
    )
    assert directions(pair, channels[0], FeedbackRate(budget=64, rank=2)).shape == (2, subbands, 6)
    assert sgcs(pair, channels, FeedbackRate(budget=1500, rank=2), rows).min() > 0.99


def test_general_charts_carry_a_model_through_channels_unlike_its_own():
    away = multipath(40, 1)
    # The learned charts alone, which suit a random subspace, give -5 dB.
    assert nmse(ends("correlated"), away, 200) < -18


def test_sharpening_finds_beams_that_principal_components_leave_mixed():
    rng, beams = np.random.default_rng(0), dft(4, "sqrtn")
    lines = gaussian(rng, 200, 8, 1) * beams[np.arange(200) % 4, None] + 0.05 * gaussian(rng, 200, 8, 4)
    lines /= np.linalg.norm(lines, axis=-1, keepdims=True)
    flat = lines.reshape(-1, 4)
    components = principal_rows(flat.T @ flat.conj())[1].astype(np.complex64)
    sharp = sharpen(components, *sketch(lines.astype(np.complex64), 4, 0.1))
    assert np.allclose(sharp @ sharp.conj().T, np.eye(4), atol=1e-5)
    assert np.abs(components @ beams.T).max(axis=1).min() < 0.95 < 0.995 < np.abs(sharp @ beams.T).max(axis=1).min()


def test_a_scan_starts_with_each_layers_strongest_and_carries_its_hints():
    priors = np.random.default_rng(0).integers(-9, 9, (3, 4, 5)).astype(np.int32) - [[[0]], [[20]], [[5]]]
    scan = context.scan_by_prior(priors.astype(np.int32), 7 * priors[None].astype(np.int32), 1000)
    assert sorted(map(tuple, scan[:, :3].tolist())) == list(np.ndindex(3, 4, 5))
    assert scan[:3, context.PRIOR].tolist() == priors.max(axis=(1, 2)).tolist()
    assert (np.diff(scan[3:, context.PRIOR]) <= 0).all()
    assert np.array_equal(scan[:, context.HINTS], 7 * priors[tuple(scan[:, :3].T)])


def test_the_larger_trellis_has_the_granular_gain_of_32_states():
    values, states = np.random.default_rng(0).uniform(-60, 60, 40_000), trellis.MANY_STATES
    tables = np.zeros((CLASSES, 2, ESCAPE + 1)), np.zeros((CLASSES, trellis.CENTROIDS + 1))
    indices = trellis.quantize(values, np.zeros(len(values), np.int64), *tables, 0.0, states)
    error = np.mean((np.abs(values) - trellis.points(indices, states)) ** 2)
    assert 1.2 < 10 * np.log10(2**2 / 12 / error) < 1.53
