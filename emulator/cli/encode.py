"""Write one report for each snapshot, exactly as on the wire."""

import argparse
from pathlib import Path

from emulator.cli import _conditions, _data, _options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL")
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("--out", type=Path, required=True, metavar="REPORTS", help="the report file to write")
    _options.add_rate_arguments(parser)
    _conditions.add_condition_arguments(parser, scoring=False)
    _data.add_read_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from common import load_model
    from common.core.types import Step
    from common.evaluation.series import encode_all
    from common.files import write_atomically
    from emulator.output import console

    model = load_model(args.model)
    rate = model.resolve_rate(_options.rate(args))
    conditions, count, size = _conditions.conditions(args), 0, 0
    with _data.open_data(args) as data, write_atomically(args.out) as file, console.progress_bar() as progress:
        for count, report in enumerate(encode_all(model, data, rate, conditions), 1):
            size += file.write(report.to_bytes())
            progress(Step("encoding", count, len(data)))
    console.note(f"Wrote {count} reports to {args.out}: {size / count:.1f} bytes each, at {rate}")
