"""Training, validation and test snapshots as contiguous blocks, which is safe for drops and for time series.

Several time series are kept whole, since a UE resembles its own past.
"""

import math
from dataclasses import dataclass

import numpy as np

from common.cautions.overlap import exact_digest
from common.core.errors import DataError, SettingsError
from common.core.messages import setting
from common.core.snapshots import SnapshotArray
from common.core.types import Complex, Integers, Json, Snapshots, chunks, series_length, track_length
from common.evaluation.series import IDEAL, Conditions
from common.training.holdout import MAX_TRAINING_VALUES, validation_boundary
from emulator.compare.plan import MIN_TEST_SNAPSHOTS

TEST_SHARE = 0.2
GUARD_SHARE = 0.05
_VALIDATION_SNAPSHOTS = 200
_MAX_HELD_VALUES = 2**24
_MAX_POOL_VALUES = 2 * MAX_TRAINING_VALUES
_MIN_TEST_TRACKS = 8


class Head:
    """The first snapshots of a file. No index reaches beyond them."""

    def __init__(self, data: Snapshots, count: int) -> None:
        self._data, self._positions = data, np.arange(count)
        self.track_length, self.series_length = (n and min(n, count) for n in (track_length(data), series_length(data)))

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self), *self._data.shape[1:]

    def __len__(self) -> int:
        return len(self._positions)

    def __getitem__(self, index: slice | Integers, /) -> Complex:
        return self._data[self._positions[index]]


@dataclass(frozen=True)
class Split:
    training: Snapshots
    validation: Complex
    """From the end of `training`, which `common.train` keeps out of learning."""
    test: Complex
    """In the order of the file."""
    record: Json
    test_times: int | None = None
    """If `test` holds time series, the length of each."""


def split_data(
    data: Snapshots, test_data: Snapshots | None, most_scored: int, timing: Conditions | None = None
) -> Split:
    """With `timing`, the test is made of unbroken time series. Without, its snapshots are evenly spaced."""
    if test_data is None:
        source, (first_test, guard) = data, _test_start(data)
        training = Head(data, max(first_test - guard, 0))
    elif test_data.shape[1:] == data.shape[1:]:
        source, first_test, guard, training = test_data, 0, 0, Head(data, len(data))
    else:
        raise DataError(
            f"the test snapshots are [rx, subcarrier, tx] = {list(test_data.shape[1:])}, but the training snapshots "
            f"are {list(data.shape[1:])}: both files need the same shape and axes"
        )
    if len(source) - first_test < MIN_TEST_SNAPSHOTS or len(training) < 2:
        raise DataError(
            f"too few snapshots: {len(training)} to train on and {len(source) - first_test} to test on. Bring at least "
            f"{MIN_TEST_SNAPSHOTS / TEST_SHARE:.0f}, or a {setting('test')} file of at least {MIN_TEST_SNAPSHOTS}"
        )
    first_validation = validation_boundary(training)
    if timing:
        drawn, times = _series(source, first_test, most_scored, timing)
    else:
        drawn, times = _evenly(source, first_test, most_scored), None
    test = _unseen(drawn, training, times or 1)
    scored = len(test) // (times or 1) * scored_times(times or 1, timing or IDEAL)
    record = {
        "training": [0, first_validation],
        "validation": [first_validation, len(training)],
        "guard": guard,
        "test": [first_test, len(source)],
        "separate_test_file": test_data is not None,
        "scored": scored,
        "repeats_left_out": len(drawn) - len(test),
        **({"scored_tracks": len(test) // times} if times else {}),
    }
    if scored < MIN_TEST_SNAPSHOTS:
        raise DataError(f"only {scored} snapshots would be scored: bring more tracks, or raise {setting('last')}")
    validation = _evenly(training, first_validation, _VALIDATION_SNAPSHOTS)
    return Split(training, validation, test, record | {"description": _describe(record)}, times)


def training_pool(training: Snapshots) -> SnapshotArray:
    """`training` in memory. If it is far more than a codec can learn from, evenly spaced parts are kept."""
    most, times = _MAX_POOL_VALUES // math.prod(training.shape[1:]), track_length(training)
    if len(training) <= most:
        return SnapshotArray(training[:], times, series_length(training))
    stored = series_length(training) or 1
    length = min(times or 1, max(most // 100, 1))  # long tracks are cut into pieces
    series, pieces = len(training) // stored, stored // length
    # Each series gives as many pieces as any other, so that training validates on the same series as the split does.
    count = min(series, most // length)
    each = min(pieces, most // length // count)
    starts = stored * (np.arange(count) * series // count)[:, None] + length * (np.arange(each) * pieces // each)
    return SnapshotArray(training[(starts[..., None] + np.arange(length)).ravel()], times and length, each * length)


def scored_times(times: int, conditions: Conditions) -> int:
    """How many times at the end of a track are scored."""
    return min(times - conditions.steps, conditions.last or times)


def scored_snapshots(test: Snapshots, conditions: Conditions) -> Complex:
    times = track_length(test)
    if not times:
        return test[:]
    tracks = test[:].reshape(-1, times, *test.shape[1:])
    return tracks[:, times - scored_times(times, conditions) :].reshape(-1, *test.shape[1:])


def _test_start(data: Snapshots) -> tuple[int, int]:
    """The first test snapshot, and the gap before it. Tracks need none, but folded series may follow each other."""
    times = series_length(data) or len(data)
    guard = math.ceil(GUARD_SHARE * len(data))
    if times < len(data):
        return len(data) - times * max(1, round(TEST_SHARE * len(data) / times)), 0 if track_length(data) else guard
    return len(data) - round(TEST_SHARE * len(data)), guard


def _series(data: Snapshots, first: int, most: int, timing: Conditions) -> tuple[Complex, int]:
    """The ends of evenly spaced tracks from `first` on, and their length."""
    stored = min(track_length(data) or 0, len(data) - first)
    if not stored:
        raise DataError(
            "delay, prediction, loss and memory need time series to score on, but the test CSI is independent "
            f"snapshots: name its axes with `time`, as in {setting('axes', 'track,time,rx,subcarrier,tx')}, "
            f"or generate {setting('tracks', 'N')}"
        )
    if timing.steps >= stored:
        raise SettingsError(f"a delay of {timing.steps} leaves nothing to score in tracks of {stored} times")
    room, available = MAX_TRAINING_VALUES // math.prod(data.shape[1:]), (len(data) - first) // stored
    times = min(stored, most + timing.steps, max(room, timing.steps + 1))
    count = min(available, max(most // scored_times(times, timing), _MIN_TEST_TRACKS), max(room // times, 1))
    ends = first + stored * (1 + np.arange(count) * available // count)
    return _checked(data[(ends[:, None] - times + np.arange(times)).ravel()]), times


def _evenly(data: Snapshots, first: int, most: int) -> Complex:
    available = len(data) - first
    count = min(available, most, _MAX_HELD_VALUES // math.prod(data.shape[1:]))
    return _checked(data[first + np.arange(count) * available // count])


def _checked(snapshots: Complex) -> Complex:
    if not snapshots.any(axis=(1, 2, 3)).all():
        raise DataError("a snapshot is all zero, so it has no NMSE: leave it out, as `open_csi` does")
    return snapshots


def _unseen(test: Complex, training: Snapshots, times: int) -> Complex:
    """Without the snapshots that training also holds, and without the rest of their tracks."""
    seen = {exact_digest(snapshot) for part in chunks(training) for snapshot in part}
    fresh = (
        np.array([exact_digest(snapshot) not in seen for snapshot in test]).reshape(-1, times).all(axis=1).repeat(times)
    )
    if fresh.sum() < max(MIN_TEST_SNAPSHOTS, len(test) / 2):
        raise DataError(
            f"{np.sum(~fresh)} of {len(test)} test snapshots are also training snapshots, so the scores would "
            f"flatter every codec: give other CSI as {setting('test')}, or one file without repeats"
        )
    return np.compress(fresh, test, axis=0)


def _describe(record: Json) -> str:
    learned, trained = record["validation"]
    block = record["test"][1] - record["test"][0]
    test = (
        f"the test set has {block:,}"
        if record["separate_test_file"]
        else f"{record['guard']:,} are skipped as a guard gap, and the last {block:,} are the test block"
        if record["guard"]
        else f"and the last {block:,}, all from other tracks, are the test block"
    )
    repeats = record["repeats_left_out"]
    return (
        f"The first {learned:,} snapshots train, the next {trained - learned:,} choose settings, {test}; "
        f"{record['scored']:,} of those are scored"
        + (f", in {record['scored_tracks']:,} tracks." if "scored_tracks" in record else ".")
        + (f" Left out {repeats:,} that repeat a training snapshot." if repeats else "")
    )
