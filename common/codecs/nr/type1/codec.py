"""The Type I codebooks as codecs: Rel-15's, and Rel-19's modes A and B for large arrays."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, ClassVar, NamedTuple

from common.codecs.base import Arrays, Learned, Role, Spec
from common.codecs.bits import own_bytes
from common.codecs.nr import pmi
from common.codecs.nr.type1 import codebook, scheme_b, scheme_b_search, search
from common.codecs.nr.type1.flops import type1_flops
from common.codecs.options import FeedbackRate, TrainSettings
from common.codecs.shared.panel import PanelOptions
from common.core.errors import SettingsError
from common.core.types import Complex, Progress, Real, Shape
from common.mimo.eigen import strongest_layers
from common.mimo.layers import MAX_RANK


class _Scheme(NamedTuple):
    """A codebook of (N1, N2, subbands, rank), and the functions that take it first."""

    book: Callable[[int, int, int, int], Any]
    best_by_sgcs: Callable[[Any, Complex], Sequence[Any]] = search.best_by_sgcs
    best_by_rate: Callable[[Any, Complex, int], Sequence[Any]] = search.best_by_rate
    precoders: Callable[[Any, Sequence[Any]], Complex] = codebook.precoders
    pack: Callable[[Any, Any], bytes] = codebook.pack
    unpack: Callable[[Any, bytes], Any] = codebook.unpack


class Type1Codec(pmi.PmiCodec):
    """Each layer is one DFT beam for the whole band, with a phase between the polarizations in each subband."""

    summary = "the Type I single-panel codebook of 5G"
    Options = PanelOptions
    _name: ClassVar[str] = "type1"
    _scheme: ClassVar[_Scheme] = _Scheme(codebook.Codebook)

    def train(self, data: Complex, validation: Complex, options: TrainSettings, progress: Progress) -> Learned:
        subcarriers, tx = data.shape[-2:]
        n1, n2 = pmi.cross_polarized_panel(self._name, options.own(PanelOptions).ports, tx, least=2)
        book = self._scheme.book(n1, n2, pmi.subband_count(subcarriers, options.subband_rows), 1)
        spec = Spec(self._name, subcarriers, tx, "precoder", {"n1": n1, "n2": n2}, options.subband_rows)
        # One subband is a wideband report, which the standard has for any band.
        band = pmi.subband_notes(subcarriers, options.subband_rows) if book.subbands > 1 else []
        notes = [*self._panel_notes(n1, n2), *band]
        return Learned(spec, {}, {}, {"subbands": book.subbands, "max_payload_bits": book.bits}, notes)

    def pmi_format(self, spec: Spec, n1: int, n2: int) -> pmi.PmiFormat:
        return _Format(self._scheme, n1, n2, pmi.subband_count(spec.subcarriers, spec.subband_rows))

    def resolve_rate(self, rate: FeedbackRate) -> FeedbackRate:
        if rate.bits is not None or rate.budget is not None:
            raise SettingsError(f"{self._name} takes no bits or budget: its ports, subbands and rank set its size")
        return rate

    def flops(self, role: Role, spec: Spec, arrays: Arrays, shape: Shape, rate: FeedbackRate) -> int:
        sizes = spec.settings["n1"], spec.settings["n2"], pmi.subband_count(spec.subcarriers, spec.subband_rows)
        return type1_flops(*sizes, shape, rate.layers, free_beams=isinstance(self, Type1BCodec))[role == "decoder"]

    def _panel_notes(self, n1: int, n2: int) -> list[str]:
        if (n1, n2) in pmi.REL_19_PANELS:
            return [pmi.beyond_the_standard(f"type1 on {n1}x{n2} ports, for which it has type1-a and type1-b")]
        return pmi.panel_notes(n1, n2)


class Type1ACodec(Type1Codec):
    """Rel-19's mode A: as Type I, but a beam spans all columns at every rank."""

    summary = "Rel-19's Type I for 48 to 128 ports, with neighbouring beams"
    _name = "type1-a"
    _scheme = _Scheme(partial(codebook.Codebook, refined=True))

    def _panel_notes(self, n1: int, n2: int) -> list[str]:
        return [] if (n1, n2) in pmi.REL_19_PANELS else [pmi.beyond_the_standard(f"{self._name} on {n1}x{n2} ports")]


class Type1BCodec(Type1ACodec):
    """Rel-19's mode B: each layer chooses its own beam and co-phases."""

    summary = "Rel-19's Type I for 48 to 128 ports, with a free beam for each layer"
    _name = "type1-b"
    _scheme = _Scheme(
        scheme_b.Codebook,
        scheme_b_search.best_by_sgcs,
        scheme_b_search.best_by_rate,
        scheme_b.precoders,
        scheme_b.pack,
        scheme_b.unpack,
    )


class _Format(pmi.PmiFormat):
    def __init__(self, scheme: _Scheme, n1: int, n2: int, subbands: int) -> None:
        ranks = range(1, min(MAX_RANK, 2 * n1 * n2) + 1)
        self._scheme, self._books = scheme, {rank: scheme.book(n1, n2, subbands, rank) for rank in ranks}

    def write(self, wanted: Complex, gains: Real) -> bytes:
        channel = wanted.conj() * gains[..., None]
        return next(self.describe(channel[None], len(wanted), 1))[0]

    def describe(self, channels: Complex, rank: int, subband_rows: int) -> Iterator[tuple[bytes, Complex, int]]:
        scheme, book = self._scheme, self._book(rank)
        if rank == 1:
            pmis = scheme.best_by_sgcs(book, strongest_layers(channels, 1, subband_rows)[0][:, 0].conj())
        else:
            pmis = scheme.best_by_rate(book, channels, subband_rows)
        chosen = zip(pmis, scheme.precoders(book, pmis), strict=True)
        return ((scheme.pack(book, each), rows, book.bits) for each, rows in chosen)

    def read(self, payload: bytes, rank: int) -> tuple[Complex, int]:
        return self.read_many([payload], rank)[0]

    def read_many(self, payloads: Sequence[bytes], rank: int) -> list[tuple[Complex, int]]:
        scheme, book = self._scheme, self._book(rank)
        pmis = [scheme.unpack(book, own_bytes(payload, book.bits)) for payload in payloads]
        return [(rows, book.bits) for rows in scheme.precoders(book, pmis)]

    def _book(self, rank: int) -> Any:
        if rank not in self._books:
            raise SettingsError(f"rank {rank} needs as many BS antennas, but the model has {len(self._books)}")
        return self._books[rank]
