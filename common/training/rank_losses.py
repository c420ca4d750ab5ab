"""Measuring what a model loses at each rank, so that a rank can be chosen before anything is coded."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from common.air.shannon import achieved
from common.cell.group import Group
from common.codecs import DEFAULT_RATE, FeedbackRate
from common.codecs.points import takes_rate
from common.core.errors import SettingsError
from common.core.types import Complex, Real
from common.evaluation.series import TRIAL_UPLINK
from common.feedback.decoded import Decoded
from common.feedback.model import Model
from common.mimo.layers import highest_rank
from common.mimo.rank_choice import GROUP_SIZES, NO_RATE_DB, SNRS_DB, RankLosses, eigenvalues, expected_rate

_SNAPSHOTS, _MOST_VALUES = 48, 2**19
_BUDGETS = {"precoder": (64, 160, 400, 1024), "channel": (128, 512, 2048, 8192)}
_BITS = 2, 4, 8


def measure_rank_losses(model: Model, validation: Complex) -> RankLosses | None:
    """From groups of `validation` [snapshot, rx, subcarrier, tx] at unit power. None if there is no rank to choose."""
    is_channel = model.spec.target == "channel"
    most = highest_rank(validation.shape[1:])
    most = most if is_channel else min(most, model.codec.rank_limit(model.spec))
    count = min(_SNAPSHOTS, len(validation), max(GROUP_SIZES[-1], _MOST_VALUES // validation[0].size))
    if most == 1 or count < GROUP_SIZES[-1]:
        return None
    truths = list(validation[np.arange(count) * len(validation) // count].astype(np.complex128))
    tables = {}
    for rate in usual_rates(model, validation.shape[1]):
        by_rank: list[list[Decoded]] = []
        with suppress(SettingsError):  # this model has no such size, or no higher rank at it
            for rank in range(1, most + 1):
                if is_channel and by_rank:
                    by_rank.append([replace(known, rank=rank) for known in by_rank[0]])
                else:
                    reports = [model.encode(h, replace(rate, rank=rank)) for h in truths]
                    by_rank.append([model.decode(TRIAL_UPLINK.received(each, at)) for at, each in enumerate(reports)])
        if by_rank:
            # The BS chooses for a whole channel, from what it has decoded.
            values = np.array(
                [eigenvalues(h) for h in ([each.channel for each in by_rank[0]] if is_channel else truths)]
            )
            table = np.full((len(GROUP_SIZES), len(SNRS_DB), most), float(NO_RATE_DB))
            for rank, known in enumerate(by_rank, 1):
                table[..., rank - 1] = [_loss_db(known, truths, values, rank, ues) for ues in GROUP_SIZES]
            tables[by_rank[0][0].trusted_bits if is_channel else rate.size] = table
    sizes = sorted(tables)
    return RankLosses(np.array(sizes), np.array([tables[size] for size in sizes]).round(1)) if sizes else None


def usual_rates(model: Model, rx: int = 1) -> list[FeedbackRate]:
    """A spread of the budgets, or else of the bits a value, that the model takes."""
    if model.codec.is_analog(model.spec):
        return [FeedbackRate("analog")]
    if sizes := own_sizes(model, rx):
        spread = np.unique(np.linspace(0, len(sizes) - 1, len(_BUDGETS["precoder"])).round().astype(int))
        return [DEFAULT_RATE, *(FeedbackRate(budget=sizes[place]) for place in spread)]
    for rates in [FeedbackRate(budget=each) for each in _BUDGETS[model.spec.target]], map(FeedbackRate, _BITS):
        if taken := [rate for rate in rates if takes_rate(model.codec, rate)]:
            return taken
    return [DEFAULT_RATE]


def own_sizes(model: Model, rx: int = 1) -> list[int]:
    """The bits of all reports, at any rank, of a model that has a few sizes of its own."""
    ranks = range(1, model.codec.rank_limit(model.spec) + 1)
    return sorted({bits for rank in ranks for bits in model.codec.report_sizes(model.spec, rank, rx)})


def _loss_db(known: Sequence[Decoded], truths: Sequence[Complex], values: Real, rank: int, ues: int) -> Real:
    """[SNR]. A group's members lie far apart, since neighbours in a file may be one UE."""
    if ues * rank > truths[0].shape[2]:
        return np.full(len(SNRS_DB), NO_RATE_DB)
    groups = np.arange(len(known) // ues * ues).reshape(ues, -1).T
    rates = [
        achieved(Group([known[ue] for ue in group], normalize=True), [truths[ue] for ue in group], SNRS_DB)
        for group in groups
    ]
    effective_db = np.arange(NO_RATE_DB, SNRS_DB[-1] + 10, 2.0)
    expected = expected_rate(values[groups.ravel()], rank, ues, effective_db[:, None]).mean(axis=1)
    return np.asarray(np.interp(np.mean(rates, axis=(0, 2)), expected, effective_db) - SNRS_DB)
