"""Run a scenario in emulated time: delay, loss, scheduling and drift."""

import argparse
from pathlib import Path

from emulator.cli import _options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", type=Path, metavar="SCENARIO.toml")
    parser.add_argument(
        "--sweep",
        type=_options.key_value,
        action="append",
        default=[],
        metavar="KEY=V1,V2",
        help="vary a setting, such as feedback.delay=0,2,4; several give every combination",
    )
    parser.add_argument("--seed", type=_options.natural, help="in place of the file's")
    _options.add_output_arguments(parser, "out/SCENARIO")


def run(args: argparse.Namespace) -> None:
    from emulator import console
    from emulator.scenario import load_sweep, output
    from emulator.scenario.runner import open_bench

    sweep = {key: [_options.typed_value(value.strip()) for value in values.split(",")] for key, values in args.sweep}
    points = load_sweep(args.scenario, sweep, seed=args.seed)
    folder = _options.output_folder(args, f"out/{args.scenario.stem}")
    results = []
    with open_bench() as bench:
        for number, point in enumerate(points, 1):
            if point.settings:
                console.note(
                    f"Run {number} of {len(points)}: " + ", ".join(f"{k} = {v}" for k, v in point.settings.items())
                )
            with console.progress_bar() as progress, bench.run(point.scenario, progress) as finished:
                results.append(finished.result)
    output.present(
        output.sweep_document(points, results) if points[0].settings else results[0], folder, as_json=args.json
    )
