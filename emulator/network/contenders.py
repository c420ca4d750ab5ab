"""What the UEs of each row of a study report with: a scheme's model and bit setting for one budget."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean

import numpy as np

from common.cautions.giveaway import spread_indices
from common.channel import ChannelConfig
from common.codecs import DEFAULT_RATE, FeedbackRate, TrainOptions, get_codec
from common.codecs.nr.etype2.codec import EType2Options, pmi_bits
from common.core.errors import SettingsError
from common.core.types import Complex, Json, Progress, Snapshots
from common.evaluation.series import round_trips
from common.feedback.model import Model
from common.feedback.parts import OUR_PARTS, Parts
from common.mimo.layers import Rank, eigen_directions
from common.mimo.metrics import layer_similarity, unit_power
from common.training.holdout import snapshots_to_draw
from common.training.similarity import similarity_points
from emulator.generated import TIMES_OF_EACH_TRACK, Drawing, DropsOnDemand
from emulator.network.drop_checks import best_links
from emulator.network.drop_file import open_drop
from emulator.schemes.fitting import fit_models, train_and_fit, unpack_models

_CHECKING_DROPS, _CHECKING_LINKS, _AUTO_DROPS = 100, 200, 480
_USUAL_COMBINATION = 3


@dataclass(frozen=True)
class Contender:
    """`sgcs` and `similarity` were measured on drops that no network uses, or on the links of a user's own drop."""

    label: str
    model: Model
    rate: FeedbackRate
    budget: int | None
    setting: Json
    sgcs: float
    similarity: Sequence[Sequence[float]]
    """Points for `trust.usual_similarity`, at each size of the model in this study."""
    parts: Parts = OUR_PARTS

    def model_for_cells(self, **notes: str) -> Model:
        """The model as the BS is to trust it on this network's channels, and with `notes` in its record."""
        model = self.model
        record = model.training | {"similarity": list(map(list, self.similarity))} | notes
        return Model(model.encoder_half, model.decoder_half, record)


def must_learn(source: TrainOptions | Model) -> bool:
    return isinstance(source, TrainOptions) and get_codec(source.codec).learns


def only_adds_memory(fuller: TrainOptions | Model, plain: TrainOptions | Model) -> bool:
    """Whether the model for `plain` is that for `fuller`, `without_memory`, and so needs no training of its own."""
    if isinstance(plain, Model) or isinstance(fuller, Model) or plain.memory:
        return False
    return bool(get_codec(plain.codec).memory_arrays) and fuller.model_dump() == plain.model_dump() | {"memory": True}


def usual_budget(channel: ChannelConfig, rank: Rank, training: TrainOptions | None = None) -> int:
    """The size of eType II's parameter combination 3, or of that in `training`, so that codecs meet at equal bits."""
    layers, training = 2 if rank == "auto" else rank, training or TrainOptions()
    own = training.suggesting(combination=_USUAL_COMBINATION, ports=channel.ports).own(EType2Options)
    if own.ports is None or channel.antennas < 8:
        return 128 * layers
    bits = pmi_bits(own.combination, own.ports, channel.subcarriers, layers, training.subband_rows)
    return bits + 2 * (rank == "auto")


def prepare(
    source: TrainOptions | Model,
    channel: ChannelConfig,
    budgets: Sequence[int],
    rank: Rank,
    seed: int,
    progress: Progress,
    drop: Path | None = None,
) -> Json:
    """Train what needs training on generated drops of one cell, and choose a setting for each budget: see `contenders`.

    With the file of a `drop`, everything is judged on the links that serve its UEs. Nothing learns from those.
    """
    seeds = np.random.default_rng([seed, 1]).integers(2**63, size=3).tolist()
    if drop:
        links = best_links(open_drop(drop)).links
        checking = unit_power(links[spread_indices(len(links), _CHECKING_LINKS)]).astype(np.complex64)
    else:
        checking = Drawing(seed=seeds[0], snapshots=_CHECKING_DROPS).draw(channel).values
    if isinstance(source, Model):
        fitted = fit_models([source], budgets, rank, channel.shape[0])
    else:
        fitted = _trained(source, channel, budgets, rank, seeds[1:], progress, checking if drop else None)
    models, entries = unpack_models(fitted), fitted["entries"]
    if not entries:
        raise SettingsError(fitted["skipped"][0]["reason"])
    at_budgets, _ = _measure([entry for entry in entries if entry["budget"]], models, rank, checking)
    points = at_budgets or _best_in_budgets(entries, models, budgets, rank, checking)
    return {"models": {point["model"]: fitted["models"][point["model"]] for point in points}, "points": points}


def contenders(label: str, prepared: Json, reporting: Json, parts: Parts = OUR_PARTS) -> list[Contender]:
    """One for each point in a result of `prepare`, with the plan's `reporting`."""
    reporting = reporting | ({"objective": parts.objective} if parts.objective else {})
    models, points = unpack_models(prepared), prepared["points"]
    similarity = {key: [each for p in points if p["model"] == key for each in p["similarity"]] for key in models}
    return [
        Contender(
            label,
            models[point["model"]],
            FeedbackRate(**point["rate"] | reporting),
            point["budget"],
            point["setting"],
            point["sgcs"],
            similarity[point["model"]],
            parts,
        )
        for point in points
    ]


def _trained(
    options: TrainOptions,
    channel: ChannelConfig,
    budgets: Sequence[int],
    rank: Rank,
    seeds: Sequence[int],
    progress: Progress,
    links: Complex | None,
) -> Json:
    """One model, or for a codebook each that it has. One that learns nothing weighs its ranks on `links`."""
    codec, options, tracks = get_codec(options.codec), options.suggesting(**channel.facts), None
    few = _AUTO_DROPS if rank == "auto" else 20
    drops = snapshots_to_draw(options, channel.shape, on_demand=True) if codec.learns else few
    data: Snapshots = DropsOnDemand(channel, drops, seeds[0])
    if not codec.learns:  # each size of a codebook reads them
        data = data[:] if links is None else np.resize(np.random.default_rng(0).permutation(links), data.shape)
    if options.memory and codec.reads_tracks():
        tracks = Drawing(seed=seeds[1], tracks=max(drops // TIMES_OF_EACH_TRACK, 8), slot=5).draw(channel, progress)
    chosen = {key: value for key, value in options.given_options.items() if key in codec.searched}
    search = bool(codec.searched) and not (codec.learns or chosen)
    fitted = train_and_fit(options, budgets, data, data[-2:], tracks, progress, rank == "auto", search=search)
    return fitted | {"entries": [entry | {"setting": chosen | entry["setting"]} for entry in fitted["entries"]]}


def _best_in_budgets(
    entries: Sequence[Json], models: dict[str, Model], budgets: Sequence[int], rank: Rank, checking: Complex
) -> list[Json]:
    """For models at a size of their own: the best that fits each budget, or else the smallest."""
    sized = {entry["model"]: entry | {"rate": DEFAULT_RATE.as_dict()} for entry in entries}
    points, refusal = _measure(list(sized.values()), models, rank, checking)
    if refusal and not points:
        raise refusal
    smallest, best = min(points, key=lambda point: point["bits"]), dict[str, Json]()
    for budget in budgets:
        point = max([each for each in points if each["bits"] <= budget] or [smallest], key=lambda each: each["sgcs"])
        best.setdefault(point["model"], point | {"budget": budget if len(sized) > 1 else None})
    return list(best.values())


def _measure(
    entries: Sequence[Json], models: dict[str, Model], rank: Rank, checking: Complex
) -> tuple[list[Json], SettingsError | None]:
    """The entries that serve `rank` with their scores, and why the last of the others does not."""
    points, refusal = [], None
    for entry in entries:
        rate = replace(FeedbackRate(**entry["rate"]), rank=rank)
        try:
            _, decoded = round_trips(models[entry["model"]], checking, rate)
        except SettingsError as error:  # not every size has every rank
            refusal = error
            continue
        sgcs = []
        for known, channel in zip(decoded, checking, strict=True):
            rows = known.directions().rows
            sgcs.append(layer_similarity(eigen_directions(channel, len(rows), known.subband_rows).rows, rows).mean())
        scores = {"bits": max(known.payload_bits for known in decoded), "sgcs": fmean(sgcs)}
        points.append(
            entry | scores | {"rate": rate.as_dict(), "similarity": similarity_points(decoded, checking, rate)}
        )
    return points, refusal
