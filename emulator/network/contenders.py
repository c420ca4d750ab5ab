"""What the UEs of each row of a study report with: a scheme's model and bit setting for one budget."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import fmean

import numpy as np

from common.cautions.giveaway import spread_indices
from common.cell.uplink import ReportSize
from common.channel import ChannelConfig
from common.codecs import DEFAULT_RATE, FeedbackRate, Spec, TrainOptions, get_codec
from common.codecs.nr.etype2.codec import EType2Options, pmi_bits
from common.codecs.options import MAX_BUDGET, CqiFormat
from common.core.errors import SettingsError
from common.core.types import Complex, Json, Progress, Snapshots, ceil_div
from common.evaluation.series import IDEAL as IDEAL_LINK
from common.evaluation.series import Conditions, round_trips
from common.feedback.cqi import cqi_bits, cqi_span
from common.feedback.model import Model
from common.feedback.parts import OUR_PARTS, Parts
from common.mimo.layers import Rank, eigen_directions
from common.mimo.metrics import layer_similarity, unit_power
from common.training.holdout import snapshots_to_draw
from common.training.similarity import similarity_points
from emulator.generated import TIMES_OF_EACH_TRACK, Drawing, DropsOnDemand
from emulator.network.drop_checks import best_links
from emulator.network.drop_file import open_drop
from emulator.network.plan import REFERENCE, NetworkPlan
from emulator.schemes.fitting import fit_models, train_and_fit, unpack_models
from emulator.schemes.names import IDEAL

_CHECKING_DROPS, _CHECKING_LINKS, _AUTO_DROPS = 100, 200, 480
_USUAL_COMBINATION, _MOST_BITS_AN_ELEMENT = 3, 6
_GOOD_UPLINK_DB = 20
_ANALOG_UPLINKS = [Conditions(uplink_snr_db=snr_db) for snr_db in (_GOOD_UPLINK_DB, 10, 0, -10)]
"""An analog model is judged on the first, and its cells learn from all how far to trust it."""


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
    size: ReportSize = field(default=ReportSize(0, 0))
    """Of its longest report, with the CQI."""
    layers_sgcs: float = 0
    """The sum over its layers, which also orders the sizes of a report that chooses its rank."""
    uplink_res: int | None = None
    """The resource elements that a report may take."""
    smaller: tuple["Contender", ...] = ()
    """What a UE sends in its place if those elements carry less for it, from the smallest up."""

    @property
    def rungs(self) -> tuple["Contender", ...]:
        return *self.smaller, self

    @property
    def rungs_by_model(self) -> dict[str, "Contender"]:
        return {rung.model.id: rung for rung in self.rungs}

    def pays(self, plan: NetworkPlan) -> bool:
        """Whether its reports cross a real uplink. Those of `ideal` stand for knowledge that costs nothing."""
        return plan.uplink == "real" and self.model.spec.codec != IDEAL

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
    as_ladder: bool = False,
    analog: Sequence[int] = (),
) -> Json:
    """Train what needs training on generated drops of one cell, and choose a setting for each budget: see `contenders`.

    With the file of a `drop`, everything is judged on the links that serve its UEs. Nothing learns from those.
    `as_ladder` asks for all sizes up to the largest budget, from which `within_elements` chooses. With
    `analog`, the codec sends symbols, and has a model for each of these numbers of resource elements.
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
        if as_ladder and source.codec == REFERENCE:
            source = source.suggesting(fewer_coefficients=True)
        fitted = _trained(source, channel, budgets, rank, seeds[1:], progress, checking if drop else None, analog)
    models, entries = unpack_models(fitted), fitted["entries"]
    if not entries:
        raise SettingsError(fitted["skipped"][0]["reason"])
    if as_ladder or analog:
        points = _ladder(entries, models, budgets, rank, checking)
    else:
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
            _size(point, models[point["model"]].spec, reporting["cqi"]),
            point["layers_sgcs"],
        )
        for point in points
    ]


def ladder_budgets(uplink_res: Sequence[int], budgets: Sequence[int]) -> list[int]:
    """Four to an octave, up to the largest of the user's `budgets`, or else to the most that the elements can carry."""
    top = min(max(budgets, default=_MOST_BITS_AN_ELEMENT * max(uplink_res)), MAX_BUDGET)
    return sorted({top, *(budget for step in range(100) if (budget := round(8 * 2 ** (step / 4))) < top)})


def within_elements(sizes: Sequence[Contender], elements: int) -> Contender:
    """The best of one scheme's `sizes` that can fit into `elements`, with each `smaller` one that no shorter beats."""
    try:
        min((each.size for each in sizes), key=lambda size: size.least_elements).require_room(elements)
    except SettingsError as error:
        raise SettingsError(f"for {sizes[0].label}, {error}") from error
    rungs: list[Contender] = []
    for each in sorted(sizes, key=lambda each: (each.size.symbols, sum(each.size), -each.layers_sgcs)):
        if each.size.least_elements <= elements and not (rungs and each.layers_sgcs <= rungs[-1].layers_sgcs):
            rungs.append(each)
    return replace(rungs[-1], budget=None, setting={}, uplink_res=elements, smaller=tuple(rungs[:-1]))


def _size(point: Json, spec: Spec, cqi: CqiFormat) -> ReportSize:
    part1, part2, symbols = point["size"]
    return ReportSize(part1 + bits_of_cqi(spec, cqi), part2, symbols)


def bits_of_cqi(spec: Spec, cqi: CqiFormat) -> int:
    return cqi_bits(cqi, ceil_div(spec.subcarriers, spec.subband_rows * cqi_span(spec.subcarriers, spec.subband_rows)))


def _trained(
    options: TrainOptions,
    channel: ChannelConfig,
    budgets: Sequence[int],
    rank: Rank,
    seeds: Sequence[int],
    progress: Progress,
    links: Complex | None,
    analog: Sequence[int],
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
    filled = (analog, _GOOD_UPLINK_DB) if analog else None
    fitted = train_and_fit(
        options, budgets, data, data[-2:], tracks, progress, rank == "auto", search=search, analog=filled
    )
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


def _ladder(
    entries: Sequence[Json], models: dict[str, Model], budgets: Sequence[int], rank: Rank, checking: Complex
) -> list[Json]:
    """A codebook also offers each combination shortened to the budgets, down to half of its size."""
    points, refusal = _measure(entries, models, rank, checking)
    if refusal and not points:
        raise refusal
    shortened = [
        point | {"budget": budget, "rate": FeedbackRate(budget=budget).as_dict()}
        for point in points
        for budget in budgets
        if models[point["model"]].codec.budget_only_shortens and point["bits"] / 2 < budget < point["bits"]
    ]
    points += _measure(shortened, models, rank, checking)[0]
    return [point for point in points if point["bits"] <= budgets[-1]] or [min(points, key=lambda each: each["bits"])]


def _measure(
    entries: Sequence[Json], models: dict[str, Model], rank: Rank, checking: Complex
) -> tuple[list[Json], SettingsError | None]:
    """The entries that serve `rank` with their scores, and why the last of the others does not."""
    points, refusal = [], None
    for entry in entries:
        model, rate = models[entry["model"]], replace(FeedbackRate(**entry["rate"]), rank=rank)
        try:
            example = model.encode(checking[0], rate)
            uplinks = _ANALOG_UPLINKS if example.symbols else [IDEAL_LINK]
            decoded, *noisier = [round_trips(model, checking, rate, conditions=each)[1] for each in uplinks]
        except SettingsError as error:  # not every size has every rank
            refusal = error
            continue
        layers = []
        for known, channel in zip(decoded, checking, strict=True):
            rows = known.directions().rows
            true = eigen_directions(channel, len(rows), known.subband_rows).rows
            layers.append(layer_similarity(true, rows))
        bits, part1 = max(known.digital_bits for known in decoded), example.part_bits[0]
        scores = {"bits": bits, "sgcs": fmean(map(np.mean, layers)), "layers_sgcs": fmean(map(np.sum, layers))}
        similarity = [point for each in (decoded, *noisier) for point in similarity_points(each, checking, rate)]
        size = part1, max(bits - part1, rate.budget or 0), example.symbols
        points.append(entry | scores | {"rate": rate.as_dict(), "similarity": similarity, "size": size})
    return points, refusal
