"""Show what a CSI file or a model file holds."""

import argparse
from pathlib import Path

from emulator.cli import _data, _options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", type=Path, metavar="FILE")
    _options.add_json_argument(parser)
    _data.add_read_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from common.files.model_file import is_model_file, load_model
    from emulator import console, summaries

    if args.data.is_file() and is_model_file(args.data):
        document = {"kind": "model", **load_model(args.data).describe()}
    else:
        with _data.open_data(args) as data:
            document = {"kind": "csi", **data.summary()}
    if args.json:
        console.print_json(document)
    elif document["kind"] == "model":
        summaries.print_model(document)
    else:
        summaries.print_fields(
            {key: value for key, value in document.items() if key not in ("description", "warnings")}
        )
