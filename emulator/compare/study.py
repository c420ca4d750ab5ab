"""A whole comparison, as the one JSON document from which the table, the CSV and the plots are made."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial

import numpy as np

from common.cautions.figures import FIRST_REPORTS_ONLY, TOO_ALIKE, TRAINED_ON_THIS, assess, why_no_share
from common.cautions.panel import panel_cautions, panels_of
from common.channel import ChannelConfig
from common.codecs import FeedbackRate
from common.codecs.registry import installed_codecs, is_wrapped
from common.core.errors import SettingsError
from common.core.messages import Message, setting
from common.core.snapshots import SnapshotArray
from common.core.types import Json, Progress, Snapshots, no_progress, track_length
from common.feedback.model import Model, require_fit
from common.mimo.layers import require_rank
from common.training.learning import fitted_to, has_seen
from emulator.baseline import choose_baseline
from emulator.compare import tasks
from emulator.compare.data_sizes import DataSizes
from emulator.compare.gains import add_gains
from emulator.compare.plan import TARGET, ComparisonPlan
from emulator.compare.scoring import group_size, most_layers
from emulator.compare.split import Split, split_data, training_pool
from emulator.compare.uncertainty import CONFIDENCE
from emulator.output.tables import size_of
from emulator.provenance import provenance
from emulator.schemes import Entrant, entrants
from emulator.schemes.fitting import fit_models, own_budgets, train_and_fit, unpack_models
from emulator.schemes.names import IDEAL, SchemeName, meanings
from emulator.sweep import Runner, Task

FORMAT = "mlcf-compare"
VERSION = 1
_MIN_TRACKS_APART = 8
Models = Mapping[str, Sequence[Model]]


def compare(
    data: Snapshots,
    plan: ComparisonPlan,
    *,
    test: Snapshots | None = None,
    name: str = "CSI",
    progress: Progress = no_progress,
    runner: Runner | None = None,
    tracks: SnapshotArray | None = None,
    models: Models | None = None,
) -> Json:
    """Train on `data` [snapshot, rx, subcarrier, tx] and score on `test`, or without it on the end of `data`.

    With an open `runner`, the work is shared out and kept as that says, and progress goes to it. Codecs with memory
    learn it from `tracks`, or else from `data` if that holds time series. `models` are trained already, and are scored
    beside the codecs: each name's at every budget, or at their own sizes if they take no budget.
    """
    models = models or {}
    plan = plan.with_carried_budgets().model_copy(update={"training": fitted_to(data, plan.training)})
    entering = _checked_entrants(plan, models, data.shape[1:])
    remembering = _with_memory(entering)
    if remembering and track_length(data if test is None else test):
        plan = plan.model_copy(update={"has_memory": True})
    split = split_data(data, test, plan.snapshots, plan.timing)
    with nullcontext(runner) if runner else Runner(progress=progress) as running:
        study = _Study(split, plan, running)
        ranks, codecs = study.run(tracks, entering)
        _require_points(codecs)
        baseline = plan.baseline or choose_baseline(None, [codec["name"] for codec in codecs if codec["points"]])
        for rank in plan.ranks:
            add_gains(codecs, baseline, rank, plan.training.seed)
    for point in [point for codec in codecs for point in codec["points"]]:
        del point["series"]
    fixed = [codec["name"] for codec in codecs if codec["points"] and not codec["learns"]]
    found = assess(data if test is None else test, plan.training.subband_rows, fixed).as_dict()
    given = [(label, codec) for label, codec, _ in entering if isinstance(codec, Model) and codec.codec.learns]
    seen = [label for label, model in given if has_seen(model.training, split.test)]
    cautions = [*(f"{name}: {TRAINED_ON_THIS}" for name in seen), *found["cautions"]]
    cautions += [] if plan.timing else [f"{label}: {FIRST_REPORTS_ONLY}" for label in remembering]
    panels = panels_of(point["model"]["settings"] for codec in codecs for point in codec["points"])
    cautions += [
        *panel_cautions(data if test is None else test, panels),
        *_cautions_of(codecs),
        *_why_no_shares(ranks, codecs),
    ]
    return {
        "format": FORMAT,
        "version": VERSION,
        "name": name,
        "shape": list(data.shape[1:]),
        "seed": plan.training.seed,
        "budgets": list(plan.budgets),
        "split": split.record,
        "confidence": CONFIDENCE,
        "snr_db": plan.snr,
        "regularized": plan.regularized,
        "conditions": plan.conditions.model_dump(exclude_defaults=True, exclude={"seed"})
        | ({"delay": plan.conditions.steps} if plan.conditions.steps else {}),
        **ranks[0],
        "ranks": ranks,
        "baseline": baseline,
        "codecs": codecs,
        "meanings": meanings([each.codec for each in entering if isinstance(each.codec, SchemeName)], TARGET)
        + [f"The codebooks take the panel as {n1}x{n2} ports." for n1, n2 in sorted(panels)],
        "notes": list(_remarks(ranks, plan)),
        "giveaway": found["giveaway"],
        "cautions": list(dict.fromkeys(cautions)),
        "provenance": provenance(digests=study.digests),
    }


def compare_generated(
    channel: ChannelConfig, plan: ComparisonPlan, runner: Runner, amounts: DataSizes, models: Models | None = None
) -> Json:
    """`compare` on channels that are drawn here, for training and for the test from different seeds."""
    plan = plan.with_carried_budgets()
    has_memory = bool(_with_memory(_checked_entrants(plan, models or {}, channel.shape)))
    plan = plan.model_copy(update={"training": plan.training.suggesting(**channel.facts), "has_memory": has_memory})
    data, test, tracks = amounts.draw(channel, plan, runner.progress)
    name = f"The {channel.preset} preset" if channel.preset else channel.label
    if plan.timing:
        name += f" at {channel.speed_kmh:g} km/h, steps of {amounts.slot:g} ms"
    document = compare(data, plan, test=test, name=name, runner=runner, tracks=tracks, models=models)
    return document | {"channel": channel.model_dump()}


def _checked_entrants(plan: ComparisonPlan, models: Models, shape: tuple[int, ...]) -> list[Entrant]:
    if not (entering := entrants(plan.codecs, models, plan.schemes)):
        raise SettingsError(f"there is nothing to compare: name some {setting('codecs')}")
    choose_baseline(plan.baseline, [entrant.label for entrant in entering])
    for rank in plan.ranks:
        require_rank(rank, shape)
    for label, codec, parts in entering:
        if parts.scheduler:
            raise SettingsError(f"{label} has a scheduler, but a comparison serves fixed groups: run it in a network")
        if parts.predictor and not plan.conditions.timing(parts).ahead:
            raise SettingsError(f"{label} predicts, but there is no time to predict over: give a {setting('delay')}")
        if codec.is_analog if isinstance(codec, SchemeName) else codec.codec.is_analog(codec.spec):
            plan.conditions.check_uplink(FeedbackRate("analog"))
        if isinstance(codec, Model):
            require_fit(codec.spec, shape)
            if (rows := codec.spec.subband_rows) != plan.training.subband_rows:
                raise SettingsError(
                    f"{label} has subbands of {rows} rows, so its SGCS is not that of the others: compare with "
                    f"{setting('subband_rows', rows)}"
                )
    return entering


def _with_memory(entering: Sequence[Entrant]) -> list[str]:
    """The labels of the trained models that have memory."""
    return [label for label, codec, _ in entering if isinstance(codec, Model) and codec.spec.memory]


def _require_points(codecs: Sequence[Json]) -> None:
    if not any(codec["points"] for codec in codecs):
        first = {codec["name"]: Message(each["reason"]).marked for codec in codecs for each in codec["skipped"][:1]}
        reasons = "; ".join(f"{name}: {reason}" for name, reason in first.items())
        raise SettingsError(
            f"no codec could be scored, so change {setting('codecs')} or {setting('budgets')}. {reasons}"
        )


@dataclass(frozen=True)
class _Scoring:
    """The task that scores one entry of a codec at one or more ranks."""

    entry: Json
    model: Model
    trials: Sequence[Json]
    task: Task


class _Study:
    """Each codec is trained once for all ranks, and then each entry is scored. A failure costs no other its result."""

    def __init__(self, split: Split, plan: ComparisonPlan, runner: Runner) -> None:
        self._split, self._plan, self._runner = split, plan, runner
        test = SnapshotArray(split.test, split.test_times)
        self._test = runner.share(test), plan.conditions
        self.digests = {"test snapshots": snapshots_digest(test)}
        self._test_digest = [*self.digests.values(), plan.conditions.model_dump()]
        # A few tracks say too little of their own spread, so their snapshots count as a single series.
        count = split.record.get("scored_tracks", 0)
        count = count if count >= _MIN_TRACKS_APART else split.record["scored"]
        self._trials = [
            {
                "rank": rank,
                "ues": group_size(plan.ues, test.shape[3], count, most_layers(rank, test.shape[1:])),
                "snr_db": plan.snr,
                "regularized": plan.regularized,
                "seed": plan.training.seed,
                "times": split.record["scored"] // count,
            }
            for rank in plan.ranks
        ]

    def run(self, tracks: SnapshotArray | None, entering: Sequence[Entrant]) -> tuple[list[Json], list[Json]]:
        """The figures with perfect CSI for each rank, and each codec's record."""
        preparations = self._preparations(tracks, entering)
        perfect = [
            Task("scoring perfect CSI", tasks.score_perfect, (*self._test, trial), {"on": self._test_digest, **trial})
            for trial in self._trials
        ]
        self._runner.attempt([task for task in [*preparations.values(), *perfect] if task not in self._runner.failures])
        self._runner.require(perfect)
        prepared = [
            self._fitted(codec) if isinstance(codec, Model) else self._prepared(preparations[codec])
            for _, codec, _ in entering
        ]
        scorings = [list(self._scorings(*pair)) for pair in zip(entering, prepared, strict=True)]
        self._runner.attempt([scoring.task for each in scorings for scoring in each])
        curves = defaultdict(list)
        for member in zip(entering, prepared, scorings, strict=True):
            curves[member[0].label].append(member)
        codecs = [self._record(label, curve) for label, curve in curves.items()]
        return [self._runner.results[task] for task in perfect], codecs

    def _preparations(self, tracks: SnapshotArray | None, entering: Sequence[Entrant]) -> dict[SchemeName, Task]:
        plan, is_auto = self._plan, "auto" in self._plan.ranks
        preparations: dict[SchemeName, Task] = {}
        sets = [training_pool(self._split.training), SnapshotArray(self._split.validation), tracks]
        shared, digests = (
            [each and self._runner.share(each) for each in sets],
            [each and snapshots_digest(each) for each in sets],
        )
        names = "training snapshots", "validation snapshots", "training tracks"
        self.digests |= {name: str(digest) for name, digest in zip(names, digests, strict=True) if digest}
        for label, name, _ in entering:
            if isinstance(name, Model) or name in preparations:
                continue
            options = name.options(plan.training, TARGET)
            data, key = (shared, digests) if options.memory else ([*shared[:2], None], digests[:2])
            causes = {"data": key, "budgets": plan.budgets, "options": options.model_dump(), "auto": is_auto}
            analog = plan.analog if name.is_analog else None
            causes |= {"analog": analog} if analog else {}
            prepare = partial(train_and_fit, auto_rank=is_auto, analog=analog)
            preparations[name] = Task(
                f"training {label}", prepare, (options, plan.budgets, *data), causes, codec=options.codec
            )
            codec = installed_codecs().get(options.codec)
            if codec and "memory" in name.changes and not codec.has_memory:
                self._runner.failures[preparations[name]] = f"{options.codec} has no memory: compare it without -memory"
        return preparations

    def _fitted(self, model: Model) -> Json:
        """A model with a few sizes of its own is scored at them all. Those of directions depend on the `rank`."""
        fitted, rx, entries = fit_models([model], self._plan.budgets), self._split.test.shape[1], []
        for rank in self._plan.ranks if model.spec.target == "precoder" else [None]:
            if budgets := own_budgets(model, rank or 1, rx):
                entries += [each | {"rank": rank} for each in fit_models([model], budgets, rank or 1, rx)["entries"]]
        return fitted | {"entries": entries or fitted["entries"]}

    def _prepared(self, task: Task) -> Json:
        if task in self._runner.results:
            return dict(self._runner.results[task])
        skipped = [{"budget": None, "reason": self._runner.failures[task]}]
        return {"models_trained": 0, "total_training_s": 0, "models": {}, "entries": [], "skipped": skipped}

    def _scorings(self, entrant: Entrant, prepared: Json) -> Iterator[_Scoring]:
        models, parts = unpack_models(prepared), entrant.parts
        for entry in prepared["entries"]:
            model, objective = models[entry["model"]], parts.objective or self._plan.objective
            rate = FeedbackRate(**entry["rate"], objective=objective)
            # The payload of a whole channel is the same at every rank, unless it is aimed at one.
            is_shared = model.spec.target == "channel" and objective == "sgcs"
            own = [each for each in self._trials if entry.get("rank") in (None, each["rank"])]
            for trials in [own] if is_shared else [[each] for each in own]:
                key = {"on": self._test_digest, "model": model.id, "rate": rate.as_dict(), "trials": trials}
                task = Task(
                    f"scoring {entrant.label}",
                    partial(tasks.score, parts=parts),
                    (model, rate, *self._test, trials),
                    key | {"parts": repr(parts)},
                    codec=model.spec.codec,
                    parts=parts,
                )
                yield _Scoring(entry, model, trials, task)

    def _record(self, name: str, curve: Sequence[tuple[Entrant, Json, Sequence[_Scoring]]]) -> Json:
        points, skipped = [], [each for _, prepared, _ in curve for each in prepared["skipped"]]
        for scoring in [each for *_, scorings in curve for each in scorings]:
            budget, results = scoring.entry["budget"], self._runner.results.get(scoring.task)
            reason = self._runner.failures.get(scoring.task)
            if results and budget is not None and results[0]["max_payload_bits"] > budget:
                reason = f"a test payload has {results[0]['max_payload_bits']} bits, more than the budget"
            if reason:
                one_of_several = len(scoring.trials) < len(self._trials)
                rank = {"rank": scoring.trials[0]["rank"]} if one_of_several else {}
                skipped.append({"budget": budget, **rank, "reason": reason})
            elif results:
                points += [_point(scoring, *pair) for pair in zip(scoring.trials, results, strict=True)]
        first, ranks = curve[0][0].codec, self._plan.ranks
        codec = first.codec if isinstance(first, Model) else installed_codecs().get(first.codec)
        return {
            "name": name,
            "learns": codec.learns if codec else first.codec != IDEAL,
            **{key: sum(prepared[key] for _, prepared, _ in curve) for key in ("models_trained", "total_training_s")},
            "points": sorted(points, key=lambda p: (ranks.index(p["rank"]), p["budget"] or size_of(p))),
            "skipped": skipped,
        }


def _point(scoring: _Scoring, trial: Json, scores: Json) -> Json:
    entry, model = scoring.entry, scoring.model
    return {
        "rank": trial["rank"],
        "budget": entry["budget"],
        "setting": entry["setting"],
        **scores,
        "encoder_bytes": None if is_wrapped(model.spec.codec) else len(model.encoder_half),
        "decoder_bytes": None if is_wrapped(model.spec.codec) else len(model.decoder_half),
        "training_s": entry["training_s"],
        "model": {"id": model.id, "target": model.spec.target, "settings": model.spec.settings},
        "notes": model.training.get("notes", []),
    }


def snapshots_digest(data: SnapshotArray) -> str:
    values = np.ascontiguousarray(data.values)
    digest = hashlib.sha256(f"{values.dtype} {values.shape} {data.track_length} {data.series_length}".encode())
    digest.update(values.data)
    return digest.hexdigest()


def _cautions_of(codecs: Sequence[Json]) -> list[str]:
    return [sentence for codec in codecs for point in codec["points"] for sentence in point.get("cautions", [])]


def _why_no_shares(ranks: Sequence[Json], codecs: Sequence[Json]) -> Iterator[str]:
    for rank in ranks:
        rates = [p["se"]["mean"] for codec in codecs for p in codec["points"] if p["rank"] == rank["rank"]]
        if reason := why_no_share(max(rates, default=0), rank["perfect_se"]["mean"], rank["single_user_se"]):
            yield reason


def _remarks(ranks: Sequence[Json], plan: ComparisonPlan) -> Iterator[str]:
    for each in ranks:
        where = f" at rank {each['rank']}" if len(ranks) > 1 else ""
        if plan.ues and each["ues"] < plan.ues:
            yield f"Groups have {each['ues']} UEs{where}, not {plan.ues}: antennas or test snapshots are too few."
        if each["ues"] > 1 and each["perfect_se"]["mean"] < each["single_user_se"]:
            yield (f"Rank {each['rank']}: " if where else "") + TOO_ALIKE
    if plan.conditions.uplink_snr_db is not None:
        yield (
            "Sizes are resource elements of the uplink. It may lose 1% of the reports, and where the BS then has none, "
            "it guesses."
        )
    yield from plan.ignored_options()
