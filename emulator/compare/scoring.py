"""The test that every codec takes: the same snapshots, the same UE groups and the same SNR."""

import statistics
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from common.air.shannon import achieved
from common.cautions.figures import ABSENT_LAYERS, has_direction
from common.cell.group import Group
from common.codecs import FeedbackRate
from common.core.types import Complex, Integers, Json, Real, Snapshots
from common.evaluation.means import Means, whole_if_exact
from common.evaluation.series import IDEAL, Conditions, follow
from common.feedback.costs import model_costs
from common.feedback.decoded import Decoded, Scores
from common.feedback.model import Model
from common.feedback.parts import OUR_PARTS, Parts, PrecoderFunction
from common.feedback.wire import Report
from common.mimo.layers import Rank, highest_rank
from common.mimo.metrics import decibels
from common.mimo.rank_choice import ExpectedDownlink, usual_group
from emulator.compare.uncertainty import estimate, paired_means, percentile

EDGE_PERCENTILE = 5
_MIN_GROUPS = 2
_TIMED_REPORTS = 25


def group_size(wanted: int | None, tx: int, snapshots: int, layers: int = 1) -> int:
    """The `wanted` number of UEs with `layers` each, or the usual one, as far as antennas and snapshots allow."""
    return min(wanted or usual_group(tx, layers), tx // layers, snapshots // _MIN_GROUPS)


def ue_groups(snapshots: int, ues: int) -> Integers:
    """[group, UE]. Members lie as far apart as the test block allows, and no snapshot is in two groups."""
    groups = snapshots // ues
    return np.arange(groups * ues).reshape(ues, groups).T


class Scorer:
    """Scores on `test` [snapshot, rx, subcarrier, tx], whose snapshots stand for UEs at unit mean gain.

    With `times`, each run of that many snapshots is one UE in time. Groups are then made of whole UEs, and intervals
    come from the UEs' means.
    """

    def __init__(
        self,
        test: Complex,
        *,
        ues: int,
        snr_db: float,
        seed: int,
        rank: Rank = 1,
        times: int = 1,
        regularized: bool = False,
        precoder: PrecoderFunction | None = None,
    ) -> None:
        self._transmit = partial(Group, rank_snr_db=snr_db, regularized=regularized, normalize=True, precoder=precoder)
        self.test, self.rank, self.snr_db, self._seed, self._times = test, rank, snr_db, seed, times
        self.downlink = ExpectedDownlink(snr_db, ues)
        first_snapshots = times * ue_groups(len(test) // times, ues)
        self.groups = (first_snapshots[:, None] + np.arange(times)[:, None]).reshape(-1, ues)

    def perfect(self) -> Json:
        """What the groups would get if the BS knew their channels exactly, and what one UE would get alone."""
        known = [Decoded(channel, 0) for channel in self.test]
        figures = self._rate_figures(self._serve(known, self.groups)[0])
        alone = float(self._serve(known, self.groups.reshape(-1, 1))[0].mean())
        return {"perfect_se": figures["se"], "perfect_ue_rate_p5": figures["ue_rate_p5"], "single_user_se": alone}

    def perfect_se(self) -> Json:
        return dict(self.perfect()["perfect_se"])

    def single_user_se(self) -> float:
        return float(self.perfect()["single_user_se"])

    def score(self, model: Model, rate: FeedbackRate) -> Json:
        return score_ranks(model, rate, self.test, IDEAL, [self])[0]

    def figures(self, known: Sequence[Decoded], scores: Sequence[Scores]) -> Json:
        """Of what the BS knows of each snapshot, and of its scores, which may hold more layers than are served.

        `series` holds what some of the figures are means of, for `paired_means`.
        """
        rates, ranks = self._serve(known, self.groups)
        if self.rank != "auto":  # the few snapshots that no group has room for count too
            ranks = dict.fromkeys(range(len(known)), self.rank)
        served = [scores[snapshot].sgcs_layers[:rank] for snapshot, rank in sorted(ranks.items())]
        layers = [[each[layer] for each in served if layer < len(each)] for layer in range(max(ranks.values()))]
        directional = has_direction(self.test.shape[3])
        lacks_layers = directional and sum(map(len, served)) < sum(ranks.values())
        errors, rhos = [each.error for each in scores], [each.rho for each in scores]
        by_layer = {
            f"sgcs_layer_{layer + 1}": self._series([each[layer] if layer < len(each) else np.nan for each in served])
            for layer in range(max(map(len, served)))
        }
        series = {"sgcs": self._series([each.mean() for each in served]), **by_layer} if directional else {}
        intervals = {
            key: paired_means(np.array([each]), self._seed)[0].interval(0, 1) for key, each in by_layer.items()
        }
        edge = percentile(self._over_time(rates), EDGE_PERCENTILE, self._seed)
        return {
            "nmse_db": None if None in errors else estimate(self._over_time(np.array(errors)), self._seed, decibels),
            "rho": self._bounded(np.array(rhos), 1) if directional and None not in rhos else None,
            "sgcs": self._bounded(np.array([each.mean() for each in served]), 1) if directional else None,
            "sgcs_layers": [float(np.mean(values)) for values in layers if values],
            "mean_rank": whole_if_exact(statistics.fmean(ranks.values())),
            **({"cautions": [ABSENT_LAYERS]} if lacks_layers else {}),
            **self._rate_figures(rates),
            "intervals": intervals | {"ue_rate_p5": edge.interval(least=0)},
            "series": series | {"se": self._series(rates.sum(axis=1).tolist())},
        }

    def _serve(self, known: Sequence[Decoded], groups: Integers) -> tuple[Real, dict[int, int]]:
        """Rates [group, UE] and each snapshot's layers. Precoders come from `known`, and meet the true channels."""
        rates: list[Real] = []
        ranks: dict[int, int] = {}
        for group in groups.tolist():
            sent = self._transmit([self._at_rank(known[ue]) for ue in group])
            rates.append(achieved(sent, list(self.test[group]), self.snr_db)[0])
            ranks.update(zip(group, sent.ranks, strict=True))
        return np.array(rates), ranks

    def _at_rank(self, known: Decoded) -> Decoded:
        """A whole channel serves any rank, and directions were coded for this one."""
        return replace(known, rank=self.rank) if known.has_phases else known

    def _rate_figures(self, rates: Real) -> Json:
        edge = float(np.percentile(self._over_time(rates), EDGE_PERCENTILE))
        return {"se": self._bounded(rates.sum(axis=1), np.inf), "ue_rate_p5": edge}

    def _series(self, values: Sequence[float]) -> list[list[float]]:
        """Sums and weights. A value of NaN is absent."""
        return [self._over_time(each).tolist() for each in (np.nan_to_num(values), ~np.isnan(values))]

    def _over_time(self, series: Real) -> Real:
        return np.asarray(series.reshape(-1, self._times, *series.shape[1:]).mean(axis=1))

    def _bounded(self, series: Real, most: float) -> Json:
        result = estimate(self._over_time(series), self._seed)
        return result | {"low": max(result["low"], 0.0), "high": min(result["high"], max(most, result["mean"]))}


def most_layers(rank: Rank, shape: tuple[int, ...]) -> int:
    """That a UE with snapshots of `shape` [rx, subcarrier, tx] can be served at `rank`."""
    return highest_rank(shape) if rank == "auto" else rank


def score_ranks(
    model: Model,
    rate: FeedbackRate,
    test: Snapshots,
    conditions: Conditions,
    scorers: Sequence[Scorer],
    parts: Parts = OUR_PARTS,
) -> list[Json]:
    """Each scorer's figures, from one set of reports. There can be several if a report conveys the whole channel."""
    rate = model.resolve_rate(replace(rate, rank=max((each.rank for each in scorers), key=str)))
    known, scores, bits, sizes, uplink = [], [], [], [], Means()
    for step in follow(model, test, rate, conditions, scorers[0].downlink, parts):
        if step.known:
            known.append(step.known)
            scores.append(step.scores or step.known.score(step.truth))
        if step.sent:
            bits.append(step.sent.payload_bits)
            sizes.append(step.report_bytes)
        if step.sent and step.cost:
            uplink.add_cost(step.cost, step.sent)
    times = _times(model, rate, test[:_TIMED_REPORTS], conditions)  # the reports above have warmed both ends up
    sample = model.encode(test[:1][0], rate)
    of_model, results = model_costs(model, rate, test.shape[1:]), []
    for scorer in scorers:
        header = len(replace(sample, rate=replace(rate, rank=scorer.rank)).to_bytes()) - len(sample.to_bytes())
        costs = {
            "payload_bits": whole_if_exact(statistics.fmean(bits)),
            "max_payload_bits": max(bits),
            "report_bytes": whole_if_exact(statistics.fmean(sizes) + header),
        }
        figures = scorer.figures(known, scores)
        if lossy := uplink.cautions():
            figures["cautions"] = [*figures.get("cautions", []), *lossy]
        results.append(costs | uplink.costs() | figures | times | of_model)
    return results


def _times(model: Model, rate: FeedbackRate, test: Complex, conditions: Conditions) -> Json:
    encoding, decoding = [], []
    for channel in test:
        started = time.perf_counter()
        sent = conditions.received(model.encode(channel, rate), 0).to_bytes()
        encoded = time.perf_counter()
        model.decode(Report.from_bytes(sent))
        decoding.append(time.perf_counter() - encoded)
        encoding.append(encoded - started)
    return {"encode_ms": 1e3 * statistics.median(encoding), "decode_ms": 1e3 * statistics.median(decoding)}
