"""What a reader of a study should know: notes on its settings, and cautions about its results."""

from collections.abc import Iterator, Sequence

from common.channel.network import CAR_KMH
from common.core.types import Json
from common.feedback.cqi import BASE_BITS
from emulator.network.contenders import Contender, must_learn
from emulator.network.plan import LOAD_TOLERANCE, REFERENCE, TARGET, NetworkPlan
from emulator.schemes import Entrant

_FEW_FILES, _SETTLING_SLOTS = 100, 50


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
        if any(must_learn(each.source(plan.training, TARGET)) for each in entering):
            yield (
                "Codecs that are named learn from generated drops, never from the file. Bring a model for "
                "your own site."
            )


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
