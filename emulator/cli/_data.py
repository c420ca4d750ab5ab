"""The flags and the opening of a CSI file, shared by every command that reads one."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from common.files.csi import CsiFile, ReadOptions

LAYOUTS = ("sionna", "matlab", "deepmimo", "quadriga", "csinet")


def add_read_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading CSI (.npy, .npz, .mat or HDF5)")
    group.add_argument("--var", metavar="NAME", help="the variable that holds the CSI, such as H or results.H")
    group.add_argument(
        "--axes",
        metavar="NAMES",
        help="its axes in order, from snapshot, track, time, rx, subcarrier, tx and reim "
        "(default: snapshot,[rx,]subcarrier,tx, or track,time,rx,subcarrier,tx for five axes)",
    )
    group.add_argument("--layout", type=str.lower, choices=LAYOUTS, help="the tool that wrote it, in place of --axes")


def read_options(args: argparse.Namespace) -> ReadOptions:
    from common.files.csi import ReadOptions

    return ReadOptions(var=args.var, axes=args.axes, layout=args.layout)


def open_data(args: argparse.Namespace, *, keep_zeros: bool = False) -> CsiFile:
    """Open `args.data`, and say on stderr how it was read."""
    from common.files.csi import open_csi
    from emulator.console import note, progress_bar, warn

    options = read_options(args)
    with progress_bar() as progress:
        data = open_csi(args.data, options, progress=progress, keep_zeros=keep_zeros)
    note(data.description)
    for warning in data.warnings:
        warn(warning)
    return data
