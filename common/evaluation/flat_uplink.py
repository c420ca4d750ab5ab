"""An uplink with one SNR for every symbol, which the BS knows: what a report costs on it, and what fits."""

import math
from bisect import bisect_left
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from common.cell.uplink import ReportSize, UplinkGrant
from common.codecs import FeedbackRate
from common.codecs.options import MAX_BUDGET
from common.codecs.points import takes_rate
from common.core.errors import SettingsError
from common.core.messages import setting
from common.core.types import Complex, Shape, ceil_div
from common.feedback.cqi import BASE_BITS
from common.feedback.decoded import Decoded, DecodedDirections
from common.feedback.model import Model
from common.feedback.wire import Report
from common.link.uci import most_bits
from common.mimo.layers import Directions

_FAINT = 1e-9


class Cost(NamedTuple):
    """The resource elements that a report takes, and the probability that it is lost."""

    elements: int
    loss: float


def report_cost(report: Report, snr_db: float, most_elements: int | None = None) -> Cost:
    """That of `UplinkGrant.cheapest`, at an SNR that the BS knows."""
    size, most = ReportSize(*report.part_bits, report.symbols), most_elements or math.inf
    size.require_room(most)
    grant = UplinkGrant.cheapest(size, snr_db, most)
    return Cost(grant.elements, grant.loss(snr_db))


def fitting_rate(model: Model, rate: FeedbackRate, channel: Complex, snr_db: float, elements: int) -> FeedbackRate:
    """`rate` with the largest budget that `elements` carry, or its own if that is less. `channel` is any snapshot.

    Bits a value, and the size of a model that takes no budget, stay as they are.
    """

    def takes(budget: int) -> bool:
        return takes_rate(model, FeedbackRate(budget=budget))

    some_budget = next(filter(takes, (2**power for power in range(MAX_BUDGET.bit_length()))), None)
    if rate.bits is not None or some_budget is None:
        return rate
    part1 = model.encode(channel, rate).part_bits[0]
    within_budget = model.encode(channel, replace(rate, cqi=None)).part_bits[0] - BASE_BITS * model.spec.memory
    carried = part2 + within_budget if (part2 := most_bits(part1, elements, snr_db)) else 0
    budget = min(carried, rate.budget or MAX_BUDGET)
    if budget > some_budget:  # the codec may have a limit of its own
        budget = some_budget + bisect_left(range(some_budget + 1, budget + 1), True, key=lambda more: not takes(more))
    try:
        return model.encode(channel, replace(rate, budget=max(budget, 1))).rate
    except SettingsError as error:
        raise SettingsError(
            f"{setting('uplink_res', elements)} is too few resource elements: at {snr_db:g} dB they carry {carried} "
            f"bits, and {error}"
        ) from error


def guess(sent: Decoded, rng: np.random.Generator) -> Decoded:
    """What stands for a lost report if the BS holds no other: random directions, and an NMSE of 0 dB."""
    if sent.has_phases:
        channel = _FAINT * sent.gain * _gaussian(sent.shape, rng)
        return Decoded(channel, 0, rank=sent.rank, subband_rows=sent.subband_rows)
    _, subcarriers, tx = sent.shape
    rows = _gaussian((sent.ranks[-1], ceil_div(subcarriers, sent.subband_rows), tx), rng)
    return DecodedDirections(Directions(rows).normalized(), sent.shape, 0, subband_rows=sent.subband_rows)


def _gaussian(shape: Shape, rng: np.random.Generator) -> Complex:
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
