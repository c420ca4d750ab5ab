"""The channels of a comparison that has no file."""

import math

import numpy as np
from pydantic import Field

from common.channel import ChannelConfig
from common.codecs.registry import installed_codecs
from common.core.errors import SettingsError
from common.core.messages import setting
from common.core.snapshots import SnapshotArray
from common.core.types import Progress
from common.feedback.api import Strict
from common.training.holdout import MAX_TRAINING_VALUES, snapshots_to_draw
from emulator.compare.plan import ComparisonPlan
from emulator.compare.split import scored_times
from emulator.generated import TIMES_OF_EACH_TRACK, Drawing

_LEAST_DROPS, _AUTO_DROPS, _CHECKING_DROPS = 2000, 480, 20
_LEAST_TRACKS = 8


class DataSizes(Strict):
    """How much is generated."""

    drops: int | None = Field(None, ge=2, le=10**6, description="to train on; by default what the codecs can use")
    times: int = Field(TIMES_OF_EACH_TRACK, ge=2, le=10**6, description="in a track")
    slot: float = Field(1, ge=0.001, le=60_000, description="ms between those times")

    def draw(
        self, channel: ChannelConfig, plan: ComparisonPlan, progress: Progress
    ) -> tuple[SnapshotArray, SnapshotArray, SnapshotArray | None]:
        """Drops to train on, drops or tracks to score on, and tracks to learn memory from, each with its own seed."""
        if plan.conditions.steps >= self.times:
            raise SettingsError(
                f"a delay of {plan.conditions.steps} needs tracks that are longer: raise {setting('times')}"
            )
        if not plan.timing and (idle := self.model_fields_set - {"drops"}):
            raise SettingsError(
                f"{setting(min(idle))} is for tracks, which only {setting('delay')}, {setting('predict')}, "
                f"{setting('loss')} or memory need"
            )
        usable = [options for options in plan.trainings if options.codec in installed_codecs()]
        learners = [snapshots_to_draw(each, channel.shape) for each in usable if installed_codecs()[each.codec].learns]
        # A codec that learns nothing is only validated, and for the rank `auto` its losses are measured.
        least = _LEAST_DROPS if learners else _AUTO_DROPS if "auto" in plan.ranks else _CHECKING_DROPS
        drops = self.drops or max([min(least, MAX_TRAINING_VALUES // math.prod(channel.shape)), *learners])
        seeds = np.random.default_rng(plan.training.seed).integers(2**63, size=3).tolist()

        def tracks(count: int, seed: int) -> SnapshotArray:
            drawing = Drawing(seed=seed, tracks=max(count, _LEAST_TRACKS), snapshots=self.times, slot=self.slot)
            return drawing.draw(channel, progress)

        training = Drawing(seed=seeds[0], snapshots=drops).draw(channel, progress)
        if not plan.timing:
            return training, Drawing(seed=seeds[1], snapshots=plan.snapshots).draw(channel, progress), None
        test = tracks(plan.snapshots // scored_times(self.times, plan.timing), seeds[1])
        are_read = any(options.memory and installed_codecs()[options.codec].reads_tracks() for options in usable)
        return training, test, tracks(drops // self.times, seeds[2]) if are_read else None
