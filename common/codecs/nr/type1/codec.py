"""The Type I codebook as a codec."""

from collections.abc import Iterator

from common.codecs.base import Learned, Spec
from common.codecs.bits import own_bytes
from common.codecs.nr import pmi
from common.codecs.nr.type1.codebook import Codebook, pack, precoder, unpack
from common.codecs.nr.type1.search import choose_by_rate, choose_pmi
from common.codecs.options import FeedbackRate, TrainSettings
from common.codecs.shared.panel import PanelOptions
from common.core.errors import SettingsError
from common.core.types import Complex, Progress, Real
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
        book = self._book(len(wanted))
        return pack(book, choose_pmi(book, wanted, gains))

    def describe(self, channels: Complex, rank: int, subband_rows: int) -> Iterator[tuple[bytes, Complex, int]]:
        if rank == 1:
            return super().describe(channels, rank, subband_rows)
        book = self._book(rank)
        chosen = (choose_by_rate(book, channel, subband_rows) for channel in channels)
        return ((pack(book, each), precoder(book, each), book.bits) for each in chosen)

    def read(self, payload: bytes, rank: int) -> tuple[Complex, int]:
        book = self._book(rank)
        return precoder(book, unpack(book, own_bytes(payload, book.bits))), book.bits

    def _book(self, rank: int) -> Codebook:
        if rank not in self._books:
            raise SettingsError(f"rank {rank} needs as many BS antennas, but the model has {len(self._books)}")
        return self._books[rank]
