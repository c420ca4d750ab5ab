"""Real operations for one report: those of our search at the UE, and of the precoders at the BS."""

from common.codecs.nr.etype2 import search
from common.codecs.nr.etype2.codebook import Codebook
from common.codecs.shared.flops import complex_product, fft


def etype2_flops(book: Codebook) -> tuple[int, int]:
    """The UE projects on all beams, and fits several starts by a DFT and its inverse. The BS forms W1 W2 Wfᴴ."""
    rows, subbands = 2 * book.beams, book.subbands
    projection = complex_product(book.rotations * book.columns, book.columns, 2 * book.rank * subbands)
    first, (second, kept) = 1 + min(search._ALIGNMENTS_TRIED, rows), search._STARTS_KEPT
    fits = min(search._ROTATIONS_TRIED, book.rotations) * (first + second + kept * (search._GAIN_ROUNDS + 1))
    one_fit = 2 * fft(rows * subbands, subbands) + 2 * complex_product(rows, subbands)
    one_layer = complex_product(rows, book.taps, subbands) + complex_product(book.columns, rows, subbands)
    return projection + book.rank * fits * one_fit, book.rank * one_layer
