"""Write TR 38.901 channels to a file: independent drops, the time series of moving UEs, or a whole network."""

import argparse
import secrets
from pathlib import Path

from emulator.cli import _channel, _options

_MAX_SNAPSHOTS = 10**9
_NETWORK_KEYS = "sites", "ues_per_cell", "high_loss_share"
_MAX_SLOT_MS = 60_000
_SNAPSHOTS, _TIMES_OF_EACH_TRACK = 4000, 40


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="CSI.npy", help="the file to write")
    add(
        "--snapshots",
        type=int,
        metavar="N",
        help=f"how many (default: {_SNAPSHOTS}); with --tracks, in each track (default: {_TIMES_OF_EACH_TRACK})",
    )
    in_time = parser.add_mutually_exclusive_group().add_argument
    in_time("--track", action="store_true", help="one moving UE, a snapshot a slot")
    in_time("--tracks", type=int, metavar="N", help="N moving UEs, as [track, time, rx, subcarrier, tx]")
    add("--slot", type=float, metavar="MS", help="the time between the snapshots of a track (default: 1)")
    add("--estimation-snr", type=float, metavar="DB", help="add estimation noise (default: none)")
    add("--random-phase", action="store_true", help="turn each snapshot by a random common phase, as real radios do")
    add("--seed", type=int, help="the same seed gives the same file (default: a new one)")
    _channel.add_network_arguments(
        parser.add_argument_group("a network"),
        "write one drop with path loss, as [ue, cell, rx, subcarrier, tx]; the defaults are then --preset urban's",
    )
    _channel.add_channel_arguments(parser, "channel")


def run(args: argparse.Namespace) -> None:
    from common.channel import draw_estimates
    from common.files.csi import save_csi
    from emulator.output.console import counted, note, progress_bar, warn

    _check_ranges(args)
    # With a fixed default seed, a test set would repeat its training set.
    seed = secrets.randbits(32) if args.seed is None else args.seed
    if _options.given(args, _NETWORK_KEYS):
        _write_network(args, seed)
        return
    config, tracks = _channel.channel_config(args), 1 if args.track else args.tracks
    length = args.snapshots or (_TIMES_OF_EACH_TRACK if args.tracks else _SNAPSHOTS)
    for flag, value in (("--slot", args.slot), ("--speed", args.speed_kmh)):
        if value is not None and not tracks:
            warn(f"{flag} has no effect on independent drops: add --track or --tracks N for time series")
    slot_ms, total = args.slot or 1, (tracks or 1) * length
    chunks = draw_estimates(
        config,
        length,
        seed,
        tracks=tracks,
        slot_s=slot_ms / 1000,
        estimation_snr_db=args.estimation_snr,
        random_phase=args.random_phase,
    )
    with progress_bar() as progress:
        save_csi(
            args.out,
            counted(chunks, "generating", total, progress),
            total,
            track_length=length if args.tracks else None,
        )
    if args.tracks:
        content = f"{tracks} tracks of {length} times, {slot_ms:g} ms apart at {config.speed_kmh:g} km/h"
    else:
        content = f"{length} {'slots of one UE' if args.track else 'independent drops'}"
    panel = f" (--ports {config.ports})" if config.panel_rows > 1 and config.ports else ""
    note(
        f"wrote {args.out}: {config.label}, {content}, "
        f"{config.rx} rx x {config.subcarriers} subcarriers x {config.antennas} tx{panel}, seed {seed}"
    )


def _write_network(args: argparse.Namespace, seed: int) -> None:
    import numpy as np

    from common import SettingsError, TrainOptions
    from common.files.csi import save_csi
    from emulator.network import NetworkPlan
    from emulator.output.console import counted, note, progress_bar

    if not args.sites:
        raise SettingsError("--ues-per-cell and --high-loss-share describe a network: add --sites 7 or --sites 19")
    for key in "snapshots", "track", "tracks", "slot", "estimation_snr", "random_phase":
        if getattr(args, key) is not None and getattr(args, key) is not False:
            raise SettingsError(f"--sites writes one exact drop at one instant: leave --{key.replace('_', '-')} out")
    config = _channel.channel_config(args, preset="urban")
    plan = NetworkPlan(**_options.given(args, _NETWORK_KEYS), channel=config, training=TrainOptions(seed=seed))
    cells, ues = plan.network.cells, plan.network.cells * plan.ues_per_cell
    drawn = (plan.network.ue(seed, 0, number) for number in range(ues))
    chunks = (np.array([ue.link(cell)(0) for cell in range(cells)]) for ue in drawn)
    with progress_bar() as progress:
        save_csi(args.out, counted(chunks, "generating", ues * cells, progress), (ues, cells))
    note(
        f"wrote {args.out}: {config.label} with path loss, {ues} UEs x {cells} cells x "
        f"{' x '.join(map(str, config.shape))}, seed {seed}"
    )


def _check_ranges(args: argparse.Namespace) -> None:
    from common.channel.noise import MAX_SNR_DB
    from common.core.errors import SettingsError

    for flag, value, low, high in (
        ("--snapshots", args.snapshots, 1, _MAX_SNAPSHOTS),
        ("--tracks", args.tracks, 1, _MAX_SNAPSHOTS),
        ("--seed", args.seed, 0, 2**63 - 1),
        ("--slot", args.slot, 0.001, _MAX_SLOT_MS),
        ("--estimation-snr", args.estimation_snr, -MAX_SNR_DB, MAX_SNR_DB),
    ):
        if value is not None and not low <= value <= high:
            raise SettingsError(f"{flag} must be from {low} to {high}; got {value}")
