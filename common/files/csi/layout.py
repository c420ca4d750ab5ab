"""What each axis of a stored array means."""

import math
from dataclasses import dataclass

from common.errors import DataError
from common.files.csi.limits import MAX_SNAPSHOTS
from common.files.csi.options import Preset, ReadOptions
from common.files.csi.variables import CSINET_WIDTH, Variable, is_csinet
from common.types import MAX_RX, MAX_SNAPSHOT_VALUES, MAX_SUBCARRIERS, MAX_TX

Names = tuple[str, ...]

_OWN = {
    3: ("snapshot", "subcarrier", "tx"),
    4: ("snapshot", "rx", "subcarrier", "tx"),
    5: ("track", "time", "rx", "subcarrier", "tx"),
}
_RX_THIRD = ("snapshot", "subcarrier", "rx", "tx")

# Each tool's own words. Any axis that is not rx, subcarrier or tx counts snapshots.
_PRESETS: dict[Preset, tuple[Names, ...]] = {
    "sionna": (("batch", "receiver", "rx", "transmitter", "tx", "time", "subcarrier"),),
    "matlab": (("subcarrier", "symbol", "rx", "tx"), ("subcarrier", "symbol", "rx", "tx", "slot")),
    "deepmimo": (("ue", "rx", "tx", "subcarrier"), ("ue", "rx", "tx", "subcarrier", "time")),
    "quadriga": (("rx", "tx", "subcarrier", "snapshot"),),
}
_MATLAB_TOOLS = ("matlab", "quadriga")
_WITHIN_SNAPSHOT = ("rx", "subcarrier", "tx", "reim")
_CSINET_SIDE = 32

# The orders that messages offer when the axes are not known.
_USUAL_ORDERS: tuple[Names, ...] = (
    ("subcarrier", "tx"),
    ("tx", "subcarrier"),
    ("snapshot", "tx"),
    ("snapshot", "subcarrier"),
    _OWN[3],
    ("snapshot", "tx", "subcarrier"),
    ("subcarrier", "tx", "snapshot"),
    ("tx", "subcarrier", "snapshot"),
    _OWN[4],
    _RX_THIRD,
    ("snapshot", "snapshot", "subcarrier", "tx"),
    ("snapshot", "snapshot", "rx", "subcarrier", "tx"),
)


@dataclass(frozen=True)
class Layout:
    """A name for each axis. `sizes` is the stored shape, but for axes of length 1 and CsiNet's flattening."""

    labels: Names
    sizes: tuple[int, ...]
    source: str = ""
    csinet: bool = False
    warning: str | None = None
    tracks: bool = False
    """Whether the axes called time run along tracks. A preset folds its time into snapshots."""

    @property
    def axes(self) -> Names:
        return tuple(label if label in _WITHIN_SNAPSHOT else "snapshot" for label in self.labels)

    @property
    def times(self) -> tuple[int, ...]:
        return tuple(axis for axis, label in enumerate(self.labels) if self.tracks and label == "time")

    @property
    def track_length(self) -> int | None:
        return math.prod(self.sizes[axis] for axis in self.times) if self.times else None

    def size(self, axis: str) -> int:
        return math.prod(size for name, size in zip(self.axes, self.sizes, strict=True) if name == axis)

    @property
    def snapshot_shape(self) -> tuple[int, int, int]:
        return self.size("rx"), self.size("subcarrier"), self.size("tx")

    def fault(self) -> str | None:
        """Why this reading is impossible, if it is."""
        if "reim" in self.labels and self.size("reim") != 2:
            return f"a reim axis of length {self.size('reim')}, not 2"
        for count, limit, what in (
            (self.size("rx"), MAX_RX, "rx antennas"),
            (self.size("subcarrier"), MAX_SUBCARRIERS, "subcarriers"),
            (self.size("tx"), MAX_TX, "tx antennas"),
            (math.prod(self.snapshot_shape), MAX_SNAPSHOT_VALUES, "values a snapshot"),
            (self.size("snapshot"), MAX_SNAPSHOTS, "snapshots"),
        ):
            if count > limit:
                return f"{count:,} {what}, above the limit of {limit:,}"
        return None

    def __str__(self) -> str:
        text = f"[{', '.join(self.labels)}] ({self.source})"
        folded = [
            f"{size} ({label})"
            for label, size in zip(self.labels, self.sizes, strict=True)
            if label not in _WITHIN_SNAPSHOT and size > 1
        ]
        if len(folded) > 1 and not self.times:
            text += f", folding {' x '.join(folded)} into snapshots"
        if self.csinet:
            text += ", with 0.5 removed and the delays taken to subcarriers by a unitary DFT (tx stays in angles)"
        return text


def resolve_layout(variable: Variable, options: ReadOptions, *, matlab: bool) -> Layout:
    """`matlab` says that MATLAB wrote the file, and so dropped trailing axes of length 1."""
    if options.axes:
        layout = _from_axes(variable, tuple(options.axes.split(",")), matlab)
    elif options.layout == "csinet":
        layout = _csinet(variable, "--layout csinet")
    elif options.layout:
        layout = _from_preset(variable, options.layout)
    elif is_csinet(variable):
        layout = _csinet(variable, "CsiNet's layout, known by the name and shape")
    else:
        layout = _without_flags(variable)
    if fault := layout.fault():
        raise DataError(f"{variable} read as [{', '.join(layout.labels)}] has {fault}. {_advice(variable)}")
    return layout


def _fitted(shape: tuple[int, ...], count: int, *, pad: bool) -> tuple[int, ...] | None:
    """The shape with `count` axes, if dropping or adding trailing axes of length 1 can give that."""
    if len(shape) < count:
        return shape + (1,) * (count - len(shape)) if pad else None
    return shape[:count] if math.prod(shape[count:]) == 1 else None


def _from_axes(variable: Variable, names: Names, matlab: bool) -> Layout:
    sizes = _fitted(variable.shape, len(names), pad=matlab)
    if sizes is None:
        raise DataError(
            f"--axes names {len(names)} axes, but {variable} has {len(variable.shape)}. {_advice(variable)}"
        )
    if variable.is_complex and "reim" in names:
        raise DataError(f"{variable} is complex already: leave reim out of --axes")
    if not variable.is_complex and "reim" not in names:
        raise _real_only(variable)
    return Layout(names, sizes, "--axes", tracks=True)


def _from_preset(variable: Variable, preset: Preset) -> Layout:
    for labels in _PRESETS[preset]:
        if not variable.is_complex:
            labels = (*labels, "reim")
        sizes = _fitted(variable.shape, len(labels), pad=preset in _MATLAB_TOOLS)
        if sizes and (variable.is_complex or sizes[-1] == 2):
            return Layout(labels, sizes, f"--layout {preset}")
    if not variable.is_complex:
        raise _real_only(variable)
    raise DataError(
        f"--layout {preset} is [{', '.join(_PRESETS[preset][0])}], but {variable} has {len(variable.shape)} axes. "
        + _advice(variable)
    )


def _csinet(variable: Variable, source: str) -> Layout:
    shape = variable.shape
    if shape[1:] == (CSINET_WIDTH,):
        shape = (shape[0], 2, _CSINET_SIDE, _CSINET_SIDE)
    if not variable.is_complex and len(shape) == 4:
        if shape[1] == 2:
            return Layout(("snapshot", "reim", "tx", "subcarrier"), shape, source, csinet=True)
        if shape[3] == 2:
            return Layout(("snapshot", "tx", "subcarrier", "reim"), shape, source, csinet=True)
    raise DataError(
        f"--layout csinet is for real arrays [N, {CSINET_WIDTH}] or [N, 2, angles, delays], not {variable}. "
        + _advice(variable)
    )


def _without_flags(variable: Variable) -> Layout:
    shape = variable.shape
    if not variable.is_complex:
        raise _real_only(variable)
    if len(shape) not in _OWN:
        raise DataError(f"the axes of {variable} are ambiguous. {_advice(variable)}")
    if variable.name == "HF_all" and len(shape) == 3:
        return Layout(("snapshot", "tx", "subcarrier"), shape, "CsiNet's layout of HF_all, known by the name")
    if len(shape) == 4 and shape[1] > MAX_RX and shape[2] == 1:
        # Without its axis of length 1 this is the default layout, and with it no value moves.
        warning = f"{shape[1]} is too many for rx, so that axis was taken as subcarriers. {_advice(variable)}"
        return Layout(_RX_THIRD, shape, "the default, apart from an axis of length 1", warning=warning)
    layout = Layout(_OWN[len(shape)], shape, "the default", tracks=True)
    if not _looks_swapped(layout):
        return layout
    rx, subcarriers, tx = layout.snapshot_shape
    warning = f"{rx} rx, {subcarriers} subcarriers and {tx} tx is unusual: the axes may be swapped. {_advice(variable)}"
    return Layout(layout.labels, shape, layout.source, warning=warning, tracks=True)


def _looks_swapped(layout: Layout) -> bool:
    rx, subcarriers, tx = layout.snapshot_shape
    usual_array = tx.bit_count() == 1 and tx <= 128 and tx < 4 * subcarriers
    return (tx > subcarriers and not usual_array) or rx > min(subcarriers, 8)


def _real_only(variable: Variable) -> DataError:
    if flags := _candidates(variable):
        return DataError(
            f"{variable} is real, and CSI is complex. If it holds real and imaginary parts, say how: "
            + " or ".join(flags)
        )
    return DataError(
        f"{variable} is real only, and CSI is complex: save the phase too, as complex values "
        "or along an axis of length 2 that --axes calls reim"
    )


def _advice(variable: Variable) -> str:
    if flags := _candidates(variable):
        return f"Say what the axes are: {' or '.join(flags)}"
    return "Name each axis with --axes (snapshot, rx, subcarrier, tx, reim), or save a smaller part of the array"


def _candidates(variable: Variable) -> list[str]:
    """The flags under which the variable has a possible shape, the likelier ones first."""
    shape = variable.shape
    orders = list(_USUAL_ORDERS)
    if not variable.is_complex:
        pairs = [axis for axis, size in enumerate(shape) if size == 2][::-1]
        orders = [(*names[:axis], "reim", *names[axis:]) for axis in pairs for names in orders]
    readings = {f"--axes {','.join(names)}": Layout(names, shape) for names in orders if len(names) == len(shape)}
    if variable.is_complex:
        for preset, variants in _PRESETS.items():
            readings |= {f"--layout {preset}": Layout(names, shape) for names in variants if len(names) == len(shape)}
    possible = [flag for flag, layout in readings.items() if not layout.fault()]
    possible.sort(key=lambda flag: _looks_swapped(readings[flag]))
    if not variable.is_complex and shape[1:] in ((CSINET_WIDTH,), (2, _CSINET_SIDE, _CSINET_SIDE)):
        return ["--layout csinet", *(possible if len(shape) > 2 else ())]
    return possible
