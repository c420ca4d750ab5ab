"""Array aliases and the small protocols that the packages share."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complexfloating[Any, Any]]
Real = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
Json = dict[str, Any]

Shape = tuple[int, int, int]
"""One snapshot: (rx, subcarrier, tx)."""

MAX_RX = 16
MAX_SUBCARRIERS = 4096
MAX_TX = 1024
MAX_SNAPSHOT_VALUES = 2**18
_CHUNK_VALUES = 2**18


def ceil_div(dividend: int, divisor: int) -> int:
    """The quotient rounded up, which is exact for integers of any size. Kernels can call it too."""
    return -(-dividend // divisor)


class Snapshots(Protocol):
    """CSI [snapshot, rx, subcarrier, tx] that is read a part at a time. A NumPy array is one."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __len__(self) -> int: ...

    def __getitem__(self, index: slice | Integers, /) -> Complex: ...


def chunks(data: Snapshots, positions: Integers | None = None) -> Iterator[Complex]:
    """A few megabytes of snapshots at a time: all of them, or those at `positions`."""
    size = max(1, _CHUNK_VALUES // math.prod(data.shape[1:]))
    for start in range(0, len(data if positions is None else positions), size):
        part = slice(start, start + size)
        yield data[part if positions is None else positions[part]]


def track_length(data: Snapshots) -> int | None:
    """The times in each track if `data` holds time series, one track after the other; None for independent drops."""
    length: int | None = getattr(data, "track_length", None)
    return length


def series_length(data: Snapshots) -> int | None:
    """How many snapshots in a row are neighbours in time: a track, or a time axis that was folded into snapshots."""
    return getattr(data, "series_length", None) or track_length(data)


@dataclass(frozen=True)
class Step:
    """How far a long job has come."""

    stage: str
    done: int
    total: int
    loss: float | None = None


Progress = Callable[[Step], None]


def no_progress(step: Step) -> None:
    """The default for callers that show nothing."""


class ReadsAsJson(Mapping[str, Any]):
    """A typed result that can also be read by the keys of its JSON."""

    @abstractmethod
    def as_dict(self) -> Json: ...

    def __getitem__(self, key: str) -> Any:
        return self.as_dict()[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.as_dict())

    def __len__(self) -> int:
        return len(self.as_dict())

    def __bool__(self) -> bool:
        return True
