"""Running a scenario, over the direct link or against a base station of its own."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from common.codecs import FeedbackRate, get_codec
from common.core.errors import SettingsError
from common.core.types import Complex, Json, Progress, Step, no_progress
from common.feedback.model import Model, require_fit
from common.files import load_model
from common.mimo.layers import require_rank
from common.training.learning import train, training_summary
from emulator.scenario.direct import DirectLink
from emulator.scenario.emulation import Emulation
from emulator.scenario.link import HttpLink
from emulator.scenario.population import Population, populate
from emulator.scenario.schema import Scenario
from emulator.scenario.statistics import ScenarioStatistics
from emulator.station.control import Operator, require_remote
from emulator.station.local_station import local_station
from ue_client import Backoff, Fleet

LinkKind = Literal["direct", "http"]
_BACKOFF = Backoff(patience_s=15)


def run_scenario(
    scenario: Scenario,
    *,
    progress: Progress = no_progress,
    link: LinkKind = "direct",
    model: Model | None = None,
) -> Json:
    """Train, run the slots, and give the result. Both links give the same figures.

    `model` saves the training: pass what `train_for` gave for any scenario with the same `training_key`.
    """
    if link == "http":
        with open_station() as station, station.run(scenario, progress, model) as run:
            return run.result
    if link != "direct":
        raise SettingsError(f"the link must be direct or http; got {link!r:.40}")
    with _prepared(scenario) as (population, stored):
        model = model or stored or _train(scenario, population, progress)
        rate = model.resolve_rate(scenario.feedback.rate)
        direct = DirectLink(scenario, population, model, rate)
        statistics = _play(scenario, population, direct, progress)
        return _result(scenario, population, model.describe(), rate, statistics, direct.stored)


def train_for(scenario: Scenario, progress: Progress = no_progress) -> Model:
    """The model that the scenario starts with: the one in its file, or one learned from its training channels."""
    with _prepared(scenario) as (population, stored):
        return stored or _train(scenario, population, progress)


def training_key(scenario: Scenario) -> str:
    """Equal for scenarios that start with the same model, as long as the files that they name do not change."""
    sources = [
        [str(group.file), group.read_options.model_dump(mode="json")]
        if group.file
        else scenario.cdl(group).model_dump(exclude={"speed_kmh"})
        for group in scenario.ues
    ]
    training = scenario.training.model_dump(mode="json", include={"snapshots", "model"})
    return json.dumps(
        [scenario.seed, sources, training, scenario.train_options.model_dump(mode="json")], sort_keys=True
    )


def check_scenario(scenario: Scenario, progress: Progress = no_progress) -> list[Complex]:
    """Raise now whatever can be seen to be wrong without training: files, shapes, the bit setting and the rank.

    It gives a channel of each group, on which a model can be tried once there is one.
    """
    with _prepared(scenario, progress) as (population, _):
        return [member.truth(0) for member in {member.group: member for member in population.members}.values()]


@dataclass(frozen=True)
class Run:
    """A scenario that has been run, with its link still up."""

    result: Json
    link: HttpLink


class ScenarioStation:
    """A base station. Scenarios that would learn the same model share it, and each has a cell of its own."""

    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        self._models: dict[str, Json] = {}
        self._runs = 0

    @contextmanager
    def run(self, scenario: Scenario, progress: Progress = no_progress, model: Model | None = None) -> Iterator[Run]:
        operator, cell = self.operator, f"run-{self._runs + 1}" if self._runs else "default"
        self._runs += 1
        with _prepared(scenario) as (population, stored):
            model = model or stored
            require_remote(model.spec.codec if model else scenario.training.codec, scenario.parts)
            described = operator.add_model(model) if model else self._train(scenario, population, progress)
            active = operator.activate(cell, described["id"], scenario.feedback.rate)
            operator.set_policy(cell, scenario.lifecycle.policy)
            names = [member.name for member in population.members]
            with Fleet(operator.url, names, cell=cell, backoff=_BACKOFF) as fleet:
                link = HttpLink(scenario, population, fleet, operator, own_station=True)
                statistics = _play(scenario, population, link, progress)
                rate = FeedbackRate.from_dict(active)
                yield Run(
                    _result(scenario, population, described, rate, statistics, operator.cell(cell)["reports"]), link
                )

    def _train(self, scenario: Scenario, population: Population, progress: Progress) -> Json:
        options = scenario.train_options.model_dump(exclude_unset=True)
        progress(Step("preparing training channels", 0, 1))
        with tempfile.TemporaryDirectory(prefix="mlcf-") as folder:
            np.save(Path(folder) / "training.npy", population.training_set())
            query = {"name": scenario.name, "axes": "snapshot,rx,subcarrier,tx"}
            dataset = self.operator.upload_dataset(Path(folder) / "training.npy", **query)["id"]
        key = repr((dataset, options))
        if key not in self._models:
            self._models[key] = self.operator.train({"dataset": dataset, "name": scenario.name, **options}, progress)
        if self._runs > 1:  # a sweep must not fill the store; the first stays, for the dashboard
            self.operator.call("DELETE", f"/v1/datasets/{dataset}")
        return self._models[key]


@contextmanager
def open_station(port: int = 0) -> Iterator[ScenarioStation]:
    """A base station in a child process, on this loopback port or on a free one."""
    with local_station(port=port) as url, Operator(url, backoff=_BACKOFF) as operator:
        yield ScenarioStation(operator)


@contextmanager
def _prepared(scenario: Scenario, progress: Progress = no_progress) -> Iterator[tuple[Population, Model | None]]:
    """The UEs, and the model of the scenario's file if it names one, both checked against the settings."""
    rate, given = scenario.feedback.rate, scenario.training.model
    model = load_model(given) if isinstance(given, Path) else given
    if model:
        model.resolve_rate(rate)
    else:
        get_codec(scenario.training.codec).resolve_rate(FeedbackRate(rate.bits, rate.budget))
    with populate(scenario, hold_back=model is None, progress=progress) as population:
        require_rank(rate.rank, population.shape)
        if model:
            require_fit(model.spec, population.shape)
        yield population, model


def _train(scenario: Scenario, population: Population, progress: Progress) -> Model:
    progress(Step("preparing training channels", 0, 1))
    return train(population.training_set(), scenario.train_options, progress=progress)


def _play(scenario: Scenario, population: Population, link: Emulation, progress: Progress) -> ScenarioStatistics:
    statistics = ScenarioStatistics(scenario, population.members)
    for slot in range(link.first_slot, scenario.slots):
        statistics.add(link.step(slot))
        progress(Step("slots", max(slot + 1, 0), scenario.slots))
    return statistics


def _result(
    scenario: Scenario,
    population: Population,
    model: Json,
    rate: FeedbackRate,
    statistics: ScenarioStatistics,
    stored: int,
) -> Json:
    return {
        "codec": model["codec"],
        "model": model["id"],
        **rate.as_dict(),
        "training": training_summary(model["training"]),
        "reports_dropped": statistics.delivered - stored,
        "change_slots": [change.slot for change in scenario.changes],
        **statistics.result(population.cautions(model["training"])),
    }
