"""Time in a file: which axes it runs along, and leaving out all-zero snapshots without shifting it."""

import math
from dataclasses import replace

import numpy as np

from common.core.types import Integers
from common.files.csi.evidence import Evidence
from common.files.csi.layout import TIME_LABELS, Layout

_CLOSE = 0.3
"""Neighbours in time differ by less than this share of what distant snapshots differ by."""


def ordered_in_time(layout: Layout, evidence: Evidence, *, first_is_fastest: bool) -> Layout:
    """The layout with its `in_time`: the axes that are called so, and without tracks those that the values show.

    The axis with the closest neighbours runs fastest. Where the values do not tell, it is the last one, or with
    `first_is_fastest`, as in MATLAB, the first.
    """
    counting = [axis for axis, name in enumerate(layout.axes) if name == "snapshot" and layout.sizes[axis] > 1]
    named = [axis for axis in counting if layout.labels[axis] in TIME_LABELS]
    close: dict[int, float] = {}
    if len(named) > 1 or (counting != named and not layout.times):
        changes = {axis: evidence.change(axis) for axis in counting if axis in named or not layout.times}
        distant = max(evidence.change(axis, far=True) for axis in counting)
        close = {axis: change for axis, change in changes.items() if change < _CLOSE * distant and evidence.speaks}
    axes = sorted({*named, *close}, reverse=first_is_fastest)
    # A named axis is faster than any that was found.
    return replace(layout, in_time=tuple(sorted(axes, key=lambda axis: (axis in named, -close.get(axis, 1)))))


def series_length_of(layout: Layout, skipped: Integers) -> int | None:
    """How many snapshots in a row follow each other in time, if leaving out `skipped` keeps that the same for all."""
    length = math.prod(layout.sizes[axis] for axis in layout.in_time)
    if length == layout.size("snapshot"):
        return length - len(skipped) if layout.in_time else None
    return length if length > 1 and len(skipped) == length * len(np.unique(skipped // length)) else None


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
