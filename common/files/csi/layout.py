"""What each axis of a stored array means."""

import math
from dataclasses import dataclass, replace

from common.core.errors import DataError
from common.core.messages import Message, setting
from common.core.types import MAX_RX, MAX_SNAPSHOT_VALUES, MAX_SUBCARRIERS, MAX_TX
from common.files.csi.limits import MAX_SNAPSHOTS
from common.files.csi.options import Preset, ReadOptions
from common.files.csi.variables import CSINET_WIDTH, Variable, is_csinet

Names = tuple[str, ...]

DEFAULTS = {
    3: ("snapshot", "subcarrier", "tx"),
    4: ("snapshot", "rx", "subcarrier", "tx"),
    5: ("track", "time", "rx", "subcarrier", "tx"),
}
RX_THIRD = ("snapshot", "subcarrier", "rx", "tx")

# Each tool's own words. Any axis that is not rx, subcarrier or tx counts snapshots.
PRESETS: dict[Preset, tuple[Names, ...]] = {
    "sionna": (
        ("batch", "receiver", "rx", "transmitter", "tx", "time", "subcarrier"),
        ("receiver", "rx", "transmitter", "tx", "time", "subcarrier"),
    ),
    "matlab": (("subcarrier", "symbol", "rx", "tx"), ("subcarrier", "symbol", "rx", "tx", "slot")),
    "deepmimo": (("ue", "rx", "tx", "subcarrier"), ("ue", "rx", "tx", "subcarrier", "time")),
    "quadriga": (("rx", "tx", "subcarrier", "snapshot"),),
}
TIME_LABELS = ("time", "symbol")
_MATLAB_TOOLS = ("matlab", "quadriga")
_ROLES = {name: name for name in ("rx", "subcarrier", "tx", "reim")}
_ROLES |= {"layer": "rx", "subband": "subcarrier", "delay": "subcarrier"}
_EXCHANGED = {"rx": "tx", "tx": "rx"}
_CSINET_SIDE = 32
_HF_ALL_WIDTH = _CSINET_SIDE * 125


class UnclearAxesError(DataError):
    """A refusal that other flags may cure. The reader adds them."""

    def __init__(self, cause: str, refused: "Layout | None" = None) -> None:
        super().__init__(cause)
        self.refused = refused


@dataclass(frozen=True)
class Layout:
    """A label for each axis. `sizes` is the shape of the variable, or one that it is reshaped to."""

    labels: Names
    sizes: tuple[int, ...]
    source: str = ""
    csinet: bool = False
    warning: str | None = None
    """Why this reading is unlikely, though it is possible."""
    tracks: bool = False
    """Whether the axes called time run along tracks. A preset folds its time into snapshots."""
    uplink: bool = False
    assumed: bool = False
    """Nothing but the number of axes speaks for it."""
    in_time: tuple[int, ...] = ()
    """The axes along which neighbours follow each other in time, from the slowest to the fastest."""

    @classmethod
    def of_downlink(cls, roles: Names, sizes: tuple[int, ...], *, uplink: bool) -> "Layout":
        """With the labels that give these `roles`, in which tx is the BS's, once an `uplink` has been turned."""
        return cls(exchanged(roles) if uplink else roles, sizes, tracks=True, uplink=uplink)

    @property
    def axes(self) -> Names:
        """The axis of the result that each folds into: snapshot, rx, subcarrier, tx or reim."""
        roles = tuple(_ROLES.get(label, "snapshot") for label in self.labels)
        return exchanged(roles) if self.uplink else roles

    @property
    def times(self) -> tuple[int, ...]:
        return tuple(axis for axis, label in enumerate(self.labels) if self.tracks and label == "time")

    @property
    def track_length(self) -> int | None:
        return math.prod(self.sizes[axis] for axis in self.times) if self.times else None

    @property
    def counting(self) -> tuple[int, ...]:
        """The axes that fold into snapshots, from the slowest to the fastest. Neighbours in time stay together."""
        fastest = self.in_time or self.times
        return *(axis for axis, name in enumerate(self.axes) if name == "snapshot" and axis not in fastest), *fastest

    def size(self, axis: str) -> int:
        return math.prod(size for name, size in zip(self.axes, self.sizes, strict=True) if name == axis)

    def count(self, label: str) -> int:
        return math.prod(size for name, size in zip(self.labels, self.sizes, strict=True) if name == label)

    def is_same(self, other: "Layout") -> bool:
        """Whether both give the same snapshots in the same order, and the same cells."""

        def arrangement(layout: Layout) -> list[tuple[int, str, bool]]:
            order = dict.fromkeys([*layout.counting, *range(len(layout.sizes))])
            return [
                (axis, layout.axes[axis], layout.labels[axis] == "cell") for axis in order if layout.sizes[axis] > 1
            ]

        return arrangement(self) == arrangement(other)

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
        folded = [f"{self.sizes[axis]} ({self.labels[axis]})" for axis in self.counting if self.sizes[axis] > 1]
        if len(folded) > 1 and len(self.times) != 1:
            text += f", folding {' x '.join(folded)} into snapshots"
        return Message(text + ", with rx and tx exchanged" * self.uplink)


def exchanged(names: Names) -> Names:
    """The axes with rx and tx exchanged, as an uplink needs."""
    return tuple(_EXCHANGED.get(name, name) for name in names)


def resolve_layout(variable: Variable, options: ReadOptions, *, matlab: bool = False) -> Layout:
    """What the flags, or else the name and shape, make of the axes. MATLAB drops trailing axes of length 1."""
    variable = replace(variable, from_matlab=True) if matlab else variable
    if options.axes:
        layout = _from_axes(variable, tuple(options.axes.split(",")))
    elif options.layout == "csinet":
        layout = _csinet(variable, setting("layout", "csinet"))
    elif options.layout:
        layout = _from_preset(variable, options.layout)
    elif is_csinet(variable):
        layout = _csinet(variable, "CsiNet's layout, known by the name and shape")
    else:
        layout = _without_flags(variable)
    layout = replace(layout, uplink=options.uplink)
    if (axis := variable.joined_axis) is not None and layout.labels[axis] in (*_ROLES, *TIME_LABELS):
        raise UnclearAxesError(
            f"its files differ in the length of their axis {axis} (counting from 0), so it must count snapshots, but "
            f"it is read as {layout.labels[axis]}: name it so, or take the odd files out"
        )
    if fault := layout.fault():
        how = f"[{', '.join(layout.labels)}]" + f" with {setting('uplink')}" * options.uplink
        raise UnclearAxesError(f"{variable} read as {how} has {fault}", layout)
    return layout


def _fitted(shape: tuple[int, ...], count: int, *, pad: bool) -> tuple[int, ...] | None:
    """The shape with `count` axes, if dropping or adding trailing axes of length 1 can give that."""
    if len(shape) < count:
        return shape + (1,) * (count - len(shape)) if pad else None
    return shape[:count] if math.prod(shape[count:]) == 1 else None


def _from_axes(variable: Variable, names: Names) -> Layout:
    if variable.joined_axis is not None and len(names) == len(variable.shape) + 1 and names[0] == "snapshot":
        names = names[1:]  # of the files, which were joined
    # The names may be those of one file of a folder, or of one element of a cell array.
    if len(names) + variable.stacked_axes == len(variable.shape) or set(names) <= _ROLES.keys():
        names = ("snapshot",) * variable.stacked_axes + names
    sizes = _fitted(variable.shape, len(names), pad=variable.from_matlab)
    if sizes is None:
        raise UnclearAxesError(f"{setting('axes')} names {len(names)} axes, but {variable} has {len(variable.shape)}")
    if variable.is_complex and "reim" in names:
        raise UnclearAxesError(f"{variable} is complex already, so it has no reim axis")
    if not variable.is_complex and "reim" not in names:
        raise _real(variable)
    return Layout(names, sizes, setting("axes"), tracks=True)


def _from_preset(variable: Variable, preset: Preset) -> Layout:
    for leading in dict.fromkeys((variable.stacked_axes, 0)):
        for names in PRESETS[preset]:
            labels = ("snapshot",) * leading + names + ("reim",) * (not variable.is_complex)
            sizes = _fitted(variable.shape, len(labels), pad=preset in _MATLAB_TOOLS)
            if sizes and (variable.is_complex or sizes[-1] == 2):
                return Layout(labels, sizes, setting("layout", preset))
    if not variable.is_complex:
        raise _real(variable)
    raise UnclearAxesError(
        f"{setting('layout', preset)} is [{', '.join(PRESETS[preset][0])}], but {variable} has "
        f"{len(variable.shape)} axes"
    )


def _csinet(variable: Variable, source: str) -> Layout:
    shape = variable.shape
    if shape[-1:] == (CSINET_WIDTH,):
        shape = (*shape[:-1], 2, _CSINET_SIDE, _CSINET_SIDE)
    if not variable.is_complex and len(shape) >= 4:
        for image in ("reim", "tx", "delay"), ("tx", "delay", "reim"):
            if shape[image.index("reim") - 3] == 2:
                return Layout(("snapshot",) * (len(shape) - 3) + image, shape, source, csinet=True)
    raise UnclearAxesError(
        f"{setting('layout', 'csinet')} is for real arrays [N, {CSINET_WIDTH}] or [N, 2, angles, delays], "
        f"not {variable}"
    )


def _without_flags(variable: Variable) -> Layout:
    shape = variable.shape
    if not variable.is_complex:
        raise _real(variable)
    if variable.name == "HF_all" and (len(shape) == 3 or shape[1:] == (_HF_ALL_WIDTH,)):
        sizes = shape if len(shape) == 3 else (shape[0], _CSINET_SIDE, _HF_ALL_WIDTH // _CSINET_SIDE)
        return Layout(("snapshot", "tx", "subcarrier"), sizes, "CsiNet's layout of HF_all, known by the name")
    if (more := variable.stacked_axes - 1) > 0 and len(shape) - more in (3, 4):
        return Layout(("snapshot",) * more + DEFAULTS[len(shape) - more], shape, "the default", assumed=True)
    if len(shape) not in DEFAULTS:
        raise UnclearAxesError(f"the axes of {variable} are ambiguous")
    if len(shape) == 4 and shape[1] > MAX_RX and shape[2] == 1:
        # Without its axis of length 1 this is the default layout, and with it no value moves.
        return Layout(RX_THIRD, shape, "the default, apart from an axis of length 1", assumed=True)
    return Layout(DEFAULTS[len(shape)], shape, "the default", tracks=True, assumed=True)


def _real(variable: Variable) -> UnclearAxesError:
    return UnclearAxesError(f"{variable} is real, and CSI is complex")
