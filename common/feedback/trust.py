"""How far the BS trusts a report: the one rule, which follows its model, its rank and its size."""

import math

import numpy as np

from common.codecs.options import Objective
from common.core.types import Json

UNKNOWN_SIMILARITY = 0.75
"""For a model of which nothing was ever measured."""
_FALL = 0.7
"""Between 64 and 256 bits, the error of our codecs on urban channels falls with about this power of the bits."""
_AIMED_SHARE = 0.7
_LEAST_ERROR, _MOST_ERROR = 1e-6, 0.99


def usual_similarity(training: Json, rank: int, bits: float, objective: Objective = "sgcs") -> float:
    """s: the `subspace_similarity` to the true directions that reports of `rank` and `bits` usually have.

    A model's `training` holds measured points [rank, bits, s] under `similarity`. Those of the nearest rank are
    interpolated, as log(1 - s) over the logarithm of the bits a layer. Beyond them,

        1 - s ∝ (bits / rank)^-0.7

    A model without such points has one in its validation. Reports with the `objective` throughput miss the true
    directions on purpose, and leak less than the plain ones: their 1 - s counts as 0.7 of those'.
    """
    if not (points := _measured(training)):
        return UNKNOWN_SIMILARITY
    nearest = min((point[0] for point in points), key=lambda measured: abs(measured - rank))
    curve = sorted((size / layers, max(1 - s, _LEAST_ERROR)) for layers, size, s in points if layers == nearest)
    sizes, errors = np.log(curve).T
    size = math.log(max(bits, 1) / rank)
    beyond = size - min(max(size, sizes[0]), sizes[-1])
    error = min(math.exp(np.interp(size, sizes, errors) - _FALL * beyond), _MOST_ERROR)
    return 1 - error * (_AIMED_SHARE if objective == "throughput" else 1)


def _measured(training: Json) -> list[tuple[int, float, float]]:
    """The record comes from a file, so only what has the right form counts."""
    match training:
        case {"similarity": [_, *_] as listed}:
            pass
        case {"validation": {"sgcs": sgcs, "payload_bits": bits}}:
            listed = [[1, bits, sgcs]]
        case _:
            listed = []
    points: list[tuple[int, float, float]] = []
    for point in listed:
        match point:
            case [int(rank), int(bits) | float(bits), float(s)] if rank > 0 and bits > 0 and 0 <= s <= 1:
                points.append((rank, bits, s))
    return points
