"""CSI from a file or from the generator."""

import os
import secrets
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from common.channel import ChannelConfig
from common.core.errors import SettingsError
from common.core.notices import warn
from common.core.snapshots import as_snapshots
from common.core.types import Complex, Snapshots
from common.files import CsiFile, ReadOptions, open_csi
from emulator.cli._channel import FIELDS_BY_KEYWORD
from emulator.generated import DROPS, Drawing
from mlcf_link._calls import given, passed_on, public, shown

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
def read(
    path: FilePath,
    *,
    var: str | None = None,
    axes: str | Sequence[str] | None = None,
    layout: str | None = None,
    reshape: str | Sequence[int] | None = None,
    offset: complex | str | None = None,
    drop_subcarriers: str | Sequence[int] | None = None,
    uplink: bool = False,
    port_order: str = "grouped",
    progress: bool = False,
    **more: Any,
) -> Csi:
    """Open a NumPy, MATLAB or HDF5 file, or a folder of them. It warns of whatever would flatter a codec.

    Args:
        path: The file or folder.
        var: The variable that holds the CSI, such as "H" or "results.H", or two as "REAL,IMAG".
        axes: Its axes in order, from snapshot, track, time, rx, layer, subcarrier, subband, delay, tx and reim.
        layout: The tool that wrote it, in place of `axes`: "sionna", "matlab", "deepmimo", "quadriga" or "csinet".
        reshape: Unflatten it first, as in `(-1, 48, 32, 2)`.
        offset: The stored value that stands for zero, such as 0.5; "auto" estimates one, "each" one a snapshot.
        drop_subcarriers: Those to leave out, counting from 0, as in "0,1,30:32".
        uplink: The BS receives in this file, so rx and tx are exchanged.
        port_order: "interleaved" if the two polarizations alternate along tx.
        progress: Show a progress bar.
        **more: Refused, with an error that names the keyword.

    Returns:
        The open file, [snapshot, rx, subcarrier, tx] or [track, time, rx, subcarrier, tx].
    """
    options = passed_on(locals(), "path", "progress")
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
    preset: str | None = None,
    profile: str | None = None,
    antennas: int | None = None,
    rx: int | None = None,
    subcarriers: int | None = None,
    speed: float | None = None,
    progress: bool = False,
    **channel: Any,
) -> Complex:
    """Draw channels of TR 38.901.

    Args:
        snapshots: Independent drops (4,000), or with `tracks` the times of each track (40).
        seed: Makes the channels repeatable. Without it, every call gives others.
        tracks: Draw this many moving UEs.
        track: Draw one moving UE, without the axis of tracks.
        slot: The time between a track's snapshots, in ms (1).
        estimation_snr: Add white noise at this SNR, in dB.
        random_phase: Give every snapshot a random common phase.
        preset: "urban" is 3GPP's dense urban setting, and "6g" that of its 6G study. Other keywords override it.
        profile: "A" to "E" for a CDL profile ("A"), "uma" or "umi".
        antennas: The BS's ports (32).
        rx: The UE's antennas (1).
        subcarriers: The rows of a snapshot (48).
        speed: The UE's speed along a track, in km/h (30).
        progress: Show a progress bar.
        **channel: The other flags of `mlcf generate`, such as `delay_spread=100` in ns or `panel_rows=2`.

    Returns:
        complex64 [snapshot, rx, subcarrier, tx], or with `tracks` [track, time, rx, subcarrier, tx].
    """
    channel |= given(preset=preset, profile=profile, antennas=antennas, rx=rx, subcarriers=subcarriers, speed=speed)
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
