"""Models that learned each environment and their mix, scored in each environment.

In case 1 a model is scored where it was trained. In case 2 it was trained elsewhere, and in case 3 on the mix.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from common.cautions.figures import FIRST_REPORTS_ONLY, TRAINED_ON_THIS, assess
from common.codecs import FeedbackRate, get_codec
from common.core.errors import SettingsError
from common.core.messages import Message, setting
from common.core.snapshots import SnapshotArray
from common.core.types import Complex, Json
from common.feedback.model import Model, require_fit
from common.mimo.layers import require_rank
from common.training.holdout import validation_boundary
from common.training.learning import has_seen
from emulator.compare import ComparisonPlan, tasks
from emulator.compare.plan import TARGET
from emulator.compare.scoring import group_size, most_layers
from emulator.compare.study import snapshots_digest
from emulator.compare.uncertainty import CONFIDENCE, paired_means
from emulator.generalization.sets import MIX, Environment, TrainingSet, draw_sets
from emulator.provenance import provenance
from emulator.schemes.fitting import fit_models, train_and_fit, unpack_models
from emulator.schemes.names import SchemeName
from emulator.sweep import Runner, Task

FORMAT, VERSION = "mlcf-generalization", 1
CODECS, BUDGETS = ("atlas-precoder", "etype2"), (128,)
_VALIDATION_SNAPSHOTS = 200


class _Trained(NamedTuple):
    """One size of one codec. `source` is what it was trained on, or for a codebook configured for."""

    label: str
    source: str
    entry: Json
    model: Model

    @property
    def size(self) -> object:
        return self.entry["budget"] or self.entry["setting"]


def generalize(
    environments: Mapping[str, Environment],
    plan: ComparisonPlan,
    runner: Runner,
    drops: int | None = None,
    models: Mapping[str, Mapping[str, Model]] | None = None,
) -> Json:
    """Train the codecs of `plan` on `drops` snapshots of each environment and of their mix, and score them in each.

    `models` are trained already. Under each label, they are named by the environment that they learned, or by `MIX`.
    """
    models, (rank, *other_ranks) = models or {}, plan.ranks
    if other_ranks or plan.timing or any(SchemeName.parse(name).predicts for name in plan.codecs):
        raise SettingsError(
            "generalization is scored at one rank and on independent drops, without memory or prediction"
        )
    if not (plan.codecs or models) or set(plan.codecs) & set(models):
        raise SettingsError(f"name some {setting('codecs')} or give models, and let no two have the same name")
    if unknown := {source for own in models.values() for source in own} - {*environments, MIX}:
        raise SettingsError(f"a model was trained on {min(unknown)!r}, which is none of {[*environments, MIX]}")
    shape = next(iter(environments.values()), np.empty((1, 1, 1))).shape[-3:]
    sets, tests = draw_sets(environments, plan, drops, runner.progress)
    require_rank(rank, shape)
    rows = sets[MIX].options.subband_rows
    for label, model in [(label, model) for label, own in models.items() for model in own.values()]:
        require_fit(model.spec, shape)
        if model.spec.subband_rows != rows:
            raise SettingsError(f"{label} has other subbands: give {setting('subband_rows', model.spec.subband_rows)}")
    fitted = _train(sets, plan, runner) | {
        (label, source): fit_models([model], plan.budgets, rank, shape[0])
        for label, own in models.items()
        for source, model in own.items()
    }
    trained = [
        _Trained(label, source, entry, own[entry["model"]])
        for (label, source), each in fitted.items()
        for own in [unpack_models(each)]
        for entry in each["entries"]
    ]
    results: list[Json] = []
    notes = [f"Skipped {key[0]}: {why['reason']}" for key, own in fitted.items() for why in own["skipped"]]
    for name, test in tests.items():
        scored, skipped = _score(name, test, trained, plan, runner)
        results, notes = [*results, *_rows(name, scored, plan)], [*notes, *skipped]
    if not results:
        raise SettingsError(Message(f"nothing could be scored. {' '.join(notes[:1])}"))
    labels = [*plan.codecs, *models]
    return {
        "format": FORMAT,
        "version": VERSION,
        "environments": list(environments),
        "rank": rank,
        "snr_db": plan.snr,
        "seed": plan.training.seed,
        "training_snapshots": len(sets[MIX].snapshots),
        "confidence": CONFIDENCE,
        "results": sorted(results, key=lambda row: (labels.index(row["codec"]), row["budget"] or 0)),
        "notes": list(dict.fromkeys(notes)),
        "cautions": list(dict.fromkeys(_cautions(trained, tests, rows))),
        "provenance": provenance(digests={name: snapshots_digest(SnapshotArray(test)) for name, test in tests.items()}),
    }


def _train(sets: Mapping[str, TrainingSet], plan: ComparisonPlan, runner: Runner) -> dict[tuple[str, str], Json]:
    """By the codec's name and the set. A codec that learns nothing has no use for the mix."""
    trainings, is_auto = {}, "auto" in plan.ranks
    for source, (snapshots, known) in ((source, (each.snapshots, each.options)) for source, each in sets.items()):
        validation = SnapshotArray(snapshots.values[validation_boundary(snapshots) :][:_VALIDATION_SNAPSHOTS])
        shared, digest = (runner.share(snapshots), runner.share(validation), None), snapshots_digest(snapshots)
        for name in plan.codecs:
            options = SchemeName.parse(name).options(known, TARGET)
            key = {"data": digest, "budgets": plan.budgets, "options": options.model_dump(), "auto": is_auto}
            if source != MIX or get_codec(options.codec).learns:
                train, arguments = partial(train_and_fit, auto_rank=is_auto), (options, plan.budgets, *shared)
                trainings[name, source] = Task(
                    f"training {name} on {source}", train, arguments, key, codec=options.codec
                )
    return dict(zip(trainings, runner.run(list(trainings.values())), strict=True))


def _score(
    name: str, test: Complex, trained: Sequence[_Trained], plan: ComparisonPlan, runner: Runner
) -> tuple[list[tuple[_Trained, Json]], list[str]]:
    """The figures in one environment, and a sentence for each model that has none."""
    rank, snapshots = plan.ranks[0], SnapshotArray(test)
    ues = group_size(plan.ues, test.shape[3], len(test), most_layers(rank, test.shape[1:]))
    trial = {"rank": rank, "ues": ues, "snr_db": plan.snr, "seed": plan.training.seed}
    shared, digest, scorings = runner.share(snapshots), snapshots_digest(snapshots), []
    for each in trained:
        if each.model.codec.learns or each.source == name:
            rate = replace(FeedbackRate(**each.entry["rate"]), objective=plan.objective)
            key = {"on": digest, "model": each.model.id, "rate": rate.as_dict(), "trial": trial}
            arguments = each.model, rate, shared, plan.conditions, [trial]
            scorings.append(
                (each, Task(f"scoring {each.label}", tasks.score, arguments, key, codec=each.model.spec.codec))
            )
    runner.attempt([task for _, task in scorings])
    skipped = [f"Skipped {each.label}: {runner.failures[task]}" for each, task in scorings if task in runner.failures]
    return [(each, runner.results[task][0]) for each, task in scorings if task in runner.results], skipped


def _rows(name: str, scored: Sequence[tuple[_Trained, Json]], plan: ComparisonPlan) -> Iterator[Json]:
    """Case 1 comes first, and the others have their `changes` from it, paired over the snapshots."""
    for each, figures in sorted(_within_budgets(scored, plan.budgets), key=lambda pair: _case(pair[0], name) or 0):
        row = {"codec": each.label, "budget": each.entry["budget"], "setting": each.entry["setting"], "scored_on": name}
        row |= {"trained_on": each.source if each.model.codec.learns else None, "case": _case(each, name)}
        row |= {key: figures[key] for key in ("payload_bits", "nmse_db", "sgcs", "se")} | {"model": each.model.id}
        home = [
            own for other, own in scored if (other.label, other.source, other.size) == (each.label, name, each.size)
        ]
        # With a free rank, each model's SGCS is over other layers.
        keys = [key for key in ("sgcs", "se") if figures[key] and (plan.ranks[0] != "auto" or key == "se")]
        changes = {}
        for key in keys if home and each.source != name else ():
            both = np.array([figures["series"][key], home[0]["series"][key]], float)
            ours, theirs = paired_means(both, plan.training.seed)
            changes[key] = ours.gain_over(theirs)
        yield row | {"changes": changes}


def _case(each: _Trained, scored_on: str) -> int | None:
    return {scored_on: 1, MIX: 3}.get(each.source, 2) if each.model.codec.learns else None


def _within_budgets(scored: Sequence[tuple[_Trained, Json]], budgets: Sequence[int]) -> list[tuple[_Trained, Json]]:
    """Of a codebook's own sizes, only the largest in each budget stays, or else the smallest."""

    def is_kept(each: _Trained, bits: int) -> bool:
        sizes = [own["max_payload_bits"] for other, own in scored if other[:2] == each[:2]]
        return bits in {max(size for size in sizes if size <= max(budget, min(sizes))) for budget in budgets}

    return [(each, own) for each, own in scored if each.entry["budget"] or is_kept(each, own["max_payload_bits"])]


def _cautions(trained: Sequence[_Trained], tests: Mapping[str, Complex], subband_rows: int) -> Iterator[str]:
    models = {(each.label, each.source): each.model for each in trained if each.model.codec.learns}
    for name, test in tests.items():
        yield from (f"{name}: {sentence}" for sentence in assess(test, subband_rows).cautions)
        for (label, source), model in models.items():
            if has_seen(model.training, test):
                yield f"{label} from {source}, scored on {name}: {TRAINED_ON_THIS}"
    yield from (f"{label}: {FIRST_REPORTS_ONLY}" for (label, _), model in models.items() if model.spec.memory)
