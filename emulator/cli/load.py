"""Load-test a base station with many UEs, on Locust. It exits with 1 on any error, loss or broken stream."""

import argparse
import os
from pathlib import Path

from emulator.cli import _options


def _number(text: str, most: int = 10**6) -> float:
    if not 0 <= (value := float(text)) <= most:
        raise argparse.ArgumentTypeError(f"must be from 0 to {most}; got {text}")
    return value


def _share(text: str) -> float:
    return _number(text, 1)


def _address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (host and port.isdecimal() and int(port) < 2**16):
        raise argparse.ArgumentTypeError(f"must be HOST:PORT; got {text!r}")
    return host, int(port)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--bs", metavar="URL", help="the base station (default: start one here); its token is read from MLCF_TOKEN")
    add("--ues", type=_options.positive, default=100, help="default 100")
    add("--rate", type=_number, default=1.0, help="reports a second from each UE (default 1)")
    add("--duration", type=_number, default=30.0, metavar="SECONDS", help="default 30")
    add("--precode-every", type=_number, default=1.0, metavar="SECONDS", help="default 1; 0 for never")
    add("--no-schedule", action="store_true", help="precode four UEs, in place of scheduling among a whole cell")
    add(
        "--truth",
        type=_share,
        default=0.1,
        metavar="SHARE",
        help="of the reports that bring truth to score (default 0.1)",
    )
    add("--cells", type=_options.positive, default=1, help="to spread the UEs over (default 1)")
    add("--gateway", type=_options.natural, default=0, metavar="N", help="send the reports of N UEs as one batch")
    add("--workers", type=_options.positive, default=1, help="of the base station that is started here (default 1)")
    add("--no-swap", action="store_true", help="do not push a second model half-way")
    add(
        "--model", type=Path, action="append", default=[], metavar="FILE", help="in place of training; twice for a swap"
    )
    _options.add_json_argument(parser)
    _options.add_rate_arguments(parser)
    add = parser.add_argument_group("distributed mode").add_argument
    add("--processes", type=_options.positive, default=1, help="generator processes on this machine (default 1)")
    add("--expect-workers", type=_options.natural, default=0, metavar="N", help="wait for N more, started with --join")
    add("--listen", type=_address, metavar="HOST:PORT", help="where they join (default 127.0.0.1:5557)")
    add("--join", type=_address, metavar="HOST:PORT", help="be a worker of the load test that listens there")
    _options.add_training_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from contextlib import nullcontext

    from common import SettingsError
    from common.channel.config import SECTOR_DEG
    from common.core.system import raise_file_limit
    from emulator.load.controller import GENERATOR, LoadTest, run_load_test
    from emulator.load.verdict import print_summary
    from emulator.output import console
    from emulator.station.control import Operator
    from emulator.station.local_station import local_station

    if args.join:
        raise_file_limit()
        os.execv(GENERATOR[0], [*GENERATOR, "worker", *map(str, args.join)])
    if args.rate * args.duration < 1:
        raise SettingsError("--rate times --duration must give each UE at least one report")
    if args.gateway > 1024:
        raise SettingsError("--gateway may be at most 1024, which is the most that a batch holds")
    if args.cells > args.ues:
        raise SettingsError("--cells may be at most --ues")
    options, rate, wanted = _options.train_options(args), _options.rate(args), 1 if args.no_swap else 2
    host, port = args.listen or ("127.0.0.1", 5557 if args.expect_workers else 0)
    test = LoadTest(
        args.ues,
        args.rate,
        args.duration,
        args.precode_every,
        processes=args.processes,
        remote_workers=args.expect_workers,
        master_host=host,
        master_port=port,
        seed=args.seed,
        measure_station=not args.bs and args.workers == 1,
        cells=args.cells,
        gateway=args.gateway,
        truth_share=args.truth,
        schedule=not args.no_schedule,
    )
    with (
        nullcontext(args.bs) if args.bs else local_station(workers=args.workers) as url,
        Operator(url, token=os.environ.get("MLCF_TOKEN")) as operator,
        console.progress_bar() as progress,
    ):
        models = [operator.import_model(path) for path in args.model[:wanted]]
        for seed in () if models else range(args.seed, args.seed + wanted):
            source = {"cdl": {"azimuth_spread_deg": SECTOR_DEG}, "seed": seed, "name": "load test"}
            models.append(operator.train(options.model_dump() | source, progress))
        result = run_load_test(operator, test, models, rate, progress)
    (console.print_json if args.json else print_summary)(result)
    return 0 if result["passed"] else 1
