"""The enhanced Type II codebook as a codec."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import cast

from pydantic import Field

from common.codecs.base import Arrays, Learned, Role, Spec, require_setting
from common.codecs.nr import pmi
from common.codecs.nr.etype2 import packing
from common.codecs.nr.etype2.codebook import COMBINATIONS, Codebook, Indices, precoders
from common.codecs.nr.etype2.flops import etype2_flops
from common.codecs.nr.etype2.search import best_pmis
from common.codecs.options import FeedbackRate, TrainSettings
from common.codecs.points import Entry, Skipped, Trials, points_by_option
from common.codecs.shared.panel import PanelOptions, parse_ports
from common.core.errors import SettingsError
from common.core.messages import setting
from common.core.types import Complex, Progress, Real, Shape
from common.mimo.eigen import strongest_layers
from common.mimo.metrics import SUBBAND_ROWS


def pmi_bits(combination: int, ports: str, subcarriers: int, rank: int = 1, subband_rows: int = SUBBAND_ROWS) -> int:
    """The largest payload, with the indicator of K, for `ports` such as "16x1"."""
    subbands, split = pmi.subband_count(subcarriers, subband_rows), _legal_split(subcarriers, subband_rows)
    return _most_bits(Codebook(combination, *parse_ports(ports), subbands, rank, split))


class EType2Options(PanelOptions):
    """The panel, and the standard's paramCombination-r16 and numberOfPMI-SubbandsPerCQI-Subband."""

    combination: int = Field(4, ge=1, le=8, description="the parameter combination, 1 to 8")
    pmi_subbands: int | None = Field(
        None, ge=1, le=2, description="R, the PMI subbands in a CQI subband (default: what makes the subbands legal)"
    )
    fewer_coefficients: bool = Field(
        False, description="meet a budget with fewer coefficients where that can be done, and not by omitting groups"
    )


class EType2Codec(pmi.PmiCodec):
    """Each layer is a sum of a few beams and delay taps, with an amplitude and a phase for the strongest pairs."""

    summary = "the Rel-16 enhanced Type II codebook of 5G"
    Options = EType2Options
    searched = ("combination",)
    rank_one_padding = 1  # K has room for 2 K0 if a higher rank is allowed: TS 38.212 Table 6.3.2.1.2-8
    budget_only_shortens = True

    def train(self, data: Complex, validation: Complex, options: TrainSettings, progress: Progress) -> Learned:
        own, (subcarriers, tx) = options.own(EType2Options), data.shape[-2:]
        n1, n2 = pmi.cross_polarized_panel("etype2", own.ports, tx, least=4)
        book = Codebook(own.combination, n1, n2, pmi.subband_count(subcarriers, options.subband_rows))
        settings = {"combination": book.combination, "n1": n1, "n2": n2}
        asked = own.pmi_subbands or _legal_split(subcarriers, options.subband_rows)
        if asked and asked != book.split:
            book, settings["pmi_subbands"] = replace(book, pmi_subbands=asked), asked
        if own.fewer_coefficients:
            settings["fewer_coefficients"] = 1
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
        split = require_setting(spec, "pmi_subbands", 1, 2) if "pmi_subbands" in spec.settings else None
        subbands = pmi.subband_count(spec.subcarriers, spec.subband_rows)
        book = Codebook(combination, n1, n2, subbands, pmi_subbands=split)
        return _Format(book, bool(spec.settings.get("fewer_coefficients")))

    def half_version(self, spec: Spec) -> int:
        return 3 if "pmi_subbands" in spec.settings else 1

    def resolve_rate(self, rate: FeedbackRate) -> FeedbackRate:
        if rate.bits is not None:
            raise SettingsError(
                f"etype2 takes no bits a value: its size is set by {setting('combination')} when it is trained, "
                f"and {setting('budget')} can shorten it"
            )
        return rate

    def flops(self, role: Role, spec: Spec, arrays: Arrays, shape: Shape, rate: FeedbackRate) -> int:
        book = cast(_Format, self._stored_format(spec)).book
        return etype2_flops(_at_rank(book, rate.layers))[role == "decoder"]

    def operating_points(self, trials: Trials, budgets: Sequence[int]) -> Iterator[Entry | Skipped]:
        return points_by_option(trials, "combination", list(COMBINATIONS))


@dataclass(frozen=True)
class _Format(pmi.PmiFormat):
    book: Codebook
    fewer_coefficients: bool = False
    budget: int | None = None

    def within(self, budget: int) -> "_Format":
        return _Format(self.book, self.fewer_coefficients, budget)

    def part_one_bits(self, rank: int) -> int:
        return packing.group_bits(_at_rank(self.book, rank), rank)[0]

    def write(self, wanted: Complex, gains: Real) -> bytes:
        book = _at_rank(self.book, len(wanted), self.budget)
        return packing.write_pmi(book, self._search(book, wanted[None])[0], self.budget)[0]

    def describe(self, channels: Complex, rank: int, subband_rows: int) -> Iterator[tuple[bytes, Complex, int]]:
        book = _at_rank(self.book, rank, self.budget)
        pmis = self._search(book, strongest_layers(channels, rank, subband_rows)[0].conj())
        payloads, bits = zip(*(packing.write_pmi(book, each, self.budget) for each in pmis), strict=True)
        if self.budget:  # the CQI is for what arrives
            pmis = [packing.read_pmi(book, payload, self.budget)[0] for payload in payloads]
        return zip(payloads, precoders(book, pmis), bits, strict=True)

    def read(self, payload: bytes, rank: int) -> tuple[Complex, int]:
        return self.read_many([payload], rank)[0]

    def read_many(self, payloads: Sequence[bytes], rank: int) -> list[tuple[Complex, int]]:
        book = _at_rank(self.book, rank, self.budget)
        pmis, bits = zip(*[packing.read_pmi(book, payload, self.budget) for payload in payloads], strict=True)
        return list(zip(precoders(book, pmis), bits, strict=True))

    def _search(self, book: Codebook, wanted: Complex) -> list[Indices]:
        """The standard lets a UE report any number of coefficients up to the limit."""
        if not (self.budget and self.fewer_coefficients):
            return best_pmis(book, wanted)
        counts = range(book.rank, book.total_coefficients + 1)
        fitting = bisect_right(counts, self.budget, key=lambda count: packing.packed_bits(book, count))
        return best_pmis(book, wanted, counts[fitting - 1] if fitting else None)


@lru_cache(maxsize=256)
def _at_rank(book: Codebook, rank: int, budget: int | None = None) -> Codebook:
    """The codebook of that rank. A `budget` must have room for group 0, without which a report names no beam."""
    book = replace(book, rank=rank)
    if budget and budget < (least := sum(packing.group_bits(book, book.total_coefficients)[:2])):
        raise SettingsError(
            f"this etype2 model needs a {setting('budget')} of at least {least} bits at rank {rank} to name its beams; "
            f"got {budget}"
        )
    return book


def _legal_split(subcarriers: int, subband_rows: int) -> int | None:
    """The R with which PMI subbands of `subband_rows` make up legal CQI subbands, if there is one."""
    return next((split for split in (1, 2) if split * subband_rows in pmi.subband_sizes_in_rows(subcarriers)), None)


def _most_bits(book: Codebook) -> int:
    return packing.packed_bits(book, min(book.total_coefficients, book.rank * book.places))


def _notes(book: Codebook, spec: Spec) -> list[str]:
    """A note for each way in which the configuration goes beyond what a network may ask for."""
    rows, band = spec.subband_rows, pmi.subband_notes(spec.subcarriers, book.split * spec.subband_rows)
    if book.split == 2 and not band:
        band = [f"Subbands of {rows} rows are coded as halves of CQI subbands of {2 * rows} (R = 2)."]
    elif not _legal_split(spec.subcarriers, rows):
        band = pmi.subband_notes(spec.subcarriers, rows)
    cases = {"fewer than 32 ports": book.columns < 16, "R = 2": book.split == 2}
    six_beams = [
        f"combination {book.combination} with {case}" for case, met in cases.items() if met and book.beams == 6
    ]
    panel = [] if (book.n1, book.n2) in pmi.REL_19_PANELS else pmi.panel_notes(book.n1, book.n2)
    return [*panel, *band, *map(pmi.beyond_the_standard, six_beams)]
