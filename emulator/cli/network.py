"""Find the throughput that users get from each codec, in a network of 21 or 57 cells."""

import argparse
from pathlib import Path

from emulator.cli import _channel, _conditions, _data, _options, _workers


def _loads(text: str) -> list[float]:
    try:
        return [float(word) for word in _options.names(text)]
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be shares such as 0.3,0.5,0.7; got {text!r}") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the feedback")
    add = group.add_argument
    add(
        "--codecs",
        type=_options.names,
        metavar="A,B",
        help="default type1,etype2,atlas,ideal,etype2-predict,atlas-memory-predict; NAME-memory, -predict, "
        "-throughput, -channel and -analog are variants",
    )
    _options.add_model_argument(parser)
    _options.add_baseline_argument(parser)
    add(
        "--budget",
        "--budgets",
        dest="budgets",
        type=_options.budgets,
        metavar="BITS,BITS",
        help="most bits beside the CQI and a memory's base (default: the size of eType II's combination 3)",
    )
    add("--rank", type=_options.rank, metavar="1..4|auto", help="layers that a UE reports (default 1, or 2 for ftp)")
    _options.add_cqi_argument(group, "default subband")
    _options.add_objective_argument(group)
    add("--predict", action="store_true", default=None, help="all UEs predict their channel over the delay")
    _conditions.add_timing_arguments(parser, group, "emulator.network:NetworkPlan")
    add = parser.add_argument_group("the traffic").add_argument
    add("--traffic", choices=("full", "ftp"), help="full buffers (default), or files of 0.5 MB for new UEs")
    add(
        "--load",
        dest="loads",
        type=_loads,
        metavar="SHARE,SHARE",
        help="ftp: the share of slots that eType II needs; all codecs get the same files (default 0.3,0.5,0.7)",
    )
    add("--slots", type=_options.positive, metavar="N", help="to score in each drop (default 100, or 1000 for ftp)")
    add("--warm-up", type=_options.natural, metavar="N", help="slots before those (default 60, or 200 for ftp)")
    add("--drops", type=_options.positive, metavar="N", help="independent networks (default 4, or 6 for ftp)")
    group = parser.add_argument_group("the network")
    _channel.add_network_arguments(group, "7 (default) or 19 sites of three cells")
    add = group.add_argument
    add(
        "--pilot-density",
        metavar="1|1/2|1/4|1/8",
        help="UEs estimate their channels from a CSI-RS on this share of the rows (default: a given error)",
    )
    add("--receiver", choices=("ideal", "realistic"), help="it knows its channel (default), or learns it from DM-RS")
    add("--max-layers", type=_options.positive, metavar="N", help="that a cell sends at once (default 12)")
    add("--power", type=float, metavar="DBM", help="a cell's, for each 10 MHz (default 41)")
    add("--noise-figure", type=float, metavar="DB", help="a UE's (default 9)")
    _add_uplink_arguments(parser)
    _add_drop_arguments(parser)
    add = parser.add_argument_group("the base station").add_argument
    add("--link", choices=("direct", "http"), help="the cells run in this process (default), or on a base station")
    add("--bs", metavar="URL", help="run them on this one; its token, if it has one, is read from MLCF_TOKEN")
    add("--watch", action="store_true", help="in place of a study, keep one drop running for the dashboard")
    add("--port", type=_options.natural, help="of the base station that --watch starts (default: a free one)")
    _options.add_output_arguments(parser, "out/network")
    _workers.add_arguments(parser)
    _channel.add_channel_arguments(parser, "the cells", preset="urban")
    _options.add_training_arguments(parser, comparing=True)


def _add_uplink_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the uplink").add_argument
    add(
        "--uplink",
        nargs="?",
        action="append",
        choices=("ideal", "real"),
        help="it is free (default), or reports cost elements and can be lost; "
        "without a word, the BS receives in the file of --channels",
    )
    add(
        "--uplink-res",
        type=lambda text: [_options.positive(count) for count in _options.names(text)],
        metavar="N,N",
        help="the most resource elements of a report on a real uplink: each UE sends the payload that fits",
    )
    add("--uplink-target", type=float, metavar="SHARE", help="of lost reports, which a cell aims at (default 0.01)")
    add("--ue-power", type=float, metavar="DBM", help="a UE's most (default 23)")
    add("--uplink-p0", type=float, metavar="DBM", help="the power control's level for a resource block (default -86)")
    add("--uplink-alpha", type=float, metavar="SHARE", help="of the path loss that a UE makes up for (default 0.9)")
    add("--bs-noise-figure", type=float, metavar="DB", help="a cell's (default 5)")


def _add_drop_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "your own drop (.npy, .npz, .mat, HDF5, or a folder)",
        "Say what its rows and ports are with --spacing (15 for subcarriers of 15 kHz) and --ports.",
    )
    group.add_argument("--channels", type=Path, metavar="FILE", help="every cell's channel to every UE, with path loss")
    group.add_argument("--gain-db", type=float, metavar="DB", help="add this to the gain of every link")
    axes = "ue, cell, rx, subcarrier, delay, tx, time and reim; repeats fold (default: ue,cell,rx,subcarrier,tx)"
    _data.add_read_arguments(parser, group, f"its axes in order, from {axes}")


def run(args: argparse.Namespace) -> None:
    from contextlib import ExitStack

    from common import SettingsError
    from emulator.network import NetworkPlan, report
    from emulator.network.plan import DropOptions
    from emulator.network.study import study_network, watch_network
    from emulator.output import console
    from emulator.sweep import Runner

    uplinks = args.uplink or []
    args.uplink = next(filter(None, reversed(uplinks)), None)
    given = _options.given(args, NetworkPlan.model_fields)
    if args.port is not None and (args.bs or not args.watch):
        raise SettingsError("--port is for the base station that --watch starts: leave it out")
    if args.watch and given.setdefault("link", "http") != "http":
        raise SettingsError("--watch needs a base station: leave --link direct out")
    reading = _options.given(args, DropOptions.model_fields) | {"uplink": None in uplinks}
    if args.channels:
        reading["channel"] = _channel.given_settings(args)
    else:
        given["channel"] = _channel.channel_config(args, preset="urban")
    plan = NetworkPlan(**given, reading=DropOptions(**reading), training=_options.train_options(args))
    models = _options.named_models(args)
    folder = _options.output_folder(args, "out/network")
    with ExitStack() as preparing:
        progress = preparing.enter_context(console.progress_bar())
        runner = preparing.enter_context(
            Runner(jobs=args.jobs, cluster=args.cluster, folder=folder, progress=progress, fresh=args.fresh)
        )

        def announce(address: str) -> None:
            preparing.close()
            console.note(f"Dashboard: {address}  The network keeps running; Ctrl-C ends it.")

        if args.watch:
            for name in _options.given(args, ["slots", "warm_up", "drops", "baseline"]) | (
                {"json": True} if args.json else {}
            ):
                console.warn(f"--{name.replace('_', '-')} has no effect: --watch scores nothing, and runs until Ctrl-C")
            if len(args.loads or ()) > 1:
                console.warn(f"--watch runs one load, and takes the lowest: {plan.loads[0]:g}")
            return watch_network(plan, runner, models, args.port or 0, announce)
        document = study_network(plan, runner, models)
    _workers.note_resumed(len(runner.resumed), folder)
    return report.present(_options.signed(document, args), folder, as_json=args.json)
