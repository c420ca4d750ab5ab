"""One codec's preparation for a study."""

from common.codecs import TrainOptions
from common.core.errors import SettingsError
from common.core.types import Progress, Snapshots
from common.feedback.model import Model
from common.training.learning import train
from common.training.trials import TrainingTrials


class ValidatedTrials(TrainingTrials):
    """Its models are trained as `mlcf train` would train them."""

    tracks: Snapshots | None = None
    """Time series for a codec with memory to learn from, in place of those in `training`."""
    auto_rank = True

    def learn(self, options: TrainOptions, progress: Progress) -> Model:
        model = train(
            self.training, options, progress=progress, tracks=self.tracks, baselines=False, auto_rank=self.auto_rank
        )
        if options.target == "precoder" and model.spec.target != "precoder":
            raise SettingsError(f"{options.codec} has no precoder target: compare it as plain {options.codec}")
        return model
