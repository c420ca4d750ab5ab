"""Write TR 38.901 CDL channels to a file: independent drops, or one UE's time series."""

import argparse
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from common.channel import CdlConfig
    from common.types import Complex, Progress

# Each field of CdlConfig: its flag, type, placeholder and help.
_CHANNEL_FLAGS: dict[str, tuple[str, type, str, str]] = {
    "profile": ("--profile", str, "A-E", "the CDL profile; D and E have a line of sight (default: A)"),
    "antennas": ("--antennas", int, "N", "BS ports (default: 32)"),
    "rx": ("--rx", int, "N", "UE antennas (default: 1)"),
    "subcarriers": ("--subcarriers", int, "N", "rows of a snapshot (default: 48)"),
    "element": ("--element", str, "38.901|omni", "the pattern of a BS element (default: 38.901)"),
    "polarization": ("--polarization", str, "single|cross", "vertical elements or slanted pairs (default: single)"),
    "delay_spread_ns": ("--delay-spread", float, "NS", "RMS delay spread (default: 300)"),
    "carrier_ghz": ("--carrier", float, "GHZ", "carrier frequency (default: 3.5)"),
    "spacing_khz": ("--spacing", float, "KHZ", "between rows (default: 180)"),
    "speed_kmh": ("--speed", float, "KMH", "the UE's speed along a track (default: 30)"),
    "azimuth_deg": ("--azimuth", float, "DEG", "the UE's direction from the array's boresight (default: 0)"),
    "azimuth_spread_deg": ("--azimuth-spread", float, "DEG", "add a random angle within DEG either way (default: 0)"),
}
_MAX_SNAPSHOTS = 10**9
_MAX_SLOT_MS = 60_000
_CHUNK_VALUES = 2**19


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="CSI.npy", help="the file to write")
    parser.add_argument("--snapshots", type=int, default=4000, metavar="N", help="how many (default: %(default)s)")
    parser.add_argument("--track", action="store_true", help="one moving UE, a snapshot a slot")
    parser.add_argument("--slot", type=float, metavar="MS", help="the slot length of a track (default: 1)")
    parser.add_argument("--estimation-snr", type=float, metavar="DB", help="add estimation noise (default: none)")
    parser.add_argument("--seed", type=int, help="the same seed gives the same file (default: a new one)")
    channel = parser.add_argument_group("channel")
    for field, (flag, kind, placeholder, text) in _CHANNEL_FLAGS.items():
        channel.add_argument(flag, dest=field, type=kind, metavar=placeholder, help=text)


def run(args: argparse.Namespace) -> None:
    from common.files.csi import save_csi
    from emulator.console import note, progress_bar, warn

    config = _channel_config(args)
    _check_ranges(args)
    if args.seed is None:  # with a fixed default, a test set would repeat its training set
        args.seed = secrets.randbits(32)
    for flag, value in (("--slot", args.slot), ("--speed", args.speed_kmh)):
        if value is not None and not args.track:
            warn(f"{flag} has no effect on independent drops: add --track for a time series")
    with progress_bar() as progress:
        save_csi(args.out, _chunks(config, args, progress), args.snapshots)
    kind = "slots of one UE" if args.track else "independent drops"
    note(
        f"wrote {args.out}: CDL-{config.profile}, {args.snapshots} {kind}, "
        f"{config.rx} rx x {config.subcarriers} subcarriers x {config.antennas} tx, seed {args.seed}"
    )


def _channel_config(args: argparse.Namespace) -> "CdlConfig":
    from pydantic import ValidationError

    from common.channel import CdlConfig
    from common.errors import SettingsError
    from common.validation import describe_errors

    try:
        return CdlConfig(**{field: value for field in _CHANNEL_FLAGS if (value := getattr(args, field)) is not None})
    except ValidationError as error:
        # Flags leave out the unit that ends a field's name.
        errors = [
            {**each, "loc": [_CHANNEL_FLAGS[str(field)][0] for field in each["loc"][:1]]} for each in error.errors()
        ]
        raise SettingsError(describe_errors(errors)) from None


def _check_ranges(args: argparse.Namespace) -> None:
    from common.channel.noise import MAX_SNR_DB
    from common.errors import SettingsError

    for flag, value, low, high in (
        ("--snapshots", args.snapshots, 1, _MAX_SNAPSHOTS),
        ("--seed", args.seed, 0, 2**63 - 1),
        ("--slot", args.slot, 0.001, _MAX_SLOT_MS),
        ("--estimation-snr", args.estimation_snr, -MAX_SNR_DB, MAX_SNR_DB),
    ):
        if value is not None and not low <= value <= high:
            raise SettingsError(f"{flag} must be from {low} to {high}; got {value}")


def _chunks(config: "CdlConfig", args: argparse.Namespace, progress: "Progress") -> Iterator["Complex"]:
    import numpy as np

    from common.channel import Track, add_estimation_noise, draw_drops
    from common.types import Step

    # The noise has its own stream, so that a seed gives the same channels with it and without.
    rng = np.random.default_rng(args.seed)
    noise_rng = rng.spawn(1)[0]
    track = Track(config, rng) if args.track else None
    slot_s = (args.slot or 1) / 1000
    step = _CHUNK_VALUES // (config.rx * config.subcarriers * config.antennas)
    for start in range(0, args.snapshots, step):
        stop = min(start + step, args.snapshots)
        chunk = track.at(np.arange(start, stop) * slot_s) if track else draw_drops(config, stop - start, rng)
        yield chunk if args.estimation_snr is None else add_estimation_noise(chunk, args.estimation_snr, noise_rng)
        progress(Step("generating", stop, args.snapshots))
