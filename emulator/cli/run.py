"""Run a scenario in emulated time: delay, loss, scheduling and drift."""

import argparse
from pathlib import Path

from emulator.cli import _options, _workers
from emulator.cli._values import typed_value


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", type=Path, metavar="SCENARIO.toml")
    add(
        "--sweep",
        type=_options.key_value,
        action="append",
        default=[],
        metavar="KEY=V1,V2",
        help="vary a setting, such as feedback.delay=0,2,4; several give every combination",
    )
    add("--seed", type=_options.natural, help="in place of the file's")
    add("--repeats", type=_options.positive, default=1, metavar="N", help="run N seeds, and give means and intervals")
    add(
        "--link",
        choices=("direct", "http"),
        default="direct",
        help="direct (default) passes the reports' bytes within one process; http sends them to a real base station",
    )
    _options.add_output_arguments(parser, "out/SCENARIO")
    _workers.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from contextlib import ExitStack

    from emulator.output import console
    from emulator.scenario import load_sweep, output
    from emulator.scenario.sweep import Sweep
    from emulator.sweep import Runner

    varied = {key: [typed_value(value.strip()) for value in values.split(",")] for key, values in args.sweep}
    points = load_sweep(args.scenario, varied, seed=args.seed)
    folder = _options.output_folder(args, f"out/{args.scenario.stem}")
    with ExitStack() as bar:
        progress = bar.enter_context(console.progress_bar())
        with Runner(jobs=args.jobs, cluster=args.cluster, folder=folder, progress=progress, fresh=args.fresh) as runner:
            sweep = Sweep(points, runner, link=args.link, repeats=args.repeats)
            try:
                sweep.run()
            finally:
                bar.close()
                _workers.note_resumed(sweep.resumed, folder)
                if document := sweep.document():
                    document = _options.signed(document, args, args.scenario)
                    output.present(document, folder, as_json=args.json, runner=runner)
                    if missing := len(document.get("unfinished", [])):
                        again = "Repeat the command to resume." if folder else "With --out, a sweep can be resumed."
                        console.note(f"{missing} of {missing + len(document['runs'])} points are missing. {again}")
