"""The jobs behind the table and each figure."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

from common import ChannelConfig, TrainOptions
from common.core.types import Json
from emulator.paper.measure import Accuracy, Job, Measurement, figure_trials
from emulator.paper.plan import PaperPlan

_COMPARED = ("ltsa", "default", "pca")


@dataclass(frozen=True)
class Experiment:
    section: str
    """Its key in the results: `table2`, or `fig2` to `fig7`."""
    labels: Json
    job: Job


def list_experiments(plan: PaperPlan, seed: int) -> list[Experiment]:
    """A job for each model of MLCF and PCA. The networks have `network_tasks`."""
    return list(_Designer(plan, seed).everything())


@dataclass(frozen=True)
class _Designer:
    plan: PaperPlan
    seed: int

    def everything(self) -> Iterator[Experiment]:
        for section in (self.table2, self.fig2, self.fig3, self.fig4, self.fig5, self.fig6, self.fig7):
            yield from section()

    def table2(self) -> Iterator[Experiment]:
        for element, ratio, method in product(("38.901", "omni"), self.plan.table_ratios, _COMPARED):
            labels = {"method": method, "ratio": ratio, "element": element}
            yield from self._draws("table2", labels, channel={"element": element}, neighbors=self.plan.table_neighbors)

    def fig2(self) -> Iterator[Experiment]:
        plan = self.plan
        for samples, ratio, method in product(plan.fig2_samples, plan.fig2_ratios, ("ltsa", "random", "pca")):
            labels = {"method": method, "ratio": ratio, "samples": samples}
            yield from self._draws(
                "fig2", labels, samples=samples, neighbors=plan.fig2_neighbors, locality=plan.fig2_locality
            )

    def fig3(self) -> Iterator[Experiment]:
        plan = self.plan
        for antennas, neighbors, method in product(plan.fig3_antennas, plan.fig3_neighbors, ("ltsa", "pca")):
            yield from self._draws(
                "fig3",
                {"method": method, "ratio": plan.fig3_ratio, "antennas": antennas, "neighbors": neighbors},
                channel={"antennas": antennas},
                test_drops=plan.fig3_test_drops,
                neighbors=neighbors,
                landmarks=plan.fig3_landmarks,
                iterations=plan.fig3_iterations,
            )

    def fig4(self) -> Iterator[Experiment]:
        labels = {"method": "ltsa", "ratio": self.plan.fig4_ratio}
        yield from self._draws("fig4", labels, (), iterations=self.plan.fig4_iterations)

    def fig5(self) -> Iterator[Experiment]:
        trials = figure_trials(self.plan)["fig5"]
        for method in _COMPARED:
            yield from self._draws("fig5", {"method": method, "ratio": self.plan.fig5_ratio}, trials)

    def fig6(self) -> Iterator[Experiment]:
        trials = figure_trials(self.plan)["fig6"]
        for method in _COMPARED:
            labels = {"method": method, "ratio": self.plan.fig6_ratio}
            yield from self._draws("fig6", labels, trials, locality=self.plan.fig6_locality)

    def fig7(self) -> Iterator[Experiment]:
        plan = self.plan
        trials = figure_trials(plan)["fig7"]
        # UEs of one unrotated profile share their angles, which no cell's UEs do.
        channel = {"azimuth_spread_deg": plan.fig7_azimuth_spread_deg}
        for method in _COMPARED:
            yield from self._draws("fig7", {"method": method, "ratio": plan.fig7_ratio}, trials, channel=channel)

    def _draws(
        self,
        section: str,
        labels: Json,
        trials: tuple[Measurement, ...] = (Accuracy(),),
        *,
        channel: Json | None = None,
        test_drops: int | None = None,
        **changes: Any,
    ) -> Iterator[Experiment]:
        config = ChannelConfig(**{"antennas": self.plan.antennas, **(channel or {})})
        options = self._options(labels["method"], {"ratio": labels["ratio"], **changes})
        repeats = self.plan.repeats if section in ("table2", "fig7") else self.plan.sweep_repeats
        for repeat in range(repeats):
            job = Job(config, options, trials, test_drops or self.plan.test_drops, self.seed, repeat)
            yield Experiment(section, {**labels, "repeat": repeat}, job)

    def _options(self, method: str, changes: Json) -> TrainOptions:
        shared = ("samples", "landmarks", "neighbors", "locality", "sparsity", "iterations")
        chosen = {name: getattr(self.plan, name) for name in shared} | changes
        if method == "pca":
            # Without MLCF's options, a sweep over them trains PCA only once.
            return TrainOptions(codec="pca", ratio=chosen["ratio"], samples=chosen["samples"])
        variants: dict[str, Json] = {
            "ltsa": {"embedding": "ltsa"},
            "random": {"embedding": "ltsa", "iterations": 0},
            "default": {},
        }
        return TrainOptions(**chosen | variants[method])
