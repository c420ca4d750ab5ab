"""The CQI: what it says, and how it travels."""

from pathlib import Path

import numpy as np
import pytest

from common import ChannelConfig, FeedbackRate, Report, TrainOptions, train
from common.channel import draw_drops
from common.core.errors import SettingsError
from common.core.types import ceil_div
from common.feedback.cqi import BASE_BITS, POWER_OFFSET_DB, Cqi
from common.feedback.wire import read_reports
from common.files import load_model
from common.link.block_errors import CQI_SINR_DB
from common.mimo.layers import eigen_directions
from common.mimo.rank_choice import ExpectedDownlink

DROPS = draw_drops(ChannelConfig(preset="urban", antennas=8, rx=2, subcarriers=26), 220, np.random.default_rng(3))


def flat_channel(gains):
    """One rx antenna, and two ports with the total power `gains` [subcarrier]."""
    return (np.sqrt(np.asarray(gains) / 2)[:, None] * np.ones(2, complex))[None]


def measure(channel, **downlink):
    expected = ExpectedDownlink(-POWER_OFFSET_DB, path_loss=True, **downlink)
    return Cqi.measure("subband", channel, eigen_directions(channel, 1, 4), 4, expected)


@pytest.mark.parametrize("index", [1, 2, 7, 12, 15])
def test_on_a_flat_channel_the_cqi_steps_at_its_threshold(index):
    for margin_db, wanted in (0.05, index), (-0.05, index - 1):
        assert measure(flat_channel([10 ** ((CQI_SINR_DB[index - 1] + margin_db) / 10)] * 10)) == Cqi(wanted, (0, 0, 0))


def test_subbands_report_their_offsets_as_in_table_5_2_2_1_1():
    indices = np.array([8, 8, 8, 9, 11, 7, 5, 8])
    cqi = measure(flat_channel(np.repeat(10 ** ((CQI_SINR_DB[indices - 1] + 0.7) / 10), 4)[:-1]))
    assert cqi == Cqi(8, (0, 0, 0, 1, 2, 3, 3, 0))


def test_the_receiver_nulls_interference_from_another_direction_but_not_from_its_own():
    channel = np.concatenate([flat_channel([100] * 8), flat_channel([0] * 8)])
    beside, along = (np.tile(np.diag(each).astype(complex), (8, 1, 1)) for each in ([0, 99], [99, 0]))
    assert measure(channel, interference=beside) == measure(channel)
    assert measure(channel, interference=along) == measure(channel / 10)


@pytest.mark.parametrize("kind", ["wideband", "subband"])
@pytest.mark.parametrize(
    ("options", "rate"),
    [
        ({"codec": "type1", "ports": "2x2"}, {"rank": 2}),
        ({"codec": "etype2", "ports": "2x2"}, {"rank": "auto"}),
        ({"codec": "pca"}, {"bits": 3}),
        ({"codec": "dft"}, {"budget": 203, "rank": 2}),
        ({"codec": "dft", "memory": False, "target": "channel"}, {"budget": 200, "rank": "auto"}),
    ],
)
def test_a_cqi_travels_in_the_payload_and_is_counted(options, rate, kind):
    model, width = train(DROPS[:200], TrainOptions(**options), baselines=False), 4 + 14 * (kind == "subband")
    for channel in [*DROPS[200:], 0 * DROPS[0]]:
        plain = model.decode(model.encode(channel, FeedbackRate(**rate)))
        report = Report.from_bytes(model.encode(channel, FeedbackRate(**rate, cqi=kind)).to_bytes())
        decoded = model.decode(report)
        assert (report.to_map()["v"], decoded.payload_bits) == (3, plain.payload_bits + width)
        assert len(report.payload) == ceil_div(decoded.payload_bits, 8)
        assert np.array_equal(decoded.channel, plain.channel)
        assert (decoded.cqi.wideband > 0) == channel.any()
        assert np.isfinite(decoded.cqi_layers).all()


def test_with_memory_the_bits_that_name_the_base_are_counted(toy_codecs):
    model = train(DROPS[:200], TrainOptions(codec="delta", memory=True), baselines=False)
    plain, with_cqi = (model.decode(model.encode(DROPS[200], FeedbackRate(cqi=kind))) for kind in (None, "wideband"))
    assert with_cqi.payload_bits == plain.payload_bits + 4 + BASE_BITS


def test_a_bad_cqi_is_refused_by_name():
    with pytest.raises(SettingsError, match="cqi must be"):
        FeedbackRate(cqi="narrow")


def test_the_stored_reports_of_version_3_keep_their_cqi():
    folder = Path(__file__).parents[1] / "golden/v3"
    model = load_model(folder / "halves.model")
    with (folder / "cqi.reports").open("rb") as file:
        decoded = [model.decode(report) for report in read_reports(file)]
    assert np.array([each.cqi_layers[0] for each in decoded]) == pytest.approx(
        np.load(folder / "cqi.decoded.npy"), rel=1e-3
    )


WIDE = draw_drops(ChannelConfig(preset="urban", antennas=8, rx=2, subcarriers=106), 24, np.random.default_rng(4))


def test_the_cqi_has_the_standards_subbands_and_not_those_of_the_pmi():
    """TS 38.214 clause 5.2.1.4: 106 resource blocks have subbands of 8 or 16, so 14 offsets of 2 bits at most."""
    model = train(WIDE[:20], TrainOptions(codec="etype2", ports="2x2"), baselines=False)
    plain, with_cqi = (model.encode(WIDE[20], FeedbackRate(cqi=kind)) for kind in (None, "subband"))
    decoded = model.decode(Report.from_bytes(with_cqi.to_bytes()))
    assert decoded.payload_bits - model.decode(plain).payload_bits == 4 + 2 * 14
    gains = np.linalg.norm(decoded.cqi_layers[0], axis=-1)
    assert len(gains) == 27 and gains[:-1:2] == pytest.approx(gains[1::2]) and np.ptp(gains) > 0


def test_a_lower_power_offset_keeps_a_strong_ue_within_the_table():
    model, channel = train(DROPS[:20], TrainOptions(codec="ideal"), baselines=False), np.ones((2, 26, 8)) / 4
    for offset_db, saturates in (-6, True), (-20, False):
        rate = FeedbackRate(cqi="wideband", cqi_offset_db=offset_db)
        known = model.decode(model.encoder.step(channel, rate, downlink=ExpectedDownlink(38, path_loss=True))[0])
        found_db = 20 * np.log10(np.linalg.norm(known.cqi_layers[0, 0]))
        assert (known.cqi.wideband == 15, abs(found_db - 38) > 1.5) == (saturates, saturates)  # a step is about 2 dB


def test_dfts_ue_measures_its_cqi_on_what_it_reports():
    model = train(DROPS[:20], TrainOptions(codec="dft"), baselines=False)
    for channel in DROPS[200:]:
        known = model.decode(model.encode(channel, FeedbackRate(budget=48, cqi="subband")))
        assert known.cqi == Cqi.measure("subband", channel.astype(complex), known.directions(), 4, ExpectedDownlink())


def test_the_stored_reports_of_version_4_keep_their_settings():
    folder = Path(__file__).parents[1] / "golden/v4"
    model = load_model(folder / "aimed.model")
    with (folder / "aimed.reports").open("rb") as file:
        decoded = [model.decode(report).cqi_layers for report in read_reports(file)]
    assert np.array(decoded) == pytest.approx(np.load(folder / "aimed.decoded.npy"), rel=1e-3, abs=1e-5)
