"""Coding many reports at once gives what coding each alone gives."""

import numpy as np
import pytest

from common import ChannelConfig, DataError, FeedbackRate, ReportError, TrainOptions, draw_drops, train
from common.feedback.reporter import Reporter
from common.mimo.eigen import layers_computed_once, strongest_layers
from common.mimo.rank_choice import ExpectedDownlink
from tests.codebooks import configured

CHANNELS = draw_drops(ChannelConfig(preset="urban", antennas=8, subcarriers=12, rx=2), 90, np.random.default_rng(0))
CASES = {
    "pca": ({}, FeedbackRate(3)),
    "dft": ({}, FeedbackRate(budget=100, rank="auto")),
    "type1": ({"ports": "2x2"}, FeedbackRate(rank="auto")),
    "etype2": ({"ports": "2x2"}, FeedbackRate(rank=2, cqi="subband")),
    "atlas": ({"target": "precoder"}, FeedbackRate(budget=99, rank=2)),
}


@pytest.mark.parametrize("codec", CASES)
def test_a_report_does_not_depend_on_its_batch(codec):
    options, rate = CASES[codec]
    model, test = train(CHANNELS[:80], TrainOptions(codec=codec, **options), baselines=False), CHANNELS[80:]
    alone = [model.encode(channel, rate, slot=slot) for slot, channel in enumerate(test)]
    assert model.encoder.encode_batch(test, rate) == alone
    assert model.encoder.encode_batch(test[7:], rate, slots=range(7, 10)) == alone[7:]
    for together, report in zip(model.decode_batch(alone), alone, strict=True):
        known = model.decode(report)
        assert together.payload_bits == known.payload_bits and np.array_equal(together.channel, known.channel)


def test_one_bad_member_of_a_batch_is_refused_as_it_is_alone():
    model, other = (train(CHANNELS, TrainOptions(codec="pca", seed=seed), baselines=False) for seed in (0, 1))
    with pytest.raises(DataError, match="NaN"):
        model.encoder.encode_batch([CHANNELS[0], np.nan * CHANNELS[1]])
    with pytest.raises(ReportError, match="made with model"):
        model.decode_batch([model.encode(CHANNELS[0]), other.encode(CHANNELS[0])])


def test_layers_are_reused_only_for_the_very_same_snapshot():
    first = CHANNELS[0].astype(complex)
    alike = np.concatenate([first[:1], CHANNELS[1, 1:]])
    expected = [strongest_layers(channel, 2, 4)[0] for channel in (first, alike)]
    with layers_computed_once():
        strongest_layers(first[None], 2, 4)[0][:] = 0
        for channel, rows in zip((first, alike), expected, strict=True):
            assert np.array_equal(strongest_layers(channel, 2, 4)[0], rows)


@pytest.mark.parametrize("rank", [1, 2, 4])
@pytest.mark.parametrize(
    ("codec", "subcarriers"), [("type1", 52), ("type1-a", 52), ("type1-b", 52), ("etype2", 52), ("etype2", 100)]
)
def test_a_codebook_s_search_of_many_reports_finds_what_each_would_alone(codec, subcarriers, rank):
    test = draw_drops(ChannelConfig(preset="urban", subcarriers=subcarriers), 11, np.random.default_rng(1))
    model, rate = configured(codec, test.shape[1:], ports="8x2"), FeedbackRate(rank=rank)
    test = test * np.array([1, 0, 1e-200, 1e200, *[1] * 7])[:, None, None, None]
    reports = model.encoder.encode_batch(test, rate)
    assert reports == [model.encode(h, rate, slot=at) for at, h in enumerate(test)]
    for together, report in zip(model.decode_batch(reports), reports, strict=True):
        assert np.array_equal(together.directions().rows, model.decode(report).directions().rows)


@pytest.mark.parametrize("rank", [1, "auto"])
def test_ues_that_report_together_each_keep_their_own_prediction_and_downlink(rank):
    encoder = train(CHANNELS, TrainOptions(codec="etype2", ports="2x2"), baselines=False).encoder
    rate, links = FeedbackRate(rank=rank, cqi="subband"), [ExpectedDownlink(snr, 1) for snr in (-10, 10, 30)]
    together, alone = ([Reporter(horizon=horizon) for horizon in (0, 1, 2)] for _ in range(2))
    for slot, estimates in enumerate(CHANNELS[:36].reshape(12, 3, *CHANNELS.shape[1:])):
        each = zip(alone, estimates, links, strict=True)
        expected = [ue.encode(encoder, rate, estimate, slot, period=5, downlink=link) for ue, estimate, link in each]
        due = list(zip(together, estimates, links, strict=True))
        assert Reporter.encode_together(encoder, rate, due, slot, period=5) == expected
