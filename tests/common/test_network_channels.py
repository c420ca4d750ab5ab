"""The topology, the path loss and the UEs of a network."""

import numpy as np
import pytest

from common.channel import ChannelConfig
from common.channel import urban_tables as tables
from common.channel.network import NetworkConfig
from common.channel.path_loss import indoor_losses, path_loss_db
from common.channel.topology import BORESIGHTS_DEG, Topology

# The least and the most over the companies in 3GPP R1-165974, at the 10th, 50th and 90th percentile, in dB.
CALIBRATION = {
    "uma": {
        "power_dbm": 49,
        "coupling": ([-146.66, -123.08, -94.73], [-142.48, -118.09, -91.87]),
        "without noise": ([-0.14, 7.8, 22.54], [0.26, 8.9, 24.2]),
        "geometry": ([-6.08, 5.37, 20.74], [-3.3, 6.34, 23.01]),
    },
    "umi": {
        "power_dbm": 44,
        "coupling": ([-140.03, -114.92, -83.64], [-134.84, -110.54, -80.37]),
        "without noise": ([-0.86, 6.54, 20.95], [-0.28, 7.79, 23.48]),
        "geometry": ([-5.27, 4.48, 19.28], [-2.51, 6.09, 22.06]),
    },
}


@pytest.mark.parametrize("profile", CALIBRATION)
def test_coupling_gain_and_geometry_lie_in_the_range_of_3gpps_calibration(profile):
    config = ChannelConfig(profile=profile, antennas=1, subarray=10, downtilt_deg=12, carrier_ghz=6)
    network, reference = NetworkConfig(config, 19, high_loss_share=0.5), CALIBRATION[profile]
    gains = np.array([network.ue(5, 0, number).coupling_gains for number in range(57 * 60)])
    best = gains.max(axis=1)
    others, noise = gains.sum(axis=1) - best, 20e6 * 10 ** ((-174 + 9 - reference["power_dbm"]) / 10)
    for name, ratios in {"coupling": best, "without noise": best / others, "geometry": best / (others + noise)}.items():
        found, (least, most) = np.percentile(10 * np.log10(ratios), [10, 50, 90]), np.array(reference[name])
        assert (least - 0.5 <= found).all() and (found <= most + 0.5).all(), (name, found)


@pytest.mark.parametrize("sites", [7, 19])
def test_with_wrap_around_every_site_has_the_neighbours_of_the_central_one(sites):
    topology = Topology(sites, 200)
    rings = [0] + [200] * 6 + ([200 * np.sqrt(3)] * 6 + [400] * 6) * (sites == 19)
    for place in topology.places:
        assert np.sort(np.abs(topology.offsets(place))) == pytest.approx(rings)


def test_a_ue_stands_in_its_cells_third_of_the_hexagon():
    topology, rng = Topology(7, 200), np.random.default_rng(0)
    offsets = np.array([topology.offsets(topology.random_place(10, 35, rng)) for _ in range(500)])
    assert (np.abs(offsets).argmin(axis=1) == 3).all()
    assert np.abs(offsets[:, 3]).min() >= 35
    assert np.abs(np.angle(offsets[:, 3] / np.exp(1j * np.radians(BORESIGHTS_DEG[1])), deg=True)).max() <= 60


@pytest.mark.parametrize("distance", [40.0, 300.0, 2000.0])
def test_path_loss_is_that_of_table_7_4_1_1(distance):
    log, rng, breaks = np.log10, np.random.default_rng(0), 4 * 0.5 * 2e9 / 299_792_458
    d = np.hypot(distance, 23.5)
    far = 28 + 40 * log(d) + 20 * log(2) - 9 * log((24 * breaks) ** 2 + 23.5**2)
    macro = far if distance > 24 * breaks else 28 + 22 * log(d) + 20 * log(2)
    macro = [macro, max(macro, 13.54 + 39.08 * log(d) + 20 * log(2))]
    d = np.hypot(distance, 8.5)
    far = 32.4 + 40 * log(d) + 20 * log(2) - 9.5 * log((9 * breaks) ** 2 + 8.5**2)
    micro = far if distance > 9 * breaks else 32.4 + 21 * log(d) + 20 * log(2)
    micro = [micro, max(micro, 35.3 * log(d) + 22.4 + 21.3 * log(2))]
    for profile, wanted in ("uma", macro), ("umi", micro):
        config = ChannelConfig(profile=profile, carrier_ghz=2)
        assert path_loss_db(config, np.full(2, distance), np.array([True, False]), rng) == pytest.approx(wanted)


@pytest.mark.parametrize(("share", "wall_db", "depth"), [(None, 20, 12.5), (0, 11.8, 25 / 3), (1, 22.4, 25 / 3)])
def test_the_mean_loss_into_buildings_at_2_ghz(share, wall_db, depth):
    rng = np.random.default_rng(0)
    losses = [indoor_losses(2, share, 1, rng)[1] for _ in range(4000)]
    assert np.mean(losses) == pytest.approx(wall_db + depth / 2, abs=0.4)  # three times 7.2 dB / sqrt(4000)


@pytest.mark.parametrize("profile", ["uma", "umi"])
def test_shadowing_has_the_tables_deviation_and_correlations(profile):
    for condition in tables.conditions(profile, 2):
        weights = condition.shadow_mixing / condition.shadowing_db
        assert weights @ weights == pytest.approx(1)
        wanted = [condition.shadowing_correlations.get(each, 0) for each in range(6)]
        assert condition.mixing @ weights[:6] == pytest.approx(wanted)


def test_a_links_mean_power_is_the_gain_by_which_the_ue_attaches():
    network = NetworkConfig(ChannelConfig(preset="urban"))
    for number in range(3):
        ue = network.ue(1, 0, number)
        cell = int(ue.gains.argmax())
        link = ue.link(cell)
        power = np.mean([np.mean(np.abs(link(time)) ** 2) for time in range(40)])
        assert 10 * np.log10(power / ue.gains[cell]) == pytest.approx(0, abs=1)
        assert ue.link(cell, 2, np.array([2, 6]))(0.5) == pytest.approx(2 * link(0.5)[:, [2, 6]], rel=1e-3, abs=1e-12)
        assert np.array_equal(network.ue(1, 0, number).link(cell)(0.5), link(0.5))
