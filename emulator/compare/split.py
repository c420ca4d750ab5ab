"""Training, validation and test snapshots as contiguous blocks, which is safe for drops and for time series."""

import hashlib
import math
from dataclasses import dataclass

import numpy as np

from common.errors import DataError
from common.evaluation import chunks
from common.training import validation_start
from common.types import Complex, Integers, Json, Snapshots
from emulator.compare.plan import MIN_TEST_SNAPSHOTS

TEST_SHARE = 0.2
GUARD_SHARE = 0.05
_VALIDATION_SNAPSHOTS = 200
_MAX_HELD_VALUES = 2**24


class Head:
    """The first snapshots of a file. No index reaches beyond them."""

    def __init__(self, data: Snapshots, count: int) -> None:
        self._data, self._positions = data, np.arange(count)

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


def split_data(data: Snapshots, test_data: Snapshots | None, most_scored: int) -> Split:
    if test_data is None:
        source, first_test = data, len(data) - round(TEST_SHARE * len(data))
        guard = math.ceil(GUARD_SHARE * len(data))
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
            f"{MIN_TEST_SNAPSHOTS / TEST_SHARE:.0f}, or a --test file of at least {MIN_TEST_SNAPSHOTS}"
        )
    first_validation = validation_start(len(training))
    drawn = _evenly(source, first_test, most_scored)
    test = _unseen(drawn, training)
    record = {
        "training": [0, first_validation],
        "validation": [first_validation, len(training)],
        "guard": guard,
        "test": [first_test, len(source)],
        "separate_test_file": test_data is not None,
        "scored": len(test),
        "repeats_left_out": len(drawn) - len(test),
    }
    validation = _evenly(training, first_validation, _VALIDATION_SNAPSHOTS)
    return Split(training, validation, test, record | {"description": _describe(record)})


def _evenly(data: Snapshots, first: int, most: int) -> Complex:
    available = len(data) - first
    count = min(available, most, _MAX_HELD_VALUES // math.prod(data.shape[1:]))
    snapshots = data[first + np.arange(count) * available // count]
    if not snapshots.any(axis=(1, 2, 3)).all():
        raise DataError("a snapshot is all zero, so it has no NMSE: leave it out, as `open_csi` does")
    return snapshots


def _unseen(test: Complex, training: Snapshots) -> Complex:
    """Without the snapshots that training also holds."""
    seen = {_digest(snapshot) for part in chunks(training) for snapshot in part}
    fresh = np.array([_digest(snapshot) not in seen for snapshot in test])
    if fresh.sum() < max(MIN_TEST_SNAPSHOTS, len(test) / 2):
        raise DataError(
            f"{np.sum(~fresh)} of {len(test)} test snapshots are also training snapshots, so the scores would "
            "flatter every codec: give other CSI as --test, or one file without repeats"
        )
    return np.compress(fresh, test, axis=0)


def _digest(snapshot: Complex) -> bytes:
    # In single precision, so that a copy in the other precision is found too.
    return hashlib.sha256(snapshot.astype(np.complex64).tobytes()).digest()


def _describe(record: Json) -> str:
    learned, trained = record["validation"]
    block = record["test"][1] - record["test"][0]
    test = (
        f"the test file has {block:,}"
        if record["separate_test_file"]
        else f"{record['guard']:,} are skipped as a guard gap, and the last {block:,} are the test block"
    )
    repeats = record["repeats_left_out"]
    return (
        f"The first {learned:,} snapshots train, the next {trained - learned:,} choose settings, {test}; "
        f"{record['scored']:,} of those are scored."
        + (f" Left out {repeats:,} that repeat a training snapshot." if repeats else "")
    )
