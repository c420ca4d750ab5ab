"""The axes of a network's drop, which has a link for each UE and cell, and the advice about them."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

from common.core.messages import setting
from common.files.csi.advice import Advisor
from common.files.csi.layout import Layout, UnclearAxesError, resolve_layout
from common.files.csi.options import ReadOptions
from common.files.csi.readings import DROP_AXES, UES_A_CELL, drop_readings
from common.files.csi.variables import Variable

_CLEARLY_BETTER = 1.5
"""The misfit by which a doubted reading trails the best."""


def resolve_drop_layout(variable: Variable, options: ReadOptions) -> Layout:
    """As `resolve_layout`, with the labels `ue` and `cell` on the axes that count them."""
    if not (options.axes or options.layout) and variable.is_complex:
        if len(variable.shape) != len(DROP_AXES):
            raise UnclearAxesError(f"{variable} has {len(variable.shape)} axes, but a drop is [{', '.join(DROP_AXES)}]")
        return replace(_named(variable, options, *DROP_AXES), source="the default", assumed=True)
    if options.layout == "deepmimo" and len(variable.shape) == 5 and not variable.stacked_axes and variable.is_complex:
        stations = _named(variable, options, "cell", "ue", "rx", "tx", "subcarrier")
        return replace(stations, source=setting("layout", "deepmimo"))
    layout = resolve_layout(variable, options)
    labels = list(_with_links(layout).labels)
    unnamed = [axis for axis, label in enumerate(labels) if label in ("snapshot", "track")]
    # DeepMIMO has an array for each BS. MATLAB's tools have one for each link, in a cell array {ue, cell}.
    for name, axis in zip([name for name in ("ue", "cell") if name not in labels], unnamed, strict=False):
        if name == "ue" or (options.layout and axis < variable.stacked_axes):
            labels[axis] = name
    length = max((layout.sizes[axis] for axis in unnamed if labels[axis] == layout.labels[axis]), default=1)
    if options.axes and length > 1:
        raise UnclearAxesError(f"it is not clear what the axis of length {length} counts: call it ue, cell or time")
    return replace(layout, labels=tuple(labels), tracks=False)


def _named(variable: Variable, options: ReadOptions, *names: str) -> Layout:
    return resolve_layout(variable, options.model_copy(update={"axes": ",".join(names), "layout": None}))


def _with_links(layout: Layout) -> Layout:
    """Sionna's receivers and transmitters as UEs and cells."""
    ends = dict(zip(("receiver", "transmitter"), ("cell", "ue") if layout.uplink else ("ue", "cell"), strict=True))
    return replace(layout, labels=tuple(ends.get(label, label) for label in layout.labels))


def _rows_and_ports(layout: Layout) -> list[tuple[int, str]]:
    roles = enumerate(layout.axes)
    return [(axis, role) for axis, role in roles if role in ("subcarrier", "tx") and layout.sizes[axis] > 1]


class DropAdvisor(Advisor):
    """It tells rx antennas from UEs and cells by the path loss, which only those do not share."""

    def _doubts(self, layout: Layout) -> Iterator[str]:
        if self._options.axes:
            return
        (rx, rows, tx), ues, cells = layout.snapshot_shape, layout.count("ue"), layout.count("cell")
        names = [label if label in (*DROP_AXES, "reim") else "snapshot" for label in layout.labels]
        confirming = f"If it was read right, say so with {setting('axes', ','.join(names))}"
        if self._is_unlikely(layout):
            yield (
                f"this does not look like {ues} UEs, {cells} cells, {rx} rx, {rows} subcarriers and {tx} tx: are the "
                f"axes swapped? {self._advice()}. {confirming}"
            )
        elif rx > tx:
            yield f"the UEs have {rx} antennas and the BS only {tx}: see {setting('uplink')}. {confirming}"
        elif layout.assumed and cells > ues:
            yield f"it has {ues} UEs in {cells} cells: are those two axes swapped? {confirming}"

    def _is_unlikely(self, layout: Layout) -> bool:
        """A layout with further axes, such as times, is among no readings: only its rows and its ports are judged."""
        same = [misfit for misfit, other in self._ranked if other.is_same(layout)]
        alike = [misfit for misfit, other in self._ranked if _rows_and_ports(other) == _rows_and_ports(layout)]
        return bool(self._ranked) and min(same or alike, default=math.inf) > self._ranked[0][0] + _CLEARLY_BETTER

    def _advice(self) -> str:
        counts = [self._offered.count(label) for label in ("ue", "cell")] if self._offered else [0, 0]
        is_close = max(counts) < UES_A_CELL * min(counts)
        return (
            super()._advice() + ". They do not tell UEs from cells, so those two may be the other way round" * is_close
        )

    @cached_property
    def _ranked(self) -> list[tuple[float, Layout]]:
        shape, uplink = self._variable.shape, self._options.uplink
        pairs = [None] if self._variable.is_complex else [axis for axis, size in enumerate(shape) if size == 2][-3:]
        readings = itertools.chain.from_iterable(drop_readings(shape, self._evidence(pair), pair) for pair in pairs)
        ranked = [(misfit, Layout.of_downlink(labels, shape, uplink=uplink)) for misfit, labels in readings]
        return sorted((each for each in ranked if not each[1].fault()), key=lambda each: each[0])

    def _sionna_layouts(self) -> list[Layout]:
        return [_with_links(layout) for layout in super()._sionna_layouts()]
