"""The flags that describe a generated channel."""

import argparse
from typing import TYPE_CHECKING, Any

from emulator.cli._options import defer, given, positive

if TYPE_CHECKING:
    from common.channel import ChannelConfig

# Each field of ChannelConfig: its flag, which leaves the unit out, and the flag's type, placeholder and help.
_FLAGS: dict[str, tuple[str, type, str, str]] = {
    "preset": (
        "--preset",
        str,
        "urban|6g",
        "3GPP's dense urban setting with an 8x2 panel, or its 6G one at 7 GHz with 16x4; other flags override it",
    ),
    "profile": ("--profile", str, "A-E|uma|umi", "a CDL profile, urban macro or urban micro (default: A)"),
    "antennas": ("--antennas", int, "N", "BS ports (default: 32)"),
    "rx": ("--rx", int, "N", "UE antennas (default: 1)"),
    "subcarriers": ("--subcarriers", int, "N", "rows of a snapshot (default: 48)"),
    "element": ("--element", str, "38.901|omni", "the pattern of a BS element (default: 38.901)"),
    "polarization": ("--polarization", str, "single|cross", "vertical elements or slanted pairs (default: single)"),
    "panel_rows": ("--panel-rows", int, "N2", "rows of BS ports (default: 1, a linear array)"),
    "subarray": ("--subarray", int, "N", "elements, one above the other, that make a port (default: 1)"),
    "vertical_spacing": ("--vertical-spacing", float, "WAVELENGTHS", "between a column's elements (default: 0.5)"),
    "downtilt_deg": ("--downtilt", float, "DEG", "steer the sub-arrays this far below the horizon (default: 0)"),
    "delay_spread_ns": ("--delay-spread", float, "NS", "RMS delay spread of a CDL profile (default: 300)"),
    "carrier_ghz": ("--carrier", float, "GHZ", "carrier frequency (default: 3.5)"),
    "spacing_khz": ("--spacing", float, "KHZ", "between rows (default: 180)"),
    "speed_kmh": ("--speed", float, "KMH", "the UE's speed along a track (default: 30)"),
    "azimuth_deg": ("--azimuth", float, "DEG", "the UE's direction from the array's boresight (default: 0)"),
    "azimuth_spread_deg": (
        "--azimuth-spread",
        float,
        "DEG",
        "UEs stand within DEG of that either way (default: 60 for a cell's UEs and for uma and umi, else 0)",
    ),
    "site_distance_m": ("--site-distance", float, "M", "uma, umi: between sites (default: 500 and 200)"),
    "indoor_share": ("--indoor-share", float, "0..1", "uma, umi: the share of UEs that are indoors (default: 0.8)"),
    "ue_height_m": ("--ue-height", float, "M", "uma, umi: the UE's height (default: 1.5)"),
}
FIELDS_BY_KEYWORD = {flag[2:].replace("-", "_"): field for field, (flag, *_) in _FLAGS.items()}
"""In Python, a flag becomes a keyword."""
_ALSO_SPELLED = {"speed_kmh": ["--speed-kmh"]}


def add_channel_arguments(
    parser: argparse.ArgumentParser, title: str = "generated channels", preset: str | None = None
) -> None:
    """With a `preset`, the help gives its settings as the defaults."""
    add = parser.add_argument_group(title).add_argument
    flags = {
        field: add(flag, *_ALSO_SPELLED.get(field, ()), dest=field, type=kind, metavar=placeholder, help=text)
        for field, (flag, kind, placeholder, text) in _FLAGS.items()
    }

    def show_preset() -> None:
        from common.channel.config import PRESETS

        for field, value in PRESETS[str(preset)].items():
            shown = value if isinstance(value, str) else f"{value:g}"
            flags[field].help = f"{str(flags[field].help).partition(' (default')[0]} (default: {shown})"

    if preset:
        defer(parser, show_preset)


def add_network_arguments(parser: argparse._ActionsContainer, sites_help: str) -> None:
    add = parser.add_argument
    add("--sites", type=int, choices=(7, 19), metavar="7|19", help=sites_help)
    add("--ues-per-cell", type=positive, metavar="N", help="placed in each cell's area (default 10)")
    add(
        "--high-loss-share",
        type=float,
        metavar="0..1",
        help="of the UEs indoors, those behind coated glass (default: walls of 20 dB below 6 GHz, and 0.2 from there)",
    )


def given_settings(args: argparse.Namespace) -> dict[str, Any]:
    """The channel flags on the command line, as fields of `ChannelConfig`."""
    return given(args, _FLAGS)


def given_flags(args: argparse.Namespace) -> list[str]:
    """The channel flags on the command line, for a command that must refuse them beside a file."""
    return [_FLAGS[field][0] for field in given(args, _FLAGS)]


def channel_config(args: argparse.Namespace, **defaults: Any) -> "ChannelConfig":
    """The flags' settings on top of `defaults`. Errors name the flag, and idle flags get a warning."""
    from pydantic import ValidationError

    from common import ChannelConfig, SettingsError
    from common.core.validation import describe_errors
    from emulator.output.console import warn

    try:
        config = ChannelConfig(**defaults | given(args, _FLAGS))
    except ValidationError as error:
        errors = [{**each, "loc": [_FLAGS[str(field)][0] for field in each["loc"][:1]]} for each in error.errors()]
        raise SettingsError(describe_errors(errors)) from None
    for field, reason in config.idle_settings.items():
        warn(f"{_FLAGS[field][0]} has no effect: {reason}")
    return config


def cell_channel(args: argparse.Namespace) -> "ChannelConfig":
    """The channels of a cell's UEs, which fill a sector. With --data there may be no channel flag."""
    from common.channel.config import SECTOR_DEG
    from common.core.errors import SettingsError

    if args.data and (flags := given_flags(args)):
        raise SettingsError(f"{flags[0]} is for generated channels, but --data names a file")
    return channel_config(args, azimuth_spread_deg=SECTOR_DEG)
