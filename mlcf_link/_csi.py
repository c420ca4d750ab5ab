"""CSI from a file or from the generator."""

import os
import secrets
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from common.channel import ChannelConfig
from common.core.errors import SettingsError
from common.core.snapshots import as_snapshots
from common.core.types import Complex, Snapshots
from common.files import CsiFile, ReadOptions, open_csi
from emulator.cli._channel import FIELDS_BY_KEYWORD
from emulator.generated import DROPS, Drawing
from emulator.output.console import warn
from mlcf_link._calls import given, public, shown

FilePath: TypeAlias = str | os.PathLike[str]


class Csi:
    """An open file of CSI: [snapshot, rx, subcarrier, tx], or [track, time, rx, subcarrier, tx] for time series.

    It is read a part at a time, so it may be larger than memory. Index it for an array, as in `csi[:100]`.
    """

    def __init__(self, file: CsiFile) -> None:
        self.file = file
        times = file.track_length
        self.shape: tuple[int, ...] = (len(file) // times, times, *file.shape[1:]) if times else file.shape
        self.close = weakref.finalize(self, file.close)

    def __repr__(self) -> str:
        return f"Csi({self.file.description})"

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Complex:
        first, *rest = index if isinstance(index, tuple) else (index,)
        if first is Ellipsis or first is None:
            return np.asarray(self[:][index])
        positions = np.arange(len(self.file)).reshape(self.shape[:-3])[first]
        values = self.file[np.ravel(positions)].reshape(*positions.shape, *self.shape[-3:])
        return np.asarray(values[(*[slice(None)] * (values.ndim - len(self.shape) + 1), *rest)])

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Complex:
        return np.asarray(self[:], dtype)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


CsiLike: TypeAlias = Csi | ArrayLike | FilePath


@public
def read(path: FilePath, *, progress: bool = False, **options: Any) -> Csi:
    """Open a NumPy, MATLAB or HDF5 file, or a folder of them.

    `options` are the read flags: `var`, `axes`, `layout`, `reshape`, `offset`, `drop_subcarriers`, `uplink` and
    `port_order`. Lists may be given as lists, as in `reshape=(-1, 48, 32, 2)`.
    """
    with shown(progress) as steps:
        file = open_csi(path, ReadOptions(**options), progress=steps)
    for sentence in file.warnings:
        warn(sentence)
    return Csi(file)


@public
def generate(
    snapshots: int | None = None,
    *,
    seed: int | None = None,
    tracks: int | None = None,
    track: bool = False,
    slot: float | None = None,
    estimation_snr: float | None = None,
    random_phase: bool = False,
    progress: bool = False,
    **channel: Any,
) -> Complex:
    """TR 38.901 channels [snapshot, rx, subcarrier, tx]: 4,000 independent drops unless `snapshots` says otherwise.

    With `tracks`, they are that many moving UEs, [track, time, rx, subcarrier, tx], at `snapshots` times (40) that are
    `slot` ms apart (1). `track=True` gives one UE without the first axis. `channel` holds the generator's settings,
    such as `preset="urban"`, `profile="C"` or `speed=30`. Without a `seed`, every call gives other channels.
    """
    if track and tracks:
        raise SettingsError("give track=True or tracks=N, not both")
    if not (track or tracks):
        for key in given(slot=slot, speed=channel.get("speed", channel.get("speed_kmh"))):
            warn(f"{key} has no effect on independent drops: add tracks=N for time series")
    amounts = given(snapshots=snapshots or (DROPS if track else snapshots), tracks=1 if track else tracks, slot=slot)
    seed = secrets.randbits(32) if seed is None else seed
    drawing = Drawing(seed=seed, estimation_snr=estimation_snr, random_phase=random_phase, **amounts)
    with shown(progress) as steps:
        values = drawing.draw(channel_config(channel), steps).values
    return values.reshape(tracks, -1, *values.shape[1:]) if tracks else values


def channel_config(keywords: dict[str, Any]) -> ChannelConfig:
    """A setting may be spelled as its flag (`speed`) or as in a scenario (`speed_kmh`)."""
    config = ChannelConfig(**{FIELDS_BY_KEYWORD.get(key, key): value for key, value in keywords.items()})
    for key, reason in config.idle_settings.items():
        warn(f"{key} has no effect: {reason}")
    return config


@contextmanager
def opened(csi: CsiLike) -> Iterator[Snapshots]:
    if isinstance(csi, str | os.PathLike):
        with read(csi) as whole:
            yield whole.file
    else:
        yield csi.file if isinstance(csi, Csi) else as_snapshots(csi)
