"""Run UEs against a running base station."""

import argparse
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING

from emulator.cli import _channel, _conditions, _data, _options

if TYPE_CHECKING:
    from emulator.scenario import Scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--bs", required=True, metavar="URL", help="the base station; its token, if it has one, is read from MLCF_TOKEN"
    )
    add("--cell", default="default")
    add("--count", type=_options.positive, default=1, help="UEs, spread over 60 degrees either way (default 1)")
    add("--slots", type=_options.natural, default=50, help="slots to report (default 50); 0 goes on until Ctrl-C")
    add("--interval", type=float, default=0.05, metavar="SECONDS", help="wall-clock time of a slot (default 0.05)")
    add("--name", help="the UE's name, or with several the start of their names (default: random)")
    add("--data", type=Path, metavar="FILE", help="CSI that the model was not trained on; each UE gets a block of it")
    add("--sample-period", type=_options.positive, metavar="SLOTS", help="also upload samples, for drift monitoring")
    add("--detach", action="store_true", help="leave the cell at the end; by default the last reports stay at the BS")
    add(
        "--wait",
        type=_options.positive,
        default=120,
        metavar="SECONDS",
        help="for the BS and for a model (default 120)",
    )
    add("--seed", type=_options.natural, help="makes the channels repeatable (default: random)")
    _options.add_cqi_argument(parser, "default: as the cell asks")
    _conditions.add_prediction_arguments(parser)
    _options.add_json_argument(parser)
    _channel.add_channel_arguments(parser)
    _data.add_read_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from contextlib import ExitStack, closing, suppress
    from dataclasses import replace

    from common.core.errors import LinkError
    from common.core.types import Step
    from emulator.output import console
    from emulator.scenario import output
    from emulator.scenario.link import HttpLink
    from emulator.scenario.live import paced
    from emulator.scenario.population import populate
    from emulator.scenario.statistics import ScenarioStatistics
    from emulator.station.control import Operator
    from ue_client import Backoff, Fleet

    scenario, token, backoff = _scenario(args), os.environ.get("MLCF_TOKEN"), Backoff(patience_s=args.wait)
    with populate(scenario, hold_back=False) as population, Operator(args.bs, token=token, backoff=backoff) as operator:
        if args.name and args.count == 1:
            population.members[0] = replace(population.members[0], name=args.name)
        console.note(f"Attaching to cell {args.cell!r} at {args.bs} and waiting for its model ...")
        with (
            Fleet(args.bs, [m.name for m in population.members], cell=args.cell, token=token, backoff=backoff) as fleet,
            ExitStack() as on_failure,
        ):
            on_failure.callback(fleet.withdraw)
            fleet.wait_for_model(timeout_s=args.wait)
            may_precode = operator.is_operator()
            if not may_precode:
                console.note("The Shannon rate needs the operator's token, so these UEs only report.")
            link = HttpLink(scenario, population, fleet, operator if may_precode else None, own_station=False)
            statistics = ScenarioStatistics(scenario, population.members, keep_timeline=False)
            with closing(link), suppress(KeyboardInterrupt), console.progress_bar() as progress:
                for slot in paced(0, args.slots or None, args.interval):
                    record = link.step(slot)
                    if displaced := [ue.name for ue in fleet if ue.displaced]:
                        raise LinkError(
                            f"another UE named {displaced[0]!r} is reporting to cell {args.cell!r}, so the reports of "
                            "this one are not stored: give each its own --name"
                        )
                    statistics.add(record)
                    progress(Step("reporting", slot + 1, args.slots))
            encoder = fleet.ues[0].assignment().encoder
            # Only the operator may read what a model was trained on.
            model = operator.call("GET", f"/v1/models/{encoder.model_id}") if may_precode and args.data else {}
            result = statistics.result(population.cautions(model.get("training", {})))
            on_failure.pop_all()
            for ue in fleet if args.detach else ():
                ue.detach()
    output.present({"codec": encoder.spec.codec, "model": encoder.model_id, **result}, None, as_json=args.json)


def _scenario(args: argparse.Namespace) -> "Scenario":
    import random
    import secrets

    from common import SettingsError
    from emulator.scenario.schema import MAX_SLOTS, Scenario

    if not 0 <= args.interval <= 3600:
        raise SettingsError("--interval must be from 0 to 3600 seconds")
    seed = secrets.randbits(32) if args.seed is None else args.seed
    channel = _channel.cell_channel(args)
    # A random turn, so that the UEs of separate processes do not share their azimuths.
    turn = random.Random(seed).uniform(-1, 1) * channel.azimuth_spread_deg / args.count
    name = args.name or f"ue-{secrets.token_hex(3)}"
    return Scenario.model_validate(
        {
            "name": f"cell {args.cell}",
            "seed": seed,
            "slots": min(args.slots or MAX_SLOTS, MAX_SLOTS),
            "channel": channel.model_copy(update={"azimuth_deg": math.remainder(channel.azimuth_deg + turn, 360)}),
            "feedback": {"predict": args.predict or 0, "predictor": args.predictor or "adaptive", "cqi": args.cqi},
            "lifecycle": {"sample_period": args.sample_period},
            "ues": [{"name": name, "count": args.count, "file": args.data, **_data.read_options(args).model_dump()}],
        }
    )
