"""The flags for what happens to a UE's channel over time: noise, prediction, delay and loss."""

import argparse
from typing import TYPE_CHECKING

from emulator.cli._options import given, natural, positive

if TYPE_CHECKING:
    from common.evaluation.series import Conditions


def add_prediction_arguments(parser: argparse._ActionsContainer) -> None:
    add = parser.add_argument
    add("--predict", type=natural, metavar="N", help="a report describes the channel N time steps after its estimate")
    add("--predictor", choices=("adaptive", "ar", "hold"), help="ar is a plain autoregression (default adaptive)")


def add_condition_arguments(parser: argparse.ArgumentParser, *, scoring: bool, with_seed: bool = True) -> None:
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
    if with_seed:
        add("--seed", type=natural, help="of the noise, the phases and the losses (default 0)")


def conditions(args: argparse.Namespace) -> "Conditions":
    from common.evaluation.series import Conditions

    return Conditions(**given(args, Conditions.model_fields))
