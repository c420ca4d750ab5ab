"""Train codecs in several environments and on their mix, and score each model in each environment."""

import argparse
from pathlib import Path

from emulator.cli import _channel, _data, _options, _workers
from emulator.cli._values import typed_value


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="*", type=Path, metavar="DATA", help="a CSI file for each environment")
    add(
        "--vary",
        type=_options.key_value,
        metavar="FLAG=A,B",
        help="a generated environment for each value of one channel flag, such as profile=uma,umi",
    )
    add("--codecs", type=_options.names, metavar="A,B", help="as in compare (default atlas-precoder,etype2)")
    add(
        "--model",
        nargs=3,
        action="append",
        default=[],
        metavar=("NAME", "ENVIRONMENT", "FILE"),
        help="a model of your own, and the environment that it learned, or mix; may repeat",
    )
    add("--budgets", type=_options.budgets, metavar="BITS,BITS", help="most bits in a payload (default 128)")
    add("--rank", type=_options.rank, default=1, metavar="1..4|auto", help="layers a UE (default 1)")
    add("--snapshots", type=_options.positive, metavar="N", help="most test snapshots in each (default 500)")
    add("--drops", type=_options.positive, metavar="N", help="in each training set (default: what the codecs can use)")
    _options.add_output_arguments(parser, "out/generalize")
    _workers.add_arguments(parser)
    _channel.add_channel_arguments(parser, "the channels that --vary starts from")
    _data.add_read_arguments(parser)
    _options.add_training_arguments(parser, comparing=True)


def run(args: argparse.Namespace) -> None:
    from contextlib import ExitStack

    from common import Model, SettingsError, load_model
    from emulator.compare import ComparisonPlan
    from emulator.generalization import BUDGETS, CODECS, generalize, report
    from emulator.generalization.sets import Environment
    from emulator.output import console
    from emulator.sweep import Runner

    if not args.vary and (idle := _channel.given_flags(args)):
        raise SettingsError(f"{idle[0]} is for generated environments: give --vary, as in --vary profile=uma,umi")
    if len({path.name for path in args.files}) < len(args.files):
        raise SettingsError("an environment is called by its file's name, so give each another")
    given = {"codecs": CODECS, "budgets": BUDGETS} | _options.given(args, ["codecs", "budgets", "snapshots"])
    plan = ComparisonPlan(**given, ranks=[args.rank], training=_options.train_options(args))
    models: dict[str, dict[str, Model]] = {}
    for name, environment, path in args.model:
        models.setdefault(name, {})[environment] = load_model(path)
    folder = _options.output_folder(args, "out/generalize")
    with ExitStack() as stack:
        environments: dict[str, Environment] = {
            path.name: stack.enter_context(_data.open_data(argparse.Namespace(**vars(args) | {"data": path})))
            for path in args.files
        }
        if args.vary:
            flag, values = args.vary
            field = _channel.FIELDS_BY_KEYWORD.get(flag.strip("-").replace("-", "_"))
            if field is None:
                raise SettingsError(f"--vary takes a channel flag, such as profile or indoor-share; got {flag!r}")
            for value in _options.names(values):
                varied = argparse.Namespace(**vars(args) | {field: typed_value(value)})
                environments[f"{flag} {value}" if value[:1].isdigit() else value] = _channel.channel_config(varied)
        progress = stack.enter_context(console.progress_bar())
        runner = stack.enter_context(
            Runner(jobs=args.jobs, cluster=args.cluster, folder=folder, progress=progress, fresh=args.fresh)
        )
        document = generalize(environments, plan, runner, args.drops, models)
    _workers.note_resumed(len(runner.resumed), folder)
    report.present(_options.signed(document, args, *args.files), folder, as_json=args.json)
