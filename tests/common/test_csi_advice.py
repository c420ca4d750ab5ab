"""The reader's messages: each names the real cause, and each flag that it suggests works."""

import re
from collections import Counter
from functools import cache

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

from benchmarks.advice import KINDS, measure
from common import ChannelConfig, DataError, ReadOptions, draw_drops, open_csi
from common.mimo.metrics import subband_layers
from tests.common.test_csi import channels
from tests.common.test_csi_layouts import cell, pairs
from tests.common.test_csi_tracks import moving as tracks
from tests.helpers import outside_file

FLAG = r"--(?:uplink|reshape=[-0-9,]+|(?:axes|layout|offset|drop-subcarriers) [-a-z0-9,:]*[a-z0-9])"


@cache
def drops(count=40, **settings):
    config = ChannelConfig(**{"profile": "C", "antennas": 16, "subcarriers": 24, "azimuth_spread_deg": 60} | settings)
    return draw_drops(config, count, np.random.default_rng(0))


def attempt(path, options):
    """The snapshots, or None, and all that the reader says."""
    try:
        with open_csi(path, ReadOptions(**options), name="it") as data:
            return data[:], " ".join(data.warnings)
    except DataError as error:
        return None, str(error)


def suggestions(message, options):
    """The options after each suggestion, as a user would change them."""
    message = re.sub(r"--layout \w+ is |--axes names|with --uplink has|with --axes, ", "", message)
    for flags in re.findall(rf"(leave out )?({FLAG}(?: {FLAG})*)", message):
        changed = dict(options)
        for flag in re.findall(FLAG, flags[1]):
            key, _, value = flag[2:].replace("=", " ").partition(" ")
            if key in ("axes", "layout"):
                changed = {name: given for name, given in changed.items() if name not in ("axes", "layout")}
            changed[key.replace("-", "_")] = value or not flags[0]
        yield changed
    if "--var" in message:
        yield from ({**options, "var": name} for name in re.findall(r"'([\w.]+)' \(complex", message))


def follow(path, options, said=()):
    """Every result that the advice leads to. No suggestion may lead to a refusal without one, or round in a circle."""
    values, message = attempt(path, options)
    assert not message or message not in said, f"{options} leads back to: {message}"
    ways = list(suggestions(message, options))
    assert values is not None or ways, f"{options} is a dead end: {message}"
    assert len(said) < 4
    results = [] if ways else [values]
    for way in ways:
        results += follow(path, way, (*said, message))
    return results


def scaled(h):
    return 0.4 * h / np.abs(h).max()


def as_csinet(h, zero):
    return pairs(np.fft.ifft(h[:, 0], axis=1, norm="ortho").mT, 1).reshape(len(h), -1) + zero


def cases():
    """What is saved, the flags that the user starts with, and the snapshots that were meant."""
    h, square, wide = scaled(drops()), scaled(drops(antennas=32, subcarriers=32)), drops(4, antennas=96, subcarriers=52)
    tall, narrow, two = scaled(drops(antennas=64, subcarriers=32)), drops(80, antennas=36, subcarriers=1), drops(rx=2)
    junk = np.insert(h, [0, 0, 12], 9, axis=2)
    large = drops(antennas=32)
    yield "offset", pairs(h[:, 0]) + 0.5, {}, h
    yield "byte offset", pairs(h[:, 0]) * 300 + 128, {}, 300 * h
    yield "junk", junk[:, 0], {}, h
    yield "junk and a wrong drop", junk[:, 0], {"drop_subcarriers": "1"}, h
    yield "junk and offset", junk[:, 0] + 40 + 40j, {}, h
    yield "min-max", {"HT": as_csinet(square, 0.42)}, {}, square
    yield "no offset", {"HT": as_csinet(square, 0)}, {}, square
    yield "wrong offset", {"HT": as_csinet(square, 0.5)}, {"offset": 0.4}, square
    yield "flat planes", {"HT": pairs(tall[:, 0].mT, 1).reshape(40, -1) + 0.5}, {}, tall
    yield "flat pairs", {"H": pairs(h[:, 0]).reshape(40, -1) + 0.5}, {}, h
    yield "flat sequence", {"HT": as_csinet(square, 0.5).reshape(8, 5, 2048)}, {}, square
    yield "flat complex", h.reshape(40, -1), {}, h
    yield "side by side", np.concatenate([h.real, h.imag], -1)[:, 0], {}, h
    yield "users", {"H": narrow.reshape(1, 20, 4, 36)}, {}, narrow
    yield "frames", wide[:, 0].mT.reshape(2, 2, 96, 52), {}, wide
    yield "snapshots last", {"H": two.transpose(1, 3, 2, 0)}, {}, two
    yield "one subcarrier last", narrow.mT, {}, narrow
    yield "uplink", np.einsum("nrsa->nars", h)[:, None, :, None, :, None], {"layout": "sionna"}, h
    yield "large uplink", np.einsum("nrsa->nars", large)[:, None, :, None, :, None], {"layout": "sionna"}, large
    yield "no uplink", np.einsum("nrsa->nras", large), {"layout": "deepmimo", "uplink": True}, large
    yield "sionna rt", np.einsum("nrsa->nras", two)[:, :, None, :, None], {}, two
    yield "wrong preset", h[:, 0], {"layout": "sionna"}, h
    yield "too few names", two, {"axes": "snapshot,subcarrier,tx"}, two
    yield "needless reim", h[:, 0], {"axes": "snapshot,tx,reim"}, h
    yield "cell of structs", {"trace": cell([{"rssi": 1, "csi": one.mT} for one in h])}, {"var": "trace"}, h
    yield "two variables", {"up": channels(3, 6, 4), "down": h[:, 0]}, {}, h


@pytest.mark.parametrize("case", list(cases()), ids=lambda case: case[0])
def test_following_the_advice_reaches_what_was_meant(tmp_path, case):
    _, saved, options, meant = case
    path = tmp_path / ("csi.mat" if isinstance(saved, dict) else "csi.npy")
    scipy.io.savemat(path, saved) if isinstance(saved, dict) else np.save(path, saved)
    assert attempt(path, options)[1]
    errors = [np.linalg.norm(got - meant) for got in follow(path, options) if got.shape == meant.shape]
    assert min(errors, default=np.inf) < 0.03 * np.linalg.norm(meant)


@pytest.mark.parametrize("shape", [(6, 4), (3, 32, 48), (48, 14, 2, 32), (2, 64, 2, 4), (9,)])
def test_noise_gets_a_question_and_no_guess(tmp_path, shape):
    np.save(tmp_path / "csi.npy", channels(*shape))
    message = attempt(tmp_path / "csi.npy", {})[1]
    assert f"name the lengths {', '.join(map(str, shape))} in order" in message
    assert not list(suggestions(message.partition("If it was read right")[0], {}))


@pytest.mark.parametrize("values", ["drops", "tracks", "noise"])
@pytest.mark.parametrize("uplink", [False, True])
def test_seven_axes_are_offered_as_sionnas_first(tmp_path, values, uplink):
    meant = {"drops": drops(rx=2), "tracks": tracks(4, 10, rx=2), "noise": channels(40, 2, 24, 16)}[values]
    grouped = meant.reshape((4, 1, 1, 10, 2, 24, 16) if values == "tracks" else (10, 4, 1, 1, 2, 24, 16))
    if uplink:
        np.save(tmp_path / "csi.npy", np.einsum("buzmrsa->bzaurms", grouped))
    else:
        np.save(tmp_path / "csi.npy", np.einsum("buzmrsa->burzams", grouped))
    first = next(suggestions(attempt(tmp_path / "csi.npy", {})[1], {}))
    assert first == {"layout": "sionna"} | ({"uplink": True} if uplink else {})
    assert_allclose(attempt(tmp_path / "csi.npy", first)[0], meant.reshape(40, 2, 24, 16))


def eigenvectors(count, layers, **settings):
    return subband_layers(drops(count, rx=2, subcarriers=52, **settings), layers)[0]


@pytest.mark.parametrize(
    ("axes", "saved"),
    [
        ("time,rx,subcarrier,tx,track", lambda: np.moveaxis(tracks(7, 24, antennas=8, subcarriers=18), 0, -1)),
        ("track,time,tx,subcarrier", lambda: tracks(7, 24, antennas=8, subcarriers=18)[:, :, 0].mT),
        ("track,time,subcarrier,tx", lambda: tracks(7, 12)[:, :, 0]),
        ("time,track,rx,subcarrier,tx", lambda: tracks(7, 12).swapaxes(0, 1)),
        ("snapshot,tx,subband", lambda: eigenvectors(60, 1, antennas=8)[:, 0].mT),
        ("snapshot,tx,subband", lambda: eigenvectors(60, 1, antennas=32)[:, 0, :12].mT),
        ("snapshot,subband,tx,layer", lambda: np.moveaxis(eigenvectors(60, 2), 1, -1)),
        ("snapshot,subband,tx,reim", lambda: pairs(eigenvectors(60, 1)[:, 0])),
        ("snapshot,subcarrier,tx,layer", lambda: np.moveaxis(subband_layers(drops(subcarriers=108), 1, 1)[0], 1, -1)),
    ],
)
def test_time_and_directions_are_offered_by_name(tmp_path, axes, saved):
    np.save(tmp_path / "csi.npy", saved())
    assert next(suggestions(attempt(tmp_path / "csi.npy", {})[1], {})) == {"axes": axes}
    assert attempt(tmp_path / "csi.npy", {"axes": axes})[1] == ""


def test_nine_of_ten_first_offers_are_right():
    outcomes = sum((measure(kind, range(6), orders=4) for kind in KINDS), Counter())
    offers = outcomes["right offer"] + outcomes["wrong offer"]
    assert outcomes["right offer"] >= 0.9 * offers and offers >= outcomes.total() / 2


@pytest.mark.parametrize(
    ("layout", "order"),
    [("sionna", None), ("matlab", "strau"), ("deepmimo", "urast"), ("quadriga", "rast"), (None, "utrsa")],
)
def test_a_clean_file_of_each_layout_gets_no_warning(tmp_path, layout, order):
    meant = tracks(1 if layout == "quadriga" else 12, 14, rx=2, speed_kmh=120)
    if layout == "sionna":
        saved = np.einsum("utrsa->urats", meant)[:, None, :, None]
    else:
        saved = np.einsum(f"utrsa->{order}", meant)
    np.save(tmp_path / "csi.npy", saved)
    values, message = attempt(tmp_path / "csi.npy", {"layout": layout})
    assert message == ""
    assert_allclose(values, meant.reshape(-1, 2, 24, 16))


def test_single_rays_are_not_taken_for_eigenvectors(tmp_path):
    rng = np.random.default_rng(0)
    rx, delay, angle = (rng.uniform(0, most, (14, 1, 1, 1)) for most in (6, 0.3, 6))
    phases = rx * np.arange(4)[:, None, None] - delay * np.arange(24)[:, None] + angle * np.arange(16)
    np.save(tmp_path / "csi.npy", channels(14, 1, 1, 1) * np.exp(1j * phases))
    assert attempt(tmp_path / "csi.npy", {})[1] == ""


@pytest.mark.parametrize("spread", [0, 60])
def test_a_folder_of_batches_is_pointed_out_with_its_remedy(tmp_path, spread):
    meant = drops(azimuth_spread_deg=spread)
    for number, batch in enumerate(meant.reshape(10, 4, 24, 16)):
        np.save(tmp_path / f"{number}.npy", batch)
    assert_allclose(attempt(tmp_path, next(suggestions(attempt(tmp_path, {})[1], {})))[0], meant)
    for number, snapshot in enumerate(drops(10, rx=4)):
        np.save(tmp_path / f"{number}.npy", snapshot)
    assert attempt(tmp_path, {})[1] == ""


@pytest.mark.parametrize("name", ["users", "frames", "snapshots last", "one subcarrier last", "sionna rt"])
def test_the_values_put_the_right_order_first(tmp_path, name):
    _, saved, _, meant = next(case for case in cases() if case[0] == name)
    np.save(tmp_path / "csi.npy", saved["H"] if isinstance(saved, dict) else saved)
    first = next(suggestions(attempt(tmp_path / "csi.npy", {})[1], {}))
    assert_allclose(attempt(tmp_path / "csi.npy", first)[0], meant)


def test_an_offset_for_each_snapshot(tmp_path):
    parts = pairs(drops()[:, 0])
    low, high = parts.min(axis=(1, 2, 3), keepdims=True), parts.max(axis=(1, 2, 3), keepdims=True)
    np.save(tmp_path / "csi.npy", (parts - 3 * low * np.linspace(0.5, 2, 40)[:, None, None, None]) / (high - low))
    (got,) = follow(tmp_path / "csi.npy", {"axes": "snapshot,subcarrier,tx,reim"})
    assert_allclose(got * (high - low), drops() - drops().mean(axis=(2, 3), keepdims=True), atol=1e-5)


@pytest.mark.parametrize(
    "settings",
    [
        *({"profile": profile, "azimuth_spread_deg": 0} for profile in "ABCDE"),
        {"profile": "D", "azimuth_spread_deg": 0, "azimuth_deg": 40, "polarization": "cross", "rx": 2},
        {"profile": "E", "azimuth_spread_deg": 0, "antennas": 4, "delay_spread_ns": 10},
        {"profile": "uma", "polarization": "cross"},
        {"antennas": 64, "subcarriers": 1},
        {"antennas": 64, "subcarriers": 12},
    ],
    ids=str,
)
def test_generated_channels_get_no_warning(tmp_path, settings):
    np.save(tmp_path / "csi.npy", drops(**settings))
    assert attempt(tmp_path / "csi.npy", {})[1] == ""


@pytest.mark.parametrize("sine", [0, 0.4])
@pytest.mark.parametrize("k_factor", [3, 20, 100])
def test_a_line_of_sight_of_fixed_phase_gets_no_warning(tmp_path, sine, k_factor):
    ray = np.exp(1j * np.pi * sine * np.arange(16))
    np.save(tmp_path / "csi.npy", np.sqrt(2 * k_factor) * ray + channels(100, 24, 16))
    assert attempt(tmp_path / "csi.npy", {})[1] == ""


@pytest.mark.parametrize("name", ["cdl-a.train", "cdl-a.test", "uma.test", "urban.test"])
def test_sionna_sets_get_no_warning(name):
    assert attempt(outside_file(f"sionna/{name}.npy"), {})[1] == ""


@pytest.mark.parametrize("name", ["intel5300.train.npy", "intel5300.test.npy", "ubilocate.mat"])
def test_the_wifi_recordings_are_of_still_scenes(name):
    message = attempt(outside_file(f"measured/{name}"), {})[1]
    assert "the scene hardly moves" in message and "swapped" not in message
