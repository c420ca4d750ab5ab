"""A whole network study, as the one JSON document from which the table, the CSV and the plots are made."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from common.channel import ChannelConfig
from common.channel.network import CAR_KMH
from common.codecs import TrainOptions
from common.core.errors import SettingsError
from common.core.messages import setting
from common.core.types import Json
from common.feedback.cqi import BASE_BITS, cqi_bits
from common.feedback.model import Model, require_fit
from emulator.intervals import CONFIDENCE
from emulator.network import schemes
from emulator.network.drop_file import check_gains, open_drop
from emulator.network.figures import Outcome
from emulator.network.plan import CODECS, NetworkPlan, require_size
from emulator.network.schemes import Scheme
from emulator.network.simulation import FILE_BITS, simulate
from emulator.sweep import Runner, Task
from emulator.sweep.store import file_digest

FORMAT = "mlcf-network"
VERSION = 1
REFERENCE = "etype2"
_LOAD_TOLERANCE, _MOST_LOAD_STEPS = 0.025, 6
_BUSY_SE = 8.5
"""The first guess at what a cell delivers while it sends, in bit/s/Hz."""
_FEW_FILES, _SETTLING_SLOTS = 100, 50
_GENERATOR_SETTINGS = "sites", "ues_per_cell", "high_loss_share"


def study_network(plan: NetworkPlan, runner: Runner, models: Mapping[str, Model] | None = None) -> Json:
    """Run the codecs of `plan`, and the `models` by their names, on the same drops. With neither, the usual codecs."""
    cautions: list[str] = []
    if plan.channels:
        plan, cautions = _on_file(plan, plan.channels)
    study = _Study(plan, runner)
    names = plan.codecs or (() if models else CODECS)
    entered = study.prepare(names, models or {})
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
        "notes": list(dict.fromkeys(_notes(plan, names, study.budgets, entered, results))),
        "cautions": [*cautions, *dict.fromkeys(_cautions(results))],
    }


class _Study:
    def __init__(self, plan: NetworkPlan, runner: Runner) -> None:
        self._plan, self._runner = plan, runner
        self.budgets = list(plan.budgets or [schemes.usual_budget(plan.channel, plan.rank)])
        self._files = {plan.channels: file_digest(plan.channels)} if plan.channels else {}
        self._tasks: dict[str, Task] = {}

    def prepare(self, names: Sequence[str], models: Mapping[str, Model]) -> list[Scheme]:
        plan = self._plan
        for model in models.values():
            require_fit(model.spec, plan.channel.shape)
        sources: list[tuple[str, TrainOptions | Model, bool]] = []
        sources += [(name, *schemes.parse_name(name, plan.training)) for name in dict.fromkeys(names)]
        sources += [(name, model, False) for name, model in models.items()]
        tasks = []
        for name, source, _ in sources:
            known, codec = (
                (source.id, source.spec.codec) if isinstance(source, Model) else (source.model_dump(), source.codec)
            )
            key = {
                "of": known,
                "on": plan.channel.model_dump(),
                "budgets": self.budgets,
                "rank": plan.rank,
                "seed": plan.seed,
            }
            tasks.append(
                Task(
                    f"preparing {name}",
                    schemes.prepare,
                    (source, plan.channel, self.budgets, plan.rank, plan.seed),
                    key,
                    codec=codec,
                )
            )
        # Training takes longest, so it starts first.
        self._runner.run(sorted(tasks, key=lambda task: not schemes.must_learn(task.arguments[0])))
        return [
            scheme
            for (name, _, predicts), task in zip(sources, tasks, strict=True)
            for scheme in schemes.unpack(name, self._runner.results[task], predicts or plan.predict, plan.cqi)
        ]

    def run(self, points: Sequence[tuple[Scheme, float | None]]) -> list[Outcome]:
        """Each scheme at its rate of files, over all drops."""
        tasks = [[self._task(scheme, drop, rate) for drop in range(self._plan.drops)] for scheme, rate in points]
        self._runner.run([task for each in tasks for task in each if task not in self._runner.results])
        return [Outcome(self._plan, [self._runner.results[task] for task in each]) for each in tasks]

    def find_arrivals(self, entered: Sequence[Scheme]) -> dict[float | None, float | None]:
        """For each load, the files a second and cell with which eType II keeps the cells busy for that share."""
        plan = self._plan
        candidates = [each for each in entered if each.codec == REFERENCE] or self.prepare([REFERENCE], {})
        reference = candidates[(len(candidates) - 1) // 2]
        tried: dict[float, list[tuple[float, float]]] = {load: [] for load in plan.loads}
        rates = {load: round(load * _BUSY_SE * plan.bandwidth_hz / FILE_BITS, 3) for load in plan.loads}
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

    def _task(self, scheme: Scheme, drop: int, rate: float | None) -> Task:
        plan = self._plan
        feedback = [scheme.model.id, scheme.rate.as_dict(), scheme.similarity, scheme.predicts]
        key = {"air": plan.air_settings, "feedback": feedback, "drop": drop, "files_per_s": rate}
        label = f"{scheme.codec}, drop {drop + 1}" + (f", {rate:.3g} files a second" if rate else "")
        return self._tasks.setdefault(
            repr(key), Task(label, simulate, (plan, scheme, drop, rate), key, self._files, scheme.model.spec.codec)
        )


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


def _row(plan: NetworkPlan, scheme: Scheme, outcome: Outcome) -> Json:
    spec = scheme.model.spec
    return {
        "codec": scheme.codec,
        "budget": scheme.budget,
        "setting": scheme.setting,
        "model": scheme.model.id,
        "sgcs": scheme.sgcs,
        "cqi_bits": cqi_bits(plan.cqi, -(-spec.subcarriers // spec.subband_rows)),
        **outcome.figures(),
        "intervals": outcome.intervals(),
        "ue_mbps": outcome.mbps.round(3).tolist(),
    }


def _gains(scheme: Scheme, outcome: Outcome, entered: Sequence[Scheme], outcomes: Sequence[Outcome]) -> Json:
    """Over eType II at the same budget, or else at the nearest size. Without eType II, over the first codec."""
    name = REFERENCE if any(each.codec == REFERENCE for each in entered) else entered[0].codec
    if scheme.codec == name:
        return {}
    bits = outcome.figures()["payload_bits"] or 0
    rivals = [pair for pair in zip(entered, outcomes, strict=True) if pair[0].codec == name]
    rival, theirs = min(
        rivals, key=lambda pair: (pair[0].budget != scheme.budget, abs((pair[1].figures()["payload_bits"] or 0) - bits))
    )
    return {"reference": {"codec": name, "budget": rival.budget}, "gains": outcome.gains_over(theirs)}


def _notes(
    plan: NetworkPlan, names: Sequence[str], budgets: Sequence[int], entered: Sequence[Scheme], results: Sequence[Json]
) -> Iterator[str]:
    for scheme, row in zip(entered, results, strict=False):
        yield from (f"{scheme.codec}: {text}" for text in scheme.model.training.get("notes", []))
        own_bits = (row["payload_bits"] or 0) - row["cqi_bits"] - BASE_BITS * scheme.model.spec.memory
        if own_bits > (scheme.budget or budgets[-1]) and scheme.model.spec.codec != "ideal":
            yield f"{scheme.codec} runs at a size of its own, which is above the budget."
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
        if any(schemes.must_learn(schemes.parse_name(name, plan.training)[0]) for name in names):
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
