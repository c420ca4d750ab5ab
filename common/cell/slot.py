"""One slot at the BS: `schedule` chooses UEs, and a `Transmission` chooses their ranks, precodes, and is scored.

Every choice rests on decoded reports alone. The true channels enter only the scores, afterwards.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from common.cautions.figures import judge_share
from common.cell.link_adaptation import expected_sinr, leakage, throughput
from common.cell.scheduling import select_layers
from common.core.types import Complex, Json, ReadsAsJson, Real
from common.feedback.decoded import Decoded
from common.link.selection import data_elements
from common.mimo.metrics import FLOOR, unit_power
from common.mimo.precoding import Snrs, layer_precoders, sinr, spectral_efficiency, stack_layers
from common.mimo.rank_choice import ExpectedDownlink


class Candidate(NamedTuple):
    """All that the scheduler needs of a decoded report, for a BS that keeps that of thousands of UEs."""

    layers: Complex
    """[layer, subcarrier, tx]: those that the UE competes with."""
    gain: float

    @classmethod
    def of(cls, known: "Decoded | Candidate") -> "Candidate":
        return known if isinstance(known, Candidate) else cls(known.layers[: known.ranks[0]], known.gain)


class ServedUe(NamedTuple):
    """A UE of a slot's group, and the quality of its report in that slot: see `Decoded.in_use`.

    If every report has a CQI, it also has the figures of `link_adaptation.throughput`.
    """

    ue: str
    rank: int
    nmse_db: float | None
    sgcs: float | None = None
    mcs: int | None = None
    expected_mbps: float | None = None
    bler: float | None = None
    throughput_mbps: float | None = None


@dataclass(frozen=True, eq=False)
class SlotResult(ReadsAsJson):
    """Who was served, and their Shannon rates in bit/s/Hz."""

    ues: Sequence[ServedUe]
    snr_db: Sequence[float]
    rates: dict[str, Real]
    """[SNR, UE] for each kind of rate: those of `Transmission.score` if there was truth, and perhaps `predicted`."""
    document: Json | None = None
    """From a BS over HTTP: all of its answer."""

    @classmethod
    def from_dict(cls, document: Json) -> "SlotResult":
        ues = [ServedUe(ue["ue"], ue.get("rank", 1), *map(ue.get, ServedUe._fields[2:])) for ue in document["ues"]]
        points = document["se"]
        kinds = points[0]["ues"][0].keys() - {"ue", "sinr_db"}
        rates = {kind: np.array([[ue[kind] for ue in point["ues"]] for point in points]) for kind in kinds}
        return cls(ues, [point["snr_db"] for point in points], rates, document)

    def as_dict(self) -> Json:
        ues = [{key: v for key, v in ue._asdict().items() if key == "nmse_db" or v is not None} for ue in self.ues]
        return self.document or {"ues": ues, "se": describe_rates([ue.ue for ue in self.ues], self.snr_db, self.rates)}


def schedule(
    known: Sequence[Decoded | Candidate],
    average_se: Sequence[float],
    *,
    size: int,
    snr_db: float,
    normalize: bool = False,
) -> list[int]:
    """The positions of up to `size` UEs to serve: see `scheduling.select_layers`.

    A UE whose rank the BS may choose competes with its first layer. With `normalize`, all UEs count as equally strong.
    """
    gains = [each.gain for each in known] if normalize else None
    return select_layers(
        [each.layers for each in map(Candidate.of, known)], average_se, size=size, snr_db=snr_db, gains=gains
    )


class Transmission:
    """Zero-forcing to the UEs of which the BS has `known`.

    A UE is served with the rank of its report. Where that is `auto` and the BS knows the whole channel, it starts with
    one layer each, and adds the strongest further layer for as long as that raises the sum rate that it predicts at
    `rank_snr_db`, up to the layers that the reports' errors leave useful. With `normalize`, every UE is scaled to unit
    mean element gain, which takes path loss out.

    A scheduler that has chosen each UE's `layers` [layer, subcarrier or subband, tx] passes them in.
    """

    def __init__(
        self,
        known: Sequence[Decoded],
        *,
        rank_snr_db: float = 0,
        regularized: bool = False,
        normalize: bool = False,
        layers: Sequence[Complex] | None = None,
    ) -> None:
        self._regularized, self._normalize = regularized, normalize
        self._known, self._snr_db = known, rank_snr_db
        self._beams: dict[float | None, Complex] = {}
        self._layers = layers or [_scaled(each.layers, each, normalize) for each in known]
        self.ranks = [len(each) for each in layers] if layers else [each.ranks[0] for each in known]
        self._alike = 1 if layers else math.gcd(*(each.alike_subcarriers for each in known))
        if not layers:
            self._add_layers(rank_snr_db)

    def beams(self, snr_db: Snrs) -> list[Complex]:
        """The precoder [subcarrier, tx, layer] for each SNR."""
        keys = [snr if self._regularized else None for snr in np.atleast_1d(snr_db).tolist()]
        for key in keys:
            if key not in self._beams:
                stacked = np.concatenate([rows[:rank] for rows, rank in zip(self._layers, self.ranks, strict=True)])
                [beams] = layer_precoders(stacked[:, :: self._alike], key or 0, regularized=self._regularized)
                self._beams[key] = beams.repeat(self._alike, axis=0)[: stacked.shape[1]] if self._alike > 1 else beams
        return [self._beams[key] for key in keys]

    def predict(self, snr_db: Snrs) -> Real:
        """The bit/s/Hz [SNR, UE] that the BS believes in: those of a world in which the reports were exact."""
        believed = [_scaled(each.channel, each, self._normalize) for each in self._known]
        return spectral_efficiency(believed, self.beams(snr_db), snr_db, self.ranks)

    def achieved(self, truths: Sequence[Complex], snr_db: Snrs) -> Real:
        """The bit/s/Hz [SNR, UE] that this precoder delivers on the true channels [rx, subcarrier, tx]."""
        return spectral_efficiency(self._actual(truths), self.beams(snr_db), snr_db, self.ranks)

    def score(self, truths: Sequence[Complex], snr_db: Snrs) -> dict[str, Real]:
        """The bit/s/Hz [SNR, UE] on the true channels [rx, subcarrier, tx].

        `achieved` is what this precoder delivers. `perfect` is what the same UEs would get, at the same ranks, if the
        BS knew their channels exactly. For several UEs, `single_user` is what they would get with that knowledge if
        they took turns, with one layer each: log2(1 + SNR σ₁²) / UEs. Where it beats `perfect`, zero-forcing does not
        pay.
        """
        actual = self._actual(truths)
        layers = stack_layers(actual, self.ranks)
        ideal = layer_precoders(layers, snr_db, regularized=self._regularized)
        rates = {
            "achieved": spectral_efficiency(actual, self.beams(snr_db), snr_db, self.ranks),
            "perfect": spectral_efficiency(actual, ideal, snr_db, self.ranks),
        }
        if len(actual) > 1:
            strongest = layers[np.cumsum([0, *self.ranks[:-1]])]
            ratios = np.multiply.outer(10 ** (np.atleast_1d(snr_db) / 10), np.vecdot(strongest, strongest).real)
            rates["single_user"] = np.log2(1 + ratios).mean(axis=-1) / len(actual)
        return rates

    def result(
        self,
        ues: Sequence[str],
        truths: Sequence[Complex | None],
        snr_db: Sequence[float],
        mcs_offsets_db: Mapping[str, float] | None = None,
    ) -> SlotResult:
        """The slot as it turned out for the UEs of these names. It has rates only if every truth is known."""
        present = [truth for truth in truths if truth is not None]
        is_scored, offsets = len(present) == len(ues), [(mcs_offsets_db or {}).get(ue, 0) for ue in ues]
        links = self._throughputs(present if is_scored else None, offsets)
        members = zip(ues, self.ranks, self._known, truths, links, strict=True)
        served = [ServedUe(ue, rank, **known.in_use(truth), **link) for ue, rank, known, truth, link in members]
        return SlotResult(served, snr_db, self.score(present, snr_db) if is_scored else {})

    def _throughputs(self, truths: Sequence[Complex] | None, offsets_db: Sequence[float]) -> list[Json]:
        """At `rank_snr_db`, which is the SNR that UEs are told to measure their CQI for."""
        if not all(known.cqi for known in self._known):
            return [{}] * len(self._known)
        [beams], (_, subcarriers, tx) = self.beams(self._snr_db), self._known[0].shape
        rated = []
        for known, rows, rank in zip(self._known, self._layers, self.ranks, strict=True):
            wanted = np.linalg.norm(known.cqi_layers[:rank], axis=-1)[:, np.arange(subcarriers) // known.subband_rows]
            lengths = np.linalg.norm(rows[:rank], axis=-1)
            rated.append(rows[:rank] * (wanted / np.where(lengths > 0, lengths, 1))[..., None])
        expected = expected_sinr(rated, beams, [leakage(known.usual_sgcs, tx) for known in self._known])
        actual: Sequence[Real | None] = [None] * len(rated)
        if truths is not None:
            actual = np.split(
                sinr(self._actual(truths), beams, self._snr_db, self.ranks)[0], np.cumsum(self.ranks)[:-1]
            )
        elements = data_elements(sum(self.ranks), tx)
        return [throughput(*ue, elements) for ue in zip(expected, actual, offsets_db, strict=True)]

    def _actual(self, truths: Sequence[Complex]) -> Sequence[Complex]:
        return [unit_power(truth) for truth in truths] if self._normalize else truths

    def _add_layers(self, snr_db: float) -> None:
        downlink = ExpectedDownlink(snr_db, len(self._known), path_loss=not self._normalize)
        spare = [
            (-float(np.vdot(layers[layer], layers[layer]).real), layer, ue)
            for ue, layers in enumerate(self._layers)
            for layer in range(self.ranks[ue], self._known[ue].useful_layers(downlink))
        ]
        room = self._known[0].shape[2] - sum(self.ranks)
        best = self.predict(snr_db).sum() if spare else 0
        for _, _, ue in sorted(spare)[: max(room, 0)]:
            kept, self._beams = self._beams, {}
            self.ranks[ue] += 1
            rate = self.predict(snr_db).sum()
            if rate <= best:
                self.ranks[ue] -= 1
                self._beams = kept
                return
            best = rate


def describe_rates(ues: Sequence[str], snr_db: Sequence[float], rates: Mapping[str, Real]) -> list[Json]:
    """For each SNR, the sum and each UE's part of every kind of rate [SNR, UE] in `rates`.

    A UE's `sinr_db` is that of one flat layer with the same Shannon rate. With `perfect` come the `share` of
    it that was achieved, which is None where that would mislead, and the `cautions` that say why.
    """
    values = {name: se.tolist() for name, se in rates.items()}
    sinrs = {
        name: (10 * np.log10(np.maximum(np.exp2(np.minimum(se, 1000)) - 1, FLOOR))).tolist()
        for name, se in rates.items()
        if name != "single_user"
    }
    points: list[Json] = [
        {
            "snr_db": snr,
            **{name: sum(se[row]) for name, se in values.items()},
            "ues": [
                {
                    "ue": ue,
                    **{name: se[row][column] for name, se in values.items()},
                    "sinr_db": {name: each[row][column] for name, each in sinrs.items()},
                }
                for column, ue in enumerate(ues)
            ],
        }
        for row, snr in enumerate(snr_db)
    ]
    return [point | judge_share(point) for point in points] if "perfect" in rates else points


def _scaled(rows: Complex, known: Decoded, normalize: bool) -> Complex:
    return rows * (1 / (known.gain or 1)) if normalize else rows
