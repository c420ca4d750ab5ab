"""What is trained on and scored on: each environment, and their mix."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from common.cautions.giveaway import spread_indices
from common.channel import ChannelConfig
from common.codecs import TrainOptions
from common.core.errors import DataError, SettingsError
from common.core.snapshots import SnapshotArray
from common.core.types import Complex, Progress, Snapshots
from common.training.holdout import MAX_TRAINING_VALUES
from common.training.learning import fitted_to
from emulator.compare import ComparisonPlan, DataSizes
from emulator.compare.split import split_data

MIX = "mix"
Environment = ChannelConfig | Snapshots


@dataclass(frozen=True)
class TrainingSet:
    snapshots: SnapshotArray
    options: TrainOptions
    """With what is known of these channels, such as their panel."""


def draw_sets(
    environments: Mapping[str, Environment], plan: ComparisonPlan, drops: int | None, progress: Progress
) -> tuple[dict[str, TrainingSet], dict[str, Complex]]:
    """The training sets, which all have one size, and each environment's test snapshots. The `MIX` has equal shares."""
    if len(environments) < 2 or MIX in environments:
        raise SettingsError(f"give two or more environments, of which none is called {MIX!r}")
    shapes = {name: list(each.shape[-3:]) for name, each in environments.items()}
    if len(set(map(tuple, shapes.values()))) > 1:
        raise DataError(f"one model must serve all environments, but their [rx, subcarrier, tx] are {shapes}")
    training, tests, options = {}, {}, {}
    for number, (name, environment) in enumerate(environments.items()):
        if isinstance(environment, ChannelConfig):
            seed = int(np.random.default_rng([plan.training.seed, number]).integers(2**63))
            own = plan.model_copy(update={"training": plan.training.changed(seed=seed)})
            data, test, _ = DataSizes(drops=drops).draw(environment, own, progress)
            split, options[name] = split_data(data, test, plan.snapshots), plan.training.suggesting(**environment.facts)
        else:
            split, options[name] = split_data(environment, None, plan.snapshots), fitted_to(environment, plan.training)
        training[name], tests[name] = split.training, split.test
    room = MAX_TRAINING_VALUES // next(iter(tests.values()))[0].size
    share = max(min(drops or room, room, *map(len, training.values())) // len(training), 1)

    def taken(name: str, count: int) -> Complex:
        return np.asarray(training[name][spread_indices(len(training[name]), count)], np.complex64)

    sets = {name: TrainingSet(SnapshotArray(taken(name, share * len(training))), options[name]) for name in training}
    # The environments take turns, so that the last tenth, which validates, is a mix too.
    mixed = np.stack([taken(name, share) for name in training], axis=1)
    first, *others = options.values()
    common = first if all(each == first for each in others) else plan.training
    return sets | {MIX: TrainingSet(SnapshotArray(mixed.reshape(-1, *mixed.shape[2:])), common)}, tests
