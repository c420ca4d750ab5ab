"""Train several codecs on a CSI file and compare them at equal bits."""

import argparse
from pathlib import Path

from emulator.cli import _data, _options


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _budgets(text: str) -> list[int]:
    return [_options.positive(budget) for budget in _names(text)]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", type=Path, metavar="DATA", help="CSI in time order; without --test its last fifth is the test block")
    add("--test", type=Path, metavar="FILE", help="score on this CSI, which is read with the same flags")
    add("--codecs", type=_names, metavar="A,B", help="add-ons too (default mlcf,pca,atlas,atlas-precoder,etype2)")
    add("--budgets", type=_budgets, metavar="BITS,BITS", help="most bits in a payload (default 64,128,256,512,1024)")
    add("--ues", type=_options.positive, help="UEs served together (default 4, or half the antennas if that is less)")
    add("--snr", type=float, metavar="DB", help="for the spectral efficiency (default 10)")
    add("--snapshots", type=_options.positive, metavar="N", help="most test snapshots to score (default 500)")
    _options.add_output_arguments(parser, "out/compare")
    _data.add_read_arguments(parser)
    _options.add_training_arguments(parser, comparing=True)


def run(args: argparse.Namespace) -> None:
    from contextlib import ExitStack

    from emulator import console
    from emulator.compare import Plan, compare, report

    given = {key: value for key in Plan.model_fields if (value := getattr(args, key, None)) is not None}
    plan = Plan(**given, training=_options.train_options(args))
    with ExitStack() as files:
        data = files.enter_context(_data.open_data(args))
        test = None
        if args.test:
            test = files.enter_context(_data.open_data(argparse.Namespace(**vars(args) | {"data": args.test})))
        folder = _options.output_folder(args, "out/compare")
        with console.progress_bar() as progress:
            document = compare(data, plan, test=test, name=args.data.name, progress=progress)
    report.present(document, folder, as_json=args.json)
