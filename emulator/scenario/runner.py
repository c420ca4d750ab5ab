"""Running scenarios against a base station of their own."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from common.codecs import get_codec
from common.files import load_model
from common.types import Json, Progress, Step, no_progress
from emulator.control import Operator
from emulator.local_station import local_station
from emulator.scenario.link import Link
from emulator.scenario.population import Population, populate
from emulator.scenario.schema import Scenario
from emulator.scenario.tally import Tally
from ue_client import Backoff, Fleet

_BACKOFF = Backoff(patience_s=15)


@dataclass(frozen=True)
class Run:
    """A scenario that has been run, with its link still up."""

    result: Json
    link: Link


class Bench:
    """A base station. Scenarios that would learn the same model share it, and each has a cell of its own."""

    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        self._models: dict[str, Json] = {}
        self._runs = 0

    @contextmanager
    def run(self, scenario: Scenario, progress: Progress = no_progress) -> Iterator[Run]:
        operator, cell = self.operator, f"run-{self._runs + 1}" if self._runs else "default"
        self._runs += 1
        model_file = scenario.training.model
        codec = load_model(model_file).codec if model_file else get_codec(scenario.training.codec)
        rate = codec.resolve_rate(scenario.feedback.rate)
        with populate(scenario, hold_back=not model_file) as population:
            model = operator.import_model(model_file) if model_file else self._train(scenario, population, progress)
            operator.activate(cell, model["id"], rate)
            operator.set_policy(cell, scenario.lifecycle.policy)
            with Fleet(
                operator.url, [member.name for member in population.members], cell=cell, backoff=_BACKOFF
            ) as fleet:
                link = Link(scenario, population, fleet, operator, own_station=True)
                tally = Tally(scenario, population.members)
                for slot in range(link.first_slot, scenario.slots):
                    tally.add(link.step(slot))
                    progress(Step("slots", max(slot + 1, 0), scenario.slots))
                training = {key: model["training"].get(key) for key in ("validation", "pca", "notes")}
                about = {"codec": model["codec"], "model": model["id"], **rate.as_dict(), "training": training}
                dropped = tally.delivered - operator.cell(cell)["reports"]
                changes = [change.slot for change in scenario.changes]
                yield Run({**about, "reports_dropped": dropped, "change_slots": changes, **tally.result()}, link)

    def _train(self, scenario: Scenario, population: Population, progress: Progress) -> Json:
        options = scenario.training.changed().model_dump(exclude_unset=True)
        if "seed" not in scenario.training.model_fields_set:
            options["seed"] = scenario.seed
        progress(Step("preparing training channels", 0, 1))
        with tempfile.TemporaryDirectory(prefix="mlcf-") as folder:
            np.save(Path(folder) / "training.npy", population.training_set())
            dataset = self.operator.upload_dataset(Path(folder) / "training.npy", name=scenario.name)["id"]
        key = repr((dataset, options))
        if key not in self._models:
            self._models[key] = self.operator.train({"dataset": dataset, "name": scenario.name, **options}, progress)
        if self._runs > 1:  # a sweep must not fill the store; the first stays, for the dashboard
            self.operator.call("DELETE", f"/v1/datasets/{dataset}")
        return self._models[key]


@contextmanager
def open_bench() -> Iterator[Bench]:
    with local_station() as url, Operator(url, backoff=_BACKOFF) as operator:
        yield Bench(operator)


def run_scenario(scenario: Scenario, *, progress: Progress = no_progress) -> Json:
    """Start a base station, train, run the slots, and give the result."""
    with open_bench() as bench, bench.run(scenario, progress) as run:
        return run.result
