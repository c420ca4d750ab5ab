"""Rerun the paper's table and figures, and say which of its claims hold."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from emulator.cli import _options, _workers

if TYPE_CHECKING:
    from emulator.paper import PaperPlan


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="the folder to fill; an interrupted run resumes from it")
    add("--quick", action="store_true", help="short sweeps and one training draw, to check the machinery")
    add("--seed", type=_options.natural, default=0, help="makes the run repeatable (default 0)")
    add(
        "--networks",
        nargs="?",
        const="all",
        metavar="NAMES",
        help="train the paper's networks and do not only quote them: all, or some of clnet,nr-csinet,fista-net",
    )
    add("--minutes", type=float, metavar="N", help="the longest time for each of a network's 4 trainings (default 5)")
    add("--device", help="where to train the networks, such as cpu, cuda or mps (default cpu)")
    add("--resume", action="store_true", help="carry on from the networks' last trainings, up to the new --minutes")
    _options.add_json_argument(parser)
    _workers.add_arguments(parser, with_fresh=False)


def run(args: argparse.Namespace) -> None:
    from emulator.output import console
    from emulator.paper import FULL, QUICK, report, reproduce
    from emulator.paper.records import SECTIONS

    plan = _with_networks(QUICK if args.quick else FULL, args)
    try:
        with console.progress_bar() as progress:
            results = reproduce(plan, args.out, seed=args.seed, jobs=args.jobs, cluster=args.cluster, progress=progress)
    except KeyboardInterrupt:
        console.note("interrupted: run the same command again to resume")
        raise
    if args.json:
        console.print_json(results)
    else:
        console.print_table(report.TABLE_HEADERS, report.table_rows(results), title=SECTIONS["table2"])
        if trainings := report.training_rows(results):
            console.print_table(report.TRAINING_HEADERS, trainings, title="Training, with NMSE in dB on validation")
        for claim in results["claims"]:
            print(f"{report.verdict_text(claim):<14}{SECTIONS[claim['section']]}: {report.claim_text(claim)}")
        print(f"\n{report.score_line(results)}")
    if args.quick:
        console.note("a quick run has short sweeps and undertrained models: cite a full run")
    console.note(f"wrote report.md, results.json and the figures to {args.out}")


def _with_networks(plan: "PaperPlan", args: argparse.Namespace) -> "PaperPlan":
    from common.core.errors import SettingsError
    from emulator.paper.records import NETWORKS

    if args.networks is None:
        if args.minutes is not None or args.device or args.resume:
            raise SettingsError("--minutes, --device and --resume are for the networks: add --networks")
        return plan
    asked = set(NETWORKS) if args.networks == "all" else {name.strip() for name in args.networks.split(",")}
    if not asked <= set(NETWORKS):
        raise SettingsError(f"--networks takes all, or some of {','.join(NETWORKS)}; got {args.networks!r:.70}")
    if args.minutes is not None:
        plan = replace(plan, network_minutes=args.minutes, network_steps=None)
    chosen = tuple(name for name in NETWORKS if name in asked)
    return replace(plan, networks=chosen, network_device=args.device or "cpu", network_resume=args.resume)
