"""UMa, UMi and planar panels against the standard's tables and equations, and against Sionna's file."""

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.spatial.transform import Rotation
from scipy.stats import ks_2samp

from benchmarks.channels import statistics
from common.channel import ChannelConfig, Track, draw_drops
from common.channel.rays import draw_rays
from common.channel.urban import LINK_DRAWS, draw_urban_rays, place_ues
from common.channel.urban_tables import INDOOR, LOS, NLOS
from common.core.errors import SettingsError
from emulator.scenario.schema import Scenario
from tests.common.test_channel import distance, seeded, unit_vector
from tests.common.test_channel_command import generate
from tests.helpers import outside_file

URBAN = ChannelConfig(preset="urban")

# Table 7.5-6 of V16.1, worked out at 28 GHz: (mean, deviation) of the log10 of DS, ASD, ASA and ZSA.
SPREADS = {
    ("uma", LOS): [(-7.094, 0.66), (1.221, 0.28), (1.81, 0.20), (0.95, 0.16)],
    ("uma", NLOS): [(-6.575, 0.39), (1.334, 0.28), (1.689, 0.11), (1.044, 0.16)],
    ("uma", INDOOR): [(-6.62, 0.32), (1.25, 0.42), (1.76, 0.16), (1.01, 0.43)],
    ("umi", LOS): [(-7.491, 0.38), (1.137, 0.41), (1.613, 0.300), (0.584, 0.282)],
    ("umi", NLOS): [(-7.181, 0.514), (1.194, 0.491), (1.693, 0.373), (0.862, 0.308)],
    ("umi", INDOOR): [(-6.62, 0.32), (1.25, 0.42), (1.76, 0.16), (1.01, 0.43)],
}
# The same table's correlations of DS with ASD, ASA and ZSA.
WITH_DELAY_SPREAD = {
    "uma": [(0.4, 0.8, 0), (0.4, 0.6, 0), (0.4, 0.4, -0.2)],
    "umi": [(0.5, 0.8, 0.2), (0, 0.4, 0), (0.4, 0.4, -0.2)],
}


def links(count=40_000, **settings):
    return place_ues(ChannelConfig(**settings), seeded().random((count, LINK_DRAWS)))


def rms_spread(values, powers):
    mean = np.sum(powers * values, axis=(1, 2), keepdims=True)
    return np.sqrt(np.sum(powers * (values - mean) ** 2, axis=(1, 2)))


@pytest.mark.parametrize(("profile", "condition"), SPREADS)
def test_large_scale_parameters_follow_the_table(profile, condition):
    drawn = links(profile=profile, carrier_ghz=28, indoor_share=0.3, site_distance_m=200)
    logs = np.log10([drawn.delay_spread_s, *drawn.angle_spreads.T[[0, 1, 3]]])[:, drawn.condition == condition]
    low, median = np.quantile(logs, [0.1587, 0.5], axis=1)  # the caps leave the lower half alone
    np.testing.assert_allclose(np.transpose([median, median - low]), SPREADS[profile, condition], atol=0.025)
    np.testing.assert_allclose(np.corrcoef(logs)[0, 1:], WITH_DELAY_SPREAD[profile][condition], atol=0.04)
    np.testing.assert_array_less(drawn.angle_spreads.max(axis=0), np.array([104, 104, 52, 52]) + 1e-9)
    if condition == LOS:
        k_db = drawn.k_factor_db[drawn.condition == LOS]
        assert (k_db.mean(), k_db.std()) == pytest.approx((9, 3.5 if profile == "uma" else 5), abs=0.15)


@pytest.mark.parametrize("profile", ["uma", "umi"])
def test_the_rays_have_the_table_s_spreads(profile):
    """The standard's procedure meets its spreads only roughly: it has few clusters, and adds rays around them."""
    rays = draw_urban_rays(ChannelConfig(profile=profile, carrier_ghz=28, indoor_share=0.3), 2000, seeded())
    powers = abs(rays.polarization[..., 0, 0]).astype(float) ** 2
    assert 0.98 < powers.sum(axis=(1, 2)).min() <= powers.sum(axis=(1, 2)).max() < 1.00001
    powers /= powers.sum(axis=(1, 2), keepdims=True)
    condition = np.where(powers[:, -1, 0] > 0, LOS, np.where(rays.zoa[:, -1, 0] == 90, INDOOR, NLOS))
    spreads = [rms_spread(rays.delays_s[..., None], powers)]
    spreads += [rms_spread(angles, powers) for angles in (rays.aod, rays.aoa, rays.zoa)]
    for each in LOS, NLOS, INDOOR:
        medians = np.median(np.log10(spreads)[:, condition == each], axis=1)
        expected = np.array(SPREADS[profile, each])[:, 0]
        assert medians[0] == pytest.approx(expected[0], abs=0.1)
        np.testing.assert_allclose(medians[1:], expected[1:], atol=0.2)


@pytest.mark.parametrize(
    ("profile", "nearest", "shares"),
    [("uma", 35, {40: 0.741, 100: 0.348, 200: 0.128}), ("umi", 10, {15: 1, 40: 0.631, 100: 0.231})],
)
def test_the_share_with_a_line_of_sight_follows_table_7_4_2_1(profile, nearest, shares):
    drawn = links(300_000, profile=profile, indoor_share=0)
    assert drawn.distance_m.min() == pytest.approx(nearest, abs=0.1)
    assert drawn.distance_m.max() == pytest.approx((500 if profile == "uma" else 200) / np.sqrt(3), rel=0.01)
    for metres, share in shares.items():
        near = abs(drawn.distance_m - metres) < 3
        assert np.mean(drawn.condition[near] == LOS) == pytest.approx(share, abs=0.025)
    assert np.mean(links(profile=profile).condition == INDOOR) == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize(
    ("profile", "condition", "log_spread", "zenith"),
    [
        ("uma", LOS, 0.54, 103.2),
        ("uma", NLOS, 0.69, 103.2 - 4.88),
        ("umi", LOS, -0.21, 94.9),
        ("umi", NLOS, -0.11, 92.9),
    ],
)
def test_zenith_departures_at_100_m_follow_tables_7_5_7_and_8(profile, condition, log_spread, zenith):
    drawn = links(profile=profile, indoor_share=0, site_distance_m=220)
    chosen = (abs(drawn.distance_m - 100) < 8) & (drawn.condition == condition)
    assert np.log10(drawn.angle_spreads[chosen, 2]).mean() == pytest.approx(log_spread, abs=0.03)
    assert drawn.directions[chosen, 2].mean() == pytest.approx(zenith, abs=0.2)


def test_the_two_strongest_clusters_are_split_as_in_table_7_5_5():
    rays = draw_urban_rays(ChannelConfig(profile="umi", indoor_share=1), 1, seeded())
    powers, delays_ns = abs(rays.polarization[0, :, :, 0, 0]) ** 2, rays.delays_s[0] * 1e9
    for place, cluster in enumerate(np.argsort(-powers[:20].max(axis=1))[:2]):
        taps = [cluster, 20 + place, 22 + place]
        assert np.count_nonzero(powers[taps], axis=1).tolist() == [10, 6, 4]
        np.testing.assert_allclose(delays_ns[taps] - delays_ns[cluster], [0, 1.28 * 11, 2.56 * 11], atol=1e-6)
        offsets = (rays.aoa[0, cluster] - rays.aoa[0, cluster].mean())[powers[taps[2]] > 0] / 8
        np.testing.assert_allclose(np.sort(offsets), [-1.1481, -0.8844, 0.8844, 1.1481])


@pytest.mark.parametrize("profile", ["uma", "D"])
def test_a_track_on_a_tilted_panel_is_equation_7_5_22_element_by_element(profile):
    config = ChannelConfig(preset="urban", profile=profile, antennas=12, subcarriers=3, indoor_share=0, azimuth_deg=20)
    rays, time = (draw_urban_rays if config.is_urban else draw_rays)(config, 1, seeded(3)), 0.37
    velocity = unit_vector(90, rays.heading[0]) * 3 / 3.6 / (299_792_458 / 2e9)
    heights = 0.8 * (3.5 - np.arange(8))
    elements = np.array([(0, y, z) for y in (-0.5, 0, 0.5) for z in heights])
    weights = np.exp(-2j * np.pi * 0.8 * (1.5 - np.arange(4)) * np.cos(np.radians(102))) / 2
    if config.is_urban:
        turn = Rotation.from_euler("ZYX", rays.ue_orientation[0], degrees=True).as_matrix()
        ue = [(y, field) for field in (0, 1) for y in (-0.25, 0.25)]
    else:
        turn, ue = np.eye(3), [(y, field) for y in (0.25, -0.25) for field in (0, 1)]

    def spherical_axes(direction):
        phi = np.cross([0, 0, 1], direction) / np.hypot(*direction[:2])
        return np.array([np.cross(phi, direction), phi])

    expected = np.zeros(config.shape, complex)
    for n, m in np.argwhere(rays.polarization[0, :, :, 0, 0]):
        aod, zod = (rays.aod[0, n, m] + 180) % 360 - 180, rays.zod[0, n, m]
        leaving, arriving = unit_vector(zod, aod), unit_vector(rays.zoa[0, n, m], rays.aoa[0, n, m])
        gain_db = 8 - min(12 * ((zod - 90) / 65) ** 2 + 12 * (aod / 65) ** 2, 30)
        ports = np.exp(2j * np.pi * elements @ leaving).reshape(6, 4) @ weights
        sent = np.array([np.array([1, sign]) / np.sqrt(2) * port for sign in (-1, 1) for port in ports])
        fields = spherical_axes(turn.T @ arriving) @ turn.T @ spherical_axes(arriving).T
        received = np.array([fields[field] * np.exp(2j * np.pi * y * turn[:, 1] @ arriving) for y, field in ue])
        ray = received @ rays.polarization[0, n, m] @ sent.T * np.exp(2j * np.pi * time * arriving @ velocity)
        delay = np.exp(-2j * np.pi * np.arange(-1, 2) * 180e3 * rays.delays_s[0, n])
        expected += 10 ** (gain_db / 20) * ray[:, None] * delay[:, None]
    assert distance(Track(config, seeded(3)).at([time])[0], expected) < 1e-4


def test_the_preset_agrees_with_sionna_as_well_as_with_itself():
    theirs = statistics(np.load(outside_file("sionna/urban.test.npy")))
    ours = statistics(draw_drops(URBAN, 1500, seeded()))
    for name, most in ("rx", 0.1), ("subcarriers", 0.12), ("ports", 0.3):  # 200 of our own drops are as far off
        assert distance(theirs[0][name], ours[0][name]) < most
        assert distance(theirs[0][name].conj(), ours[0][name]) > 1.2 * most  # the test would see a wrong sign
    for name, values in ours[1].items():
        assert ks_2samp(values, theirs[1][name]).pvalue > 0.001, name


def test_a_seed_gives_the_same_urban_drops_however_they_are_split():
    rng = seeded()
    parts = np.concatenate([draw_drops(URBAN, count, rng) for count in (1, 0, 19)])
    np.testing.assert_allclose(parts, draw_drops(URBAN, 20, seeded()), atol=1e-4)


def test_other_keys_override_the_preset_and_survive_a_round_trip():
    assert (URBAN.shape, URBAN.ports, URBAN.panel, URBAN.label) == ((4, 52, 32), "8x2", (2, 8, 2), "UMa")
    config = ChannelConfig(preset="urban", profile="UMi", antennas=16, azimuth_spread_deg=0)
    assert (config.ports, config.label, config.carrier_ghz, config.azimuth_spread_deg) == ("4x2", "UMi", 2, 0)
    assert ChannelConfig(**config.model_dump()) == config
    assert (
        ChannelConfig(profile="uma").azimuth_spread_deg,
        ChannelConfig().ports,
        ChannelConfig(antennas=3).ports,
    ) == (
        60,
        "16x1",
        None,
    )
    assert Scenario.model_validate({"channel": {"preset": "urban"}}).channel == URBAN


@pytest.mark.parametrize(
    "settings", [{"preset": "rural"}, {"preset": []}, {"profile": []}, {"panel_rows": 3}, {"downtilt_deg": 102}]
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(ValidationError):
        ChannelConfig(**settings)


def test_the_command_names_the_ports_and_warns_of_idle_flags(tmp_path, capsys):
    written = generate(tmp_path / "csi.npy", "--preset", "urban", "--snapshots", 3, "--delay-spread", 100)
    np.testing.assert_array_equal(written, draw_drops(URBAN, 3, seeded()))
    said = " ".join(capsys.readouterr().err.split())
    assert "--ports 8x2" in said
    assert said.count("no effect") == 1
    assert "--delay-spread has no effect" in said
    with pytest.raises(SettingsError, match="multiple of 4"):
        generate(tmp_path / "csi.npy", "--preset", "urban", "--antennas", 6)
