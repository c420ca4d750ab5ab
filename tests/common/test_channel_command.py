"""`mlcf generate`."""

import numpy as np
import pytest

from common.channel import ChannelConfig, Track, draw_drops
from common.core.errors import SettingsError
from emulator.cli import build_parser
from tests.helpers import mlcf


def generate(path, *flags):
    args = build_parser().parse_args(["generate", "--out", str(path), "--seed", "0", *map(str, flags)])
    args.run(args)
    return np.load(path)


def test_the_command_writes_the_library_s_drops(tmp_path):
    out = tmp_path / "csi.npy"
    done = mlcf("generate", "--out", out, "--snapshots", 400, "--profile", "c", "--azimuth-spread", 60, "--seed", 3)
    assert "400 independent drops" in done.stderr
    expected = draw_drops(ChannelConfig(profile="C", azimuth_spread_deg=60), 400, np.random.default_rng(3))
    np.testing.assert_allclose(np.load(out), expected[:, 0], atol=1e-5)


def test_a_track_continues_across_chunks(tmp_path):
    written = generate(tmp_path / "csi.npy", "--track", "--slot", 0.5, "--speed", 3, "--rx", 2, "--snapshots", 400)
    track = Track(ChannelConfig(speed_kmh=3, rx=2), np.random.default_rng(0))
    np.testing.assert_allclose(written, track.at(np.arange(400) * 0.5e-3), atol=1e-5)


def test_noise_leaves_the_channels_of_a_seed_as_they_are(tmp_path):
    clean = generate(tmp_path / "clean.npy", "--snapshots", 400)
    noisy = generate(tmp_path / "noisy.npy", "--snapshots", 400, "--estimation-snr", 20)
    assert np.linalg.norm(noisy - clean) / np.linalg.norm(clean) == pytest.approx(0.1, rel=0.02)


def test_speed_without_a_track_gives_a_warning(tmp_path, capsys):
    generate(tmp_path / "csi.npy", "--snapshots", 1, "--speed", 3)
    assert "add --track" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flag", "value"),
    [
        ("--azimuth-spread", 200),
        ("--delay-spread", "nan"),
        ("--element", "dipole"),
        ("--snapshots", 0),
        ("--seed", -1),
        ("--slot", 0),
        ("--estimation-snr", "inf"),
    ],
)
def test_an_error_names_the_flag_and_writes_nothing(tmp_path, flag, value):
    with pytest.raises(SettingsError, match=f"^{flag}[: ]"):
        generate(tmp_path / "csi.npy", flag, value)
    assert not list(tmp_path.iterdir())


def test_without_a_seed_two_files_share_no_drop(tmp_path):
    for name in "train.npy", "test.npy":
        mlcf("generate", "--out", tmp_path / name, "--snapshots", 3)
    assert not np.isin(np.load(tmp_path / "test.npy"), np.load(tmp_path / "train.npy")).any()
