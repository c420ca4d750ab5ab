"""A codec against a baseline: its gain at equal bits, and the bits that it saves at an equal figure.

A curve joins a codec's points by straight lines on a logarithmic axis of bits, and is never extended past its ends. A
point is compared with the baseline's curve. If it lies beyond that curve and its neighbour does not, the line between
the two is compared with the baseline's end.
"""

from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from common.core.errors import SettingsError
from common.core.messages import setting
from common.core.types import Json, Real
from emulator.intervals import Resampled

USUAL_BASELINE = "etype2"


class CurvePoint(NamedTuple):
    """A `figure` of which more is better, and the size of the reports that reach it."""

    bits: float
    figure: Resampled


Curve = Sequence[CurvePoint]


def choose_baseline(named: str | None, labels: Collection[str]) -> str:
    """The one that is `named`, or else eType II, or else the first."""
    if named is None:
        return USUAL_BASELINE if USUAL_BASELINE in labels else next(iter(labels))
    if named not in labels:
        raise SettingsError(
            f"the baseline {named!r:.70} is not in this study: add it to {setting('codecs')}, or choose "
            f"{setting('baseline')} from {', '.join(dict.fromkeys(labels))}"
        )
    return named


def against_baseline(figures: Iterable[tuple[str, Curve, Curve]], points: int) -> list[Json]:
    """For each of a codec's `points`, its gains at `equal_bits` and its `savings`, or None where there is none.

    Each of `figures` is a key, the codec's points and the baseline's, all resampled alike.
    """
    found: list[Json] = [{"equal_bits": {}, "savings": {}} for _ in range(points)]
    for key, ours, theirs in figures:
        for point, result in zip(ours, found, strict=True):
            result["equal_bits"][key] = gain_at_equal_bits(point, ours, theirs)
            result["savings"][key] = saving_at_equal_figure(point, ours, theirs)
    return found


def gain_at_equal_bits(point: CurvePoint, ours: Curve, baseline: Curve) -> Json | None:
    """The `gain` of a `point` of `ours` as a share, its `interval`, and the `bits` at which it was read."""
    sizes = [each.bits for each in baseline]
    bits, figure = min(max(point.bits, min(sizes)), max(sizes)), point.figure
    if bits != point.bits:
        line = _line_from(point, ours, downwards=bits < point.bits)
        if not line or not line[0].bits < bits < line[1].bits:
            return None
        figure = _figure_at(line, bits)
    theirs = _figure_at(_best_points(baseline), bits)
    return figure.gain_over(theirs) | {"bits": bits} if theirs.value else None


def saving_at_equal_figure(point: CurvePoint, ours: Curve, baseline: Curve) -> Json | None:
    """The `saving`, 1 - `bits` / `baseline_bits`, where both codecs reach the same `level`, and its `interval`.

    An end of the interval that would lie beyond the curve is None.
    """
    best = _best_points(baseline)
    if not point.figure.value:  # any size delivers nothing
        return None
    if best[0].figure.value <= point.figure.value <= best[-1].figure.value:
        level, bits = point.figure, point.bits
        baseline_bits, (fewest, most) = _bits_for(best, level)
        ends = [fewest and 1 - bits / fewest, most and 1 - bits / most]
    else:
        is_above = point.figure.value > best[-1].figure.value
        (baseline_bits, level), line = best[-1 if is_above else 0], _line_from(point, ours, downwards=is_above)
        if not line or not line[0].figure.value < level.value < line[1].figure.value:
            return None
        bits, (fewest, most) = _bits_for(line, level)
        ends = [most and 1 - most / baseline_bits, fewest and 1 - fewest / baseline_bits]
    sizes = {"bits": bits, "baseline_bits": baseline_bits, "level": level.value}
    return {"saving": 1 - bits / baseline_bits, "interval": None if ends == [None, None] else ends, **sizes}


def _best_points(curve: Curve) -> Curve:
    """In order of size, without those that a smaller one beats: a baseline gets the best that fits into its bits."""
    best: list[CurvePoint] = []
    for point in sorted(curve, key=lambda each: (each.bits, -each.figure.value)):
        if not best or point.figure.value > best[-1].figure.value:
            best.append(point)
    return best


def _line_from(point: CurvePoint, curve: Curve, *, downwards: bool) -> Curve:
    """`point` and its next smaller or larger neighbour, in order of size. Without such a neighbour it is empty."""
    smaller = [each for each in curve if each.bits < point.bits]
    larger = [each for each in curve if each.bits > point.bits]
    if downwards:
        return [max(smaller, key=lambda each: each.bits), point] if smaller else []
    return [point, min(larger, key=lambda each: each.bits)] if larger else []


def _figure_at(curve: Curve, bits: float) -> Resampled:
    sizes = np.log([point.bits for point in curve])
    weights = [np.interp(np.log(bits), sizes, only_one) for only_one in np.eye(len(curve))]
    return Resampled(np.array(weights) @ [point.figure.draws for point in curve], curve[0].figure.units)


def _bits_for(curve: Curve, level: Resampled) -> tuple[float, list[float | None]]:
    """Where a `curve` first reaches a `level`, and the ends of that size's interval, if they lie within the curve."""
    first, last = np.log([curve[0].bits, curve[-1].bits])
    sizes: Real = np.full(len(level.draws), last)
    for left, right in reversed(list(pairwise(curve))):
        below, above = left.figure.draws, right.figure.draws
        crosses = (below < level.draws) & (level.draws <= above)
        share = (level.draws - below)[crosses] / (above - below)[crosses]
        sizes[crosses] = np.log(left.bits) + share * np.log(right.bits / left.bits)
    sizes[level.draws <= curve[0].figure.draws] = first
    interval = Resampled(sizes, level.units).interval() or [first, last]
    return float(np.exp(sizes[0])), [float(np.exp(end)) if first < end < last else None for end in interval]
