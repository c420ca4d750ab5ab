"""One codec's preparation for a comparison."""

from common.codecs import TrainOptions
from common.codecs.points import Entry, Skipped, Trained, Trial
from common.errors import MlcfError, SettingsError
from common.model import Model
from common.training import train
from common.trials import Trials
from common.types import Progress, Snapshots

__all__ = ["Entrant", "Entry", "Skipped", "Trained", "Trial", "reason_for"]


class Entrant(Trials):
    """Its models are trained as `mlcf train` would train them."""

    tracks: Snapshots | None = None
    """Time series for a codec with memory to learn from, in place of those in `training`."""

    def learn(self, options: TrainOptions, progress: Progress) -> Model:
        model = train(self.training, options, progress=progress, tracks=self.tracks, baselines=False)
        if options.target == "precoder" and model.spec.target != "precoder":
            raise SettingsError(f"{options.codec} has no precoder target: compare it as plain {options.codec}")
        return model


def reason_for(error: Exception) -> str:
    return str(error) if isinstance(error, MlcfError) else f"it failed with {error!r:.300}"
