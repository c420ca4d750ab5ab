"""Run the whole link over real HTTP: train, push, report, precode."""

import argparse
from pathlib import Path

from emulator.cli import _data, _options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--ues", type=_options.positive, default=4, help="UEs, each at its own azimuth (default 4)")
    add("--slots", type=_options.positive, default=50, help="slots of 1 ms (default 50)")
    add("--data", type=Path, metavar="FILE", help="your own CSI: the first 70%% trains, and the UEs report the rest")
    add("--port", type=_options.natural, default=0, help="of the base station and its dashboard (default: a free one)")
    add("--watch", action="store_true", help="keep the link running for the dashboard, until Ctrl-C")
    _options.add_output_arguments(parser, "out/demo")
    _options.add_rate_arguments(parser)
    _options.add_training_arguments(parser)
    _data.add_read_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from contextlib import ExitStack, suppress

    from emulator import console
    from emulator.scenario import Scenario, output
    from emulator.scenario.live import keep_running
    from emulator.scenario.runner import open_bench

    group = {"count": args.ues, "file": args.data, **_data.read_options(args).model_dump()}
    settings = {
        "training": _options.train_options(args).model_dump(exclude_unset=True),
        "feedback": _options.rate(args).as_dict(),
    }
    scenario = Scenario.model_validate(
        {"name": "demo", "seed": args.seed, "slots": args.slots, "ues": [group], **settings}
    )
    folder = _options.output_folder(args, "out/demo")
    with open_bench(args.port) as bench, ExitStack() as link_up:
        dashboard = f"Dashboard: {bench.operator.url}/"
        console.note(dashboard if args.watch else f"Base station at {bench.operator.url}")
        with console.progress_bar() as progress:
            finished = link_up.enter_context(bench.run(scenario, progress))
        output.present(finished.result, folder, as_json=args.json)
        if args.watch:
            console.note(f"{dashboard}  The link keeps running; Ctrl-C ends it.")
            with suppress(KeyboardInterrupt):
                keep_running(finished.link, scenario.slots)
