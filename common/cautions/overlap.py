"""Whether snapshots that are to be scored were also learned from."""

import base64
import hashlib
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from common.cautions.giveaway import spread_indices
from common.core.types import Complex, Snapshots, chunks

_DIGEST_BYTES = 6
_SKETCH_DIGESTS = 256
_STEPS_A_SNAPSHOT, _FEWEST_STEPS = 2**21, 64
"""Values are rounded to so few steps that the rounding errors of a rescaled copy seldom move any to the next."""
_CHECKED_VALUES = 2**24
_CHECKED_SNAPSHOTS = 4096


def digest(snapshot: Complex) -> str:
    """A short hash of the values, which a copy has too, in either precision and nearly always at another scale.

    People train on normalized channels, and score a network on the same ones with their path loss.
    """
    values = _in_single_precision(snapshot)[:-1].astype(np.float64)
    steps = max(_STEPS_A_SNAPSHOT // len(values), _FEWEST_STEPS)
    return _hashed(np.rint(values * (steps / (np.abs(values).max() or 1))).astype("<i4"))


def exact_digest(snapshot: Complex) -> str:
    """A short hash that only a copy at the same scale has too. Models up to release 0.3 hold these."""
    return _hashed(_in_single_precision(snapshot))


def _in_single_precision(snapshot: Complex) -> NDArray[np.float32]:
    """The real and imaginary parts below 1, and last their common exponent."""
    # A power of two is split off, which is exact, and keeps very large and very small values in range.
    parts = np.ascontiguousarray(snapshot, np.complex128).view(np.float64)
    _, exponent = math.frexp(float(max(parts.max(), -parts.min())))
    content = np.full(parts.size + 1, exponent, "<f4")
    content[:-1] = (parts * 2.0**-exponent if abs(exponent) < 1000 else np.ldexp(parts, -exponent)).ravel()
    return content


def _hashed(content: NDArray[Any]) -> str:
    return base64.b64encode(hashlib.sha256(content.data).digest()[:_DIGEST_BYTES]).decode()


def sketch(digests: Iterable[str]) -> str:
    """The digests that sort first. They are a random sample of the snapshots, of one size for any training set."""
    return " ".join(sorted(set(digests))[:_SKETCH_DIGESTS])


def repeats_caution(learned: Sequence[str], validating: Sequence[str]) -> list[str]:
    """A sentence if validation repeats snapshots that were learned from. Both are lists of digests."""
    known = set(learned)
    count = sum(each in known for each in validating)
    sentence = (
        f"{count} of the {len(validating)} validation snapshots repeat ones that were learned from, so the validation "
        f"flatters the model: remove the repeats from the data"
    )
    return [sentence] if count else []


def overlaps(learned: object, data: Snapshots) -> bool:
    """Whether `data` [snapshot, rx, subcarrier, tx] holds a snapshot of the `sketch` that is `learned`.

    If m of the snapshots that are checked are among the n that were learned from, they all go unnoticed with the
    probability (1 - 256 / n)^m.
    """
    if not (learned and isinstance(learned, str)):
        return False
    known = set(learned.split())
    checked = spread_indices(len(data), min(_CHECKED_SNAPSHOTS, _CHECKED_VALUES // math.prod(data.shape[1:])))
    snapshots = (snapshot for part in chunks(data, checked) for snapshot in part)
    return any(digest(each) in known or exact_digest(each) in known for each in snapshots)
