"""A whole network study, as the one JSON document from which the table, the CSV and the plots are made."""

import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from common.codecs import TrainOptions, get_codec
from common.core.errors import SettingsError
from common.core.messages import setting
from common.core.notices import note, warn
from common.core.types import Json
from common.feedback.model import Model, require_fit
from common.training.learning import without_memory
from emulator.baseline import choose_baseline
from emulator.intervals import CONFIDENCE
from emulator.network import remarks
from emulator.network.contenders import (
    Contender,
    contenders,
    ladder_budgets,
    must_learn,
    only_adds_memory,
    prepare,
    usual_budget,
    within_elements,
)
from emulator.network.drop_file import on_file
from emulator.network.figures import SchemeRuns, why_no_intervals
from emulator.network.links import Lease
from emulator.network.plan import LOAD_TOLERANCE, REFERENCE, TARGET, NetworkPlan
from emulator.network.rows import Measured, rows_at_load
from emulator.network.simulation import FILE_BITS, simulate
from emulator.network.watch import watch
from emulator.provenance import provenance
from emulator.schemes import Entrant, entrants
from emulator.schemes.fitting import unpack_models
from emulator.schemes.names import SchemeName, meanings
from emulator.station.control import require_remote
from emulator.station.local_station import local_station
from emulator.sweep import Runner, Task
from emulator.sweep.store import file_digest

FORMAT = "mlcf-network"
VERSION = 1
_MOST_LOAD_STEPS = 6
_PILOT_DROPS, _PILOT_TOLERANCE = 2, 0.08
"""A few drops mend a first guess that is far off. To come nearer would only fit their own luck."""
_FULL_LOAD_SE, _LOAD_SLOPE = 6.65, 1.25
"""In the urban preset, files of x bit/s/Hz keep a cell busy for a share of about (x / 6.65)^1.25."""
_URBAN_LINKS = 32 * 4


def study_network(
    plan: NetworkPlan,
    runner: Runner,
    models: Mapping[str, Model | Sequence[Model]] | None = None,
    schemes: Mapping[str, Any] | None = None,
) -> Json:
    """Run the codecs of `plan`, the `models` and the `schemes` on the same drops. With none, the usual codecs."""
    named = {"channels": plan.channels and (plan.reading.name or str(plan.channels.resolve()))}
    files = {Path(plan.reading.name or plan.channels).name: plan.channels} if plan.channels else {}
    with (
        _checked(plan, runner, models or {}, schemes or {}) as (plan, entering, drop, cautions),
        _leased(plan) as lease,
    ):
        if plan.pilot_density is None and any(entrant.parts.estimator for entrant in entering):
            plan = plan.model_copy(update={"pilot_density": 1.0})  # so that all estimate from the same pilots
        baseline = choose_baseline(plan.baseline, [entrant.label for entrant in entering])
        origin = provenance(digests={name: file_digest(path) for name, path in files.items()})
        study = _Study(plan, runner, lease)
        entered = study.prepare(entering, meanwhile=study.needing_no_training(entering))
        arrivals = study.find_arrivals(entered) if plan.traffic == "ftp" else {None: None}
        outcomes = study.run([(scheme, rate) for rate in arrivals.values() for scheme in entered])
    results = []
    for place, (load, rate) in enumerate(arrivals.items()):
        at_load = outcomes[place * len(entered) : (place + 1) * len(entered)]
        traffic = {} if load is None else {"load": load, "files_per_s": rate}
        results += [row | traffic for row in rows_at_load(plan, list(map(Measured, entered, at_load)), baseline)]
        cautions += why_no_intervals(plan, load, at_load)
    settings = plan.model_dump(mode="json", exclude={"training"}) | named
    first_drop = [ue for ue in outcomes[0].ues[: len(outcomes[0].ues) // plan.drops] if ue["place"]]
    return {
        "format": FORMAT,
        "version": VERSION,
        "settings": settings | {"seed": plan.seed, "budgets": study.budgets},
        "bandwidth_mhz": plan.bandwidth_hz / 1e6,
        "drop": drop,
        "confidence": CONFIDENCE,
        "baseline": baseline,
        "results": results,
        "sites": [[site.real, site.imag] for site in plan.network.topology.places.tolist()] if first_drop else [],
        "places": [ue["place"] for ue in first_drop],
        "meanings": meanings([each.codec for each in entering if isinstance(each.codec, SchemeName)], TARGET),
        "notes": list(dict.fromkeys(remarks.notes(plan, entering, study.budgets, entered, results))),
        "cautions": [*cautions, *dict.fromkeys(remarks.cautions(results))],
        "provenance": origin,
    }


def watch_network(
    plan: NetworkPlan,
    runner: Runner,
    models: Mapping[str, Model | Sequence[Model]],
    port: int,
    announce: Callable[[str], None],
) -> None:
    """Keep a network running for the dashboard, on `plan.bs` or on a base station at `port`: see `watch`."""
    if plan.uplink_res:
        raise SettingsError(
            f"the dashboard sets the budget of a network that it watches: leave {setting('uplink_res')} out"
        )
    with _checked(plan, runner, models, {}) as (plan, entering, _, _), _leased(plan, port) as lease:
        assert lease
        entered = _Study(plan, runner, lease).prepare(entering)
        watch(plan, lease, entered, _first_rate(plan, plan.loads[0]) if plan.traffic == "ftp" else None, announce)


@contextmanager
def _checked(
    plan: NetworkPlan, runner: Runner, models: Mapping[str, Any], schemes: Mapping[str, Any]
) -> Iterator[tuple[NetworkPlan, list[Entrant], Json | None, list[str]]]:
    """The plan on its file, its entrants, how the file was read, and the cautions about it. These are said at once."""
    with on_file(plan, runner.progress) as (plan, drop):
        entering = _entrants(plan, models, schemes)
        cautions = [*drop.cautions, *remarks.misfits(plan, entering, drop.links)] if drop else []
        for line in drop.record["description"] if drop else ():
            note(line)
        for sentence in [*cautions, *remarks.idle_flags(plan, entering)]:
            warn(sentence)
        yield plan, entering, drop.record if drop else None, cautions


def _entrants(plan: NetworkPlan, models: Mapping[str, Any], schemes: Mapping[str, Any]) -> list[Entrant]:
    """All that can be seen to be wrong with them is refused now, before anything is trained."""
    found = entrants(plan.codecs or (() if models or schemes else plan.usual_codecs), models, schemes)
    for entrant in found:
        label, codec, parts = entrant
        if plan.uplink == "ideal" and _is_analog(entrant):
            raise SettingsError(
                f"{label} is analog, so it needs the noise of an uplink: give {setting('uplink', 'real')}"
            )
        if isinstance(codec, Model):
            require_fit(codec.spec, plan.channel.shape)
        elif codec.changes.get("memory") and not get_codec(codec.codec).has_memory:
            raise SettingsError(f"{codec.codec} has no memory: name it without -memory")
        if plan.link == "http":
            require_remote(codec.spec.codec if isinstance(codec, Model) else codec.codec, parts)
    return found


def _is_analog(entrant: Entrant) -> bool:
    if isinstance(codec := entrant.codec, Model):
        return codec.codec.is_analog(codec.spec)
    return codec.is_analog


@contextmanager
def _leased(plan: NetworkPlan, port: int = 0) -> Iterator[Lease | None]:
    """A share of the user's base station, or of one that is started here. The direct link needs none."""
    if plan.link == "direct":
        yield None
        return
    with nullcontext(plan.bs) if plan.bs else local_station(port=port) as url:
        lease = Lease.on(url, os.environ.get("MLCF_TOKEN") if plan.bs else None)
        with lease.opened():  # a worker that was stopped could not clear its own part
            yield lease


class _Study:
    def __init__(self, plan: NetworkPlan, runner: Runner, lease: Lease | None) -> None:
        self._plan, self._runner, self._lease = plan, runner, lease
        self.budgets = list(plan.budgets or [usual_budget(plan.channel, plan.rank, plan.training)])
        self._ladder = ladder_budgets(plan.uplink_res, plan.budgets) if plan.uplink_res else []
        self._files = {plan.channels: file_digest(plan.channels)} if plan.channels else {}
        self._tasks: dict[str, Task] = {}

    def needing_no_training(self, entering: Sequence[Entrant]) -> list[Task]:
        """Runs that can keep the other cores busy while one trains. Files must wait for their load."""
        ready = [entrant for entrant in entering if not must_learn(entrant.source(self._plan.training, TARGET))]
        if self._plan.traffic == "ftp" or len(ready) == len(entering):
            return []
        return [self._task(scheme, drop, None) for scheme in self.prepare(ready) for drop in range(self._plan.drops)]

    def prepare(self, entering: Sequence[Entrant], meanwhile: Sequence[Task] = ()) -> list[Contender]:
        if self._ladder:  # a real BS asks for Type I where eType II would be cut to pieces
            fallbacks = [each for each in entering if getattr(each.codec, "codec", None) == REFERENCE]
            entering = [*entering, *(each._replace(codec=SchemeName("type1", ())) for each in fallbacks)]
        plan, sources = self._plan, [entrant.source(self._plan.training, TARGET) for entrant in entering]
        tasks = [self._preparing(entrant, source) for entrant, source in zip(entering, sources, strict=True)]
        fuller = [next((t for t in tasks if only_adds_memory(t.arguments[0], source)), None) for source in sources]
        own = [task for task, other in zip(tasks, fuller, strict=True) if not other]
        # Training takes longest, so it starts first.
        self._finish([*sorted(own, key=lambda task: not must_learn(task.arguments[0])), *meanwhile])
        for at, other in enumerate(fuller):
            if other:
                [model] = unpack_models(self._runner.results[other]).values()
                tasks[at] = self._preparing(entering[at], without_memory(model))
        self._finish(tasks)
        curves = defaultdict[str, list[Contender]](list)
        for (label, _, parts), task in zip(entering, tasks, strict=True):
            curves[label] += contenders(label, self._runner.results[task], plan.reporting, parts)
        return [contender for curve in curves.values() for contender in self._on_the_uplink(curve)]

    def _on_the_uplink(self, curve: list[Contender]) -> list[Contender]:
        plan = self._plan
        if plan.uplink_res and curve[0].pays(plan):
            return [within_elements(curve, elements) for elements in plan.uplink_res]
        return curve

    def _preparing(self, entrant: Entrant, source: TrainOptions | Model) -> Task:
        plan, label = self._plan, entrant.label
        # Half of a limit leaves a weak UE room for the CQI. Without one, a symbol stands for two bits of the budget.
        halves = [count // 2 for count in plan.uplink_res or self.budgets]
        analog = [*halves, *plan.uplink_res] if _is_analog(entrant) and isinstance(source, TrainOptions) else []
        budgets, as_ladder = self._ladder or self.budgets, bool(self._ladder)
        causes = {
            "on": plan.channel.model_dump(),
            "budgets": [budgets, as_ladder, analog],
            "rank": plan.rank,
            "seed": plan.seed,
        }
        known, codec = (
            (source.id, source.spec.codec) if isinstance(source, Model) else (source.model_dump(), source.codec)
        )
        arguments = source, plan.channel, budgets, plan.rank, plan.seed
        function = partial(prepare, drop=plan.channels, as_ladder=as_ladder, analog=analog)
        task = Task(f"preparing {label}", function, arguments, {"of": known, **causes}, self._files, codec)
        return self._tasks.setdefault(repr([label, known, causes]), task)

    def _finish(self, tasks: Sequence[Task]) -> None:
        self._runner.run([task for task in dict.fromkeys(tasks) if task not in self._runner.results])

    def run(self, points: Sequence[tuple[Contender, float | None]], drops: int | None = None) -> list[SchemeRuns]:
        """Each scheme at its rate of files, over the first `drops` or over all."""
        numbers = range(drops or self._plan.drops)
        tasks = [[self._task(scheme, drop, rate) for drop in numbers] for scheme, rate in points]
        self._finish([task for each in tasks for task in each])
        return [SchemeRuns(self._plan, [self._runner.results[task] for task in each]) for each in tasks]

    def find_arrivals(self, entered: Sequence[Contender]) -> dict[float | None, float | None]:
        """For each load, the files a second and cell with which eType II keeps the cells busy for that share."""
        plan = self._plan
        candidates = [each for each in entered if each.label == REFERENCE] or self.prepare(entrants([REFERENCE]))
        reference = candidates[(len(candidates) - 1) // 2]
        rates = {load: _first_rate(plan, load) for load in plan.loads}
        if plan.drops > _PILOT_DROPS:
            rates = self._search(reference, rates, _PILOT_DROPS, _PILOT_TOLERANCE)
        return dict(self._search(reference, rates, plan.drops, LOAD_TOLERANCE).items())

    def _search(self, scheme: Contender, rates: dict[float, float], drops: int, tolerance: float) -> dict[float, float]:
        """From first `rates` for each load to those that came nearest. No run is made twice."""
        tried: dict[float, list[tuple[float, float]]] = {load: [] for load in rates}
        for _ in range(_MOST_LOAD_STEPS):
            outcomes = self.run([(scheme, rate) for rate in rates.values()], drops)
            for (load, rate), outcome in zip(rates.items(), outcomes, strict=True):
                tried[load].append((rate, outcome.utilization))
            rates = {
                load: _next_rate(tried[load], load) for load in rates if abs(tried[load][-1][1] - load) > tolerance
            }
        return {load: min(points, key=lambda point: abs(point[1] - load))[0] for load, points in tried.items()}

    def _task(self, scheme: Contender, drop: int, rate: float | None) -> Task:
        plan = self._plan
        rungs = [[rung.model.id, rung.rate.as_dict(), rung.similarity] for rung in scheme.rungs]
        feedback = [rungs, scheme.uplink_res, repr(scheme.parts)]
        key = {"air": plan.air_settings, "feedback": feedback, "drop": drop, "files_per_s": rate}
        label = f"{scheme.label}, drop {drop + 1}" + (f", {rate:.3g} files a second" if rate else "")
        function, arguments = partial(simulate, lease=self._lease), (plan, scheme, drop, rate)
        task = Task(label, function, arguments, key, self._files, scheme.model.spec.codec, scheme.parts)
        return self._tasks.setdefault(repr([key, *map(id, scheme.parts.functions.values())]), task)


def _first_rate(plan: NetworkPlan, load: float) -> float:
    """A smaller array carries less, and a guess that overloads it is the slowest of all to run."""
    array = min(plan.channel.antennas * plan.channel.rx / _URBAN_LINKS, 1) ** 0.25
    return float(f"{array * load ** (1 / _LOAD_SLOPE) * _FULL_LOAD_SE * plan.bandwidth_hz / FILE_BITS:.4g}")


def _next_rate(tried: Sequence[tuple[float, float]], load: float) -> float:
    """A secant step on utilization ∝ rate^slope."""
    (rate, used), slope = tried[-1], _LOAD_SLOPE
    if len(tried) > 1 and min(used, tried[-2][1]) > 0 and rate != tried[-2][0]:
        slope = min(max(math.log(used / tried[-2][1]) / math.log(rate / tried[-2][0]), 0.6), 2.5)
    return float(f"{rate * min(max((load / max(used, 1e-3)) ** (1 / slope), 1 / 4), 4):.4g}")
