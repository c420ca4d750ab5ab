"""One job: train one model, then score it on unseen drops, from decoded report bytes."""

from dataclasses import asdict, dataclass
from enum import IntEnum
from functools import lru_cache
from typing import Literal

import numpy as np

from common import ChannelConfig, FeedbackRate, Model, TrainingError, TrainOptions, draw_drops, evaluate, train
from common.air import shannon
from common.cell.group import Group
from common.channel import add_estimation_noise
from common.core.types import Complex, Json
from common.evaluation.scoring import round_trip
from common.mimo.metrics import nmse_db, unit_power
from common.training.holdout import snapshots_to_draw
from emulator.paper.complexity import mlcf_flops, pca_flops
from emulator.paper.plan import PaperPlan


class Stream(IntEnum):
    """Independent random streams of one seed, which keep training and test drops apart."""

    TRAINING_DROPS = 0
    TEST_DROPS = 1
    LEARNING = 2
    NOISE = 3


@dataclass(frozen=True)
class Accuracy:
    """NMSE and rho at one bit setting."""

    bits: int | Literal["float"] = "float"

    def points(self) -> list[Json]:
        return [asdict(self)]

    def score(self, model: Model, drops: Complex, seed: int) -> list[Json]:
        scores = evaluate(model, drops, FeedbackRate(self.bits))
        return [{key: scores[key] for key in ("nmse_db", "rho", "payload_bits")}]


@dataclass(frozen=True)
class NoisyEstimate:
    """The UE encodes a noisy estimate, unquantized, and the result is scored against the clean channel."""

    snr_db: int

    def points(self) -> list[Json]:
        return [asdict(self)]

    def score(self, model: Model, drops: Complex, seed: int) -> list[Json]:
        estimates = add_estimation_noise(drops, self.snr_db, _generator(seed, Stream.NOISE))
        decoded = round_trip(model, estimates, FeedbackRate("float")).channels
        return [{"nmse_db": nmse_db(drops, decoded), "estimate_nmse_db": nmse_db(drops, estimates)}]


@dataclass(frozen=True)
class Downlink:
    """Sum Shannon rate of groups of UEs. Both precoders are applied to the true channels."""

    ues: int
    bits: int
    snr_db: tuple[int, ...]

    def points(self) -> list[Json]:
        return [{"ues": self.ues, "bits": self.bits, "snr_db": snr} for snr in self.snr_db]

    def score(self, model: Model, drops: Complex, seed: int) -> list[Json]:
        # Unit power, so that the SNR is that of every UE wherever it stands in the element's pattern.
        true = unit_power(drops[: len(drops) - len(drops) % self.ues])
        decoded = round_trip(model, true, FeedbackRate(self.bits)).decoded
        groups = [slice(first, first + self.ues) for first in range(0, len(true), self.ues)]
        slots = [shannon.score(Group(decoded[g]), list(true[g]), self.snr_db) for g in groups]
        sums = [np.mean([slot[kind].sum(axis=1) for slot in slots], axis=0) for kind in ("achieved", "perfect")]
        return [{"achieved": achieved, "perfect": perfect} for achieved, perfect in np.transpose(sums).tolist()]


Measurement = Accuracy | NoisyEstimate | Downlink


def figure_trials(plan: PaperPlan) -> dict[str, tuple[Measurement, ...]]:
    """What Figures 5 to 7 ask of a model, whatever its method."""
    return {
        "fig5": (*map(Accuracy, plan.fig5_bits), Accuracy()),
        "fig6": (*map(NoisyEstimate, plan.fig6_snr_db), Accuracy()),
        "fig7": tuple(Downlink(ues, plan.fig7_bits, plan.fig7_snr_db) for ues in plan.fig7_ues),
    }


@dataclass(frozen=True)
class Job:
    channel: ChannelConfig
    options: TrainOptions
    trials: tuple[Measurement, ...]
    test_drops: int
    seed: int
    repeat: int

    def settings(self) -> Json:
        """Everything that the outcome depends on, the code apart."""
        return {
            **vars(self),
            "channel": self.channel.model_dump(),
            "options": self.options.model_dump(),
            "trials": [{type(trial).__name__: asdict(trial)} for trial in self.trials],
        }

    def training_set(self) -> Complex:
        count = snapshots_to_draw(self.options, self.channel.shape)
        return _drops(self.channel, count, self.seed, Stream.TRAINING_DROPS, self.repeat)

    def test_set(self) -> Complex:
        """The same drops for every method and repeat."""
        return _drops(self.channel, self.test_drops, self.seed, Stream.TEST_DROPS, 0)

    def seeded_options(self) -> TrainOptions:
        """The options, with a seed of this repeat's own."""
        seed = int(_generator(self.seed, Stream.LEARNING, self.repeat).integers(2**63))
        return self.options.model_copy(update={"seed": seed})

    def score(self, model: Model) -> list[Json]:
        """One record for each point of each trial, on the test drops."""
        return [
            {**point, **scores}
            for trial in self.trials
            for point, scores in zip(trial.points(), trial.score(model, self.test_set(), self.seed), strict=True)
        ]


def measure(job: Job) -> list[Json]:
    """One record for each point of each trial. If training refuses the model, they hold its reason and no scores."""
    try:
        model = train(job.training_set(), job.seeded_options())
    except TrainingError as error:
        points = [point for trial in job.trials for point in trial.points()]
        return [{**point, "refused": str(error)} for point in points or [{}]]
    if not job.trials:
        return [{"loss": model.training["details"]["loss"]}]
    facts = _facts(model, job.channel.antennas)
    return [{**record, **facts} for record in job.score(model)]


def _facts(model: Model, antennas: int) -> Json:
    settings = model.spec.settings
    sizes = {"antennas": antennas, "subcarriers": model.spec.subcarriers, "dimension": settings["dimension"]}
    parameters = model.training["details"]["parameters"]
    if model.spec.codec == "pca":
        return {"parameters": parameters, "flops": pca_flops(**sizes)}
    flops = mlcf_flops(**sizes, neighbors=settings["neighbors"], landmarks=settings["landmarks"])
    return {"parameters": parameters, "flops": flops, "embedding": settings["embedding"]}


def _generator(seed: int, stream: Stream, repeat: int = 0) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, repeat)))


@lru_cache(maxsize=6)
def _drops(channel: ChannelConfig, count: int, seed: int, stream: Stream, repeat: int) -> Complex:
    return draw_drops(channel, count, _generator(seed, stream, repeat))
