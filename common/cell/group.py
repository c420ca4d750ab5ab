"""Zero-forcing to a group of UEs, for which a Shannon rate is asked. Every choice rests on decoded reports alone."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from common.cell.link_adaptation import expected_sinr, leakage
from common.cell.precoders import precode
from common.cell.schedulers.semi_orthogonal import select_layers
from common.core.types import Complex, Real
from common.feedback.decoded import Decoded
from common.feedback.parts import PrecoderFunction
from common.mimo.precoding import Snrs, layer_precoders, spectral_efficiency
from common.mimo.rank_choice import ExpectedDownlink


class Candidate(NamedTuple):
    """All that the scheduler needs of a decoded report, for a BS that keeps that of thousands of UEs."""

    layers: Complex
    """[layer, subcarrier, tx]: those that the UE competes with."""
    gain: float

    @classmethod
    def of(cls, known: "Decoded | Candidate") -> "Candidate":
        return known if isinstance(known, Candidate) else cls(known.layers[: known.ranks[0]], known.gain)


def choose_group(
    known: Sequence[Decoded | Candidate],
    average_se: Sequence[float],
    *,
    size: int,
    snr_db: float,
    normalize: bool = False,
) -> list[int]:
    """The positions of up to `size` UEs to serve: see `select_layers`.

    A UE whose rank the BS may choose competes with its first layer. With `normalize`, all UEs count as equally strong.
    """
    gains = [each.gain for each in known] if normalize else None
    return select_layers(
        [each.layers for each in map(Candidate.of, known)], average_se, size=size, snr_db=snr_db, gains=gains
    )


class Group:
    """Zero-forcing to the UEs of which the BS has `known`.

    A UE is served with the rank of its report. Where that is `auto` and the BS knows the whole channel, it starts with
    one layer each, and adds the strongest further layer for as long as that raises the sum rate that it predicts at
    `rank_snr_db`, up to the layers that the reports' errors leave useful. With `normalize`, every UE is scaled to unit
    mean element gain, which takes path loss out.

    A user's `precoder` takes the place of zero-forcing, with each subcarrier as a subband.
    """

    def __init__(
        self,
        known: Sequence[Decoded],
        *,
        rank_snr_db: float = 0,
        regularized: bool = False,
        normalize: bool = False,
        precoder: PrecoderFunction | None = None,
    ) -> None:
        self.known, self.snr_db, self.normalize = known, rank_snr_db, normalize
        self._regularized, self._precoder = regularized, precoder
        self._beams: dict[float | None, Complex] = {}
        self._layers = [_scaled(each.layers, each, normalize) for each in known]
        self.ranks = [each.ranks[0] for each in known]
        self._alike = math.gcd(*(each.alike_subcarriers for each in known))
        self._add_layers(rank_snr_db)

    def precode(self, layers: Complex, snr_db: Snrs) -> list[Complex]:
        """The group's kind of precoder [subcarrier, tx, layer] for any `layers` [layer, subcarrier, tx], by SNR."""
        if self._precoder is None:
            return layer_precoders(layers, snr_db, regularized=self._regularized)
        return [precode(self._precoder, layers * 10 ** (snr / 20)) for snr in np.atleast_1d(snr_db).tolist()]

    def beams(self, snr_db: Snrs) -> list[Complex]:
        """The precoder [subcarrier, tx, layer] for each SNR."""
        keys = [snr if self._regularized or self._precoder else None for snr in np.atleast_1d(snr_db).tolist()]
        for key in keys:
            if key not in self._beams:
                stacked = np.concatenate([rows[:rank] for rows, rank in zip(self._layers, self.ranks, strict=True)])
                [beams] = self.precode(stacked[:, :: self._alike], key or 0)
                self._beams[key] = beams.repeat(self._alike, axis=0)[: stacked.shape[1]] if self._alike > 1 else beams
        return [self._beams[key] for key in keys]

    def predict(self, snr_db: Snrs) -> Real:
        """The bit/s/Hz [SNR, UE] that the BS believes in: those of a world in which the reports were exact."""
        believed = [_scaled(each.channel, each, self.normalize) for each in self.known]
        return spectral_efficiency(believed, self.beams(snr_db), snr_db, self.ranks)

    def expected_sinr(self, cqi_shifts_db: Sequence[float] | None = None) -> list[Real]:
        """Each UE's SINR [layer, subcarrier] at `rank_snr_db`, from its CQI: see `link_adaptation.expected_sinr`.

        A UE's entry of `cqi_shifts_db` is by how much that SNR lies above the one for which it measured its CQI.
        """
        [beams], (_, subcarriers, tx) = self.beams(self.snr_db), self.known[0].shape
        rated = []
        for known, rows, rank, shift_db in zip(
            self.known, self._layers, self.ranks, cqi_shifts_db or [0] * len(self.known), strict=True
        ):
            wanted = np.linalg.norm(known.cqi_layers[:rank], axis=-1)[:, np.arange(subcarriers) // known.subband_rows]
            lengths = np.linalg.norm(rows[:rank], axis=-1)
            rated.append(rows[:rank] * (10 ** (shift_db / 20) * wanted / np.where(lengths > 0, lengths, 1))[..., None])
        return expected_sinr(rated, beams, [leakage(known.usual_sgcs, tx) for known in self.known])

    def _add_layers(self, snr_db: float) -> None:
        downlink = ExpectedDownlink(snr_db, len(self.known), path_loss=not self.normalize)
        spare = [
            (-float(np.vdot(layers[layer], layers[layer]).real), layer, ue)
            for ue, layers in enumerate(self._layers)
            for layer in range(self.ranks[ue], self.known[ue].useful_layers(downlink))
        ]
        room = self.known[0].shape[2] - sum(self.ranks)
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


def _scaled(rows: Complex, known: Decoded, normalize: bool) -> Complex:
    return rows * (1 / (known.gain or 1)) if normalize else rows
