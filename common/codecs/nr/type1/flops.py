"""Real operations for one report: those of our search at the UE, and of the precoders at the BS."""

import math

from common.codecs.nr.type1 import scheme_b, scheme_b_search, search
from common.codecs.shared.flops import complex_product
from common.codecs.shared.panel import oversampling
from common.core.lanes import LANES
from common.core.types import Shape


def type1_flops(n1: int, n2: int, subbands: int, shape: Shape, rank: int, *, free_beams: bool) -> tuple[int, int]:
    """The UE finds the power of every beam from the ports' covariance.

    At rank 1 it then scores about as many beams as overlap the strongest. Above that, it compares a shortlist by the
    rate on one row of each subband.
    """
    rx, _, tx = shape
    covariance, precoders = complex_product(n1 * n2, tx, subbands), complex_product(rank, subbands, tx)
    if rank == 1:
        return covariance + complex_product(math.prod(oversampling(n1, n2)), tx, subbands), precoders
    if free_beams:
        responses = LANES * scheme_b_search._BEAMS_TRIED
        rates = responses * len(scheme_b.CO_PHASES) * scheme_b_search._ROUNDS * rank
    else:
        responses = rates = 2 * search._SHORTLIST
    one_rate = complex_product(rank, rx, rank) + complex_product(rank, rank, rank)
    return rx * covariance + subbands * (complex_product(responses, rx, tx) + rates * one_rate), precoders
