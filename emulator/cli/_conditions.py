"""The flags for what happens to a UE's channel over time: noise, prediction, the uplink, delay and loss."""

import argparse
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from emulator.cli._options import defer, given, natural, positive, show_defaults

if TYPE_CHECKING:
    from common.evaluation.series import Conditions


def add_prediction_arguments(parser: argparse._ActionsContainer) -> None:
    add = parser.add_argument
    add("--predict", type=natural, metavar="N", help="a report describes the channel N time steps after its estimate")
    _add_predictor_argument(parser)


def add_timing_arguments(parser: argparse.ArgumentParser, group: argparse._ActionsContainer, settings: str) -> None:
    """The flags of a link's `Timing`. Their help has the defaults of the pydantic class at the path `settings`."""
    flags = [
        group.add_argument("--period", type=positive, metavar="SLOTS", help="between a UE's reports"),
        group.add_argument(
            "--delay", type=natural, metavar="SLOTS", help="from an estimate until the BS has its report"
        ),
        group.add_argument("--loss", type=float, metavar="P", help="the probability that a report is lost"),
    ]
    _add_predictor_argument(group)
    defer(parser, lambda: show_defaults(flags, resolve_name(settings)))


def _add_predictor_argument(parser: argparse._ActionsContainer) -> None:
    help_text = "ar is a plain autoregression (default adaptive)"
    parser.add_argument("--predictor", choices=("adaptive", "ar", "hold"), help=help_text)


def add_condition_arguments(
    parser: argparse.ArgumentParser, *, scoring: bool, with_seed: bool = True, with_elements: bool = False
) -> None:
    """With `scoring`, also the flags of the link that follows the encoder."""
    group = parser.add_argument_group("the UE's estimates, and time (for tracks)")
    add = group.add_argument
    add("--estimation-snr", dest="estimation_snr_db", type=float, metavar="DB", help="add noise to the UE's estimates")
    add("--random-phase", action="store_true", default=None, help="give every snapshot a random common phase")
    add_prediction_arguments(group)
    if scoring:
        add("--delay", type=natural, metavar="N", help="score a report N time steps later (default: as --predict)")
        add("--loss", type=float, metavar="P", help="the probability that a report is lost (default 0)")
        add("--last", type=positive, metavar="N", help="score only the last N times of each track")
    add = parser.add_argument_group("a flat uplink").add_argument
    effect = "reports pay for their elements, and may be lost" if scoring else "analog reports get its noise"
    add("--uplink-snr", dest="uplink_snr_db", type=float, metavar="DB", help=f"the SNR of each symbol: {effect}")
    if with_elements:
        add(
            "--uplink-res",
            type=positive,
            metavar="N",
            help="most resource elements; a budget is cut to what they carry",
        )
    if with_seed:
        group.add_argument("--seed", type=natural, help="of the noise, the phases and the losses (default 0)")


def conditions(args: argparse.Namespace) -> "Conditions":
    from common.evaluation.series import Conditions

    return Conditions(**given(args, Conditions.model_fields))
