"""The feedback schemes of a study: a model and a bit setting for each codec and budget."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from common.channel import ChannelConfig
from common.codecs import DEFAULT_RATE, FeedbackRate, TrainOptions, codec_names, get_codec
from common.codecs.nr.etype2.codec import pmi_bits
from common.codecs.points import Entry, Skipped, takes_rate
from common.core.errors import SettingsError
from common.core.types import Complex, Json, Progress
from common.evaluation.scoring import round_trip
from common.feedback.model import Model
from common.mimo.layers import Rank, eigen_directions, subspace_similarity
from common.mimo.metrics import layer_similarity
from common.training.holdout import snapshots_to_draw
from common.training.validated_trials import ValidatedTrials
from emulator.generated import TIMES_OF_EACH_TRACK, Drawing

_CHECKING_DROPS, _AUTO_DROPS = 100, 480
_USUAL_COMBINATION = 3
_SUFFIXES: dict[str, Json] = {
    "-predict": {},
    "-memory": {"memory": True},
    "-precoder": {"target": "precoder"},
    "-channel": {"target": "channel"},
}


@dataclass(frozen=True)
class Scheme:
    """What the UEs of one row of the results report with. `sgcs` was measured on drops that no network uses."""

    codec: str
    model: Model
    rate: FeedbackRate
    budget: int | None
    setting: Json
    sgcs: float
    similarity: float
    """`subspace_similarity`, which tells the scheduler how far to trust the reports."""
    predicts: bool = False


def parse_name(name: str, training: TrainOptions) -> tuple[TrainOptions, bool]:
    """The training options that a name such as `atlas-memory-predict` stands for, and whether its UEs predict."""
    known, codec = [*codec_names(), "ideal"], name
    suffixes: list[str] = []
    while codec not in known and (suffix := next((each for each in _SUFFIXES if codec.endswith(each)), None)):
        codec, suffixes = codec.removesuffix(suffix), [*suffixes, suffix]
    if codec not in known:
        raise SettingsError(
            f"there is no codec {name!r:.70}: choose from {', '.join(known)}, or install the package that adds it"
        )
    found = get_codec(codec)
    if "-memory" in suffixes and not found.has_memory:
        raise SettingsError(f"{codec} has no memory: name it without -memory")
    changes = {
        "codec": codec,
        "target": "precoder" if found.max_rank > 1 and "precoder" in found.targets else "channel",
    }
    for suffix in suffixes:
        changes |= _SUFFIXES[suffix]
    return training.changed(**changes), "-predict" in suffixes


def must_learn(source: TrainOptions | Model) -> bool:
    return isinstance(source, TrainOptions) and get_codec(source.codec).learns


def usual_budget(channel: ChannelConfig, rank: Rank) -> int:
    """The size of eType II's parameter combination 3, so that the two meet at equal bits."""
    layers = 2 if rank == "auto" else rank
    if channel.ports is None or channel.antennas < 8:
        return 128 * layers
    return pmi_bits(_USUAL_COMBINATION, channel.ports, channel.subcarriers, layers) + 2 * (rank == "auto")


def prepare(
    source: TrainOptions | Model,
    channel: ChannelConfig,
    budgets: Sequence[int],
    rank: Rank,
    seed: int,
    progress: Progress,
) -> Json:
    """Train what needs training on drops of one cell, and choose a setting for each budget: see `unpack`."""
    seeds = np.random.default_rng([seed, 1]).integers(2**63, size=3).tolist()
    checking = Drawing(seed=seeds[0], snapshots=_CHECKING_DROPS).draw(channel).values
    models = [(source, {})] if isinstance(source, Model) else list(_trained(source, channel, rank, seeds[1:], progress))
    points = list(_at_budgets(*models[0], budgets, rank, checking)) or _best_in_budgets(models, budgets, rank, checking)
    used = {point["model"] for point in points}
    halves = {each.id: [each.encoder_half, each.decoder_half, each.training] for each, _ in models if each.id in used}
    return {"models": halves, "points": points}


def unpack(name: str, prepared: Json, predicts: bool, cqi: str) -> list[Scheme]:
    """The schemes in a result of `prepare`."""
    models = {key: Model(*parts) for key, parts in prepared["models"].items()}
    return [
        Scheme(
            name,
            models[p["model"]],
            FeedbackRate(**p["rate"] | {"cqi": cqi}),
            p["budget"],
            p["setting"],
            p["sgcs"],
            p["similarity"],
            predicts,
        )
        for p in prepared["points"]
    ]


def _trained(
    options: TrainOptions, channel: ChannelConfig, rank: Rank, seeds: Sequence[int], progress: Progress
) -> Iterator[tuple[Model, Json]]:
    """One model, or for a codebook each that it has."""
    codec, options = get_codec(options.codec), options.suggesting(**channel.facts)
    drops = snapshots_to_draw(options, channel.shape) if codec.learns else _AUTO_DROPS if rank == "auto" else 20
    data = Drawing(seed=seeds[0], snapshots=drops).draw(channel, progress)
    trials = ValidatedTrials(options.codec, options, data, data.values[-2:], progress)
    trials.auto_rank = rank == "auto"
    if options.memory and codec.reads_tracks():
        tracks = Drawing(seed=seeds[1], tracks=max(drops // TIMES_OF_EACH_TRACK, 8), slot=5)
        trials.tracks = tracks.draw(channel, progress)
    if codec.learns or not codec.searched:
        yield cast(Model, trials.train().model), {}
        return
    offered = list(codec.operating_points(trials, [1]))
    if not (entries := [each for each in offered if isinstance(each, Entry)]):
        raise SettingsError(next(each.reason for each in offered if isinstance(each, Skipped)))
    yield from ((cast(Model, entry.trained.model), entry.setting) for entry in entries)


def _at_budgets(model: Model, chosen: Json, budgets: Sequence[int], rank: Rank, checking: Complex) -> Iterator[Json]:
    """A point for each budget that the model can meet."""
    for budget in budgets:
        if takes_rate(model.codec, FeedbackRate(budget=budget)):
            with suppress(SettingsError):
                yield _measured(model, chosen, FeedbackRate(budget=budget, rank=rank), checking) | {"budget": budget}


def _best_in_budgets(
    models: Sequence[tuple[Model, Json]], budgets: Sequence[int], rank: Rank, checking: Complex
) -> list[Json]:
    """For codecs that set their own size: the best model that fits each budget, or else the smallest."""
    points, refusal = [], None
    for model, chosen in models:
        try:
            points.append(_measured(model, chosen, replace(DEFAULT_RATE, rank=rank), checking))
        except SettingsError as error:  # not every size has every rank
            refusal = error
    if refusal and not points:
        raise refusal
    best: dict[str, Json] = {}
    for budget in budgets:
        fitting = [point for point in points if point["bits"] <= budget] or [
            min(points, key=lambda point: point["bits"])
        ]
        point = max(fitting, key=lambda point: point["sgcs"])
        best.setdefault(point["model"], point | {"budget": budget if len(models) > 1 else None})
    return list(best.values())


def _measured(model: Model, chosen: Json, rate: FeedbackRate, checking: Complex) -> Json:
    trip, sgcs, similarity = round_trip(model, checking, rate), [], []
    for known, channel in zip(trip.decoded, checking, strict=True):
        reported = known.directions()
        true = eigen_directions(channel, len(reported.rows), known.subband_rows)
        sgcs.append(layer_similarity(true.rows, reported.rows).mean())
        similarity.append(subspace_similarity(true, reported))
    scores = {"bits": max(trip.payload_bits), "sgcs": float(np.mean(sgcs)), "similarity": float(np.mean(similarity))}
    return {"model": model.id, "rate": rate.as_dict(), "setting": chosen, **scores}
