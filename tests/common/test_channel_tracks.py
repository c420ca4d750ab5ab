"""Tracks: changes of speed, sets of tracks and the random common phase."""

import numpy as np
import pytest

from common.channel import ChannelConfig, Track, add_random_phase, draw_drops, draw_tracks
from common.core.errors import SettingsError
from common.files import open_csi
from emulator.scenario.population import populate
from emulator.scenario.schema import Scenario
from tests.common.test_channel import distance, seeded
from tests.common.test_channel_command import generate
from tests.test_readme import block
from ue_client import TrackSource


@pytest.mark.parametrize("settings", [{}, {"preset": "urban"}])
def test_a_change_of_speed_goes_on_from_the_distance_travelled(settings):
    def at_speed(kmh):
        return ChannelConfig(**settings, speed_kmh=kmh)

    walking = TrackSource(at_speed(3), 1)
    faster = walking.changed(200, at_speed(4))
    stopped = faster.changed(500, at_speed(0))
    np.testing.assert_array_equal(faster.at(200), walking.at(200))
    assert 20 * np.log10(distance(faster.at(201), walking.at(199))) < -20
    # 200 slots at 3 km/h and 300 at 4 km/h go as far as 600 slots at 3 km/h.
    np.testing.assert_allclose(stopped.at(900), walking.at(600), atol=1e-5)


@pytest.mark.parametrize("settings", [{"rx": 3, "polarization": "cross"}, {"preset": "urban"}])
def test_a_track_starts_at_the_drop_of_its_seed(settings):
    config = ChannelConfig(**settings)
    assert distance(Track(config, seeded()).at([0]), draw_drops(config, 1, seeded())) < 1e-6


def test_the_command_writes_the_library_s_tracks(tmp_path):
    path = tmp_path / "tracks.npy"
    written = generate(path, "--preset", "urban", "--rx", 1, "--tracks", 3, "--snapshots", 320, "--slot", 5)
    expected = draw_tracks(ChannelConfig(preset="urban", rx=1), 3, np.arange(320) * 5e-3, seeded())
    assert written.shape == (3, 320, 1, 52, 32)
    np.testing.assert_allclose(written, expected, atol=1e-5)
    with open_csi(path) as data:
        assert data.track_length == 320
    with pytest.raises(SettingsError, match=r"^--tracks must"):
        generate(path, "--tracks", 0)


def test_the_random_phase_is_common_to_a_snapshot_and_uniform(tmp_path):
    flags = "--tracks", 10, "--rx", 2, "--antennas", 4, "--estimation-snr", 20
    turn = generate(tmp_path / "a.npy", *flags, "--random-phase") / generate(tmp_path / "b.npy", *flags)
    phasors = turn[:, :, :1, :1, :1]
    assert abs(turn - phasors).max() < 1e-5
    np.testing.assert_allclose(abs(phasors), 1, atol=1e-5)
    assert max(abs(phasors.mean()), abs((phasors**2).mean()), abs((phasors[:, 1:] / phasors[:, :-1]).mean())) < 0.15
    assert add_random_phase(np.ones((3, 2), np.complex64), seeded()).dtype == np.complex64


def test_a_scenario_s_change_of_speed_does_not_make_the_channel_jump():
    scenario = Scenario.model_validate(
        {"slots": 300, "channel": {"speed_kmh": 3}, "ues": [{}], "changes": [{"slot": 200, "speed_kmh": 4}]}
    )
    with populate(scenario, hold_back=False) as population:
        [ue] = population.members
        assert max(20 * np.log10(distance(ue.truth(slot + 1), ue.truth(slot))) for slot in range(195, 205)) < -20


def test_a_scenario_points_out_a_setting_that_its_profile_ignores():
    scenario = Scenario.model_validate(
        {"channel": {"preset": "urban"}, "changes": [{"slot": 9, "delay_spread_ns": 50}]}
    )
    with populate(scenario, hold_back=False) as population:
        assert population.notes == ["delay_spread_ns has no effect: UMa draws a delay spread for each drop."]


def test_the_manual_s_examples_run(capsys):
    exec(block("docs/guide/channels.md", "python", "draw_tracks"))
    exec(block("docs/guide/prediction.md", "python", "Predictor"))
    ports, held, predicted = capsys.readouterr().out.split()
    assert ports == "8x2"
    assert float(predicted) > float(held) + 0.1


@pytest.mark.parametrize(("antennas", "rx"), [(1, 1), (3, 3), (12, 2), (32, 4)])
@pytest.mark.parametrize("rows", [range(7), [1, 3, 5], [0, 1, 5], [2, 3], [6]])
def test_any_rows_of_any_array_start_as_the_drop_does(antennas, rx, rows):
    config = ChannelConfig(antennas=antennas, rx=rx, subcarriers=7)
    drop = draw_drops(config, 1, seeded())[0]
    assert distance(Track(config, seeded(), np.array(rows)).snapshot(0), drop[:, rows]) < 1e-5
