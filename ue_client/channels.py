"""Where a UE's channel comes from: the generator or a file.

Both are scaled to unit mean element power over time. That keeps the fading, and gives "SNR" one meaning.
"""

from itertools import pairwise
from typing import Protocol

import numpy as np

from common.channel import ChannelConfig, Track
from common.core.errors import DataError
from common.core.types import Complex, Snapshots, ceil_div, series_length
from common.mimo.metrics import rms

_GAIN_SAMPLES = 64
_GAIN_SPACING_M = 30 / 3.6  # many wavelengths, so that the samples fade independently


class ChannelSource(Protocol):
    def at(self, slot: int) -> Complex:
        """complex64 [rx, subcarrier, tx]. It depends on the slot alone."""


class TrackSource:
    """A UE that moves at the speed of `config`, seen every `slot_s` seconds. The seed chooses its rays and heading."""

    def __init__(self, config: ChannelConfig, seed: int | list[int], *, slot_s: float = 1e-3) -> None:
        self._track, self._seed, self._slot_s = Track(config, np.random.default_rng(seed)), seed, slot_s
        self._step_m = config.speed_kmh / 3.6 * slot_s
        self._origin_slot, self._origin_m = 0, 0.0
        self._scale = 1 / _mean_gain(self._track.along(np.arange(_GAIN_SAMPLES) * _GAIN_SPACING_M))

    def at(self, slot: int) -> Complex:
        return self._track.snapshot(self._distance_m(slot), self._scale)

    def changed(self, slot: int, config: ChannelConfig) -> "TrackSource":
        """The same UE under new settings from `slot` on.

        It goes on from where it has got to, so a change of speed alone leaves every ray's phase continuous.
        """
        source = TrackSource(config, self._seed, slot_s=self._slot_s)
        source._origin_slot, source._origin_m = slot, self._distance_m(slot)
        return source

    def _distance_m(self, slot: int) -> float:
        return self._origin_m + (slot - self._origin_slot) * self._step_m


class FileSource:
    """Snapshots `start` to `stop`, one a slot from `first_slot` on.

    When they run out, independent snapshots start again. In a time series that would be a jump, so the UE turns round.
    """

    def __init__(self, data: Snapshots, start: int = 0, stop: int | None = None, *, first_slot: int = 0) -> None:
        self._data, self._start, self._first_slot = data, start, first_slot
        self.length = (len(data) if stop is None else stop) - start
        self.is_series = series_length(data) is not None
        if stop is None and (times := series_length(data)):
            self.length = min(self.length, times - start % times)
        spread = np.unique(np.linspace(0, self.length - 1, _GAIN_SAMPLES).astype(int))
        self._scale = 1 / _mean_gain(data[start + spread])

    @classmethod
    def split(cls, data: Snapshots, count: int, *, start: int = 0, first_slot: int = 0) -> list["FileSource"]:
        """A block of its own for each of `count` UEs. No block reaches from one time series into the next."""
        if len(data) - start < count:
            raise DataError(f"{count} UEs need a snapshot each, but only {len(data) - start} are left for them")
        times = series_length(data) or len(data)
        series = list(pairwise([start, *range(start - start % times + times, len(data) + 1, times)]))
        pieces = ceil_div(count, len(series))
        edges = [np.linspace(first, last, pieces + 1).astype(int).tolist() for first, last in series]
        blocks = [(first, last) for each in edges for first, last in pairwise(each) if first < last]
        return [cls(data, *blocks[ue * len(blocks) // count], first_slot=first_slot) for ue in range(count)]

    def at(self, slot: int) -> Complex:
        if self.is_series:
            there_and_back = max(2 * (self.length - 1), 1)
            walked = (slot - self._first_slot) % there_and_back
            index = self._start + min(walked, there_and_back - walked)
        else:
            index = self._start + slot % self.length
        return np.asarray(self._data[index : index + 1][0].astype(np.complex128) * self._scale, np.complex64)


def spread_azimuths(count: int, centre_deg: float, spread_deg: float) -> list[float]:
    """The middles of `count` equal parts of the sector: UEs at one azimuth would share their angles."""
    offsets = spread_deg * ((2 * np.arange(count) + 1) / count - 1)
    return [float((centre_deg + offset + 180) % 360 - 180) for offset in offsets]


def _mean_gain(channels: Complex) -> float:
    return float(rms(channels.reshape(-1, *channels.shape[2:])))
