"""Which flags to offer when the axes of an array are not known, or look wrong."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial

from common.cautions.figures import ONE_ANTENNA, has_direction
from common.core.messages import Message, setting
from common.core.types import MAX_SNAPSHOT_VALUES
from common.files.csi.evidence import Evidence, evidence_of
from common.files.csi.layout import PRESETS, RX_THIRD, Layout, Names
from common.files.csi.options import AXIS_NAMES, ReadOptions
from common.files.csi.readings import readings
from common.files.csi.storage import StoredArray
from common.files.csi.variables import CSINET_WIDTH, Variable

_MOST_SEARCHED_AXES = 7
_LEAD, _DOUBT, _POOR_FIT = 0.9, 3.5, 7.0
"""Misfits: by which an offer leads the next reading, by which a doubted one trails the best, and of no offer at all."""
_MAYBE_FLAT, _SURELY_FLAT = 16, 512
"""Lengths of a last axis."""


class Advisor:
    """Advice about one variable. It offers an order only if the values support it and no other, and else it asks."""

    def __init__(self, variable: Variable, parts: Sequence[StoredArray], options: ReadOptions) -> None:
        self._variable, self._options = variable, options
        self._evidence = cache(partial(evidence_of, parts))

    def evidence(self, layout: Layout) -> Evidence:
        return self._evidence(layout.labels.index("reim") if "reim" in layout.labels else None)

    def after_refusal(self, refused: Layout | None) -> str:
        """The sentences that follow the cause. `refused` is the reading, if it was beyond a limit."""
        variable, shape = self._variable, self._variable.shape
        sentences = []
        if refused and not (turned := replace(refused, uplink=not refused.uplink)).fault() and not turned.assumed:
            sentences.append(
                f"If the BS receives in this file, {'add' if turned.uplink else 'leave out'} {setting('uplink')}"
            )
        if not variable.is_complex and (shape[-1:] == (CSINET_WIDTH,) or shape[-3:] == (2, 32, 32)):
            sentences.append(f"If it is CsiNet's angles and delays around 0.5, use {setting('layout', 'csinet')}")
        if flattened := _how_to_unflatten(variable):
            sentences.append(flattened)
        if variable.is_complex or 2 in shape:
            too_large = refused and not refused.assumed and not self._offered
            sentences.append(self._advice() + ". If they are named right, save a smaller part of it" * bool(too_large))
            return Message(". ".join(sentences))
        if not flattened:
            sentences.append(
                f"Give the real and imaginary parts an axis of length 2, and call it reim in {setting('axes')}"
            )
        if not flattened or shape[-1] < _SURELY_FLAT:
            sentences.append("If it is real only, such as magnitudes, save the phase too")
        return Message(". ".join(sentences))

    def doubts(self, layout: Layout) -> Iterator[str]:
        """Warnings about a reading that is possible, and yet unlikely. Figures would be wrong with it."""
        return map(Message, self._doubts(layout))

    def _doubts(self, layout: Layout) -> Iterator[str]:
        rx, subcarriers, tx = layout.snapshot_shape
        confirming = setting("axes", ",".join(layout.labels))
        if not has_direction(tx):
            yield self._one_antenna(layout)
        elif layout.assumed and self._is_unlikely(layout):
            yield (
                f"this does not look like {rx} rx, {subcarriers} subcarriers and {tx} tx: the axes may be swapped. "
                f"{self._advice()}. If it was read right, say so with {confirming}"
            )
        elif layout.assumed and layout.labels == RX_THIRD:
            yield (
                f"{subcarriers} is too many for rx, so that axis was taken as subcarriers. "
                f"If that is right, say so with {confirming}"
            )
        elif layout.assumed and self._may_be_batches(layout):
            batches = ["snapshot" if label == "rx" else label for label in layout.labels]
            yield (
                f"each file or cell was read as one snapshot of {rx} rx antennas, but these have nothing in common. "
                f"If each holds a batch of {rx} snapshots, use {setting('axes', ','.join(batches))}. "
                f"If it was read right, say so with {confirming}"
            )
        elif self._options.layout and not layout.uplink and rx >= 8 and rx > 2 * tx:
            yield (
                f"{rx} rx and {tx} tx antennas is unusual in a downlink. If the BS receives here, add "
                f"{setting('uplink')}"
            )

    def _one_antenna(self, layout: Layout) -> str:
        text = ONE_ANTENNA
        if layout.size("rx") > 1:
            text += f". If the BS receives in this file, {'leave out' if layout.uplink else 'add'} {setting('uplink')}"
        if layout.assumed and self._offered:
            return f"{text}. {self._advice()}"
        return f"{text}. If another axis holds the antennas of the BS, call it tx in {setting('axes')}"

    def _is_unlikely(self, layout: Layout) -> bool:
        rx, subcarriers, tx = layout.snapshot_shape
        has_many_rx = rx > min(max(subcarriers, 4), 8)
        if not self._ranked:
            is_wide_array = tx.bit_count() == 1 and tx <= 128 and tx < 4 * subcarriers
            return has_many_rx or (tx > subcarriers > 1 and not is_wide_array)
        own = min((misfit for misfit, other in self._ranked if other.is_same(layout)), default=math.inf)
        return own > self._ranked[0][0] + (_LEAD if has_many_rx else _DOUBT)

    def _may_be_batches(self, layout: Layout) -> bool:
        evidence = self.evidence(layout)
        if not (self._variable.stacked_axes and layout.size("rx") > 1 and evidence.speaks):
            return False
        rx_axis, tx_axis = layout.axes.index("rx"), layout.axes.index("tx")
        return evidence.measures(rx_axis).alike < 0.1 and (evidence.kinship(rx_axis, tx_axis) or 0) < 0.2

    def _advice(self) -> str:
        offered, sionna = self._offered, self._sionna_layouts()
        if not offered:
            hint = f"If Sionna wrote it, use {_flags(sionna[0])}. Otherwise say" if sionna else "Say"
            return (
                f"{hint} what the axes are, since the values do not settle it: name the lengths "
                f"{', '.join(map(str, self._variable.shape))} in order with {setting('axes')}. "
                f"The names are {', '.join(AXIS_NAMES)} (the real and the imaginary part), and they may be repeated"
            )
        flags = _flags(offered)
        if preset := next((layout for layout in sionna if layout.is_same(offered)), None):
            flags = _flags(preset) + f", or to keep its tracks {flags}" * bool(offered.times)
        return f"The values suggest {flags}, which mlcf inspect --plot lets you check"

    @property
    def _offered(self) -> Layout | None:
        (least, best), (second, _) = [*self._ranked, *[(math.inf, None)] * 2][:2]
        return best if least <= min(_POOR_FIT, second - _LEAD) else None

    @cached_property
    def _ranked(self) -> list[tuple[float, Layout]]:
        """The readings that are within the limits with their misfits, the best first. Silent values give none."""
        variable, shape, uplink = self._variable, self._variable.shape, self._options.uplink
        pairs = [None] if variable.is_complex else [axis for axis, size in enumerate(shape) if size == 2][-3:]
        sionna, ranked = self._sionna_layouts(), []
        for pair in pairs:
            own = [1 if axis == pair else size for axis, size in enumerate(shape)]
            if sum(size > 1 for size in own) > _MOST_SEARCHED_AXES or not self._evidence(pair).speaks:
                continue
            for misfit, labels in readings(own, self._evidence(pair), variable.stacked_axes, pair):
                layout = Layout.of_downlink(labels, shape, uplink=uplink)
                if not layout.fault() and not (uplink and "layer" in labels):
                    # Hardly anything else has six or seven axes.
                    ranked.append((misfit - 3 * any(layout.is_same(each) for each in sionna), layout))
        return sorted(ranked, key=lambda reading: reading[0])

    def _sionna_layouts(self) -> list[Layout]:
        """As a downlink and as an uplink, if it has as many axes as Sionna's arrays. The larger array is the BS's."""
        variable = self._variable
        named = [("snapshot",) * variable.stacked_axes + names for names in PRESETS["sionna"]]
        named = [names if variable.is_complex else (*names, "reim") for names in named]
        layouts = [
            Layout(names, variable.shape, "sionna", uplink=uplink)
            for names in named
            for uplink in (False, True)
            if len(names) == len(variable.shape)
        ]
        return sorted((each for each in layouts if not each.fault()), key=lambda each: -each.size("tx"))


def _flags(layout: Layout) -> str:
    if not layout.source:
        return setting("axes", ",".join(layout.labels))
    return setting("layout", layout.source) + f" {setting('uplink')}" * layout.uplink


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
