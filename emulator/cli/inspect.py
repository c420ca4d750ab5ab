"""Show what a CSI file or a model file holds."""

import argparse
from pathlib import Path
from typing import Any

from emulator.cli import _data, _options

_SENTENCES = ("description", "warnings", "cautions")
_DEFAULT_PICTURE = Path("out/inspect.png")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data", nargs="?", type=Path, metavar="FILE", help="a model file, a CSI file, or a folder of CSI files"
    )
    parser.add_argument(
        "--plot",
        nargs="?",
        const=_DEFAULT_PICTURE,
        type=Path,
        metavar="PICTURE",
        help="draw a snapshot and the mean power in angle and delay, as .png, .pdf or .svg (default: out/inspect.png)",
    )
    _options.add_json_argument(parser)
    _data.add_read_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from common.core.errors import SettingsError
    from common.feedback.costs import model_costs
    from common.files.model_file import is_model_file, load_model
    from emulator.output import console, summaries

    if args.data is None:  # in `mlcf inspect --plot FILE` the flag has taken the file
        if args.plot in (None, _DEFAULT_PICTURE):
            raise SettingsError("name the file to inspect: mlcf inspect FILE")
        args.data, args.plot = args.plot, _DEFAULT_PICTURE
    if args.data.is_file() and is_model_file(args.data):
        if args.plot:
            raise SettingsError(f"--plot draws CSI, and {args.data} is a model file")
        model = load_model(args.data)
        document: dict[str, Any] = {"kind": "model", **model.describe(), "costs": model_costs(model)}
    else:
        with _data.open_data(args) as data:
            document = {"kind": "csi", **data.summary()}
            for caution in document["cautions"]:
                if caution not in data.assessment.cautions:  # opening has shown those
                    console.warn(caution)
            if args.plot:
                from emulator.output.csi_plot import plot_csi

                plot_csi(data, args.plot)
                console.note(f"Wrote {args.plot}")
    if args.json:
        console.print_json(document)
    elif document["kind"] == "model":
        summaries.print_model(document)
    else:
        given_away = document.pop("giveaway") or {}
        shown = {key: value for key, value in document.items() if key not in _SENTENCES and value is not None}
        summaries.print_fields(shown | {f"giveaway_{key}": value for key, value in given_away.items()})
