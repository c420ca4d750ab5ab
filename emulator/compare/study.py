"""A whole comparison, as the one JSON document from which the table, the CSV and the plots are made."""

from dataclasses import asdict

from common.errors import SettingsError
from common.types import Json, Progress, Snapshots, Step, no_progress
from emulator.compare.entrant import Entrant, Entry, Skipped, reason_for
from emulator.compare.entries import entries
from emulator.compare.plan import Plan
from emulator.compare.scoring import Scorer, group_size
from emulator.compare.split import split_data
from emulator.compare.uncertainty import CONFIDENCE

FORMAT = "mlcf-compare"
VERSION = 1


def compare(
    data: Snapshots, plan: Plan, *, test: Snapshots | None = None, name: str = "CSI", progress: Progress = no_progress
) -> Json:
    """Train on `data` [snapshot, rx, subcarrier, tx] and score on `test`, or without it on the end of `data`."""
    split = split_data(data, test, plan.snapshots)
    ues = group_size(plan.ues, data.shape[3], len(split.test))
    scorer = Scorer(split.test, ues=ues, snr_db=plan.snr, seed=plan.training.seed)
    codecs = []
    for codec in plan.codecs:
        entrant = Entrant(codec, plan.options_for(codec), split.training, split.validation, progress)
        codecs.append(_run_codec(entrant, plan, scorer, progress))
    if not any(codec["points"] for codec in codecs):
        reasons = "; ".join(f"{codec['name']}: {codec['skipped'][0]['reason']}" for codec in codecs)
        raise SettingsError(f"no codec could be scored, so change --codecs or --budgets. {reasons}")
    document = {
        "format": FORMAT,
        "version": VERSION,
        "name": name,
        "shape": list(data.shape[1:]),
        "seed": plan.training.seed,
        "budgets": list(plan.budgets),
        "split": split.record,
        "confidence": CONFIDENCE,
        "snr_db": plan.snr,
        "ues": ues,
        "groups": len(scorer.groups),
        "perfect_se": scorer.perfect_se(),
        "single_user_se": scorer.single_user_se(),
        "codecs": codecs,
    }
    return document | {"notes": _cautions(document, plan)}


def _run_codec(entrant: Entrant, plan: Plan, scorer: Scorer, progress: Progress) -> Json:
    """An add-on can fail in any way, and no codec's failure may cost the others their results."""
    offered: list[Entry | Skipped] = []
    try:
        offered.extend(entries(entrant, plan.budgets))
    except Exception as error:
        offered.append(Skipped(None, reason_for(error)))
    points, skipped = [], []
    for done, entry in enumerate(offered):
        progress(Step(f"scoring {entrant.name}", done, len(offered)))
        if isinstance(entry, Skipped):
            skipped.append(entry)
            continue
        try:
            points.append(_point(entry, scorer))
        except Exception as error:
            skipped.append(Skipped(entry.budget, reason_for(error)))
    return {
        "name": entrant.name,
        "models_trained": len(entrant.models),
        "total_training_s": sum(trained.seconds for trained in entrant.models),
        "points": sorted(points, key=lambda point: point["budget"] or point["payload_bits"]),
        "skipped": [asdict(each) for each in skipped],
    }


def _point(entry: Entry, scorer: Scorer) -> Json:
    model = entry.trained.model
    scores = scorer.score(model, entry.rate)
    if entry.budget is not None and scores["max_payload_bits"] > entry.budget:
        raise SettingsError(f"a test payload has {scores['max_payload_bits']} bits, more than the budget")
    return {
        "budget": entry.budget,
        "setting": entry.setting,
        **scores,
        "encoder_bytes": len(model.encoder_half),
        "decoder_bytes": len(model.decoder_half),
        "training_s": entry.trained.seconds,
        "model": {"id": model.id, "target": model.spec.target, "settings": model.spec.settings},
        "notes": model.training["notes"],
    }


def _cautions(document: Json, plan: Plan) -> list[str]:
    notes = []
    if plan.ues and document["ues"] < plan.ues:
        notes.append(f"Groups have {document['ues']} UEs, not {plan.ues}: antennas or test snapshots are too few.")
    if document["ues"] > 1 and document["perfect_se"]["mean"] < document["single_user_se"]:
        notes.append(
            "Even with perfect CSI a group gets less than one UE alone would: its UEs are too alike for zero-forcing, "
            "or the SNR too low. Errors can then raise the spectral efficiency: judge by NMSE and SGCS, or use --ues 1."
        )
    return notes
