"""Learn a model from a CSI file."""

import argparse
from pathlib import Path

from emulator.cli import _data, _options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", type=Path, metavar="DATA", help="training CSI; its last tenth is kept for validation")
    parser.add_argument("--out", type=Path, required=True, metavar="MODEL", help="the model file to write")
    parser.add_argument("--tracks", type=Path, metavar="FILE", help="time series for --memory to learn from, if it can")
    _options.add_json_argument(parser)
    _options.add_training_arguments(parser)
    _data.add_read_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from contextlib import ExitStack

    from common import open_csi, save_model, train
    from emulator.output import console, summaries

    options = _options.train_options(args)
    with ExitStack() as files:
        data = files.enter_context(_data.open_data(args))
        tracks = args.tracks and files.enter_context(open_csi(args.tracks))
        with console.progress_bar() as progress:
            model = train(data, options, progress=progress, tracks=tracks)
    for sentence in model.training["warnings"][len(options.warnings()) :]:
        console.warn(sentence)
    save_model(model, args.out)
    if args.json:
        for sentence in model.training["notes"]:
            if sentence not in model.training["warnings"]:
                console.note(sentence)
        console.print_json(model.describe())
    else:
        summaries.print_model(model.describe())
    console.note(f"Wrote {args.out}")
