"""Tracks: the axes track and time, and gaps in them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from common.core.errors import DataError
from common.files.csi import ReadOptions, open_csi, save_csi
from common.files.csi.tracks import without_gaps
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
