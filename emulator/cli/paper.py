"""Rerun the paper's table and figures, and say which of its claims hold."""

import argparse
from pathlib import Path

from emulator.cli import _options, _workers


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="the folder to fill; an interrupted run resumes from it")
    add("--quick", action="store_true", help="short sweeps and one training draw, to check the machinery")
    add("--seed", type=_options.natural, default=0, help="makes the run repeatable (default 0)")
    _options.add_json_argument(parser)
    _workers.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from emulator import console
    from emulator.paper import FULL, QUICK, report, reproduce
    from emulator.paper.records import SECTIONS

    try:
        with console.progress_bar() as progress:
            plan = QUICK if args.quick else FULL
            results = reproduce(plan, args.out, seed=args.seed, jobs=args.jobs, cluster=args.cluster, progress=progress)
    except KeyboardInterrupt:
        console.note("interrupted: run the same command again to resume")
        raise
    if args.json:
        console.print_json(results)
    else:
        console.print_table(report.TABLE_HEADERS, report.table_rows(results), title=SECTIONS["table2"])
        for claim in results["claims"]:
            print(f"{report.verdict_text(claim):<14}{SECTIONS[claim['section']]}: {report.claim_text(claim)}")
        print(f"\n{report.score_line(results)}")
    if args.quick:
        console.note("a quick run has short sweeps and undertrained models: cite a full run")
    console.note(f"wrote report.md, results.json and the figures to {args.out}")
