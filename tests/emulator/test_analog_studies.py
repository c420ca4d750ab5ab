"""A user's analog pair, and comparisons on equal resource elements."""

import math

import numpy as np
import pytest
from onnx import helper

import mlcf_link as ml
from common import FeedbackRate, ModelError, SettingsError
from common.air.symbols import add_noise
from common.feedback.memory import UeMemory, decode_held, latest_name
from common.link.uci import cheapest_format, most_bits
from emulator.cli import main
from tests.pairs import graph, saved

pytestmark = pytest.mark.filterwarnings("ignore::mlcf_link.MlcfWarning")
DROPS = np.asarray(ml.generate(160, antennas=8, rx=2, subcarriers=8, azimuth_spread=60, seed=1))
DROPS = DROPS / np.sqrt(np.mean(abs(DROPS) ** 2, axis=(1, 2, 3), keepdims=True))
LIKE, TEST = DROPS[:100], DROPS[100:]


def flat(x):
    return 7 * x.reshape(len(x), -1)


def same(latent):
    return latent


def wrap(encode=flat, decode=same, **options):
    return ml.wrap(encode, decode, like=LIKE, **{"input_axes": "subband,tx,reim", "bits": "analog"} | options)


@pytest.mark.parametrize("snr_db", [0, 15])
def test_a_channel_that_is_sent_as_it_is_has_the_error_of_the_noise(snr_db):
    """7,680 symbols leave 0.05 dB to chance."""
    model = wrap(input="channel", input_axes="subcarrier,tx,reim")
    scores = ml.evaluate(model, 1e-3 * TEST, uplink_snr=snr_db)
    assert scores.arrived["nmse_db"] == pytest.approx(-snr_db, abs=0.2)
    assert scores.uplink_res == 2 * 8 * 8 + cheapest_format(0, 16, snr_db).elements
    assert model.training["validation"]["uplink_snr_db"] == 10


def test_the_decoder_gets_all_layers_at_a_mean_symbol_power_of_1():
    seen = []
    model = wrap(decode=lambda latent: seen.append(latent) or latent)
    [report] = ml.encode(model, TEST[:1], rank=2, uplink_snr=100)
    seen.clear()
    known = model.decode(report)
    rows = ml.eigenvectors(TEST[:1], 2).ravel()
    assert np.concatenate(seen).ravel().view(np.complex64) == pytest.approx(rows * math.sqrt(8), abs=1e-4)
    assert (known.symbols, known.digital_bits) == (2 * 2 * 8, 0)


def test_a_chosen_rank_travels_as_a_bit_and_trust_follows_the_snr():
    model = wrap()
    scores = ml.evaluate(model, TEST, rank="auto", uplink_snr=10)
    assert scores.digital_bits == 1
    assert scores.uplink_res == pytest.approx(scores.symbols + cheapest_format(1, 0, 10).elements)
    for snr_db in -5, 5:
        [report] = ml.encode(model, TEST[:1], uplink_snr=snr_db)
        measured = ml.evaluate(model, TEST, uplink_snr=snr_db).sgcs
        assert model.decode(report).usual_sgcs == pytest.approx(measured, abs=0.1)


def test_a_recurrent_pair_tells_two_reports_on_one_base_apart():
    model = wrap(lambda x, state: (flat(x), flat(x)), lambda latent, state: (latent, latent), recurrent=True)
    ue, held, names, rng = UeMemory(), (), [], np.random.default_rng(0)
    for slot in range(3):
        report = ue.encode(model.encoder, TEST[slot], FeedbackRate(), slot=slot)
        _, held = decode_held(model, add_noise(report, 10, rng), held)
        assert latest_name(held) == ue.latest_name
        names.append(ue.latest_name)
        ue.acknowledge(names[0])
    assert report.base == names[0]
    assert len(set(names)) == 3


def test_an_imported_pair_stays_analog_in_its_file(tmp_path, capsys):
    shape = ["batch", 2, 8, 2]
    encoder = graph([helper.make_node("Flatten", ["x"], ["y"])], shape, ["batch", 32])
    decoder = graph([helper.make_node("Identity", ["x"], ["y"])], ["batch", 32], ["batch", 32])
    np.save(tmp_path / "like.npy", LIKE)
    flags = "--data", tmp_path / "like.npy", "--bits", "analog", "--out", tmp_path / "model"
    assert not main(["import", *map(str, [*saved(tmp_path, encoder, decoder), *flags])])
    assert "at an uplink SNR of 10 dB" in capsys.readouterr().out
    imported, wrapped = (ml.evaluate(each, TEST, uplink_snr=3) for each in (ml.load_model(tmp_path / "model"), wrap()))
    assert imported.sgcs == pytest.approx(wrapped.sgcs, abs=1e-5)
    assert (imported.uplink_res, imported.report_loss) == (16, 0)


def test_what_an_analog_pair_cannot_do_gets_a_clear_error():
    model = wrap()
    for study in lambda: ml.evaluate(model, TEST), lambda: ml.compare(DROPS, codecs=[], models={"mine": model}):
        with pytest.raises(SettingsError, match="analog reports need the noise of an uplink"):
            study()
    with pytest.raises(SettingsError, match="this model is analog"):
        ml.evaluate(model, TEST, budget=64, uplink_snr=0)
    with pytest.raises(SettingsError, match="too few resource elements"):
        ml.evaluate(model, TEST, uplink_snr=0, uplink_res=15)
    with pytest.raises(SettingsError, match="no `levels` and no `sizes`"):
        wrap(sizes=[8, 16])
    with pytest.raises(ModelError, match="this has 31 values"):
        wrap(lambda x: flat(x)[:, 1:], lambda latent: np.pad(latent, [(0, 0), (1, 0)]))
    with pytest.raises(SettingsError, match="no analog reports"):
        ml.evaluate(wrap(bits=2), TEST, bits="analog", uplink_snr=0)


def test_a_comparison_puts_both_kinds_on_equal_elements():
    result = ml.compare(
        LIKE, test=TEST, codecs="dft,pca-analog", models={"mine": wrap()}, uplink_snr=5, uplink_res=[40, 80], jobs=1
    )
    digital, analog, own = (codec["points"] for codec in result.codecs)
    assert [point["budget"] for point in digital] == [most_bits(0, elements, 5) for elements in (40, 80)]
    for points in digital, analog:  # a further dimension would take 8 more
        assert [-8 < point["uplink_res"] - most <= 0 for point, most in zip(points, (40, 80), strict=True)] == [
            True
        ] * 2
    assert own[0]["uplink_res"] == own[0]["symbols"] == 16
    gains = [point["equal_bits"]["sgcs"] for point in analog]
    assert all(digital[0]["uplink_res"] <= gain["bits"] <= digital[1]["uplink_res"] for gain in gains)
    assert "the gain over dft at equal elements" in repr(result)
    panel = result.plot().axes[-1]
    assert panel.get_xlabel() == "Uplink resource elements"
    assert panel.get_xlim()[1] < 2 * 80


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"codecs": "pca-analog"}, "need the noise of an uplink"),
        ({"codecs": "dft-analog", "uplink_snr": 0}, "dft has no analog reports"),
        ({"uplink_res": 64}, "needs the SNR of an uplink"),
        ({"uplink_res": 2, "uplink_snr": -10}, "too few resource elements"),
        ({"uplink_res": 64, "uplink_snr": 0, "budgets": 64}, "either `budgets` or `uplink_res`"),
        ({"uplink_snr": math.nan}, "finite"),
        ({"codecs": "pca-analog", "uplink_snr": 0, "uplink_res": 20}, "smallest report takes 40 resource elements"),
    ],
)
def test_an_impossible_comparison_gets_a_clear_error(settings, words):
    with pytest.raises(SettingsError, match=words):
        ml.compare(DROPS, **{"codecs": "dft", "jobs": 1} | settings)
