"""What a reader of a study should know: notes on its settings, and cautions about its results."""

import re
from collections.abc import Iterator, Sequence

from common.cautions.figures import TRAINED_ON_THIS, angles_caution
from common.cautions.giveaway import sample_of
from common.cautions.panel import panel_cautions, panels_of
from common.channel.network import CAR_KMH
from common.codecs import TrainOptions, get_codec
from common.codecs.shared.panel import parse_ports
from common.core.messages import Message, setting
from common.core.snapshots import SnapshotArray
from common.core.types import Complex, Json
from common.feedback.cqi import BASE_BITS
from common.feedback.model import Model
from common.mimo.metrics import SUBBAND_ROWS
from common.training.learning import has_seen
from emulator.network.contenders import Contender, must_learn
from emulator.network.plan import LOAD_TOLERANCE, REFERENCE, TARGET, NetworkPlan
from emulator.schemes import Entrant
from emulator.schemes.names import IDEAL
from emulator.schemes.scheme import idle_options

_FEW_FILES, _SETTLING_SLOTS = 100, 50
_OF_THE_FILE = {"preset", "rx", "antennas", "subcarriers", "spacing_khz", "panel_rows", "polarization"}
"""The channel's settings that say what a user's drop is."""
_OF_BUDGETS = "combination", "ports"
_UNIT = "_(deg|ns|ghz|kmh|m)$"
"""A flag leaves it out."""


def notes(
    plan: NetworkPlan,
    entering: Sequence[Entrant],
    budgets: Sequence[int],
    entered: Sequence[Contender],
    results: Sequence[Json],
) -> Iterator[str]:
    for scheme, row in zip(entered, results, strict=False):
        yield from (f"{scheme.label}: {text}" for text in scheme.model.training.get("notes", []))
        own_bits = (row["payload_bits"] or 0) - row["cqi_bits"] - BASE_BITS * scheme.model.spec.memory
        is_free_in_size = scheme.uplink_res or scheme.size.symbols or scheme.model.spec.codec == IDEAL
        if own_bits > (scheme.budget or budgets[-1]) and not is_free_in_size:
            yield f"{scheme.label} runs at a size of its own, which is above the budget."
    if plan.warm_up < _SETTLING_SLOTS:
        yield (
            f"The outer loops need a warm-up of about {_SETTLING_SLOTS} slots. With less, every codec "
            "delivers too little."
        )
    for label in dict.fromkeys(each.label for each in entered if _falls_back(each)):
        yield f"{label} falls back on Type I for the UEs whose elements carry too little for it."
    if plan.uplink == "real" and not all(scheme.pays(plan) for scheme in entered):
        yield "The reports of ideal cross no uplink: they cost nothing, and always arrive."
    if plan.budgets and not plan.uplink_res and not any(scheme.budget for scheme in entered):
        yield Message(f"{setting('budget')} has no effect: each of these codecs has one size.")
    if plan.channels:
        yield "The file's channels do not move, so reports do not age: that flatters every codec, and fine ones most."
        if learners := _learners(plan, entering):
            yield (
                f"{', '.join(learners)} learned from generated {plan.channel.label} drops, never from the file. To see "
                "what your site's own data would add, bring a model that was trained on other places of it."
            )
        return
    channel, usual = plan.channel, NetworkPlan().channel
    if channel.speed_kmh != usual.speed_kmh:
        yield f"The speed is that of the UEs indoors. Those outdoors move at {CAR_KMH:g} km/h."
    if channel.ue_height_m != usual.ue_height_m:
        yield "The height is that of the UEs outdoors. Those indoors are on the floors of their houses."
    if (channel.azimuth_deg, channel.azimuth_spread_deg) != (usual.azimuth_deg, usual.azimuth_spread_deg):
        yield "The azimuth applies only to the drops that codecs learn from. The network's UEs fill its cells."


def idle_flags(plan: NetworkPlan, entering: Sequence[Entrant]) -> Iterator[str]:
    """A warning for each flag that was given, and that changes nothing in this study."""
    sources = [entrant.source(plan.training, TARGET) for entrant in entering]
    trainings = [source for source in sources if isinstance(source, TrainOptions)]
    # The search for a load runs eType II, whoever else takes part.
    used = trainings + [plan.training.changed(codec=REFERENCE)] * (plan.traffic == "ftp")
    for key in idle_options(plan.training, used):
        if not (key == "ports" and plan.channels):  # there it says what the file holds
            remains = f", so it only sets the default {setting('budget')}" * (key in _OF_BUDGETS and not plan.budgets)
            yield Message(f"none of these codecs has the option {key}{remains}")
    reason = f"a name in {setting('codecs')} says it, as atlas-channel does"
    idle = dict.fromkeys(plan.training.model_fields_set & {"codec", "target"}, reason)
    if not used and plan.training.subband_rows != SUBBAND_ROWS:
        idle["subband_rows"] = "a model keeps the subbands that it was trained with"
    if plan.high_loss_share is not None and not plan.channel.indoor_share:
        idle["high_loss_share"] = "no UE is indoors"
    if "max_layers" in plan.model_fields_set and plan.max_layers > plan.channel.antennas:
        idle["max_layers"] = f"a cell sends no more layers than its {plan.channel.antennas} ports"
    if plan.channels:
        stated, learners = plan.reading.channel.keys() - _OF_THE_FILE, list(filter(must_learn, trainings))
        idle |= plan.channel.idle_settings
        if not learners:
            idle |= dict.fromkeys(stated, "it shapes only the drops that codecs learn from, and none of these learns")
        elif "speed_kmh" in stated and not any(options.memory for options in learners):
            idle["speed_kmh"] = "the file's channels do not move"
    for key, reason in sorted(idle.items()):
        yield Message(f"{setting(re.sub(_UNIT, '', key))} has no effect: {reason}")


def misfits(plan: NetworkPlan, entering: Sequence[Entrant], links: Complex) -> Iterator[str]:
    """Cautions about codecs that do not suit the `links` [ue, rx, block, tx] that serve the UEs of a user's drop."""
    panels, fixed, data = set(), [], SnapshotArray(links)
    for label, codec, _ in entering:
        if isinstance(codec, Model):
            panels |= panels_of([codec.spec.settings])
            if codec.codec.learns and has_seen(codec.training, data):
                yield f"{label}: {TRAINED_ON_THIS}"
        elif codec.codec != IDEAL and plan.channel.ports:
            panels.add(parse_ports(plan.channel.ports))
            fixed += [] if get_codec(codec.codec).learns else [label]
    yield from angles_caution(data, sample_of(data), fixed)
    yield from panel_cautions(data, panels)


def _falls_back(scheme: Contender) -> bool:
    return {"type1", REFERENCE} <= {rung.model.spec.codec for rung in scheme.rungs}


def _learners(plan: NetworkPlan, entering: Sequence[Entrant]) -> list[str]:
    return [each.label for each in entering if must_learn(each.source(plan.training, TARGET))]


def cautions(results: Sequence[Json]) -> Iterator[str]:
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
        if min(abs(share - load) for share in used) > 2 * LOAD_TOLERANCE:
            yield f"No rate of files gave eType II the load {load:g}: see the utilization."
