"""Each codec of a comparison against its baseline, paired: all are resampled at the same snapshots."""

from collections.abc import Sequence

import numpy as np

from common.core.types import Json
from common.mimo.layers import Rank
from emulator.baseline import CurvePoint, against_baseline
from emulator.compare.uncertainty import paired_means
from emulator.output.tables import size_of


def add_gains(codecs: Sequence[Json], baseline: str, rank: Rank, seed: int) -> None:
    """Give the points of one `rank` their `equal_bits` and `savings`, from the `series` that they were scored with."""
    curves = {codec["name"]: [point for point in codec["points"] if point["rank"] == rank] for codec in codecs}
    if not (theirs := curves.pop(baseline)):
        return
    for ours in filter(None, curves.values()):
        points, figures = [*ours, *theirs], []
        for key in theirs[0]["series"]:
            # With a free rank, each codec's SGCS is over other layers, and one that sent fewer would look better.
            if all(key in point["series"] for point in points) and (rank != "auto" or key == "se"):
                means = paired_means(np.array([point["series"][key] for point in points], float), seed)
                both = [CurvePoint(size_of(point), mean) for point, mean in zip(points, means, strict=True)]
                figures.append((key, both[: len(ours)], both[len(ours) :]))
        for point, found in zip(ours, against_baseline(figures, len(ours)), strict=True):
            point |= found
