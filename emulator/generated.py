"""Generated CSI in memory, for callers that write no file."""

import math
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from common.channel import ChannelConfig, draw_drops, draw_estimates
from common.channel.noise import MAX_SNR_DB
from common.core.errors import SettingsError
from common.core.snapshots import SnapshotArray
from common.core.types import Complex, Integers, Progress, Step, ceil_div, no_progress
from common.feedback.api import Strict
from common.files.csi.limits import size_text

DROPS, TIMES_OF_EACH_TRACK = 4000, 40
_BLOCK_VALUES = 2**16


class Drawing(Strict):
    """How much to draw of a channel. The fields are the flags of `mlcf generate`."""

    seed: int = Field(ge=0, lt=2**63)
    snapshots: int | None = Field(None, ge=1, le=10**9, description="drops, or with `tracks` the times of each")
    tracks: int | None = Field(None, ge=1, le=10**9)
    slot: float = Field(1, ge=0.001, le=60_000, description="ms between the times of a track")
    estimation_snr: float | None = Field(None, ge=-MAX_SNR_DB, le=MAX_SNR_DB)
    random_phase: bool = False

    def draw(self, config: ChannelConfig, progress: Progress = no_progress) -> SnapshotArray:
        """The snapshots that `mlcf generate` would write."""
        length = self.snapshots or (TIMES_OF_EACH_TRACK if self.tracks else DROPS)
        shape, done = ((self.tracks or 1) * length, *config.shape), 0
        try:
            values = np.empty(shape, np.complex64)
        except (MemoryError, ValueError):
            raise SettingsError(
                f"{shape[0]:,} snapshots need {size_text(8 * math.prod(shape))}, which does not fit in memory: "
                "ask for fewer, or write them to a file with mlcf generate"
            ) from None
        for chunk in draw_estimates(
            config,
            length,
            self.seed,
            tracks=self.tracks,
            slot_s=self.slot / 1000,
            estimation_snr_db=self.estimation_snr,
            random_phase=self.random_phase,
        ):
            values[done : done + len(chunk)] = chunk
            done += len(chunk)
            progress(Step("generating", done, len(values)))
        return SnapshotArray(values, length if self.tracks else None)


@dataclass(frozen=True)
class DropsOnDemand:
    """`count` independent drops that are drawn whenever they are read, and so take no memory.

    Each small block of them has a seed of its own, so a drop is the same however it is read.
    """

    config: ChannelConfig
    count: int
    seed: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.count, *self.config.shape

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, index: slice | Integers, /) -> Complex:
        size = ceil_div(_BLOCK_VALUES, math.prod(self.config.shape))
        blocks, places = np.divmod(np.arange(self.count)[index], size)
        drops = np.empty((len(blocks), *self.config.shape), np.complex64)
        for block in np.unique(blocks).tolist():
            drawn = draw_drops(self.config, size, np.random.default_rng([self.seed, block]))
            drops[blocks == block] = drawn[places[blocks == block]]
        return drops
