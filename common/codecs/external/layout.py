"""From CSI to the arrays that a user's encoder takes, and from those that the decoder gives back to CSI."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from common.core.errors import ModelError, SettingsError
from common.core.messages import setting
from common.core.types import MAX_RX, Complex, Json
from common.mimo.layers import with_first_port_real

Array = NDArray[Any]
InputKind = Literal["eigenvectors", "channel", "angle-delay", "delay"]
Phase = Literal["first-port", "wideband", "kept"]

CSINET_TAPS = 32
_ROW_AXIS = {"eigenvectors": "subband", "channel": "subcarrier", "angle-delay": "delay", "delay": "delay"}
_SYNONYMS = {"angle": "tx", "port": "tx"}


class InputOptions(BaseModel):
    """What a pair expects of its input. The decoder gives the same back."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    input: InputKind = "eigenvectors"
    input_axes: str | None = Field(None, max_length=64)
    input_shape: tuple[int, ...] | None = Field(None, max_length=7)
    taps: int | None = Field(None, ge=1)
    input_offset: float = 0
    input_scale: float = Field(1, gt=0)
    gain: bool = True
    phase: Phase | None = None
    conjugate: bool = False
    swap_ports: str | None = Field(None, pattern=r"^([12],)?[1-9]\d{0,3},[1-9]\d{0,3}$")
    tensors: bool | None = Field(None, exclude=True)
    """Whether plain functions take PyTorch's tensors. It says how to call them, and is no part of a model."""

    @field_validator("input_axes", mode="before")
    @classmethod
    def _plain_names(cls, axes: Any) -> Any:
        names = axes.replace(",", " ").split() if isinstance(axes, str) else axes
        if not isinstance(names, list | tuple):
            return axes
        names = [str(name).lower() for name in names]
        return ",".join(_SYNONYMS.get(name, name) for name in names[names[:1] in (["batch"], ["snapshot"]) :])

    @model_validator(mode="after")
    def _check_against_input(self) -> Self:
        needed, axes = {_ROW_AXIS[self.input], "tx"}, self.axes
        optional = ["reim", "layer" if self.is_directions else "rx"]
        if len(set(axes)) < len(axes) or not needed <= set(axes) <= {*needed, *optional}:
            raise SettingsError(
                f"with {setting('input', self.input)}, {setting('input_axes')} names {_ROW_AXIS[self.input]}, tx and "
                f"perhaps {' or '.join(optional)}, each once and in the order after the batch; got {self.input_axes!r}"
            )
        if self.taps and not self.is_in_delay:
            raise SettingsError(f"{setting('taps')} is for {setting('input', 'angle-delay')}")
        if self.phase and not self.is_directions:
            raise SettingsError(f"{setting('phase')} is for {setting('input', 'eigenvectors')}")
        return self

    @property
    def is_directions(self) -> bool:
        return self.input == "eigenvectors"

    @property
    def takes_all_at_once(self) -> bool:
        """Whether one input has all of a report's rx antennas or layers."""
        return "rx" in self.axes or "layer" in self.axes

    @property
    def is_in_delay(self) -> bool:
        return _ROW_AXIS[self.input] == "delay"

    @property
    def axes(self) -> list[str]:
        """Those of one input. Without `reim` it is complex."""
        return [_ROW_AXIS[self.input], "tx"] if self.input_axes is None else self.input_axes.split(",")

    def changed(self, **changes: Any) -> Self:
        return self.model_validate(self.model_dump() | changes)


@dataclass(frozen=True)
class Layout:
    """x = offset + scale T(v), for CSI v [rx, row, tx] whose rows are subbands or subcarriers.

    T is the identity, or the unitary inverse DFT over the rows and the ports, cut to its first taps. `rx` is 1 unless
    the pair takes all of a UE's antennas at once, or all layers of its directions.
    """

    options: InputOptions
    rows: int
    tx: int
    rx: int = 1

    def __post_init__(self) -> None:
        options = self.options
        if (options.taps or 0) > self.rows:
            raise SettingsError(f"{setting('taps', options.taps)} is more than the CSI's {self.rows} subcarriers")
        if math.prod(self._port_grid) != self.tx:
            raise SettingsError(f"{setting('swap_ports', options.swap_ports)} does not multiply to {self.tx} ports")
        if not (0 < self.rx <= MAX_RX and self.holds(self.shape)):
            raise SettingsError(
                f"the encoder takes {batch_of(self.shape)}, but the CSI gives {self}: see {setting('input')}, "
                f"{setting('input_axes')} and {setting('taps' if options.is_in_delay else 'subband_rows')}"
            )

    def __str__(self) -> str:
        return f"{batch_of(self.lengths)} as [batch, {', '.join(self.options.axes)}]"

    @property
    def is_real(self) -> bool:
        return "reim" in self.options.axes

    @cached_property
    def lengths(self) -> tuple[int, ...]:
        """Of the named axes."""
        known = {"rx": self.rx, "layer": self.rx, "tx": self.tx, "reim": 2}
        return tuple(known.get(axis, self._taps) for axis in self.options.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one input, in which neighbouring axes may be joined."""
        return self.options.input_shape or self.lengths

    def holds(self, shape: Sequence[int]) -> bool:
        """Whether `shape` is the named axes in their order, perhaps with neighbours joined."""
        ends, own = ({1, *itertools.accumulate(each, lambda a, b: a * b)} for each in (shape, self.lengths))
        return math.prod(shape) == math.prod(self.lengths) and ends <= own and min(shape, default=0) > 0

    def changed(self, **changes: Any) -> "Layout":
        return Layout(self.options.changed(**changes), self.rows, self.tx, self.rx)

    def to_inputs(self, csi: Complex) -> Array:
        """[batch, rx, row, tx] to float32 or complex64 [batch, *shape]."""
        options = self.options
        if options.phase in ("first-port", "wideband"):
            csi = with_first_port_real(csi) if options.phase == "first-port" else _with_wideband_phase(csi)
        if options.swap_ports:
            csi = csi[..., self._port_order]
        if options.conjugate:
            csi = csi.conj()
        if options.is_in_delay:
            csi = np.fft.ifftn(csi, axes=self._transformed, norm="ortho")[:, :, : self._taps]
        inputs: Array = np.ascontiguousarray(
            csi * options.input_scale if options.input_scale != 1 else csi, np.complex64
        )
        inputs = inputs.view(np.float32).reshape(*inputs.shape, 2) if self.is_real else inputs[..., None]
        inputs = inputs.transpose(self._order).reshape(len(csi), *self.shape)
        return np.ascontiguousarray(inputs + self._offset)

    def from_outputs(self, outputs: Array, count: int) -> Complex:
        """What the decoder gave for `count` latents, as complex128 [batch, rx, row, tx]."""
        options = self.options
        if (
            outputs.shape[:1] != (count,)
            or not self.holds(outputs.shape[1:])
            or np.iscomplexobj(outputs) == self.is_real
        ):
            raise ModelError(
                f"for a batch of {count} the decoder gave {outputs.dtype} {list(outputs.shape)}, but it must give what "
                f"the encoder takes: {'real' if self.is_real else 'complex'} {self}"
            )
        plain = np.array([count, self.rx, self._taps, self.tx, 1 + self.is_real])
        values = (outputs - self._offset).reshape(plain[self._order]).transpose(np.argsort(self._order))
        csi = np.ascontiguousarray(values, np.float64 if self.is_real else np.complex128).view(np.complex128)[..., 0]
        if options.is_in_delay:
            padded = np.pad(csi, [(0, 0), (0, 0), (0, self.rows - self._taps), (0, 0)])
            csi = np.fft.fftn(padded, axes=self._transformed, norm="ortho")
        if options.swap_ports:
            csi = csi[..., np.argsort(self._port_order)]
        return np.asarray((csi.conj() if options.conjugate else csi) / options.input_scale)

    def conventions(self) -> Iterator[Json]:
        """Changes to the options that would give inputs of the same shape, as another convention would."""
        options = self.options
        yield {"conjugate": not options.conjugate}
        grids = [",".join(map(str, grid)) for grid in port_grids(self.tx)]
        yield from ({"swap_ports": grid} for grid in [None, *grids] if grid != options.swap_ports)
        for axes in itertools.permutations(options.axes):
            if list(axes) != options.axes:
                yield {"input_axes": ",".join(axes)}
        yield {"input_offset": 0 if options.input_offset else 0.5}
        if options.is_directions:
            yield from ({"phase": phase} for phase in ("first-port", "wideband") if phase != options.phase)
        if options.is_in_delay:
            yield {"input": "delay" if options.input == "angle-delay" else "angle-delay"}

    @property
    def _taps(self) -> int:
        return (self.options.taps or min(CSINET_TAPS, self.rows)) if self.options.is_in_delay else self.rows

    @property
    def _transformed(self) -> tuple[int, ...]:
        return (2, 3) if self.options.input == "angle-delay" else (2,)

    @property
    def _offset(self) -> Array:
        offset = self.options.input_offset
        return np.array(offset, np.float32) if self.is_real else np.array(complex(offset, offset), np.complex64)

    @cached_property
    def _order(self) -> list[int]:
        """From [batch, rx, row, tx, reim]. The axes that are not named have the length 1, and go last."""
        named = [{"rx": 1, "layer": 1, "tx": 3, "reim": 4}.get(axis, 2) for axis in self.options.axes]
        return [0, *named, *(axis for axis in (1, 4) if axis not in named)]

    @property
    def _port_grid(self) -> list[int]:
        return [int(length) for length in (self.options.swap_ports or f"1,{self.tx}").split(",")]

    @property
    def _port_order(self) -> Array:
        return np.arange(self.tx).reshape(self._port_grid).swapaxes(-1, -2).ravel()


def batch_of(shape: Sequence[object]) -> str:
    return f"[{', '.join(['batch', *map(str, shape)])}]"


def port_grids(tx: int) -> Iterator[list[int]]:
    """Shapes of the tx axis whose last two axes come in either order: of all ports, or of each polarization's."""
    for groups in (1, 2):
        for width in range(2, tx // groups):
            if tx % (groups * width) == 0:
                yield [2] * (groups - 1) + [tx // groups // width, width]


def _with_wideband_phase(rows: Complex) -> Complex:
    """Each subband of [..., subband, tx] turned so that its product with the strongest direction of all is real."""
    wideband = with_first_port_real(np.linalg.svd(rows, full_matrices=False).Vh[..., :1, :])
    return np.asarray(rows * np.exp(-1j * np.angle(np.vecdot(wideband, rows)))[..., None])
