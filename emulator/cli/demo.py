"""Run the whole link over real HTTP: train, push, report, precode."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from emulator.cli import _channel, _conditions, _data, _options

if TYPE_CHECKING:
    from emulator.scenario import Scenario

_FEEDBACK_KEYS = ("period", "delay", "loss", "predict", "predictor", "cqi")
_WARM_UP_REPORTS = 24
"""A predictor is near its best after this many estimates."""


def _horizon(text: str) -> int | str:
    return text if text == "auto" else _options.natural(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--ues", type=_options.positive, default=4, help="UEs, each at its own azimuth (default 4)")
    add("--slots", type=_options.positive, default=50, help="slots of 1 ms (default 50)")
    add("--data", type=Path, metavar="FILE", help="your own CSI: the first 70%% trains, and the UEs report the rest")
    add("--port", type=_options.natural, default=0, help="of the base station and its dashboard (default: a free one)")
    add("--watch", action="store_true", help="keep the link running for the dashboard, until Ctrl-C")
    _options.add_output_arguments(parser, "out/demo")
    _options.add_rate_arguments(parser)
    group = parser.add_argument_group("feedback")
    add = group.add_argument
    _options.add_cqi_argument(group, "without one, the BS takes their gain from the SNR")
    _conditions.add_timing_arguments(parser, group, "emulator.scenario.schema:Feedback")
    add(
        "--predict",
        type=_horizon,
        metavar="SLOTS|auto",
        help="a report describes the channel this long after its estimate; auto aims at the slots that will use it",
    )
    _options.add_training_arguments(parser)
    _channel.add_channel_arguments(parser)
    _data.add_read_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from contextlib import ExitStack, suppress

    from emulator.output import console
    from emulator.scenario import output
    from emulator.scenario.live import keep_running
    from emulator.scenario.runner import open_station

    scenario = _scenario(args)
    folder = _options.output_folder(args, "out/demo")
    with open_station(args.port) as station, ExitStack() as link_up:
        dashboard = f"Dashboard: {station.operator.url}/"
        console.note(dashboard if args.watch else f"Base station at {station.operator.url}")
        with console.progress_bar() as progress:
            finished = link_up.enter_context(station.run(scenario, progress))
        output.present(finished.result, folder, as_json=args.json)
        if args.watch:
            console.note(f"{dashboard}  The link keeps running; Ctrl-C ends it.")
            with suppress(KeyboardInterrupt):
                keep_running(finished.link, scenario.slots)


def _scenario(args: argparse.Namespace) -> "Scenario":
    from emulator.scenario import Scenario

    feedback = _options.given(args, _FEEDBACK_KEYS)
    if args.predict:
        feedback["warm_up"] = _WARM_UP_REPORTS * (args.period or 1)
    return Scenario.model_validate(
        {
            "name": "demo",
            "seed": args.seed,
            "slots": args.slots,
            "channel": _channel.cell_channel(args),
            "training": _options.train_options(args).model_dump(exclude_unset=True),
            "feedback": _options.rate(args).as_dict() | feedback,
            "precoding": {"throughput": True},
            "ues": [{"count": args.ues, "file": args.data, **_data.read_options(args).model_dump()}],
        }
    )
