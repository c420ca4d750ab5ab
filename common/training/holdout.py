"""Which snapshots a training learns from, and which it keeps back for validation."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from common.cautions import overlap
from common.codecs import TrainOptions, get_codec
from common.core.errors import DataError
from common.core.types import (
    Complex,
    Progress,
    Shape,
    Snapshots,
    Step,
    chunks,
    no_progress,
    series_length,
    track_length,
)
from common.mimo.metrics import unit_power

VALIDATION_SHARE = 0.1
MAX_VALIDATION = 400
MAX_TRAINING_VALUES = 2**26
"""Complex values that a codec learns from: 512 MB. Validation takes at most a quarter of that on top."""


class _Block(NamedTuple):
    """Snapshots at unit power, and the digest that each had in the data."""

    snapshots: Complex
    digests: list[str]


def snapshots_to_draw(options: TrainOptions, shape: Shape, *, on_demand: bool = False) -> int:
    """How many generated snapshots `train` can use, validation included.

    If they are drawn `on_demand`, only what the codec keeps of them has to fit in memory.
    """
    codec, probe = get_codec(options.codec), np.ones((1, *shape), np.complex64)
    values = (codec.condense(probe, options) if on_demand else probe).size
    wanted = min(codec.snapshots_wanted(options, shape), MAX_TRAINING_VALUES // values)
    return math.ceil(wanted / (1 - VALIDATION_SHARE)) + 1


def validation_start(snapshots: int) -> int:
    """Training learns from the snapshots before this one, and validates on the rest."""
    return snapshots - max(1, round(VALIDATION_SHARE * snapshots))


def validation_boundary(data: Snapshots) -> int:
    """`validation_start` for `data`. Several time series are kept whole, since a UE resembles its own past."""
    times = series_length(data) or len(data)
    return validation_start(len(data)) if len(data) < 2 * times else times * validation_start(len(data) // times)


def hold_out(
    data: Snapshots,
    wanted: int,
    seed: int,
    condense: Callable[[Complex], Complex] = np.asarray,
    progress: Progress = no_progress,
) -> tuple[_Block, _Block]:
    """Validation comes from the last block: in a time series a random split would leak through neighbours.

    Of the `wanted` snapshots to learn from, only what `condense` leaves is kept.
    """
    if len(data) < 2:
        raise DataError(f"too few samples: training needs snapshots to learn from and to validate on; got {len(data)}")
    rng = np.random.default_rng([seed, 2])
    boundary = validation_boundary(data)
    room = MAX_TRAINING_VALUES // math.prod(data.shape[1:])

    def take(start: int, stop: int, count: int, kept: Callable[[Complex], Complex]) -> _Block:
        shape = kept(np.ones((1, *data.shape[1:]), np.complex64)).shape[1:]
        chosen = start + np.sort(rng.permutation(stop - start)[: min(count, MAX_TRAINING_VALUES // math.prod(shape))])
        taken = _Block(np.empty((len(chosen), *shape), np.complex64), [])
        for part in chunks(data, chosen):
            if not (np.isfinite(part).all() and part.any(axis=(1, 2, 3)).all()):
                raise DataError("a training snapshot is all zero or holds NaN: leave it out")
            taken.snapshots[len(taken.digests) : len(taken.digests) + len(part)] = kept(unit_power(part))
            taken.digests.extend(map(overlap.digest, part))
            progress(Step("reading snapshots", len(taken.digests), len(chosen)))
        return taken

    return take(0, boundary, wanted, condense), take(boundary, len(data), min(MAX_VALIDATION, room // 4), np.asarray)


def time_series(data: Snapshots, tracks: Snapshots | None) -> Complex | None:
    """[track, time, rx, subcarrier, tx] with each track at unit power, and without what validates the model."""
    source = data if tracks is None else tracks
    times = track_length(source)
    if tracks is not None and not (times and times > 1):
        raise DataError(
            "the tracks must be time series [track, time, rx, subcarrier, tx], as `generate` can write them"
        )
    if source.shape[2:] != data.shape[2:]:
        raise DataError(f"the tracks have [subcarrier, tx] = {list(source.shape[2:])}, the CSI {list(data.shape[2:])}")
    usable = min(validation_boundary(data) if tracks is None else len(source), MAX_TRAINING_VALUES // source[:1].size)
    times = min(times or 0, usable)
    if times < 2:
        return None
    series = source[: usable // times * times].reshape(-1, times * source.shape[1], *source.shape[2:])
    return unit_power(series).astype(np.complex64).reshape(-1, times, *source.shape[1:])
