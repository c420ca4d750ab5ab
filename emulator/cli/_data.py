"""The flags and the opening of a CSI file, shared by every command that reads one."""

from __future__ import annotations

import argparse
import re
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from common.files.csi import CsiFile, ReadOptions

LAYOUTS = ("sionna", "matlab", "deepmimo", "quadriga", "csinet")
_AXES_HELP = (
    "its axes in order, from snapshot, track, time, rx, layer, subcarrier, subband, delay, tx and reim; repeats fold "
    "(default: snapshot,[rx,]subcarrier,tx, or track,time,rx,subcarrier,tx for five axes)"
)


def add_read_arguments(
    parser: argparse.ArgumentParser, group: argparse._ArgumentGroup | None = None, axes_help: str = _AXES_HELP
) -> None:
    """A command that has a `group` of its own for them also has its own `--uplink`."""
    has_uplink = group is not None
    group = group or parser.add_argument_group(
        "reading CSI (.npy, .npz, .mat, HDF5, or a folder with a file for each snapshot)"
    )
    group.add_argument("--var", metavar="NAME", help="the variable that holds the CSI, such as H or results.H")
    group.add_argument("--reshape", metavar="LENGTHS", help="unflatten it first, as NumPy does: --reshape=-1,48,32,2")
    group.add_argument("--axes", metavar="NAMES", help=axes_help)
    group.add_argument("--layout", type=str.lower, choices=LAYOUTS, help="the tool that wrote it, in place of --axes")
    if not has_uplink:
        group.add_argument("--uplink", action="store_true", help="the BS receives in this file: exchange rx and tx")
    group.add_argument(
        "--offset",
        metavar="VALUE|auto|each",
        help="the stored value that stands for zero, such as 0.5; auto estimates one, each one for each snapshot",
    )
    group.add_argument(
        "--drop-subcarriers", metavar="LIST", help="leave these out, counting from 0: 0,1,30:32 drops 0, 1, 30 and 31"
    )
    group.add_argument(
        "--port-order",
        type=str.lower,
        choices=("grouped", "interleaved"),
        default="grouped",
        help="interleaved: the two polarizations alternate along tx, as in QuaDRiGa's panels (default: grouped)",
    )
    # Without this, argparse before Python 3.14 takes the value in `--reshape -1,48,32` for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")


def read_options(args: argparse.Namespace) -> ReadOptions:
    from common.files.csi import ReadOptions

    return ReadOptions(**{name: getattr(args, name) for name in ReadOptions.model_fields})


def open_data(args: argparse.Namespace, *, keep_zeros: bool = False) -> CsiFile:
    """Open `args.data`, and say on stderr how it was read."""
    from common.files.csi import open_csi
    from emulator.output.console import note, progress_bar, warn

    options = read_options(args)
    with progress_bar() as progress:
        data = open_csi(args.data, options, progress=progress, keep_zeros=keep_zeros)
    note(data.description)
    for warning in data.warnings:
        warn(warning)
    return data
