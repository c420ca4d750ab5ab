"""Reconstruct CSI from a report file, at the original scale."""

import argparse
from collections.abc import Iterator
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL")
    parser.add_argument("reports", type=Path, metavar="REPORTS")
    parser.add_argument("--out", type=Path, required=True, metavar="CSI.npy", help="the CSI file to write")


def run(args: argparse.Namespace) -> None:
    from collections import Counter

    from common import ReportError, load_model
    from common.files import save_csi
    from common.types import Complex, Progress, Step
    from common.wire import read_reports
    from emulator import console

    model = load_model(args.model)
    with args.reports.open("rb") as file:
        shapes = Counter(report.shape for report in read_reports(file))
        if len(shapes) != 1:
            found = "reports of several shapes, which one array cannot hold" if shapes else "no reports"
            raise ReportError(f"{args.reports} has {found}; `mlcf encode` makes a report file")
        count = shapes.total()
        file.seek(0)

        def decoded(progress: Progress) -> Iterator[Complex]:
            for number, report in enumerate(read_reports(file), 1):
                try:
                    yield model.decode(report).channel[None]
                except ReportError as error:
                    raise ReportError(f"{args.reports}, report {number}: {error}") from error
                progress(Step("decoding", number, count))

        with console.progress_bar() as progress:
            save_csi(args.out, decoded(progress), count)
    if model.spec.target == "precoder":
        console.note("This model conveys directions only, so the CSI has unit gain and arbitrary phases.")
    console.note(f"Wrote {count} snapshots to {args.out}")
