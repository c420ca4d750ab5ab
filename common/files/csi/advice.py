"""Which flags to offer when the axes of an array are not known, or look wrong."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from common.cautions.figures import ONE_ANTENNA, has_direction
from common.core.messages import Message, setting
from common.core.types import MAX_SNAPSHOT_VALUES
from common.files.csi.evidence import JUDGED_LENGTH, Evidence, middle_of
from common.files.csi.layout import DEFAULTS, PRESETS, RX_THIRD, Layout, Names, exchanged
from common.files.csi.options import ReadOptions
from common.files.csi.storage import StoredArray
from common.files.csi.variables import CSINET_WIDTH, Variable

_USUAL_ORDERS: tuple[Names, ...] = (
    ("tx",),
    ("subcarrier", "tx"),
    ("tx", "subcarrier"),
    ("snapshot", "tx"),
    ("snapshot", "subcarrier"),
    DEFAULTS[3],
    ("snapshot", "tx", "subcarrier"),
    ("subcarrier", "tx", "snapshot"),
    ("tx", "subcarrier", "snapshot"),
    DEFAULTS[4],
    RX_THIRD,
    ("snapshot", "rx", "tx", "subcarrier"),
    ("snapshot", "snapshot", "subcarrier", "tx"),
    ("snapshot", "snapshot", "tx", "subcarrier"),
    ("snapshot", "snapshot", "rx", "subcarrier", "tx"),
)
_MOST_RANKED, _MOST_SEARCHED_AXES = 3, 7
_NEAR = 0.8
_MAYBE_FLAT, _SURELY_FLAT = 16, 512
"""Lengths of a last axis."""
_NAME_THEM = (
    f"name each axis with {setting('axes')}, from snapshot, rx, subcarrier, tx and reim; a name may be repeated"
)


@dataclass(frozen=True)
class _Reading:
    flags: str
    layout: Layout
    cost: float
    """How badly it fits the shape and the values."""


class Advisor:
    """Advice about one variable. Every reading that it offers is within the limits, so its flags give a result."""

    def __init__(self, variable: Variable, parts: Sequence[StoredArray], options: ReadOptions) -> None:
        self._variable, self._parts, self._options = variable, parts, options
        self._evidence: dict[int | None, Evidence] = {}

    def after_refusal(self, refused: Layout | None) -> str:
        """The sentences that follow the cause. `refused` is the reading, if it was beyond a limit."""
        variable, shape = self._variable, self._variable.shape
        readings = self._readings()
        sentences = []
        if refused and not (turned := replace(refused, uplink=not refused.uplink)).fault() and not turned.assumed:
            sentences.append(
                f"If the BS receives in this file, {'add' if turned.uplink else 'leave out'} {setting('uplink')}"
            )
        if not variable.is_complex and (shape[-1:] == (CSINET_WIDTH,) or shape[-3:] == (2, 32, 32)):
            sentences.append(f"If it is CsiNet's angles and delays around 0.5, use {setting('layout', 'csinet')}")
        if flattened := _how_to_unflatten(variable):
            sentences.append(flattened)
        if readings:
            sentences.append(self._offer(readings))
        elif variable.is_complex:
            sentences.append(f"Otherwise {_NAME_THEM}" if sentences else f"Save a smaller part of it, or {_NAME_THEM}")
        elif not flattened:
            sentences.append(f"Give the real and imaginary parts an axis of length 2, and {_NAME_THEM}")
        if not variable.is_complex and not readings and (not flattened or shape[-1] < _SURELY_FLAT):
            sentences.append("If it is real only, such as magnitudes, save the phase too")
        return Message(". ".join(sentences))

    def doubts(self, layout: Layout) -> Iterator[str]:
        """Warnings about a reading that is possible, and yet unlikely. Figures would be wrong with it."""
        return map(Message, self._doubts(layout))

    def _doubts(self, layout: Layout) -> Iterator[str]:
        rx, subcarriers, tx = layout.snapshot_shape
        if not has_direction(tx):
            yield self._one_antenna(layout)
        elif layout.assumed and layout.labels == RX_THIRD:
            yield (
                f"{subcarriers} is too many for rx, so that axis was taken as subcarriers. "
                f"If that is right, say so with {setting('axes', ','.join(RX_THIRD))}"
            )
        elif layout.assumed and (reason := self._why_swapped(layout)):
            others = [reading for reading in self._readings() if not _same(reading.layout, layout)]
            yield f"{reason}: the axes may be swapped. {self._offer(others, setting('axes', ','.join(layout.labels)))}"
        elif self._options.layout and not layout.uplink and rx >= 8 and rx > 2 * tx:
            yield (
                f"{rx} rx and {tx} tx antennas is unusual in a downlink. If the BS receives here, add "
                f"{setting('uplink')}"
            )

    def _one_antenna(self, layout: Layout) -> str:
        text = ONE_ANTENNA
        if layout.size("rx") > 1:
            text += f". If the BS receives in this file, {'leave out' if layout.uplink else 'add'} {setting('uplink')}"
        others = [reading for reading in self._readings() if reading.layout.size("tx") > 1]
        if layout.assumed and others:
            return f"{text}. {self._offer(others)}"
        return f"{text}. If another axis holds the antennas of the BS, call it tx in {setting('axes')}"

    def _why_swapped(self, layout: Layout) -> str | None:
        rx, subcarriers, tx = layout.snapshot_shape
        evidence = self._evidence_for(layout)
        along, across = layout.axes.index("subcarrier"), layout.axes.index("tx")
        if _unusual_shape(layout):
            best = min((reading.cost for reading in self._readings()), default=0)
            confirmed = evidence.speaks and rx <= 8 and _misfit(layout, evidence) <= best + 0.5
            if confirmed or (subcarriers == 1 and rx <= 8 and evidence.smooth[across] < 0.8):
                return None
            return f"{rx} rx, {subcarriers} subcarriers and {tx} tx is unusual"
        reversed_roles = min(subcarriers, tx) >= 8 and evidence.smooth[across] > 0.9 and evidence.smooth[along] < 0.7
        # A narrow beam makes tx smooth too, and long delays make subcarriers rough, but less ordered than an array.
        if reversed_roles and (evidence.ordered[along] > max(0.3, evidence.smooth[along]) or not _usual_array(tx)):
            return f"the values change smoothly along the {tx} tx antennas, and not along the {subcarriers} subcarriers"
        return None

    def _offer(self, readings: list[_Reading], confirming: str | None = None) -> str:
        flags = [reading.flags for reading in readings if reading.flags != confirming]
        if not flags:
            text = f"If so, {_NAME_THEM}"
        elif self._evidence_for(readings[0].layout).speaks:
            near = {reading.flags for reading in readings[:_MOST_RANKED] if reading.cost <= readings[0].cost + _NEAR}
            text = f"The values suggest {' or '.join([f for f in flags if f in near] or flags[:1])}"
            text += ", which mlcf inspect --plot lets you check"
        else:
            text = f"Say what the axes are: the shape allows {' or '.join(flags)}, among others"
        return text + (f". If it was read right, say so with {confirming}" if confirming else "")

    def _readings(self) -> list[_Reading]:
        """The possible readings, the likeliest first."""
        shape, uplink = self._variable.shape, self._options.uplink
        pairs = [None] if self._variable.is_complex else [axis for axis, size in enumerate(shape) if size == 2][::-1]
        readings = []
        for pair in pairs[:3]:
            own = [size for axis, size in enumerate(shape) if axis != pair]
            searched = len(own) <= _MOST_SEARCHED_AXES and self._evidence_at(pair).speaks
            for preset, names, rarity in _orders(own, searched=searched):
                labels = exchanged(names) if uplink and not preset else names
                labels = labels if pair is None else (*labels[:pair], "reim", *labels[pair:])
                if preset and pair not in (None, len(shape) - 1):
                    continue
                flags = setting("layout", preset) if preset else setting("axes", ",".join(labels))
                choices = [(flags, uplink, rarity)]
                if preset == "sionna" and not uplink:
                    choices.append((f"{flags} {setting('uplink')}", True, 0.3))
                for flags, turned, cost in choices:
                    layout = Layout(labels, shape, uplink=turned)
                    if not layout.fault() and set(layout.axes[: self._variable.stacked_axes]) <= {"snapshot"}:
                        readings.append(_Reading(flags, layout, cost + _misfit(layout, self._evidence_at(pair))))
        readings.sort(key=lambda reading: reading.cost)
        if readings and self._evidence_for(readings[0].layout).speaks:
            return [r for n, r in enumerate(readings[:20]) if not any(_same(r.layout, o.layout) for o in readings[:n])]
        return readings

    def _evidence_for(self, layout: Layout) -> Evidence:
        return self._evidence_at(layout.labels.index("reim") if "reim" in layout.labels else None)

    def _evidence_at(self, pair: int | None) -> Evidence:
        """The evidence if the axis `pair` holds the two parts. That axis stays, with the length 1."""
        if pair not in self._evidence:
            values = middle_of(self._parts) if self._variable.shape else np.zeros((), complex)
            if pair is not None and values.shape[pair] == 2:
                real, imaginary = np.split(values - values.mean(), 2, axis=pair)
                values = real + 1j * imaginary
            self._evidence[pair] = Evidence(values)
        return self._evidence[pair]


def _how_to_unflatten(variable: Variable) -> str | None:
    """Examples that fit the length of a row. The values do not show the true lengths reliably, so none is favoured."""
    *leading, width = variable.shape or (0,)
    values = width if variable.is_complex else width // 2
    if not 0 < len(leading) <= (1 if variable.is_complex else 3) or not _MAYBE_FLAT <= values <= MAX_SNAPSHOT_VALUES:
        return None
    if not variable.is_complex and (width % 2 or (2 in leading[1:] and width < _SURELY_FLAT)):
        return None
    short = max(size for size in range(1, math.isqrt(values) + 1) if values % size == 0)
    image, snapshots = (values // short, short), ("snapshot",) * len(leading)
    if variable.is_complex:
        forms: list[tuple[tuple[int, ...], Names]] = [(image, (*snapshots, "subcarrier", "tx"))]
    elif len(leading) > 1 and width < _SURELY_FLAT:
        forms = [((2, values), (*snapshots[1:], "subcarrier", "reim", "tx"))]
    else:
        forms = [((2, *image), (*snapshots, "reim", "tx", "subcarrier"))]
        forms += [((*image, 2), (*snapshots, "subcarrier", "tx", "reim"))]
    examples = [
        f"{setting('reshape', ','.join(map(str, (-1, *leading[1:], *sizes))))} {setting('axes', ','.join(names))}"
        for sizes, names in forms
        if not Layout(names, (*leading, *sizes)).fault()
    ]
    return (
        f"If its rows of {width:,} were flattened, give the lengths and the order that they had before"
        + (f", for example {' or '.join(examples)}" if examples else f" with {setting('reshape')}")
        + ". Write delay for subcarrier if that axis holds delay taps"
    )


def _orders(shape: list[int], *, searched: bool) -> Iterator[tuple[str | None, Names, float]]:
    """Names for the axes, each with its preset and how rare it is. Only values can justify a search of them all."""
    yield from ((None, names, 0.0) for names in _USUAL_ORDERS if len(names) == len(shape))
    for preset, variants in PRESETS.items():
        yield from ((preset, names, 0.0) for names in variants if len(names) == len(shape))
    long = [axis for axis, size in enumerate(shape) if size > 1] if searched else []
    for tx, subcarrier, rx in itertools.product(long, [None, *long], [None, *long]):
        roles = {rx: "rx", subcarrier: "subcarrier", tx: "tx"}
        if tx not in (subcarrier, rx) and (rx is None or rx != subcarrier):
            names = tuple(roles.get(axis, "snapshot") for axis in range(len(shape)))
            # Snapshots come first or last.
            runs = [name for name, _ in itertools.groupby(names[axis] == "snapshot" for axis in long)]
            yield None, names, 0.4 + 0.8 * (not runs[0] and (not runs[-1] or len(runs) > 2))


def _misfit(layout: Layout, evidence: Evidence) -> float:
    """About 1 for each thing that is odd in a reading, and 2 for each that the values contradict."""
    rx, subcarriers, tx = layout.snapshot_shape
    if not evidence.speaks:
        return float(_unusual_shape(layout))
    cost = 1.5 * (tx == 1) + 0.6 * (not _usual_array(tx)) + 0.5 * (subcarriers == 1) + 0.5 * (rx > 4) + (rx > 8)
    tx_axis = layout.axes.index("tx") if tx > 1 else None
    for axis, (role, size) in enumerate(zip(layout.axes, layout.sizes, strict=True)):
        if size == 1 or role == "reim":
            continue
        smooth, ordered, judged = evidence.smooth[axis], max(evidence.ordered[axis], 0), size >= JUDGED_LENGTH
        kinship = evidence.kinship(axis, tx_axis) if tx_axis not in (None, axis) else None
        if role == "subcarrier":
            cost += 4 * (1 - max(smooth, 0.95 * ordered**3)) + (not judged)
        elif role == "tx":
            cost += 1.5 * (ordered < 0.15 and size > 8) + 1.5 * smooth**4 + 0.5 * (not judged)
        elif role == "snapshot":
            cost += 2.5 * ordered * judged + (size <= 4 and (kinship is None or kinship > 0.25)) * 0.6
        if role != "snapshot" and kinship is not None and kinship < 0.25:
            cost += 1.4
    return cost


def _same(one: Layout, other: Layout) -> bool:
    return all(a == b or size == 1 for a, b, size in zip(one.axes, other.axes, one.sizes, strict=True))


def _usual_array(tx: int) -> bool:
    return tx <= 256 and (tx.bit_count() == 1 or tx in (3, 6, 12, 24, 96, 192))


def _unusual_shape(layout: Layout) -> bool:
    rx, subcarriers, tx = layout.snapshot_shape
    wide_array = tx.bit_count() == 1 and tx <= 128 and tx < 4 * subcarriers
    return (tx > subcarriers and not wide_array) or rx > min(subcarriers, 8)
