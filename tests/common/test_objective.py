"""Reports that are aimed at throughput, against the receiver that they are aimed at."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import null_space

import mlcf_link as ml
from common import FeedbackRate, Report, TrainOptions, train
from common.feedback.objective import _Receivers
from common.feedback.reporter import Reporter
from common.mimo.rank_choice import ExpectedDownlink
from tests.shared import shared

SHAPE = {"preset": "urban", "antennas": 16, "rx": 4, "subcarriers": 24}
DROPS = np.asarray(ml.generate(60, seed=5, **SHAPE), complex)
UES, SNR_DB = 4, 15


def interference(seed):
    """One other cell, 10 dB above the noise, from a direction of its own."""
    direction = np.random.default_rng(seed).standard_normal((4, 2)).view(complex)
    return np.tile(10 * direction @ direction.conj().T / 2, (24, 1, 1))


LINKS = [ExpectedDownlink(SNR_DB, UES, True, interference(seed)) for seed in range(len(DROPS))]


@shared
def model(codec):
    return train(ml.generate(200, seed=1, **SHAPE), TrainOptions(codec=codec, ports="4x2"), baselines=False)


def literal_rate(channel, rows, link):
    """Shannon's rate behind an MMSE-IRC receiver, with the other beams spread over all that is orthogonal to `rows`."""
    total, (rank, _, tx) = 0, rows.shape
    for row in range(channel.shape[1]):
        h, reported = channel[:, row] * 10 ** (link.snr_db / 20), rows[:, row // 4]
        own = h @ np.linalg.qr(reported.conj().T).Q / np.sqrt(link.ues * rank)
        others = h @ null_space(reported) * np.sqrt((1 - 1 / link.ues) / tx)
        disturbance = np.eye(4) + link.interference[row] + others @ others.conj().T
        total += np.linalg.slogdet(np.eye(rank) + own.conj().T @ np.linalg.solve(disturbance, own))[1]
    return total


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_the_rate_that_the_search_expects_is_that_of_the_literal_receiver(rank):
    rows = np.random.default_rng(rank).standard_normal((3, rank, 6, 16, 2)).view(complex)[..., 0]
    rows /= np.linalg.norm(rows, axis=-1, keepdims=True)
    expected = [literal_rate(*each) for each in zip(DROPS, rows, LINKS, strict=False)]
    assert _Receivers(DROPS[:3], LINKS[:3], rank, 4).rates(rows) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("codec", "size"), [("type1", {}), ("etype2", {}), ("etype2", {"rank": 2}), ("dft", {"budget": 200}), ("ideal", {})]
)
def test_an_aimed_report_is_received_better_than_a_plain_one(codec, size):
    rates = []
    for objective in "sgcs", "throughput":
        reports = model(codec).encoder.encode_batch(DROPS, FeedbackRate(**size, objective=objective), downlinks=LINKS)
        known = [model(codec).decode(Report.from_bytes(report.to_bytes())).directions().rows for report in reports]
        rates.append([literal_rate(*each) for each in zip(DROPS, known, LINKS, strict=True)])
    gains = np.subtract(rates[1], rates[0])
    assert gains.mean() > 3 * gains.std() / np.sqrt(len(gains))


@pytest.mark.parametrize(
    ("codec", "rank"), [("etype2", "auto"), ("etype2", 4), ("dft", 2), ("pca", 1), ("pca", "auto")]
)
def test_a_batch_gives_the_same_reports_and_they_say_their_objective(codec, rank):
    rate, channels = FeedbackRate(rank=rank, cqi="subband", objective="throughput"), [*DROPS[:3], 0 * DROPS[0]]
    encoder = model(codec).encoder
    alone = [encoder.step(h, rate, slot=slot, downlink=LINKS[slot])[0] for slot, h in enumerate(channels)]
    assert encoder.encode_batch(channels, rate, downlinks=LINKS[:4]) == alone
    arrived = Report.from_bytes(alone[0].to_bytes())
    assert (arrived, arrived.to_map()["v"], arrived.rate.objective) == (alone[0], 4, "throughput")
    plain = model(codec).decode(replace(arrived, rate=replace(arrived.rate, objective="sgcs")))
    assert 1 - model(codec).decode(arrived).usual_sgcs == pytest.approx(0.7 * (1 - plain.usual_sgcs))


def test_a_ue_that_searches_on_from_its_last_report_gains_on_a_still_channel():
    rate, rates = FeedbackRate(objective="throughput"), []
    # Most UEs gain nothing, so it takes many to tell.
    for seed, channel in enumerate(np.asarray(ml.generate(300, seed=5, **SHAPE), complex)):
        ue, link = Reporter(), ExpectedDownlink(SNR_DB, UES, True, interference(seed))
        first, *_, last = (ue.encode(model("etype2").encoder, rate, channel, slot, downlink=link) for slot in range(4))
        rates.append(literal_rate(channel, last.reported, link) - literal_rate(channel, first.reported, link))
    assert np.mean(rates) > 2 * np.std(rates) / np.sqrt(len(rates))


def test_the_objective_reaches_live_ues_and_comparisons():
    cell = {"slots": 6, "channel": SHAPE, "training": {"codec": "type1-throughput"}, "feedback": {"cqi": "wideband"}}
    direct, live = ml.run(cell), ml.run(cell, link="http")
    assert (live.objective, live.throughput_mbps) == ("throughput", direct.throughput_mbps)
    assert live.sgcs == pytest.approx(direct.sgcs) != ml.run(cell | {"training": {"codec": "type1"}}).sgcs
    result = ml.compare(DROPS, codecs="ideal,ideal-throughput", ues=3, snapshots=12, jobs=1)
    plain, aimed = (codec["points"][0]["sgcs"]["mean"] for codec in result.codecs)
    assert aimed < plain == pytest.approx(1)
