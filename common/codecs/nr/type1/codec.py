"""The Type I codebook as a codec."""

from collections.abc import Iterator, Sequence

from common.codecs.base import Learned, Spec
from common.codecs.bits import own_bytes
from common.codecs.nr import pmi
from common.codecs.nr.type1.codebook import Codebook, pack, precoders, unpack
from common.codecs.nr.type1.search import best_by_rate, best_by_sgcs
from common.codecs.options import FeedbackRate, TrainSettings
from common.codecs.shared.panel import PanelOptions
from common.core.errors import SettingsError
from common.core.types import Complex, Progress, Real
from common.mimo.eigen import strongest_layers
from common.mimo.layers import MAX_RANK


class Type1Codec(pmi.PmiCodec):
    """Each layer is one DFT beam for the whole band, with a phase between the polarizations in each subband."""

    summary = "the Type I single-panel codebook of 5G"
    Options = PanelOptions

    def train(self, data: Complex, validation: Complex, options: TrainSettings, progress: Progress) -> Learned:
        subcarriers, tx = data.shape[-2:]
        n1, n2 = pmi.cross_polarized_panel("type1", options.own(PanelOptions).ports, tx, least=2)
        book = Codebook(n1, n2, pmi.subband_count(subcarriers, options.subband_rows))
        spec = Spec("type1", subcarriers, tx, "precoder", {"n1": n1, "n2": n2}, options.subband_rows)
        # One subband is a wideband report, which the standard has for any band.
        band = pmi.subband_notes(subcarriers, options.subband_rows) if book.subbands > 1 else []
        notes = [*pmi.panel_notes(n1, n2), *band]
        return Learned(spec, {}, {}, {"subbands": book.subbands, "max_payload_bits": book.bits}, notes)

    def pmi_format(self, spec: Spec, n1: int, n2: int) -> pmi.PmiFormat:
        return _Format(n1, n2, pmi.subband_count(spec.subcarriers, spec.subband_rows))

    def resolve_rate(self, rate: FeedbackRate) -> FeedbackRate:
        if rate.bits is not None or rate.budget is not None:
            raise SettingsError("type1 takes no bits or budget: its ports, subbands and rank set its size")
        return rate


class _Format(pmi.PmiFormat):
    def __init__(self, n1: int, n2: int, subbands: int) -> None:
        self._books = {rank: Codebook(n1, n2, subbands, rank) for rank in range(1, min(MAX_RANK, 2 * n1 * n2) + 1)}

    def write(self, wanted: Complex, gains: Real) -> bytes:
        channel = wanted.conj() * gains[..., None]
        return next(self.describe(channel[None], len(wanted), 1))[0]

    def describe(self, channels: Complex, rank: int, subband_rows: int) -> Iterator[tuple[bytes, Complex, int]]:
        book = self._book(rank)
        if rank == 1:
            pmis = best_by_sgcs(book, strongest_layers(channels, 1, subband_rows)[0][:, 0].conj())
        else:
            pmis = best_by_rate(book, channels, subband_rows)
        return ((pack(book, each), rows, book.bits) for each, rows in zip(pmis, precoders(book, pmis), strict=True))

    def read(self, payload: bytes, rank: int) -> tuple[Complex, int]:
        return self.read_many([payload], rank)[0]

    def read_many(self, payloads: Sequence[bytes], rank: int) -> list[tuple[Complex, int]]:
        book = self._book(rank)
        pmis = [unpack(book, own_bytes(payload, book.bits)) for payload in payloads]
        return [(rows, book.bits) for rows in precoders(book, pmis)]

    def _book(self, rank: int) -> Codebook:
        if rank not in self._books:
            raise SettingsError(f"rank {rank} needs as many BS antennas, but the model has {len(self._books)}")
        return self._books[rank]
