"""Write any supported CSI as a complex .npy that needs no flags: [snapshot, (rx,) subcarrier, tx], or tracks."""

import argparse
import math
from pathlib import Path

from emulator.cli._data import add_read_arguments, open_data
from emulator.cli._options import positive

_CHUNK_VALUES = 2**19
_QUIET_CHUNKS = 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", metavar="DATA", help="the CSI file or folder to read")
    parser.add_argument("--out", required=True, type=Path, metavar="CSI.npy", help="the file to write")
    parser.add_argument(
        "--keep-zeros", action="store_true", help="keep all-zero snapshots, so that positions match the original's"
    )
    parser.add_argument(
        "--layers",
        type=positive,
        metavar="R",
        help="write the true directions: unit rows [snapshot, layer, subband, tx]",
    )
    parser.add_argument(
        "--subband-rows", type=positive, default=4, metavar="N", help="with --layers: rows in a subband (default 4)"
    )
    parser.add_argument("--json", action="store_true", help="print what was read as JSON")
    add_read_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from common.core.errors import SettingsError
    from common.files.csi import save_csi
    from common.mimo.layers import exported_directions, require_rank
    from emulator.output.console import counted, note, print_json, progress_bar

    if Path(args.data).is_dir() and args.out.resolve().parent == Path(args.data).resolve():
        raise SettingsError(f"--out {args.out} would become a snapshot of the folder that is read: write it elsewhere")
    if args.out.suffix.lower() in (".mat", ".npz", ".h5", ".hdf5", ".csv"):
        raise SettingsError(f"convert writes only .npy: use --out {args.out.with_suffix('.npy')}")
    with open_data(args, keep_zeros=args.keep_zeros) as data:
        step = max(1, _CHUNK_VALUES // math.prod(data.shape[1:]))
        chunks = (data[start : start + step] for start in range(0, len(data), step))
        if args.layers:
            require_rank(args.layers, data.shape[1:])
            chunks = (exported_directions(each, args.layers, args.subband_rows).astype(each.dtype) for each in chunks)
        with progress_bar() as progress:
            shown = counted(chunks, "writing snapshots", len(data), progress)
            is_long = len(data) > _QUIET_CHUNKS * step
            save_csi(
                args.out,
                shown if is_long else chunks,
                (len(data),) if args.layers else len(data),
                track_length=data.track_length,
            )
        note(f"wrote {args.out}")
        if args.json:
            print_json({**data.summary(), "out": str(args.out)})
