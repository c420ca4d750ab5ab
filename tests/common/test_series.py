"""Memory, chosen ranks, delay and loss, through add-on codecs whose results can be worked out."""

from dataclasses import replace

import numpy as np
import pytest

from common import (
    ChannelConfig,
    DataError,
    FeedbackRate,
    Report,
    ReportError,
    SettingsError,
    TrainOptions,
    evaluate,
    train,
)
from common.channel import draw_tracks
from common.core.errors import MissingBaseError
from common.core.snapshots import as_snapshots
from common.evaluation.scoring import round_trip
from common.evaluation.series import Conditions, decode_all, encode_all, follow, leading_axes
from common.feedback.memory import MAX_STATES, UeMemory, decode_held, latest_name
from common.mimo.metrics import nmse_db, unit_power
from common.mimo.rank_choice import ExpectedDownlink
from tests.servers import SMALL, channels, small_model
from tests.toy_codecs import DeltaCodec

pytestmark = pytest.mark.usefixtures("toy_codecs")
WIDE = ChannelConfig(antennas=8, subcarriers=16, rx=4, polarization="cross", profile="C")


@pytest.fixture(scope="module")
def delta():
    return train(channels(20), TrainOptions(codec="delta", memory=True, grain=0.05), baselines=False)


@pytest.fixture(scope="module")
def beam():
    return train(channels(40, config=WIDE), TrainOptions(codec="beam", subband_rows=2), baselines=False)


def tracks(count=3, times=16, speed_kmh=30, seed=4):
    config = SMALL.model_copy(update={"speed_kmh": speed_kmh})
    return draw_tracks(config, count, np.arange(times) * 1e-3, np.random.default_rng(seed))


def test_memory_builds_on_the_report_before_and_starts_each_track_afresh(delta):
    still = np.repeat(unit_power(channels(2, 7))[:, None], 12, axis=1)
    reports = [Report.from_bytes(r.to_bytes()) for r in encode_all(delta, as_snapshots(still), FeedbackRate())]
    assert [report.base is None for report in reports] == ([True] + [False] * 11) * 2
    assert leading_axes(reports) == (2, 12)
    decoded = np.array([known.channel for known in decode_all(delta, reports)]).reshape(still.shape)
    assert np.abs((decoded - still)[:, 0]).max() > 1
    assert np.abs((decoded - still)[:, -1]).max() < 0.05


def test_a_report_is_never_decoded_on_another_state(delta):
    first, second, third, *_ = encode_all(delta, as_snapshots(tracks(1)), FeedbackRate())
    state = delta.decode(first).state
    for report, given in (second, None), (third, state), (replace(second, rate=FeedbackRate(rank="auto")), state):
        with pytest.raises(MissingBaseError):
            delta.decode(report, given)


@pytest.mark.parametrize("seed", range(5))
def test_no_mix_of_faults_gives_a_wrong_channel(delta, seed):
    """Reports and receipts are lost, late and repeated, and either end forgets everything."""
    rng, memory, held = np.random.default_rng(seed), UeMemory(), ()
    reports, receipts, meant, newest, built = [], [], {}, -1, 0
    for slot, channel in enumerate(tracks(1, 150, seed=seed)[0]):
        if rng.random() < 0.03:
            memory = UeMemory()
        if rng.random() < 0.03:
            held = ()
        reports.append(memory.encode(delta.encoder, channel, FeedbackRate(), slot=slot))
        meant[slot] = memory.latest_name
        for report in [reports[-min(late, len(reports))] for late in rng.geometric(0.6, rng.integers(3))]:
            try:
                _, after = decode_held(delta, report, held)
            except MissingBaseError:
                memory.refused(report)
                continue
            assert latest_name(after) == meant[report.slot]
            if report.slot > newest:
                held, newest, built = after, report.slot, built + (report.base is not None)
                receipts.append(latest_name(after))
            assert len(held) <= MAX_STATES
        for late in rng.geometric(0.6, rng.integers(3)) if receipts else ():
            memory.acknowledge(receipts[-min(late, len(receipts))])
    assert built > 40


@pytest.mark.parametrize("delay", [0, 1, 3, MAX_STATES - 1, MAX_STATES + 2])
@pytest.mark.parametrize("loss", [0, 0.4])
def test_in_order_the_bs_always_holds_the_base(delta, delay, loss):
    moments = list(follow(delta, as_snapshots(tracks(1, 60)), FeedbackRate(), Conditions(delay=delay, loss=loss)))
    assert sum(moment.known is not None for moment in moments) == 60 - delay
    sizes = {moment.report_bytes for moment in moments if moment.sent}
    assert (len(sizes) > 1) == (delay < MAX_STATES)  # a report that names a base is longer


def test_a_delayed_report_is_scored_on_the_later_channel():
    data, model = tracks(), small_model(codec="pca")
    scores = evaluate(model, as_snapshots(data), conditions=Conditions(delay=2, last=5))
    old = round_trip(model, data[:, 9:14].reshape(-1, *SMALL.shape)).channels
    assert scores["nmse_db"] == pytest.approx(nmse_db(data[:, 11:].reshape(old.shape), old))
    assert (scores["snapshots"], scores["delay"]) == (15, 2)


def test_when_all_is_lost_the_first_report_stays_and_the_bits_still_count():
    data, model = tracks(), small_model(codec="pca")
    scores = evaluate(model, as_snapshots(data), conditions=Conditions(loss=1))
    first = round_trip(model, data[:, 0])
    assert scores["nmse_db"] == pytest.approx(nmse_db(data, first.channels[:, None]))
    assert scores["payload_bits"] == first.payload_bits[0]


def test_changing_a_tracks_future_changes_no_earlier_report(delta):
    data, conditions = tracks(2, 20), Conditions(predict=2, estimation_snr_db=20, random_phase=True)
    other = data.copy()
    other[0, 14:] = 5 * data[1, 14:]
    before, after = (list(encode_all(delta, as_snapshots(each), FeedbackRate(), conditions)) for each in (data, other))
    assert [a == b for a, b in zip(before, after, strict=True)] == [True] * 14 + [False] * 6 + [True] * 20


def test_prediction_helps_any_codec():
    data, model = as_snapshots(tracks(4, 30, speed_kmh=60)), small_model(codec="pca")
    held, predicted = (evaluate(model, data, conditions=Conditions(delay=2, predict=n, last=8)) for n in (0, 2))
    assert predicted["nmse_db"] < held["nmse_db"] - 5


def test_tracks_reach_a_codec_that_learns_from_them_and_others_say_that_they_do_not(monkeypatch):
    def warnings(data, memory=True, **given):
        return train(data, TrainOptions(codec="delta", memory=memory), baselines=False, **given).training["warnings"]

    series, got = tracks(10, 6), []
    assert "delta learns its memory without them" in warnings(channels(20), tracks=as_snapshots(series))[0]
    monkeypatch.setattr(DeltaCodec, "learn_memory", lambda _, learned, tracks, *rest: got.append(tracks) or learned)
    assert "has no memory" in warnings(channels(20), False, tracks=as_snapshots(series))[0]
    assert warnings(channels(20), tracks=as_snapshots(series)) == warnings(as_snapshots(series)) == []
    at_unit_power = series / np.sqrt(np.mean(np.abs(series) ** 2, axis=(1, 2, 3, 4), keepdims=True))
    np.testing.assert_allclose(got[0], at_unit_power, atol=1e-5)
    np.testing.assert_allclose(got[1], at_unit_power[:9], atol=1e-5)  # the last track validates


def test_rho_is_not_averaged_over_the_reports_that_chose_one_layer(beam):
    data = np.zeros((2, 4, 16, 8), complex)
    data[:, 0], data[1, 1] = np.fft.fft(np.eye(8))[[1, 4]]
    mixed, single = (evaluate(beam, part, FeedbackRate(rank="auto")) for part in (data, data[:1]))
    assert (mixed["mean_rank"], mixed["rho"]) == (1.5, None) and single["rho"] is not None


def test_time_needs_tracks():
    with pytest.raises(DataError, match="needs time series"):
        evaluate(small_model(), channels(5), conditions=Conditions(delay=1))
    with pytest.raises(SettingsError, match="leaves nothing to score"):
        evaluate(small_model(), as_snapshots(tracks(1, 4)), conditions=Conditions(delay=4))


def test_the_ue_chooses_its_rank_and_pays_two_bits(beam):
    rows = np.fft.fft(np.eye(8))[[1, 4, 6]]
    for strengths, rank in ([1, 0.01, 0], 1), ([1, 0.9, 0.01], 2), ([1, 0.9, 0.8], 3):
        channel = np.zeros((4, 16, 8), complex)
        channel[:3] = (np.array(strengths)[:, None] * rows)[:, None]
        decoded = beam.decode(Report.from_bytes(beam.encode(channel, FeedbackRate(rank="auto")).to_bytes()))
        assert (decoded.rank, decoded.payload_bits) == (rank, 2 + 7 * rank)
        np.testing.assert_allclose(decoded.score(channel).sgcs_layers, [1] * rank)
        assert decoded.directions().rows.shape == (rank, 8, 8)
    assert (
        beam.decode(beam.encoder.step(channel, FeedbackRate(rank="auto"), downlink=ExpectedDownlink(-20))[0]).rank == 1
    )
    assert beam.decode(beam.encode(channel[:1], FeedbackRate(rank="auto"))).payload_bits == 7


def test_a_rank_that_the_codec_lacks_is_refused(beam):
    channel = channels(1, config=WIDE)[0]
    with pytest.raises(SettingsError, match="at most rank 3"):
        beam.encode(channel, FeedbackRate(rank=4))
    with pytest.raises(ReportError, match="says rank 4"):
        beam.decode(replace(beam.encode(channel, FeedbackRate(rank="auto")), payload=b"\xc0\0\0\0"))


def test_only_what_is_new_has_a_new_version(beam):
    channel = channels(1, config=WIDE)[0]
    assert [beam.encode(channel, FeedbackRate(rank=rank)).to_map()["v"] for rank in (1, 2, "auto")] == [1, 2, 2]
    with pytest.raises(ReportError, match="unknown key 'rank'"):
        Report.from_map(beam.encode(channel, FeedbackRate(rank=2)).to_map() | {"v": 1})


def test_among_others_a_ue_leaves_out_a_layer_that_it_reports_badly(beam):
    between_beams = np.exp(-2j * np.pi * 4.45 * np.arange(8) / 8)
    channel = np.repeat(np.array([np.fft.fft(np.eye(8))[1], 0.9 * between_beams])[:, None], 16, axis=1)
    reports = [
        beam.encoder.step(channel, FeedbackRate(rank="auto"), downlink=ExpectedDownlink(0, ues))[0] for ues in (1, 3)
    ]
    assert [beam.decode(report).rank for report in reports] == [2, 1]


@pytest.mark.parametrize("snr_db", [-5, 5, 25])
@pytest.mark.parametrize("ues", [1, 2, 3, 4, 8])
def test_the_rank_of_an_exact_report_is_the_best_for_a_group_of_its_like(beam, ues, snr_db):
    strengths = np.array([1, 0.9, 0.8])
    channel = np.zeros((4, 16, 8), complex)
    channel[:3] = (strengths[:, None] * np.fft.fft(np.eye(8))[[1, 4, 6]])[:, None]
    gains = 4 * 8 * strengths**2 / np.sum(strengths**2)  # σ² at unit mean element power

    def rate(rank):  # nothing leaks into the layers that were reported
        kept = max(8 - ues * rank + 1, 0) / (8 - rank + 1)
        return np.log2(1 + 10 ** (snr_db / 10) * gains[:rank] * kept / (ues * rank)).sum()

    report, _ = beam.encoder.step(channel, FeedbackRate(rank="auto"), downlink=ExpectedDownlink(snr_db, ues))
    assert beam.decode(report).rank == max((1, 2, 3), key=rate)
