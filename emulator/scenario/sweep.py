"""Running the points of a scenario: check them all, train each model once, and share the runs out."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from common.core.errors import MlcfError, SettingsError, TrainingError
from common.core.messages import setting
from common.core.notices import Listener, diverted, note, warn
from common.core.types import Complex, Json, Progress, Step
from common.feedback.model import Model
from emulator.provenance import provenance
from emulator.scenario.loading import Point
from emulator.scenario.output import sweep_document
from emulator.scenario.runner import LinkKind, check_scenario, run_scenario, train_for, training_key
from emulator.scenario.schema import Scenario
from emulator.sweep import Runner, Task
from emulator.sweep.store import file_digest

MAX_REPEATS = 1000


class Sweep:
    """`points`, each with `repeats` seeds that count up from its own. After `run` has failed or been interrupted,
    `document` still has the points that finished.
    """

    def __init__(self, points: Sequence[Point], runner: Runner, *, link: LinkKind = "direct", repeats: int = 1) -> None:
        if link not in ("direct", "http"):
            raise SettingsError(f"link must be direct or http; got {link!r}")
        if type(repeats) is not int or not 1 <= repeats <= MAX_REPEATS:
            raise SettingsError(f"repeats must be a whole number from 1 to {MAX_REPEATS}; got {repeats!r}")
        if repeats > 1 and "seed" in points[0].settings:
            raise SettingsError(f"{setting('repeats')} varies the seed, and so does the sweep: use one of the two")
        self._runner, self._link, self._repeats = runner, link, repeats
        self._points = [_prepared(point, repeat) for point in points for repeat in range(repeats)]
        self._tasks: dict[int, Task] = {}

    def run(self) -> None:
        """A point that cannot work is refused before any has run. One that fails later does not stop the others."""
        runner = self._runner
        runner.expect(len(self._points))
        samples = self._check_inputs()
        models = self._models()
        for point, model, channels in zip(self._points, models, samples, strict=True):
            if isinstance(model, Model):
                with self._blaming(point):
                    for channel in channels:
                        model.encode(channel, point.scenario.feedback.rate)
        for place, (point, model) in enumerate(zip(self._points, models, strict=True)):
            scenario = point.scenario
            key = {"link": self._link, "all": scenario.model_dump(), "given": scenario.model_dump(exclude_unset=True)}
            codec = model.spec.codec if isinstance(model, Model) else None
            task = Task(
                self._label(point),
                _run,
                (scenario, self._link, model),
                key | {"parts": repr(scenario.parts)},
                _files(scenario),
                codec,
                scenario.parts,
            )
            self._tasks[place] = task
            if isinstance(model, str):
                runner.failures[task] = model
        tasks = list(self._tasks.values())
        runner.attempt([task for task in tasks if task not in runner.failures])
        runner.require(tasks)

    @property
    def resumed(self) -> int:
        """How many points were finished by an earlier run."""
        return len(self._runner.resumed.intersection(self._tasks.values()))

    def document(self) -> Json | None:
        """A lone point's result, or a sweep's. It is None if no point has finished."""
        known, failures = self._runner.results, self._runner.failures
        results = {place: known[task] for place, task in self._tasks.items() if task in known}
        if not results:
            return None
        origin = {"provenance": provenance(path for task in self._tasks.values() for path in task.files)}
        if not (self._points[0].settings or self._repeats > 1):
            return {**results[0], **origin}
        document = sweep_document([self._points[place] for place in results], list(results.values()), self._repeats)
        unfinished = [
            {"settings": point.settings, "seed": point.scenario.seed, "reason": failures.get(task, "interrupted")}
            for point, task in zip(self._points, self._tasks.values(), strict=True)
            if task not in known
        ]
        return document | ({"unfinished": unfinished} if unfinished else {}) | origin

    def _check_inputs(self) -> list[list[Complex]]:
        """All that can be known without a model. It gives each point's first channel of every group."""
        samples: list[list[Complex]] = []
        said: dict[tuple[Listener, str], None] = {}
        for point in self._points[:: self._repeats]:
            self._runner.progress(Step("checking", len(samples), len(self._points)))
            with self._blaming(point), diverted(partial(_keep, said, warn), partial(_keep, said, note)):
                samples += [check_scenario(point.scenario, self._runner.progress)] * self._repeats
        for say, sentence in said:  # once, however many points read the file
            say(sentence)
        return samples

    def _models(self) -> list[Model | str]:
        """Each point's model, or why training gave none."""
        tasks: dict[str, Task] = {}
        keys = []
        for point in self._points:
            scenario, files = point.scenario, _files(point.scenario)
            keys.append(key := repr((training_key(scenario), files)))
            label = self._label(point) and f"training {scenario.training.codec}"
            given = scenario.training.model
            codec = given.spec.codec if isinstance(given, Model) else scenario.training.codec
            tasks.setdefault(key, Task(label, _train, (scenario,), {"training": key}, files, codec))
        self._runner.attempt(list(tasks.values()))
        models: dict[str, Model | str] = {}
        for point, key in zip(self._points, keys, strict=True):
            with self._blaming(point):
                match self._runner.results.get(tasks[key]):
                    case {"unsuitable": reason}:
                        raise SettingsError(reason)
                    case {"model": parts} if key not in models:
                        models[key] = Model(*parts)
                    case None:
                        models[key] = self._runner.failures[tasks[key]]
        return [models[key] for key in keys]

    def _label(self, point: Point) -> str:
        settings = point.settings | ({"seed": point.scenario.seed} if self._repeats > 1 else {})
        return ", ".join(f"{key} = {value}" for key, value in settings.items())

    @contextmanager
    def _blaming(self, point: Point) -> Iterator[None]:
        try:
            yield
        except MlcfError as error:
            if not point.settings:
                raise
            raise type(error)(f"with {self._label(point)}: {error}") from error


def _keep(said: dict[tuple[Listener, str], None], say: Listener, sentence: str) -> None:
    said[say, sentence] = None


def _prepared(point: Point, repeat: int) -> Point:
    """With the repeat's seed, and with paths that hold in a worker's folder too."""
    scenario = point.scenario
    groups = [group.model_copy(update={"file": group.file and group.file.absolute()}) for group in scenario.ues]
    model = scenario.training.model
    scenario = scenario.with_model(model.absolute() if isinstance(model, Path) else model)
    changes = {"seed": (scenario.seed + repeat) % 2**63, "ues": groups}
    return Point(point.settings, scenario.model_copy(update=changes))


def _files(scenario: Scenario) -> dict[Path, str]:
    paths = [scenario.training.model, *(group.file for group in scenario.ues)]
    return {path: file_digest(path) for path in paths if isinstance(path, Path)}


def _train(scenario: Scenario, progress: Progress) -> Json:
    """A refused model is the bad luck of its points. Settings that do not suit the data are a mistake in the sweep."""
    try:
        model = train_for(scenario, progress=progress)
    except TrainingError:
        raise
    except MlcfError as error:
        return {"unsuitable": error.message}
    return {"model": [model.encoder_half, model.decoder_half, model.training]}


def _run(scenario: Scenario, link: LinkKind, model: Model, progress: Progress) -> Json:
    return run_scenario(scenario, link=link, model=model, progress=progress)
