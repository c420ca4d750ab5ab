"""The CDL generator against the standard's equations, closed forms and Sionna's files."""

import tracemalloc

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.special import j0

from common.channel import ChannelConfig, Track, add_estimation_noise, draw_drops
from common.channel.antennas import sector_amplitude
from common.channel.profiles import PROFILES, RAY_OFFSETS
from common.channel.rays import draw_rays
from common.core.errors import DataError, SettingsError
from tests.helpers import outside_file


def seeded(seed=0):
    return np.random.default_rng(seed)


def covariance(channel, axis):
    rows = np.moveaxis(channel, axis, 0).reshape(channel.shape[axis], -1).astype(complex)
    return rows @ rows.conj().T / rows.shape[1]


def distance(got, expected):
    return np.linalg.norm(got - expected) / np.linalg.norm(expected)


def table(profile):
    """Normalised delays, powers that sum to 1, and ray angles [4, cluster, ray] in radians."""
    entry = PROFILES[profile]
    rows = np.array(entry.rows)
    power = 10 ** (rows[:, 1] / 10)
    angles = rows[:, 2:].T[..., None] + np.multiply.outer(entry.cluster_spreads, RAY_OFFSETS)[:, None]
    if entry.line_of_sight:
        angles[:, 0] = rows[0, 2:, None]
    return rows[:, 0], power / power.sum(), np.radians(angles)


def unit_vector(zenith_deg, azimuth_deg):
    zenith, azimuth = np.radians([zenith_deg, azimuth_deg])
    return np.array([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)])


@pytest.mark.parametrize("profile", ["A", "D"])
def test_a_track_is_equation_7_5_22_ray_by_ray(profile):
    config = ChannelConfig(profile=profile, antennas=6, rx=4, subcarriers=5, polarization="cross", azimuth_deg=-150)
    rays, time = draw_rays(config, 1, seeded()), 0.37
    velocity = unit_vector(90, rays.heading[0]) * 30 / 3.6 / (299_792_458 / 3.5e9)
    half = np.sqrt(0.5)
    bs = [(y, [half, sign * half]) for sign in (-1, 1) for y in (-0.5, 0, 0.5)]
    ue = [(y, field) for y in (0.25, -0.25) for field in ([1, 0], [0, 1])]
    expected = np.zeros((4, 5, 6), complex)
    for n, m in np.ndindex(rays.aod.shape[1:]):
        aod, zod = (rays.aod[0, n, m] + 180) % 360 - 180, rays.zod[0, n, m]
        leaving, arriving = unit_vector(zod, aod), unit_vector(rays.zoa[0, n, m], rays.aoa[0, n, m])
        gain_db = 8 - min(min(12 * ((zod - 90) / 65) ** 2, 30) + min(12 * (aod / 65) ** 2, 30), 30)
        sent = np.array([np.multiply(field, np.exp(2j * np.pi * y * leaving[1])) for y, field in bs])
        received = np.array([np.multiply(field, np.exp(2j * np.pi * y * arriving[1])) for y, field in ue])
        ray = received @ rays.polarization[0, n, m] @ sent.T * np.exp(2j * np.pi * time * arriving @ velocity)
        delay = np.exp(-2j * np.pi * np.arange(-2, 3) * 180e3 * PROFILES[profile].rows[n][0] * 300e-9)
        expected += 10 ** (gain_db / 20) * ray[:, None] * delay[:, None]
    assert distance(Track(config, seeded()).at([time])[0], expected) < 1e-5


def test_the_element_has_8_dbi_a_65_degree_beam_and_a_30_db_floor():
    gain = sector_amplitude(np.array([0, 32.5, 0, 180, 360 - 32.5]), np.array([90, 90, 122.5, 90, 90]))
    np.testing.assert_allclose(20 * np.log10(gain), [8, 5, 5, -22, 5])


@pytest.mark.parametrize("profile", PROFILES)
def test_the_delay_spread_is_the_one_asked_for(profile):
    # Near f = 0, |R(f)|² = 1 - (2π f spread)².
    config = ChannelConfig(
        profile=profile, element="omni", antennas=8, subcarriers=2, spacing_khz=10, delay_spread_ns=100
    )
    r = covariance(draw_drops(config, 1500, seeded()), 2)
    spread_s = np.sqrt(1 - abs(r[0, 1]) ** 2 / (r[0, 0] * r[1, 1]).real) / (2 * np.pi * 10e3)
    assert spread_s == pytest.approx(100e-9, rel=0.03)
    assert r[0, 0].real == pytest.approx(1, rel=0.04)


@pytest.mark.parametrize("profile", PROFILES)
def test_clusters_have_the_standard_angle_spreads_and_random_coupling(profile):
    rays, entry = draw_rays(ChannelConfig(profile=profile), 50, seeded()), PROFILES[profile]
    angles = np.array([rays.aod, rays.aoa, rays.zod, rays.zoa])[:, :, int(entry.line_of_sight) :]
    np.testing.assert_allclose(angles.std(axis=-1).T / entry.cluster_spreads, 1, rtol=1e-3)
    offsets = (angles - angles.mean(axis=-1, keepdims=True)).reshape(4, -1)
    np.testing.assert_allclose(np.corrcoef(offsets), np.eye(4), atol=0.04)


@pytest.mark.parametrize("profile", PROFILES)
def test_antenna_correlation_follows_the_table_of_angles(profile):
    _, power, (aod, _, zod, _) = table(profile)
    along_array = np.sin(zod)[:, :, None] * np.sin(aod + np.radians(20))[:, None, :]
    lags = np.subtract.outer(np.arange(8), np.arange(8))
    expected = np.exp(1j * np.pi * np.multiply.outer(lags, along_array)).mean(axis=(-2, -1)) @ power
    config = ChannelConfig(profile=profile, element="omni", antennas=8, azimuth_deg=20, spacing_khz=2000)
    assert distance(covariance(draw_drops(config, 1000, seeded()), 3), expected) < 0.05


def test_time_correlation_is_the_bessel_function_of_the_doppler_shift():
    config = ChannelConfig(profile="B", element="omni", antennas=4, spacing_khz=2000)
    times, rng = np.arange(12) * 1e-3, seeded()
    tracks = np.array([Track(config, rng).at(times) for _ in range(500)])
    _, power, (*_, zoa) = table("B")
    expected = j0(2 * np.pi * 97.29 * np.multiply.outer(times, np.sin(zoa))).mean(axis=-1) @ power
    np.testing.assert_allclose(covariance(tracks, 1)[0], expected, atol=0.06)


@pytest.mark.parametrize(("profile", "k_factor_db"), [("D", 13.3), ("E", 22.0)])
def test_the_first_tap_has_the_standard_k_factor(profile, k_factor_db):
    power = np.abs(draw_rays(ChannelConfig(profile=profile), 1, seeded()).polarization[0, :, :, 0, 0]) ** 2
    assert np.count_nonzero(power[0]) == 1
    assert 10 * np.log10(power[0].sum() / power[1].sum()) == pytest.approx(k_factor_db, abs=0.01)


def test_cross_polarized_ports_leak_by_the_xpr():
    config = ChannelConfig(profile="C", element="omni", polarization="cross", antennas=2, spacing_khz=2000)
    minus, plus = draw_drops(config, 1500, seeded())[:, 0].T
    # The sum of the two slants is a vertical element, and their difference a horizontal one.
    assert 10 * np.log10(np.var(plus + minus) / np.var(plus - minus)) == pytest.approx(7, abs=0.3)


def test_the_azimuth_spread_is_uniform_either_way():
    config = ChannelConfig(profile="D", azimuth_deg=10, azimuth_spread_deg=60)
    line_of_sight = draw_rays(config, 1000, seeded()).aod[:, 0, 0]
    np.testing.assert_allclose(np.quantile(line_of_sight, [0, 0.25, 0.5, 0.75, 1]), [-50, -20, 10, 40, 70], atol=4)


def test_covariances_agree_with_sionna():
    theirs = np.concatenate([np.load(outside_file(f"sionna/cdl-a.{part}.npy")) for part in ("train", "test")])
    ours = draw_drops(ChannelConfig(), 2000, seeded())[:, 0]
    for axis in (1, 2):
        expected = covariance(theirs, axis)
        assert distance(covariance(ours, axis), expected) < 0.15
        assert distance(covariance(ours, axis).conj(), expected) > 0.5  # the test would see a wrong sign


def test_a_seed_gives_the_same_drops_however_they_are_split():
    config, rng = ChannelConfig(rx=2, azimuth_spread_deg=30), seeded()
    whole = draw_drops(config, 40, seeded())
    assert (whole.shape, whole.dtype) == ((40, 2, 48, 32), np.complex64)
    np.testing.assert_allclose(np.concatenate([draw_drops(config, n, rng) for n in (1, 0, 39)]), whole, atol=1e-5)


def test_memory_does_not_grow_with_the_number_of_drops():
    tracemalloc.start()
    try:
        draw_drops(ChannelConfig(subcarriers=1), 1000, seeded())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 20e6


def test_a_track_is_a_pure_function_of_time():
    track, times = Track(ChannelConfig(rx=2), seeded()), np.arange(40) * 1e-3 + 1e5
    np.testing.assert_array_equal(track.at(times)[::-3], track.at(times[::-3]))
    assert track.at([]).shape == (0, 2, 48, 32)


def test_speed_only_scales_time():
    still, slow, fast = (Track(ChannelConfig(speed_kmh=speed), seeded()) for speed in (0, 30, 120))
    np.testing.assert_array_equal(still.at([0, 1, 1e6]), fast.at([0, 0, 0]))
    np.testing.assert_allclose(slow.at([0.4]), fast.at([0.1]), atol=1e-5)
    assert distance(slow.at([0.4]), slow.at([0])) > 0.3


def test_estimation_noise_follows_each_snapshot_s_own_power():
    channel = draw_drops(ChannelConfig(rx=2), 4, seeded()) * np.float32([1e-25, 1, 1e25, 0])[:, None, None, None]
    noisy = add_estimation_noise(channel, 10, seeded(1))
    assert noisy.dtype == np.complex64
    assert not noisy[3].any()
    for true, estimate in zip(channel[:3].astype(complex), noisy[:3], strict=True):
        assert 20 * np.log10(distance(estimate, true)) == pytest.approx(-10, abs=0.3)


@pytest.mark.parametrize("shape", [(48, 32), (2, 48, 32), (3, 2, 1, 48, 32)])
def test_estimation_noise_is_circular_and_takes_any_leading_axes(shape):
    noise = add_estimation_noise(np.ones(shape, complex), 0, seeded()) - 1
    assert noise.shape == shape
    assert np.mean(abs(noise) ** 2) == pytest.approx(1, abs=0.1)
    assert abs(np.mean(noise**2)) < 0.1


@pytest.mark.parametrize(
    "settings",
    [
        {"profile": "F"},
        {"profile": 1},
        {"antennas": 0},
        {"antennas": 3, "polarization": "cross"},
        {"antennas": 1024, "subcarriers": 4096},
        {"speed_kmh": float("nan")},
        {"azimuth_spread_deg": -1},
        {"antenas": 8},
    ],
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(ValidationError):
        ChannelConfig(**settings)


def test_bad_arguments_are_refused():
    with pytest.raises(SettingsError, match="negative"):
        draw_drops(ChannelConfig(), -1, seeded())
    with pytest.raises(SettingsError, match="finite"):
        Track(ChannelConfig(), seeded()).at([np.inf])
    with pytest.raises(SettingsError, match="SNR"):
        add_estimation_noise(np.ones((4, 4), complex), np.nan, seeded())
    with pytest.raises(DataError, match="shape"):
        add_estimation_noise(np.ones(4, complex), 0, seeded())
