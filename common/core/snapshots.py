"""CSI in memory, in the form that training and scoring take from files."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from common.core.errors import DataError
from common.core.types import MAX_RX, MAX_SNAPSHOT_VALUES, MAX_SUBCARRIERS, MAX_TX, Complex, Integers, Shape, Snapshots

_LAYOUTS = (
    "[subcarrier, tx], [snapshot, subcarrier, tx], [snapshot, rx, subcarrier, tx] or [track, time, rx, subcarrier, tx]"
)


@dataclass(frozen=True, eq=False)
class SnapshotArray:
    """`values` [snapshot, rx, subcarrier, tx]. With a `track_length` they are time series, one after the other.

    `series_length` is as in `common.core.types`, where it is not the `track_length`.
    """

    values: Complex
    track_length: int | None = None
    series_length: int | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: slice | Integers, /) -> Complex:
        return self.values[index]


def as_snapshots(csi: Any) -> Snapshots:
    """An open file as it is, or a complex array by the number of its axes, as if it were read from a file:

    2: [subcarrier, tx]                  4: [snapshot, rx, subcarrier, tx]
    3: [snapshot, subcarrier, tx]        5: [track, time, rx, subcarrier, tx]
    """
    if hasattr(csi, "track_length"):
        return cast(Snapshots, csi)
    try:
        values = np.asarray(csi)
    except ValueError as error:
        raise DataError(f"CSI must be one array, {_LAYOUTS}, with snapshots of equal shape") from error
    if values.dtype.kind != "c":
        found = f"{values.dtype} values" if values.dtype.kind in "biuf" else f"a {type(csi).__name__}"
        raise DataError(f"CSI must be a complex array, such as real + 1j * imag; got {found}")
    if not (2 <= values.ndim <= 5 and values.size):
        raise DataError(f"CSI must be {_LAYOUTS}, and not empty; got the shape {values.shape}")
    shape = checked_shape([values.shape[-3] if values.ndim > 3 else 1, *values.shape[-2:]])
    snapshots = values.reshape(-1, *shape)
    if not (finite := np.isfinite(snapshots).all(axis=(1, 2, 3))).all():
        raise DataError(f"snapshot {finite.argmin()} holds NaN or infinity: leave it out")
    return SnapshotArray(snapshots, values.shape[1] if values.ndim == 5 else None)


def checked_shape(shape: Any) -> Shape:
    """`shape` as (rx, subcarrier, tx), or a `DataError` if it is no such thing or beyond the limits."""
    if isinstance(shape, list | tuple) and len(shape) == 3:
        rx, subcarriers, tx = shape
        whole = type(rx) is type(subcarriers) is type(tx) is int
        within = whole and 0 < rx <= MAX_RX and 0 < subcarriers <= MAX_SUBCARRIERS and 0 < tx <= MAX_TX
        if within and rx * subcarriers * tx <= MAX_SNAPSHOT_VALUES:
            return rx, subcarriers, tx
    raise DataError(
        f"a snapshot's shape must be [rx, subcarrier, tx], at most [{MAX_RX}, {MAX_SUBCARRIERS}, {MAX_TX}] and "
        f"{MAX_SNAPSHOT_VALUES} values in all; got {shape!r:.60}"
    )


def checked_snapshot(channel: Any) -> Complex:
    """One snapshot, [subcarrier, tx] or [rx, subcarrier, tx], as finite complex128 [rx, subcarrier, tx]."""
    with np.errstate(invalid="ignore"):
        snapshot = np.ascontiguousarray(channel, np.complex128)
    if snapshot.ndim == 2:
        snapshot = snapshot[None]
    checked_shape(snapshot.shape)
    if not np.isfinite(snapshot).all():
        raise DataError("the channel holds NaN or infinity")
    return snapshot
