"""Eigenvectors as data, layers that do not exist, and the slips of add-on codecs."""

import sys
from importlib.metadata import EntryPoint

import numpy as np
import pytest

import mlcf_link as ml
from common import Codec, Coded, Directions, Learned, Spec, StepDecoder, StepEncoder, eigen_directions
from common.codecs import registry
from common.core.errors import SettingsError
from emulator.cli import build_parser

SETTING = {"preset": "urban", "antennas": 16, "subcarriers": 24}
CHANNELS = np.asarray(ml.generate(120, seed=1, **SETTING))


def literal_layers(channels, rank):
    stacked = channels.astype(complex).reshape(len(channels), 4, 6, 4, 16).swapaxes(1, 2).reshape(-1, 6, 16, 16)
    return np.linalg.svd(stacked).Vh[:, :, :rank].swapaxes(1, 2)


def literal_sgcs(first, second):
    return np.mean(np.abs(np.sum(first * second.conj(), axis=-1)) ** 2)


def test_exported_eigenvectors_are_coded_and_scored_layer_by_layer(tmp_path):
    np.save(tmp_path / "h.npy", CHANNELS)
    arguments = build_parser().parse_args(["convert", f"{tmp_path}/h.npy", "--layers=2", f"--out={tmp_path}/v.npy"])
    arguments.run(arguments)
    layers = np.load(tmp_path / "v.npy")
    assert literal_sgcs(layers, literal_layers(CHANNELS, 2)) == pytest.approx(1)
    assert layers == pytest.approx(ml.eigenvectors(CHANNELS, 2), abs=1e-6)
    on_channels = ml.evaluate(ml.train(CHANNELS, codec="etype2", ports="4x2"), CHANNELS, rank=2)
    on_layers = ml.evaluate(ml.train(layers, codec="etype2", ports="4x2", subband_rows=1), layers, rank=2)
    assert on_layers.sgcs_layers == pytest.approx(on_channels.sgcs_layers, abs=0.005)


def test_unit_rows_that_are_not_quite_orthogonal_stay_the_layers_that_they_are():
    noise = np.random.default_rng(0).standard_normal((120, 2, 6, 16, 2)) @ [0.05, 0.05j]
    layers = Directions(literal_layers(CHANNELS, 2) + noise).normalized().rows
    assert literal_sgcs(ml.eigenvectors(layers, 2, subband_rows=1), layers) == pytest.approx(1)
    model = ml.train(layers, codec="etype2", ports="4x2", subband_rows=1)
    decoded = ml.decode(model, ml.encode(model, layers, rank=2), layers=2)
    assert ml.evaluate(model, layers, rank=2).sgcs == pytest.approx(literal_sgcs(decoded, layers))


def test_sgcs_takes_a_channel_or_directions_on_either_side():
    model = ml.train(CHANNELS, codec="etype2", ports="4x2")
    reports, true = ml.encode(model, CHANNELS, rank=2), literal_layers(CHANNELS, 2)
    decoded = ml.decode(model, reports, layers=2)
    for first in CHANNELS, true:
        for second in ml.decode(model, reports), decoded:
            for rank in 1, 2:
                assert ml.sgcs(first, second, rank=rank) == pytest.approx(
                    literal_sgcs(true[:, :rank], decoded[:, :rank])
                )
    assert ml.sgcs(true, true[:, ::-1], rank=2) == pytest.approx(0, abs=1e-9)
    with pytest.raises(ml.DataError, match="2 of the 3 layers"):
        ml.sgcs(CHANNELS, decoded, rank=3)
    with pytest.raises(ml.DataError, match="subband_rows"):
        ml.sgcs(CHANNELS, decoded, subband_rows=2)


@pytest.mark.filterwarnings("ignore::mlcf_link.MlcfWarning")
@pytest.mark.parametrize("rank", [2, "auto"])
def test_a_layer_that_the_channel_lacks_is_left_out_with_a_caution(rank):
    turns = np.random.default_rng(0).random((3, 60, 1, 1, 1))
    rx, row, tx = np.ogrid[:4, :24, :16]
    one_path = np.exp(2j * np.pi * (turns[0] * rx + turns[1] * row / 8 + turns[2] * tx)).astype(np.complex64)
    result = ml.evaluate(ml.train(one_path, codec="dft"), one_path, rank=rank, budget=2048)
    assert result.sgcs > 1 - 2 * 10 ** (result.nmse_db / 10)
    assert "fewer layers than were reported" in " ".join(result.cautions)


def change(rows):
    """What the add-on's decoder does to its rows. Tests replace it, as a user would edit an imported module."""
    return rows


class Coder(StepEncoder, StepDecoder):
    def step(self, first, *rest):
        if isinstance(first, bytes):
            return Coded(
                first, 8 * len(first), Directions(change(np.frombuffer(first, np.complex64).reshape(1, 6, 16)))
            )
        rows = eigen_directions(first, 1).rows
        payload = (np.sign(rows.real) + 1j * np.sign(rows.imag)).astype(np.complex64).tobytes()
        return self.step(payload)


class Signs(Codec):
    targets = ("precoder",)

    def train(self, data, validation, options, progress):
        return Learned(Spec("signs", 24, 16, "precoder"), {}, {})

    def encoder(self, spec, arrays):
        return Coder()

    decoder = encoder

    def resolve_rate(self, rate):
        if rate.bits or rate.budget:
            raise SettingsError("its size is fixed")
        return rate


@pytest.fixture
def changed(monkeypatch):
    points = registry._entry_points() | {"signs": EntryPoint("signs", f"{__name__}:Signs", registry.GROUP)}
    monkeypatch.setattr(registry, "_entry_points", lambda: points)
    caches = registry.get_codec, registry.installed_codecs, registry.option_owners
    for each in caches:
        each.cache_clear()
    yield lambda function: monkeypatch.setattr(sys.modules[__name__], "change", function)
    for each in caches:
        each.cache_clear()


@pytest.mark.parametrize("gain", [0.1, 1, 3])
def test_an_add_ons_rows_are_normalised(changed, gain):
    changed(lambda rows: gain * rows)
    true, model = ml.eigenvectors(CHANNELS[60:]), ml.train(CHANNELS[:60], codec="signs")
    signs = (np.sign(true.real) + 1j * np.sign(true.imag)) / np.sqrt(32)
    assert ml.evaluate(model, CHANNELS[60:]).sgcs == pytest.approx(literal_sgcs(true, signs), abs=0.005)


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        (np.conj, "return the conjugate"),
        (lambda rows: rows.reshape(1, 6, 2, 8).mT.reshape(1, 6, 16), r"to \[8, 2\] and swap"),
    ],
)
def test_an_add_ons_slip_is_named_with_its_remedy(changed, slip, words):
    changed(slip)
    with pytest.warns(ml.MlcfWarning, match=words):
        ml.train(CHANNELS, codec="signs")


def test_an_add_on_is_computed_again_and_so_is_everything_when_fresh(changed, tmp_path):
    def run(**more):
        result = ml.compare(codecs="signs,type1", snapshots=20, drops=40, jobs=1, out=tmp_path, **SETTING, **more)
        return [codec["points"][0] for codec in result.codecs]

    first = run()
    changed(lambda rows: rows * (np.arange(16) < 12))
    second = run()
    assert second[0]["sgcs"]["mean"] < first[0]["sgcs"]["mean"] - 0.05
    assert second[1]["encode_ms"] == first[1]["encode_ms"] != run(fresh=True)[1]["encode_ms"]
