"""Write one report for each snapshot, exactly as on the wire."""

import argparse
from pathlib import Path

from emulator.cli import _data, _options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL")
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("--out", type=Path, required=True, metavar="REPORTS", help="the report file to write")
    _options.add_rate_arguments(parser)
    _data.add_read_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from common import load_model
    from common.evaluation import chunks
    from common.files import write_atomically
    from common.types import Step
    from emulator import console

    model = load_model(args.model)
    rate = model.resolve_rate(_options.rate(args))
    slot = size = 0
    with _data.open_data(args) as data, write_atomically(args.out) as file, console.progress_bar() as progress:
        for chunk in chunks(data):
            for channel in chunk:
                size += file.write(model.encode(channel, rate, slot=slot).to_bytes())
                slot += 1
            progress(Step("encoding", slot, len(data)))
    console.note(f"Wrote {slot} reports to {args.out}: {size / slot:.1f} bytes each, at {rate}")
