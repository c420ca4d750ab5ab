"""Train several codecs on a CSI file or on generated channels, and compare them at equal bits."""

import argparse
from pathlib import Path

from emulator.cli import _channel, _conditions, _data, _options, _workers


def _ranks(text: str) -> list[object]:
    return [_options.rank(rank) for rank in _options.names(text)]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", nargs="?", type=Path, metavar="DATA", help="CSI in time order; or give --preset or other channel flags")
    add("--test", type=Path, metavar="FILE", help="score on this CSI, and not on the last fifth of DATA")
    add(
        "--codecs",
        type=_options.names,
        metavar="A,B",
        help="add-ons and ideal too; NAME-precoder, -memory, -predict and -analog are variants",
    )
    _options.add_model_argument(parser)
    _options.add_baseline_argument(parser)
    add(
        "--budgets",
        type=_options.budgets,
        metavar="BITS,BITS",
        help="most bits in a payload (default 64,128,256,512,1024)",
    )
    add(
        "--uplink-res",
        type=_options.budgets,
        metavar="N,N",
        help="with --uplink-snr, in place of --budgets: the resource elements of a report",
    )
    add("--rank", dest="ranks", type=_ranks, metavar="1..4|auto", help="layers a UE; several as 1,2,4 (default 1)")
    _options.add_objective_argument(parser)
    add("--ues", type=_options.positive, help="UEs served together (default 4, or fewer if antennas are few)")
    add("--snr", type=float, metavar="DB", help="for the Shannon rate (default 10)")
    add("--regularized", action="store_true", help="regularise zero-forcing by layers / SNR")
    add("--snapshots", type=_options.positive, metavar="N", help="most test snapshots to score (default 500)")
    _options.add_output_arguments(parser, "out/compare")
    _workers.add_arguments(parser)
    _conditions.add_condition_arguments(parser, scoring=True, with_seed=False)
    _channel.add_channel_arguments(parser, "generated channels, in place of DATA")
    add = parser.add_argument_group("how much is generated").add_argument
    add("--drops", type=_options.positive, metavar="N", help="to train on (default: as many as the codecs can use)")
    add("--times", type=_options.positive, metavar="N", help="in a track, for delay, prediction or memory (default 40)")
    add("--slot", type=float, metavar="MS", help="the time step of those tracks (default 1)")
    _data.add_read_arguments(parser)
    _options.add_training_arguments(parser, comparing=True)


def run(args: argparse.Namespace) -> None:
    from contextlib import ExitStack

    from emulator.compare import ComparisonPlan, DataSizes, compare, compare_generated, report
    from emulator.output import console
    from emulator.sweep import Runner

    given = _options.given(args, ComparisonPlan.model_fields)
    conditions = _conditions.conditions(argparse.Namespace(**vars(args) | {"uplink_res": None}))
    plan = ComparisonPlan(**given, training=_options.train_options(args), conditions=conditions)
    amounts = _options.given(args, DataSizes.model_fields)
    _check_source(args, [*_channel.given_flags(args), *(f"--{key}" for key in amounts)])
    folder = _options.output_folder(args, "out/compare")
    models = _options.named_models(args)
    with ExitStack() as stack:
        channel = _channel.channel_config(args)
        data, test = (
            path and stack.enter_context(_data.open_data(argparse.Namespace(**vars(args) | {"data": path})))
            for path in (args.data, args.test)
        )
        progress = stack.enter_context(console.progress_bar())
        runner = stack.enter_context(
            Runner(jobs=args.jobs, cluster=args.cluster, folder=folder, progress=progress, fresh=args.fresh)
        )
        if args.data:
            document = compare(data, plan, test=test, name=args.data.name, runner=runner, models=models)
        else:
            document = compare_generated(channel, plan, runner, DataSizes(**amounts), models)
    _workers.note_resumed(len(runner.resumed), folder)
    report.present(_options.signed(document, args, args.data, args.test), folder, as_json=args.json)


def _check_source(args: argparse.Namespace, generating: list[str]) -> None:
    from common import SettingsError

    if args.data and generating:
        raise SettingsError(f"{generating[0]} is for generated channels: leave it out, or leave DATA out")
    if not args.data and (args.test or _data.read_options(args).model_dump(exclude_defaults=True)):
        raise SettingsError("--test and the flags for reading CSI need DATA, the file to train on")
    if not (args.data or generating):
        raise SettingsError("give a CSI file as DATA, or have channels generated, as in: mlcf compare --preset urban")
