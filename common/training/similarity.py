"""Measuring how near a model's reports come to the true directions, which `common.feedback.trust` reads."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from statistics import fmean

from common.codecs import FeedbackRate
from common.core.errors import SettingsError
from common.core.types import Complex
from common.evaluation.series import round_trips
from common.feedback.model import Model
from common.mimo.layers import eigen_directions, subspace_similarity
from common.training.rank_losses import usual_rates

_SNAPSHOTS, _RANKS = 32, (1, 2, 4)


def measure_similarity(model: Model, channels: Complex, rates: Iterable[FeedbackRate]) -> Iterator[list[float]]:
    """A point [rank, bits, similarity] on `channels` [snapshot, rx, subcarrier, tx] for each of `rates` that it takes.

    Under the rank `auto` there is one for each rank that its UEs chose.
    """
    for rate in rates:
        by_rank = defaultdict(list)
        with suppress(SettingsError):
            for known, channel in zip(round_trips(model, channels, rate)[1], channels, strict=True):
                reported = known.directions()
                true = eigen_directions(channel, len(reported.rows), known.subband_rows)
                by_rank[len(reported.rows)].append((known.payload_bits, subspace_similarity(true, reported)))
        for rank, pairs in sorted(by_rank.items()):
            bits, similarities = zip(*pairs, strict=True)
            yield [rank, rate.budget or fmean(bits), fmean(similarities)]


def usual_points(model: Model, validation: Complex) -> list[list[float]]:
    """`measure_similarity` at a spread of sizes and ranks, on a few snapshots of `validation`."""
    few = validation[:: -(-len(validation) // _SNAPSHOTS)]
    rates = [replace(rate, rank=rank) for rate in usual_rates(model) for rank in _RANKS]
    return list(measure_similarity(model, few, rates))
