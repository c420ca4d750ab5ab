"""The enhanced Type II codebook as a codec."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field

from common.codecs.base import Learned, Spec, require_setting
from common.codecs.nr import pmi
from common.codecs.nr.etype2 import packing
from common.codecs.nr.etype2.codebook import COMBINATIONS, Codebook, precoder
from common.codecs.nr.etype2.search import choose_layers
from common.codecs.options import FeedbackRate, TrainSettings
from common.codecs.points import Entry, Skipped, Trials, points_by_option
from common.codecs.shared.panel import PanelOptions, parse_ports
from common.core.errors import SettingsError
from common.core.messages import setting
from common.core.types import Complex, Progress, Real
from common.mimo.metrics import SUBBAND_ROWS


def pmi_bits(combination: int, ports: str, subcarriers: int, rank: int = 1, subband_rows: int = SUBBAND_ROWS) -> int:
    """The largest payload, with the indicator of K, for `ports` such as "16x1"."""
    return _most_bits(Codebook(combination, *parse_ports(ports), pmi.subband_count(subcarriers, subband_rows), rank))


class EType2Options(PanelOptions):
    """The panel, and the standard's paramCombination-r16."""

    combination: int = Field(4, ge=1, le=8, description="the parameter combination, 1 to 8")


class EType2Codec(pmi.PmiCodec):
    """Each layer is a sum of a few beams and delay taps, with an amplitude and a phase for the strongest pairs."""

    summary = "the Rel-16 enhanced Type II codebook of 5G"
    Options = EType2Options
    searched = ("combination",)

    def train(self, data: Complex, validation: Complex, options: TrainSettings, progress: Progress) -> Learned:
        own, (subcarriers, tx) = options.own(EType2Options), data.shape[-2:]
        n1, n2 = pmi.cross_polarized_panel("etype2", own.ports, tx, least=4)
        book = Codebook(own.combination, n1, n2, pmi.subband_count(subcarriers, options.subband_rows))
        settings = {"combination": book.combination, "n1": n1, "n2": n2}
        details = {
            "beams": book.beams,
            "subbands": book.subbands,
            "taps": book.taps,
            "max_coefficients": book.max_coefficients,
            "max_payload_bits": _most_bits(book),
        }
        spec = Spec("etype2", subcarriers, tx, "precoder", settings, options.subband_rows)
        return Learned(spec, {}, {}, details, _notes(book, spec))

    def pmi_format(self, spec: Spec, n1: int, n2: int) -> pmi.PmiFormat:
        combination = require_setting(spec, "combination", 1, len(COMBINATIONS))
        return _Format(Codebook(combination, n1, n2, pmi.subband_count(spec.subcarriers, spec.subband_rows)))

    def resolve_rate(self, rate: FeedbackRate) -> FeedbackRate:
        if rate.bits is not None or rate.budget is not None:
            raise SettingsError(
                f"etype2 takes no bits or budget: its size is set by {setting('combination')} when it is trained"
            )
        return rate

    def operating_points(self, trials: Trials, budgets: Sequence[int]) -> Iterator[Entry | Skipped]:
        return points_by_option(trials, "combination", list(COMBINATIONS))


@dataclass(frozen=True)
class _Format(pmi.PmiFormat):
    book: Codebook

    def write(self, wanted: Complex, gains: Real) -> bytes:
        book = replace(self.book, rank=len(wanted))
        return packing.pack(book, *choose_layers(book, wanted))

    def read(self, payload: bytes, rank: int) -> tuple[Complex, int]:
        book = replace(self.book, rank=rank)
        bits = packing.announced_bits(book, payload)
        layers = packing.unpack_layers(book, pmi.without_spare_byte(payload, bits))
        return np.array([precoder(book, layer) for layer in layers]), bits


def _most_bits(book: Codebook) -> int:
    return packing.packed_bits(book, min(book.total_coefficients, book.rank * 2 * book.beams * book.taps))


def _notes(book: Codebook, spec: Spec) -> list[str]:
    """A note for each way in which the configuration goes beyond what a Rel-16 network may ask for."""
    band = pmi.subband_notes(spec.subcarriers, spec.subband_rows)
    if book.windowed and 2 * spec.subband_rows in pmi.subband_sizes(spec.subcarriers):
        band = [
            f"Rel-16 does not allow subbands of {spec.subband_rows} in {spec.subcarriers} resource blocks; they are "
            f"coded as halves of subbands of {2 * spec.subband_rows} (R = 2), which it does allow."
        ]
    cases = {"fewer than 32 ports": book.columns < 16, "more than 19 subbands": book.windowed}
    six_beams = [
        f"combination {book.combination} with {case}" for case, met in cases.items() if met and book.beams == 6
    ]
    return [*pmi.panel_notes(book.n1, book.n2), *band, *map(pmi.beyond_the_standard, six_beams)]
