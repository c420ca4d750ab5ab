"""Measuring how near a model's reports come to the true directions, which `common.feedback.trust` reads."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise, product
from statistics import fmean

from common.codecs import FeedbackRate
from common.codecs.options import MAX_BUDGET
from common.core.errors import SettingsError
from common.core.types import Complex, ceil_div
from common.evaluation.series import IDEAL, Conditions, round_trips
from common.feedback.decoded import Decoded
from common.feedback.model import Model
from common.mimo.layers import eigen_directions, subspace_similarity
from common.training.rank_losses import usual_rates

_SNAPSHOTS, _RANKS = 32, (1, 2, 4)
_UPLINKS = [Conditions(uplink_snr_db=snr_db) for snr_db in (-10, 0, 10, 20, 30)]
"""An analog model has one size, and is measured on each of these."""


def similarity_points(decoded: Sequence[Decoded], channels: Complex, rate: FeedbackRate) -> list[list[float]]:
    """A point [rank, bits, similarity] for the reports of `channels` [snapshot, rx, subcarrier, tx] at `rate`.

    Under the rank `auto` there is one for each rank that the UEs chose.
    """
    by_rank = defaultdict(list)
    for known, channel in zip(decoded, channels, strict=True):
        reported = known.directions()
        true = eigen_directions(channel, len(reported.rows), known.subband_rows)
        by_rank[len(reported.rows)].append((rate.budget or known.trusted_bits, subspace_similarity(true, reported)))
    return [[rank, *map(fmean, zip(*pairs, strict=True))] for rank, pairs in sorted(by_rank.items())]


def usual_points(model: Model, validation: Complex) -> list[list[float]]:
    """`similarity_points` at a spread of sizes and ranks, on a few snapshots of `validation`."""
    few, points = validation[:: ceil_div(len(validation), _SNAPSHOTS)], []
    for rank, uplink in product(_RANKS, _UPLINKS if model.codec.is_analog(model.spec) else [IDEAL]):
        with suppress(SettingsError):  # the model has no such rank
            sizes = model.codec.report_sizes(model.spec, rank, few.shape[1])
            # A budget between two sizes of a model's own gives no more than the smaller.
            ends = {size: above - 1 for size, above in pairwise([*sizes, MAX_BUDGET + 1])}
            for rate in [FeedbackRate(budget=size) for size in sizes] or usual_rates(model):
                with suppress(SettingsError):  # nor such a size
                    _, decoded = round_trips(model, few, replace(rate, rank=rank), conditions=uplink)
                    measured = similarity_points(decoded, few, rate)
                    points += measured + [[rank, ends[int(bits)], s] for _, bits, s in measured if bits in ends]
    return points
