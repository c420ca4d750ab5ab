"""Reconstruct CSI from a report file, at the original scale."""

import argparse
import math
from collections.abc import Iterator
from pathlib import Path

from emulator.cli import _options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL")
    parser.add_argument("reports", type=Path, metavar="REPORTS")
    parser.add_argument("--out", type=Path, required=True, metavar="CSI.npy", help="the CSI file to write")
    parser.add_argument(
        "--layers", type=_options.positive, metavar="R", help="write unit rows [snapshot, layer, subband, tx] instead"
    )


def run(args: argparse.Namespace) -> None:
    from common import ReportError, load_model
    from common.core.types import Complex, Progress, Step
    from common.evaluation.series import decode_all, leading_axes
    from common.feedback.wire import read_reports
    from common.files import save_csi
    from emulator.output import console

    model = load_model(args.model)
    with args.reports.open("rb") as file:
        axes = leading_axes(read_reports(file), str(args.reports))
        count = math.prod(axes)
        file.seek(0)

        def decoded(progress: Progress) -> Iterator[Complex]:
            number = 0
            try:
                for number, known in enumerate(decode_all(model, read_reports(file)), 1):
                    yield (known.directions(args.layers).rows if args.layers else known.channel)[None]
                    progress(Step("decoding", number, count))
            except ReportError as error:
                raise ReportError(f"{args.reports}, report {number + 1}: {error}") from error

        with console.progress_bar() as progress:
            save_csi(args.out, decoded(progress), axes if args.layers or len(axes) > 1 else count)
    if model.spec.target == "precoder" and not args.layers:
        console.note(
            "This model conveys directions only, so the CSI has unit gain and arbitrary phases. "
            "--layers writes the directions themselves."
        )
    console.note(f"Wrote {count} snapshots to {args.out}")
