"""Leaving out all-zero snapshots without shifting the times of a track."""

import numpy as np

from common.core.types import Integers


def without_gaps(count: int, zeros: Integers, track_length: int | None) -> tuple[Integers, int | None]:
    """Which of `count` snapshots to skip, and the length of the tracks that remain.

    Closing a gap would make neighbours of times that are not, so a track with a zero snapshot goes whole. If that
    would lose over half of the usable snapshots, tracks are cut at their gaps into the longest pieces that do not.
    """
    if track_length is None or len(zeros) in (0, count):
        return zeros, track_length
    starts = np.union1d(np.arange(0, count, track_length), zeros + 1)
    stops = np.union1d(np.arange(track_length, count + 1, track_length), zeros)
    starts = np.setdiff1d(starts[starts < count], zeros)
    runs = stops[np.searchsorted(stops, starts, side="right")] - starts
    length = next(int(n) for n in np.unique(runs)[::-1] if 2 * n * (runs // n).sum() >= runs.sum())
    edges = np.zeros(count + 1, np.int8)
    edges[starts] += 1
    np.subtract.at(edges, starts + runs // length * length, 1)
    return np.flatnonzero(np.cumsum(edges[:-1], dtype=np.int8) == 0), length
