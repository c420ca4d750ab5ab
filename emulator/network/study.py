"""A whole network study, as the one JSON document from which the table, the CSV and the plots are made."""

import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any, Final

from common.channel import ChannelConfig
from common.channel.network import CAR_KMH
from common.codecs import get_codec
from common.core.errors import SettingsError
from common.core.messages import setting
from common.core.types import Json, ceil_div
from common.feedback.cqi import BASE_BITS, cqi_bits
from common.feedback.model import Model, require_fit
from emulator.intervals import CONFIDENCE
from emulator.network.contenders import Contender, contenders, must_learn, prepare, usual_budget
from emulator.network.drop_file import check_gains, open_drop
from emulator.network.figures import SchemeRuns
from emulator.network.links import Lease
from emulator.network.plan import CODECS, NetworkPlan, require_size
from emulator.network.simulation import FILE_BITS, simulate
from emulator.network.watch import watch
from emulator.schemes import Entrant, entrants
from emulator.schemes.names import SchemeName, meanings
from emulator.station.control import require_remote
from emulator.station.local_station import local_station
from emulator.sweep import Runner, Task
from emulator.sweep.store import file_digest

FORMAT = "mlcf-network"
VERSION = 1
REFERENCE = "etype2"
_TARGET: Final = "precoder"
"""What a codec codes if its name does not say."""
_LOAD_TOLERANCE, _MOST_LOAD_STEPS = 0.025, 6
_BUSY_SE = 8.5
"""The first guess at what a cell delivers while it sends, in bit/s/Hz."""
_FEW_FILES, _SETTLING_SLOTS = 100, 50
_GENERATOR_SETTINGS = "sites", "ues_per_cell", "high_loss_share"


def study_network(
    plan: NetworkPlan,
    runner: Runner,
    models: Mapping[str, Model | Sequence[Model]] | None = None,
    schemes: Mapping[str, Any] | None = None,
) -> Json:
    """Run the codecs of `plan`, the `models` and the `schemes` on the same drops. With none, the usual codecs."""
    plan, cautions = _on_file(plan, plan.channels) if plan.channels else (plan, [])
    entering = _entrants(plan, models or {}, schemes or {})
    with _leased(plan) as lease:
        study = _Study(plan, runner, lease)
        entered = study.prepare(entering)
        arrivals = study.find_arrivals(entered) if plan.traffic == "ftp" else {None: None}
        outcomes = study.run([(scheme, rate) for rate in arrivals.values() for scheme in entered])
    results = []
    for place, (load, rate) in enumerate(arrivals.items()):
        at_load = outcomes[place * len(entered) : (place + 1) * len(entered)]
        for scheme, outcome in zip(entered, at_load, strict=True):
            traffic = {} if load is None else {"load": load, "files_per_s": rate}
            results.append(_row(plan, scheme, outcome) | traffic | _gains(scheme, outcome, entered, at_load))
    first_drop = [ue for ue in outcomes[0].ues[: len(outcomes[0].ues) // plan.drops] if ue["place"]]
    return {
        "format": FORMAT,
        "version": VERSION,
        "settings": plan.model_dump(mode="json", exclude={"training"}) | {"seed": plan.seed, "budgets": study.budgets},
        "bandwidth_mhz": plan.bandwidth_hz / 1e6,
        "confidence": CONFIDENCE,
        "results": results,
        "sites": [[site.real, site.imag] for site in plan.network.topology.places.tolist()] if first_drop else [],
        "places": [ue["place"] for ue in first_drop],
        "meanings": meanings([each.codec for each in entering if isinstance(each.codec, SchemeName)], _TARGET),
        "notes": list(dict.fromkeys(_notes(plan, entering, study.budgets, entered, results))),
        "cautions": [*cautions, *dict.fromkeys(_cautions(results))],
    }


def watch_network(
    plan: NetworkPlan, runner: Runner, models: Mapping[str, Model], port: int, announce: Callable[[str], None]
) -> None:
    """Keep a network running for the dashboard, on `plan.bs` or on a base station at `port`: see `watch`."""
    plan = _on_file(plan, plan.channels)[0] if plan.channels else plan
    entering = _entrants(plan, models, {})
    with _leased(plan, port) as lease:
        assert lease
        entered = _Study(plan, runner, lease).prepare(entering)
        watch(plan, lease, entered, _first_rate(plan, plan.loads[0]) if plan.traffic == "ftp" else None, announce)


def _entrants(plan: NetworkPlan, models: Mapping[str, Any], schemes: Mapping[str, Any]) -> list[Entrant]:
    """All that can be seen to be wrong with them is refused now, before anything is trained."""
    found = entrants(plan.codecs or (() if models or schemes else CODECS), models, schemes)
    for _, codec, parts in found:
        if isinstance(codec, Model):
            require_fit(codec.spec, plan.channel.shape)
        elif codec.changes.get("memory") and not get_codec(codec.codec).has_memory:
            raise SettingsError(f"{codec.codec} has no memory: name it without -memory")
        if plan.link == "http":
            require_remote(codec.spec.codec if isinstance(codec, Model) else codec.codec, parts)
    return found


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
        self.budgets = list(plan.budgets or [usual_budget(plan.channel, plan.rank)])
        self._files = {plan.channels: file_digest(plan.channels)} if plan.channels else {}
        self._tasks: dict[str, Task] = {}

    def prepare(self, entering: Sequence[Entrant]) -> list[Contender]:
        plan, tasks = self._plan, []
        causes = {"on": plan.channel.model_dump(), "budgets": self.budgets, "rank": plan.rank, "seed": plan.seed}
        for entrant in entering:
            source = entrant.source(plan.training, _TARGET)
            known, codec = (
                (source.id, source.spec.codec) if isinstance(source, Model) else (source.model_dump(), source.codec)
            )
            arguments = source, plan.channel, self.budgets, plan.rank, plan.seed
            tasks.append(Task(f"preparing {entrant.label}", prepare, arguments, {"of": known, **causes}, codec=codec))
        # Training takes longest, so it starts first.
        self._runner.run(sorted(tasks, key=lambda task: not must_learn(task.arguments[0])))
        return [
            contender
            for entrant, task in zip(entering, tasks, strict=True)
            for contender in contenders(entrant.label, self._runner.results[task], plan.cqi, entrant.parts)
        ]

    def run(self, points: Sequence[tuple[Contender, float | None]]) -> list[SchemeRuns]:
        """Each scheme at its rate of files, over all drops."""
        tasks = [[self._task(scheme, drop, rate) for drop in range(self._plan.drops)] for scheme, rate in points]
        self._runner.run([task for each in tasks for task in each if task not in self._runner.results])
        return [SchemeRuns(self._plan, [self._runner.results[task] for task in each]) for each in tasks]

    def find_arrivals(self, entered: Sequence[Contender]) -> dict[float | None, float | None]:
        """For each load, the files a second and cell with which eType II keeps the cells busy for that share."""
        plan = self._plan
        candidates = [each for each in entered if each.label == REFERENCE] or self.prepare(entrants([REFERENCE]))
        reference = candidates[(len(candidates) - 1) // 2]
        tried: dict[float, list[tuple[float, float]]] = {load: [] for load in plan.loads}
        rates = {load: _first_rate(plan, load) for load in plan.loads}
        for _ in range(_MOST_LOAD_STEPS):
            for (load, rate), outcome in zip(
                rates.items(), self.run([(reference, rate) for rate in rates.values()]), strict=True
            ):
                tried[load].append((rate, outcome.utilization))
            rates = {
                load: _next_rate(tried[load], load)
                for load in rates
                if abs(tried[load][-1][1] - load) > _LOAD_TOLERANCE
            }
        return {load: min(points, key=lambda point: abs(point[1] - load))[0] for load, points in tried.items()}

    def _task(self, scheme: Contender, drop: int, rate: float | None) -> Task:
        plan = self._plan
        feedback = [scheme.model.id, scheme.rate.as_dict(), scheme.similarity, repr(scheme.parts)]
        key = {"air": plan.air_settings, "feedback": feedback, "drop": drop, "files_per_s": rate}
        label = f"{scheme.label}, drop {drop + 1}" + (f", {rate:.3g} files a second" if rate else "")
        function, arguments = partial(simulate, lease=self._lease), (plan, scheme, drop, rate)
        task = Task(label, function, arguments, key, self._files, scheme.model.spec.codec, scheme.parts)
        return self._tasks.setdefault(repr([key, *map(id, scheme.parts.functions.values())]), task)


def _first_rate(plan: NetworkPlan, load: float) -> float:
    return round(load * _BUSY_SE * plan.bandwidth_hz / FILE_BITS, 3)


def _next_rate(tried: Sequence[tuple[float, float]], load: float) -> float:
    """A secant step on utilization ∝ rate^slope."""
    (rate, used), slope = tried[-1], 1.2
    if len(tried) > 1 and min(used, tried[-2][1]) > 0 and rate != tried[-2][0]:
        slope = min(max(math.log(used / tried[-2][1]) / math.log(rate / tried[-2][0]), 0.6), 2.5)
    return float(f"{rate * min(max((load / max(used, 1e-3)) ** (1 / slope), 1 / 4), 4):.4g}")


def _on_file(plan: NetworkPlan, path: Path) -> tuple[NetworkPlan, list[str]]:
    """The plan with the file's shape, and the cautions about the file."""
    for name in plan.model_fields_set.intersection(_GENERATOR_SETTINGS):
        raise SettingsError(f"{setting(name)} is for generated drops: leave it out, or leave {setting('channels')} out")
    if plan.traffic == "full" and plan.drops not in (1, NetworkPlan().drops):
        raise SettingsError(f"the file is one drop, so {setting('drops')} is only for {setting('traffic', 'ftp')}")
    values = open_drop(path)
    ues, _, rx, blocks, tx = values.shape
    require_size(ues, rx, blocks, tx)
    shape = {"rx": rx, "subcarriers": blocks, "antennas": tx}
    if tx % (plan.channel.panel.slants * plan.channel.panel_rows):
        shape |= {"panel_rows": 1} | ({"polarization": "single"} if tx % 2 else {})
    channel = ChannelConfig(**plan.channel.model_dump() | shape)
    cautions = check_gains(path, values)
    # Full buffers on one static drop would only repeat themselves, and so feign a narrow interval.
    changes = {"channel": channel, "channels": path.resolve(), "drops": plan.drops if plan.traffic == "ftp" else 1}
    return NetworkPlan(**{key: getattr(plan, key) for key in plan.model_fields_set} | changes), cautions


def _row(plan: NetworkPlan, scheme: Contender, outcome: SchemeRuns) -> Json:
    spec = scheme.model.spec
    return {
        "codec": scheme.label,
        "budget": scheme.budget,
        "setting": scheme.setting,
        "model": scheme.model.id,
        "sgcs": scheme.sgcs,
        "cqi_bits": cqi_bits(plan.cqi, ceil_div(spec.subcarriers, spec.subband_rows)),
        **outcome.figures(),
        "intervals": outcome.intervals(),
        "ue_mbps": outcome.mbps.round(3).tolist(),
    }


def _gains(
    scheme: Contender, outcome: SchemeRuns, entered: Sequence[Contender], outcomes: Sequence[SchemeRuns]
) -> Json:
    """Over eType II at the same budget, or else at the nearest size. Without eType II, over the first codec."""
    name = REFERENCE if any(each.label == REFERENCE for each in entered) else entered[0].label
    if scheme.label == name:
        return {}
    bits = outcome.figures()["payload_bits"] or 0
    rivals = [pair for pair in zip(entered, outcomes, strict=True) if pair[0].label == name]
    rival, theirs = min(
        rivals, key=lambda pair: (pair[0].budget != scheme.budget, abs((pair[1].figures()["payload_bits"] or 0) - bits))
    )
    return {"reference": {"codec": name, "budget": rival.budget}, "gains": outcome.gains_over(theirs)}


def _notes(
    plan: NetworkPlan,
    entering: Sequence[Entrant],
    budgets: Sequence[int],
    entered: Sequence[Contender],
    results: Sequence[Json],
) -> Iterator[str]:
    for scheme, row in zip(entered, results, strict=False):
        yield from (f"{scheme.label}: {text}" for text in scheme.model.training.get("notes", []))
        own_bits = (row["payload_bits"] or 0) - row["cqi_bits"] - BASE_BITS * scheme.model.spec.memory
        if own_bits > (scheme.budget or budgets[-1]) and scheme.model.spec.codec != "ideal":
            yield f"{scheme.label} runs at a size of its own, which is above the budget."
    if plan.warm_up < _SETTLING_SLOTS:
        yield (
            f"The outer loops need a warm-up of about {_SETTLING_SLOTS} slots. With less, every codec "
            "delivers too little."
        )
    channel, usual = plan.channel, NetworkPlan().channel
    if channel.speed_kmh != usual.speed_kmh:
        yield f"The speed is that of the UEs indoors. Those outdoors move at {CAR_KMH:g} km/h."
    if channel.ue_height_m != usual.ue_height_m:
        yield "The height is that of the UEs outdoors. Those indoors are on the floors of their houses."
    if (channel.azimuth_deg, channel.azimuth_spread_deg) != (usual.azimuth_deg, usual.azimuth_spread_deg):
        yield "The azimuth applies only to the drops that codecs learn from. The network's UEs fill its cells."
    if plan.channels:
        yield "The file's channels do not move, so reports do not age: that flatters every codec, and fine ones most."
        if any(must_learn(each.source(plan.training, _TARGET)) for each in entering):
            yield (
                "Codecs that are named learn from generated drops, never from the file. Bring a model for "
                "your own site."
            )


def _cautions(results: Sequence[Json]) -> Iterator[str]:
    for row in results:
        if row["payload_bits"] is None or row["bler"] is None:
            yield "No report arrived or no block was sent in the scored slots: run more slots."
        if "load" not in row:
            continue
        at = f"at the load {row['load']:g}"
        if row["overloaded"]:
            yield (
                f"The network is overloaded with {row['codec']} {at}: {row['unfinished']} of {row['files']} "
                "files did not finish. Its throughput would go on falling in a longer run."
            )
        if row["files"] < _FEW_FILES:
            yield f"Only {row['files']} files were scored {at}, too few for a 5th percentile: run more slots or drops."
    for load in {row["load"] for row in results if "load" in row and row["codec"] == REFERENCE}:
        used = [row["utilization"] for row in results if row["load"] == load and row["codec"] == REFERENCE]
        if min(abs(share - load) for share in used) > 2 * _LOAD_TOLERANCE:
            yield f"No rate of files gave eType II the load {load:g}: see the utilization."
