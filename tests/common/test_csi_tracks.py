"""Tracks: the axes track and time, and gaps in them."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from common import ChannelConfig
from common.cautions.figures import assess
from common.core.errors import DataError
from common.files.csi import ReadOptions, open_csi, save_csi
from common.files.csi.tracks import without_gaps
from common.training.holdout import validation_boundary
from emulator.compare import split
from emulator.compare.split import split_data, training_pool
from emulator.generated import Drawing
from tests.common.test_csi import WRITERS, channels
from tests.helpers import mlcf


@pytest.mark.parametrize("writer", ["npy", "v5", "v73"])
@pytest.mark.parametrize(
    ("options", "arrange", "length"),
    [
        ({}, lambda h: h, 4),
        ({"axes": "time,tx,track,rx,subcarrier"}, lambda h: h.transpose(1, 4, 0, 2, 3), 4),
        ({"axes": "time,snapshot,rx,subcarrier,tx"}, lambda h: h.swapaxes(0, 1), 4),
        ({"axes": "time,rx,subcarrier,tx"}, lambda h: h.reshape(12, 2, 6, 4), 12),
        ({"axes": "snapshot,snapshot,rx,subcarrier,tx"}, lambda h: h, None),
        ({"layout": "deepmimo"}, lambda h: h.transpose(0, 2, 4, 3, 1), None),
    ],
)
def test_snapshots_come_track_after_track(tmp_path, writer, options, arrange, length):
    tracks = channels(3, 4, 2, 6, 4)
    WRITERS[writer](tmp_path / "h", arrange(tracks))
    with open_csi(tmp_path / "h", ReadOptions(**options)) as data:
        assert (data.track_length, data.warnings) == (length, [])
        assert_array_equal(data[:], tracks.reshape(12, 2, 6, 4))


def test_convert_keeps_the_tracks_without_gaps(tmp_path):
    tracks = channels(5, 4, 1, 6, 4)
    tracks[0] = tracks[3, 2] = 0
    np.save(tmp_path / "h.npy", tracks)
    done = mlcf("convert", tmp_path / "h.npy", "--out", tmp_path / "out.npy")
    assert_array_equal(np.load(tmp_path / "out.npy"), tracks[[1, 2, 4]], strict=True)
    assert "3 tracks of 4 times" in done.stderr and "3 more were skipped" in done.stderr


@given(st.integers(1, 4), st.integers(1, 9), st.sets(st.integers(0, 35)))
def test_no_track_spans_a_gap(tracks, times, zeros):
    count = tracks * times
    zeros = np.array(sorted(zero for zero in zeros if zero < count - 1), int)
    skipped, length = without_gaps(count, zeros, times)
    kept = np.delete(np.arange(count), skipped).reshape(-1, length)
    assert not np.isin(kept, zeros).any() and 2 * kept.size >= count - len(zeros)
    assert (np.diff(kept) == 1).all() and (kept[:, 0] // times == kept[:, -1] // times).all()


def test_leading_axes_are_saved(tmp_path):
    values = channels(6, 1, 5, 4)
    save_csi(tmp_path / "h.npy", [values[:4], values[4:]], (3, 2))
    assert_array_equal(np.load(tmp_path / "h.npy"), values.reshape(3, 2, 1, 5, 4), strict=True)
    with pytest.raises(DataError, match="whole tracks"):
        save_csi(tmp_path / "h.npy", [values], 6, track_length=4)


@cache
def moving(count, times, **settings):
    """[track, time, rx, subcarrier, tx]."""
    config = ChannelConfig(**{"profile": "C", "antennas": 16, "subcarriers": 24, "azimuth_spread_deg": 60} | settings)
    return Drawing(seed=0, tracks=count, snapshots=times).draw(config).values.reshape(count, times, *config.shape)


@pytest.mark.parametrize("writer", ["npy", "v5", "v73"])
@pytest.mark.parametrize(
    ("options", "order", "is_reordered"),
    [
        ({"layout": "matlab"}, "strau", False),
        ({"axes": "subcarrier,time,rx,tx,time"}, "strau", False),
        ({"axes": "time,time,rx,subcarrier,tx"}, "utrsa", False),
        ({"axes": "snapshot,snapshot,rx,subcarrier,tx"}, "utrsa", False),
        ({"axes": "snapshot,snapshot,rx,subcarrier,tx"}, "tursa", True),
    ],
)
def test_neighbours_in_time_stay_together_whatever_the_container(tmp_path, writer, options, order, is_reordered):
    slots = moving(12, 14, speed_kmh=3)
    WRITERS[writer](tmp_path / "h", np.einsum(f"utrsa->{order}", slots))
    with open_csi(tmp_path / "h", ReadOptions(**options)) as data:
        assert_array_equal(data[:], slots.reshape(168, 1, 24, 16))
        assert ["runs fastest" in warning for warning in data.warnings] == [True] * is_reordered


@pytest.mark.parametrize(("writer", "order"), [("npy", "ab"), ("v5", "ba")])
def test_silent_values_leave_two_times_in_the_containers_order(tmp_path, writer, order):
    noise = channels(3, 5, 6, 4)
    WRITERS[writer](tmp_path / "h", np.einsum(f"abst->{order}st", noise))
    with open_csi(tmp_path / "h", ReadOptions(axes="time,time,subcarrier,tx")) as data:
        assert_array_equal(data[:], noise.reshape(15, 1, 6, 4))


@pytest.mark.parametrize("most_values", [2**27, 200 * 24])
@pytest.mark.parametrize("options", [{"layout": "deepmimo"}, {"axes": "track,rx,tx,subcarrier,time"}])
def test_no_split_parts_a_series(tmp_path, monkeypatch, options, most_values):
    monkeypatch.setattr(split, "_MAX_POOL_VALUES", most_values)
    users = np.arange(1, 9)[:, None, None, None, None] * np.exp(1j * channels(8, 1, 4, 6, 70).real)
    np.save(tmp_path / "h.npy", users)

    def users_in(snapshots):
        return set(np.abs(snapshots[:, 0, 0, 0]).round().tolist())

    with open_csi(tmp_path / "h.npy", ReadOptions(**options)) as data:
        parts = split_data(data, None, 500)
        pool = training_pool(parts.training)
        learned = users_in(pool[: validation_boundary(pool)])
        assert users_in(parts.test) == {7, 8} and not users_in(pool[:]) & {7, 8}
        assert len(learned) >= 4 and not learned & users_in(parts.validation)
        assert validation_boundary(data) == 7 * 70


@pytest.mark.parametrize(
    ("speed", "snr_db", "is_still"), [(0, None, True), (0, 20, True), (3, None, False), (30, 10, False)]
)
def test_tracks_that_do_not_move_get_a_caution(tmp_path, speed, snr_db, is_still):
    config = ChannelConfig(antennas=8, subcarriers=12, speed_kmh=speed, azimuth_spread_deg=60)
    drawn = Drawing(seed=0, tracks=12, snapshots=14, estimation_snr=snr_db, random_phase=True).draw(config)
    save_csi(tmp_path / "h.npy", [drawn.values], 168, track_length=14)
    with open_csi(tmp_path / "h.npy") as data:
        for cautions in data.summary()["cautions"], assess(drawn, 4).cautions:
            assert any("do not move" in caution for caution in cautions) == is_still
