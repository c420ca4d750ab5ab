"""One pass over the values of a file: what is zero, what is not finite, and how strong the rest is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from common.core.errors import DataError
from common.core.types import Integers, Progress, Step
from common.files.csi.corrections import CorrectedSnapshots
from common.files.csi.storage import QUIET_BYTES, StoredArray, tiles
from common.files.csi.variables import Variable, components
from common.mimo.metrics import rms

_CHUNK_VALUES = 2**18
_NOT_FINITE_REMEDY = "remove those snapshots, or set missing values to 0"


@dataclass(frozen=True)
class Survey:
    """What one pass over a file's values found."""

    zero_snapshots: Integers
    null_subcarriers: list[int]
    null_tx: list[int]
    mean_gain: float
    """The mean, over the snapshots that are not zero, of the root mean element power."""
    mean_first_subcarrier: complex
    has_phase: bool


def survey(stored: CorrectedSnapshots, variable: Variable, progress: Progress) -> Survey:
    """Read every snapshot once, a few at a time. NaN or infinity is refused, with its count."""
    count, shape = len(stored), stored.shape[1:]
    step = max(1, _CHUNK_VALUES // math.prod(shape))
    zeros = [np.empty(0, np.int64)]
    used = np.zeros(shape, bool)
    gain_share, first_subcarrier = 0.0, 0j
    has_phase = False
    bad_values = bad_snapshots = first_bad = 0
    for start in range(0, count, step):
        stop = min(start + step, count)
        chunk = stored.read(np.arange(start, stop))
        with np.errstate(all="ignore"):
            gains = rms(chunk)
            if not np.isfinite(gains).all():
                bad = (~np.isfinite(np.abs(chunk))).sum(axis=(1, 2, 3))
                first_bad = first_bad if bad_values else start + int(np.argmax(bad > 0))
                bad_values += int(bad.sum())
                bad_snapshots += int(np.count_nonzero(bad))
            gain_share += float(np.sum(gains / count))
            first_subcarrier += complex(chunk[:, :, 0].sum()) / (count * shape[0] * shape[2])
        has_phase = has_phase or bool(chunk.imag.any())
        nonzero = chunk != 0
        used |= nonzero.any(axis=0)
        zeros.append(start + np.flatnonzero(~nonzero.any(axis=(1, 2, 3))))
        if count * chunk[0].nbytes > QUIET_BYTES:
            progress(Step("checking snapshots", stop, count))
    if bad_values:
        raise DataError(
            f"{variable} has NaN or infinity in {bad_snapshots:,} of {count:,} snapshots, "
            f"first in snapshot {first_bad} (counting from 0): {_NOT_FINITE_REMEDY}"
        )
    zero_snapshots = np.concatenate(zeros)
    usable = count - len(zero_snapshots)
    return Survey(
        zero_snapshots,
        stored.subcarriers[~used.any(axis=(0, 2))].tolist(),
        np.flatnonzero(~used.any(axis=(0, 1))).tolist(),
        gain_share * (count / max(usable, 1)),
        first_subcarrier,
        has_phase,
    )


def check_finite(variable: Variable, parts: Sequence[StoredArray]) -> None:
    """For an array whose axes are not known, so that it has no snapshots to count."""
    for part in parts:
        for box in tiles(part, part.order):
            if not all(np.isfinite(values).all() for values in components(part.read(box))):
                raise DataError(f"{variable} has NaN or infinity among its values: {_NOT_FINITE_REMEDY}")
