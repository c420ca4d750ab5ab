"""Analog reports, and the flat uplink that `evaluate` sends either kind of report over."""

import math
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import mlcf_link
from common import (
    ChannelConfig,
    FeedbackRate,
    Learned,
    Model,
    Report,
    ReportError,
    SettingsError,
    TrainOptions,
    draw_drops,
    load_model,
    train,
)
from common.air.symbols import add_noise
from common.feedback.wire import channel_from_map, read_reports
from common.link.uci import cheapest_format, most_bits
from tests.helpers import mlcf
from tests.servers import problem

ANALOG = FeedbackRate("analog")
POWERS = 0.3 ** np.arange(4) / np.mean(0.3 ** np.arange(4))


def gaussian(count, seed, tx=32):
    """The 4 subcarriers are independent, with the `POWERS`. A scale far from 1 shows that the gain arrives."""
    parts = np.random.default_rng(seed).normal(size=(2, count, 2, 4, tx))
    return 1e-6 * (parts[0] + 1j * parts[1]) * np.sqrt(POWERS)[:, None]


@cache
def model(codec="pca", ratio=0.75):
    own = {"embedding": "pca", "landmarks": 60, "neighbors": 20, "iterations": 0} if codec == "mlcf" else {}
    sized = {"ratio": ratio} if codec != "dft" else {}
    return train(gaussian(300, 0), TrainOptions(codec=codec, **sized, **own), baselines=False)


def symbols_of(report):
    return np.frombuffer(report.payload, ">c8", offset=len(report.digital_payload))


@pytest.mark.parametrize("codec", ["pca", "mlcf"])
@pytest.mark.parametrize("snr_db", [-5, 5, 15])
def test_the_error_is_that_of_the_closed_form(codec, snr_db):
    """Rounding the level up costs at most 0.38 dB of power, and 6,400 columns leave 0.1 dB to chance."""
    kept, shares = POWERS[:3], np.sqrt(POWERS[:3]) / np.sqrt(POWERS[:3]).mean()
    error = (np.sum(kept / (1 + shares * 10 ** (snr_db / 10))) + POWERS[3]) / POWERS.sum()
    scores = mlcf_link.evaluate(model(codec), gaussian(100, 1), bits="analog", uplink_snr=snr_db)
    assert -0.1 < scores.arrived["nmse_db"] - 10 * math.log10(error) < 0.48
    assert (scores.symbols, scores.digital_bits) == (2 * 32 * 3, 16)
    assert scores.uplink_res == 2 * 32 * 3 + cheapest_format(0, 16, snr_db).elements


def test_a_curved_embedding_shares_its_power_by_what_each_coordinate_moves():
    """LTSA gives all coordinates one spread, so without their effects they would get equal powers."""
    own = {"embedding": "ltsa", "ratio": 0.5, "landmarks": 60, "neighbors": 20, "iterations": 0, "samples": 400}
    steep = gaussian(130, 0, tx=8) * np.array([1, 0.2, 0.01, 0.01])[:, None]
    curved = train(steep[:100], TrainOptions(codec="mlcf", **own), baselines=False)
    halves = [{k: v for k, v in curved.arrays(half).items() if k != "effect"} for half in ("encoder", "decoder")]
    even = Model.from_learned(Learned(curved.spec, *halves), {})
    shared, equal = (mlcf_link.evaluate(each, steep[100:], bits="analog", uplink_snr=10) for each in (curved, even))
    # Amplitudes of 1 and 0.11 promise 2.1 dB, if the embedding keeps them apart.
    assert shared.arrived["nmse_db"] < equal.arrived["nmse_db"] - 1


def test_no_report_has_more_power_than_a_digital_one():
    unusual = np.zeros((2, 4, 32), complex)
    unusual[:, 2] = 1
    for channel in *gaussian(20, 2), unusual:
        assert 10**-0.038 < np.mean(abs(symbols_of(model().encode(channel, ANALOG))) ** 2) < 1 + 1e-6
    report = model().encode(unusual, ANALOG)
    louder = replace(report, payload=report.digital_payload + (2 * symbols_of(report)).astype(">c8").tobytes())
    with pytest.raises(ReportError, match="can send at most 1"):
        add_noise(louder, 10, np.random.default_rng(0))


def test_the_air_adds_each_symbols_noise_and_tells_the_bs_only_what_it_knows():
    report = model().encode(gaussian(1, 3, tx=1024)[0], ANALOG)
    sinrs_db = np.repeat([0.0, 20.0], report.symbols // 2)
    received = add_noise(report, sinrs_db, np.random.default_rng(0), known_db=7)
    noise = abs(symbols_of(received) - symbols_of(report)).reshape(2, -1) ** 2
    assert noise.mean(1) == pytest.approx([1, 0.01], rel=4 / math.sqrt(noise.shape[1]))
    assert (received.uplink_snr_db, received.digital_payload) == (7, report.digital_payload)
    with pytest.raises(ReportError, match="already"):
        add_noise(received, 0, np.random.default_rng(0))


def test_the_bs_trusts_symbols_by_their_snr():
    report = model().encode(gaussian(1, 4)[0], ANALOG)
    weak, strong = (model().decode(add_noise(report, snr_db, np.random.default_rng(0))) for snr_db in (0, 20))
    assert weak.usual_sgcs < strong.usual_sgcs


def test_a_cqi_travels_as_bits_beside_the_symbols_and_over_http(bs, cell):
    channel, odd = gaussian(1, 4, tx=3)[0, :1], model("pca", 5 / 8)
    report = odd.encode(channel, FeedbackRate("analog", cqi="subband"))
    assert (report.symbols, report.part_bits) == (8, (6, 16))
    strong = add_noise(report, 20, np.random.default_rng(0))
    known = odd.decode(Report.from_bytes(strong.to_bytes()))
    assert known.cqi == odd.decode(odd.encode(channel, FeedbackRate("float", cqi="subband"))).cqi
    assert (known.symbols, known.digital_bits, known.payload_bits) == (8, 22, 22 + 8 * 64)

    bs.deploy(odd, cell, ["a"], bits="analog")
    assert "crossed no uplink" in problem(bs.report(cell, "a", report), 422)
    assert bs.report(cell, "a", strong).json()["symbols"] == 8
    held = channel_from_map(bs.ok("GET", f"/v1/cells/{cell}/ues/a/csi")["csi"])
    assert held == pytest.approx(known.channel, rel=1e-5)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"symbols": None}, "how many symbols"),
        ({"symbols": 10**6}, "how many symbols"),
        ({"symbols": 191}, "this model and shape need 192"),
        ({"bits": 4}, "only a report whose bits are 'analog'"),
        ({"uplink_snr_db": math.nan}, "must be a number"),
        ({"uplink_snr_db": None}, "crossed no uplink"),
        ({"payload": bytes(8 * 192)}, "need 16 bits and 192 symbols"),
        ({"payload": b"\xff" * (2 + 8 * 192)}, "NaN"),
    ],
)
def test_a_malformed_analog_report_is_refused(change, words):
    report = add_noise(model().encode(gaussian(1, 5)[0], ANALOG), 10, np.random.default_rng(0))
    with pytest.raises(ReportError, match=words):
        model().decode(Report.from_map(report.to_map() | change))


def test_stored_analog_reports_still_decode():
    golden = Path(__file__).parents[1] / "golden"
    with (golden / "v4/analog.reports").open("rb") as file:
        decoded = [load_model(golden / "v1/pca.model").decode(report).channel for report in read_reports(file)]
    assert np.array(decoded) == pytest.approx(np.load(golden / "v4/analog.decoded.npy"), rel=1e-5)


def test_encode_gives_the_reports_that_evaluate_scores():
    test, link = gaussian(10, 6), {"bits": "analog", "uplink_snr": 30, "seed": 3}
    decoded = mlcf_link.decode(model(), mlcf_link.encode(model(), test, **link))
    assert mlcf_link.nmse_db(test, decoded) == pytest.approx(mlcf_link.evaluate(model(), test, **link).nmse_db)


def test_elements_set_the_budget():
    test = gaussian(20, 7)
    scores = mlcf_link.evaluate(model("dft"), test, uplink_snr=5, uplink_res=100)
    assert scores.budget == most_bits(0, 100, 5) < 100 * math.log2(1 + 10**0.5)
    assert scores.uplink_res <= scores.most_uplink_res == 100
    assert scores.arrived["nmse_db"] == pytest.approx(
        mlcf_link.evaluate(model("dft"), test, budget=scores.budget).nmse_db
    )
    assert mlcf_link.evaluate(model("dft"), test, budget=64, uplink_snr=5, uplink_res=100).budget == 64


def test_etype2_omits_what_does_not_fit_and_counts_its_coefficients_in_part_1():
    drops = draw_drops(ChannelConfig(antennas=16, subcarriers=48), 30, np.random.default_rng(0))
    book = train(drops[:20], TrainOptions(codec="etype2", combination=4), baselines=False)
    report = book.encode(drops[20], FeedbackRate(cqi="wideband"))
    assert report.part_bits == (4 + 4, book.decode(report).payload_bits - 8)  # K_0 = 12 takes 4 bits
    whole = mlcf_link.evaluate(book, drops[20:], uplink_snr=10)
    cut = mlcf_link.evaluate(book, drops[20:], uplink_snr=10, uplink_res=int(whole.uplink_res) - 10)
    assert cut.budget == 4 + most_bits(4, cut.most_uplink_res, 10)
    assert cut.report_loss <= 0.01
    assert cut.arrived["sgcs"] < whole.arrived["sgcs"]


@pytest.mark.filterwarnings("ignore:The uplink is too weak", "ignore:the tracks do not move")
@pytest.mark.parametrize("times", [1, 2])
def test_lost_reports_count_in_the_scores(times):
    """With both times of a track alike, the second lacks a report only if both are lost."""
    drops = gaussian(200, 8, tx=4)
    test = drops if times == 1 else np.repeat(drops[:, None], times, axis=1)
    scores = mlcf_link.evaluate(model(), test, bits=4, uplink_snr=0, uplink_res=290, last=1 if times > 1 else None)
    loss = cheapest_format(0, scores.payload_bits, 0, most_elements=290).failure_probability(0)
    assert scores.report_loss == pytest.approx(loss)
    assert 0.2 < loss < 0.8
    assert "too weak" in scores.cautions[-1]
    expected = loss**times + (1 - loss**times) * 10 ** (scores.arrived["nmse_db"] / 10)
    assert 10 ** (scores.nmse_db / 10) == pytest.approx(expected, abs=0.02 if times == 1 else 3 * 0.5 / 200**0.5)


@pytest.mark.parametrize(
    ("codec", "settings", "words"),
    [
        ("pca", {"bits": "analog"}, "analog reports need the noise of an uplink: give `uplink_snr`"),
        ("pca", {"bits": "analog", "uplink_snr": math.inf}, "uplink_snr.*finite"),
        ("pca", {"bits": "analog", "uplink_snr": 10, "uplink_res": 192}, "too few .* 16 bits and 192 symbols needs"),
        ("pca", {"bits": 4, "uplink_snr": 10, "uplink_res": 50}, "too few resource elements"),
        ("dft", {"uplink_snr": -10, "uplink_res": 12}, "too few resource elements: at -10 dB they carry 0 bits"),
        ("dft", {"uplink_res": 100}, "needs the SNR of an uplink"),
        ("dft", {"bits": "analog", "uplink_snr": 10}, "no analog reports"),
    ],
)
def test_an_impossible_uplink_gets_a_clear_error(codec, settings, words):
    with pytest.raises(SettingsError, match=words):
        mlcf_link.evaluate(model(codec), gaussian(2, 9), **settings)


def test_the_command_shows_symbols_and_elements(tmp_path):
    mlcf_link.save_model(model(), tmp_path / "model")
    np.save(tmp_path / "test.npy", gaussian(10, 9))
    flags = "--bits", "analog", "--uplink-snr", "-3", "--uplink-res", "400"
    table = mlcf("evaluate", tmp_path / "model", tmp_path / "test.npy", *flags).stdout
    assert "Payload bits" not in table
    assert ["192", "16", str(192 + cheapest_format(0, 16, -3).elements)] == table.splitlines()[3].split()[3:6]
