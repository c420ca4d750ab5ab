"""What a file holds, known from its headers alone, and the choice of the variable with the CSI."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from common.core.errors import DataError
from common.core.messages import setting
from common.files.csi.limits import MAX_AXES, damaged
from common.files.csi.options import ReadOptions
from common.files.csi.storage import Box, Scratch, StoredArray

CSINET_VARIABLE = "HT"
CSINET_WIDTH = 2048
EMPTY = "empty"
_FAILED = "unreadable"
_PART_NAMES = (("real", "imag"), ("r", "i"), ("re", "im"))
_MOST_LISTED = 12


@dataclass(frozen=True)
class Variable:
    """A numeric array. `load` gives it whole, or as its real and its imaginary part."""

    name: str
    shape: tuple[int, ...]
    number: np.dtype[Any]
    """The type of one real number, or of one part of a complex one."""
    is_complex: bool
    stored_bytes: int
    load: Callable[[Scratch], Sequence[StoredArray]]
    from_matlab: bool = False
    """MATLAB and Octave drop trailing axes of length 1."""
    stacked_axes: int = 0
    """How many leading axes count the files of a folder or the elements of a cell array."""
    secondary: bool = False
    """It is chosen unasked only if nothing else can be the CSI."""
    stored_shape: tuple[int, ...] | None = None
    """The shape in the file, if it was reshaped."""
    joined_axis: int | None = None
    """The axis along which the files of a folder were joined, since they differ in its length."""
    complex_if_any: "Callable[[], Variable] | None" = None
    """For many arrays of which the first is real: it searches the others, and gives them as complex if one is."""

    def __post_init__(self) -> None:
        if len(self.shape) > MAX_AXES or any(not 0 <= size < 2**64 for size in self.shape):
            raise damaged("an array has an impossible shape")

    @property
    def declared_bytes(self) -> int:
        return math.prod(self.shape) * self.number.itemsize * (1 + self.is_complex)

    @property
    def type_name(self) -> str:
        if self.is_complex and self.number.kind == "f" and self.number.itemsize >= 4:
            return f"complex{16 * self.number.itemsize}"
        return f"complex {self.number.name}" if self.is_complex else self.number.name

    def __str__(self) -> str:
        shape = f"{list(self.stored_shape)} reshaped to " if self.stored_shape else ""
        return f"{quoted(self.name) if self.name else 'the array'} ({self.type_name} {shape}{list(self.shape)})"


@dataclass(frozen=True)
class Unreadable:
    """Anything else in a file, kept so that messages can name it."""

    name: str
    kind: str
    remedy: str = "save the CSI as one numeric array"
    secondary: bool = False
    ends_file: bool = False
    """The file cannot be followed beyond it, so it may hide any number of variables."""

    @property
    def refusal(self) -> str:
        if self.kind != _FAILED:
            return f"{self} cannot be read as CSI: {self.remedy}"
        return self.remedy if self.ends_file else f"{quoted(self.name)} cannot be read: {self.remedy}"

    def __str__(self) -> str:
        return f"{quoted(self.name) if self.name else 'the array'} ({self.kind})"


Entry = Variable | Unreadable


def failed(name: str, error: DataError, *, ends_file: bool = False) -> Unreadable:
    """A variable that cannot be read, and must not keep the others from being read."""
    return Unreadable(name, _FAILED, str(error), ends_file=ends_file)


def leads_to(path: str, wanted: str | None) -> bool:
    """Whether a search for the field `wanted`, or for any, has to look at `path`."""
    return wanted is None or f"{wanted}.".startswith(f"{path}.")


def quoted(name: str) -> str:
    """Names come from the file, so they are cut short and their control characters escaped."""
    return repr(name[:120])


def part_fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The real and the imaginary field of a compound type, in whatever order it stores them."""
    fields = {name.lower(): name for name in dtype.names or ()}
    for real, imaginary in _PART_NAMES:
        if len(dtype.names or ()) == 2 and fields.keys() == {real, imaginary}:
            return fields[real], fields[imaginary]
    return None


def components(values: NDArray[Any]) -> list[NDArray[Any]]:
    """A compound array as its real and its imaginary part; any other as it is."""
    fields = part_fields(values.dtype)
    return [values[field] for field in fields] if fields else [values]


def read_box(parts: Sequence[StoredArray], box: Box) -> NDArray[Any]:
    """A box of a loaded variable as plain real or complex numbers."""
    pieces = [piece for part in parts for piece in components(part.read(box))]
    if len(pieces) == 1:
        return pieces[0]
    values = np.empty(pieces[0].shape, np.result_type(*pieces, np.complex64))
    values.real, values.imag = pieces
    return values


def reshaped(variable: Variable, sizes: str) -> Variable:
    """The variable under the shape that --reshape gives, in which -1 stands for whatever length remains."""
    wanted = [int(size) for size in sizes.split(",")]
    total, known = math.prod(variable.shape), abs(math.prod(wanted))
    shape = tuple(total // known if size == -1 else size for size in wanted)
    if math.prod(shape) != total or len(shape) > MAX_AXES:
        row = f", {math.prod(variable.shape[1:]):,} for each step of its first axis" * (len(variable.shape) > 1)
        raise DataError(
            f"{variable} has {total:,} values{row}, which do not fill the shape [{sizes}]: check the lengths"
        )
    return replace(
        variable,
        shape=shape,
        stored_shape=variable.shape,
        stacked_axes=0,
        joined_axis=None,
        load=lambda scratch: [scratch.reshaped(part, shape) for part in variable.load(scratch)],
    )


def entry_for(
    name: str,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    stored_bytes: int,
    load: Callable[[Scratch], Sequence[StoredArray]],
) -> Entry:
    """A `Variable` if this type can hold CSI, and else an entry that says why it cannot."""
    if dtype.kind in "iuf":
        return Variable(name, shape, dtype, False, stored_bytes, load)
    if dtype.kind == "c":
        return Variable(name, shape, np.dtype(f"f{dtype.itemsize // 2}"), True, stored_bytes, load)
    if fields := part_fields(dtype):
        parts = [dtype[field] for field in fields]
        # Padding beyond alignment would let a type take more room than the size check sees.
        if all(part.kind in "iuf" for part in parts) and dtype.itemsize <= 2 * max(part.itemsize for part in parts):
            return Variable(name, shape, np.result_type(*parts), True, stored_bytes, load)
    return Unreadable(name, {"b": "booleans", "S": "text", "U": "text", "V": "records"}.get(dtype.kind, "not numbers"))


def is_csinet(variable: Variable) -> bool:
    """Whether it has the name and the shape of the matrix in CsiNet's published data."""
    return variable.name == CSINET_VARIABLE and not variable.is_complex and variable.shape[1:] == (CSINET_WIDTH,)


def choose_variable(entries: Sequence[Entry], options: ReadOptions) -> Variable:
    """The variable that `options` names, or else the one that can be CSI. An error lists the choices."""
    if not entries:
        raise DataError("it holds no variables: save the CSI in it as one numeric array")
    if len(entries) == 1 and not entries[0].name and not (isinstance(entries[0], Unreadable) and entries[0].ends_file):
        if options.var:
            raise DataError(f"a .npy file holds one array, which has no name: leave out {setting('var')}")
        return _readable(entries[0])
    if options.var:
        return _named(entries, options.var)
    variables = [entry for entry in entries if isinstance(entry, Variable)]
    likely = [variable for variable in variables if _may_be_csi(variable)]
    for entry in entries:
        if isinstance(entry, Unreadable) and entry.kind == _FAILED and (entry.ends_file or not likely):
            intact = (
                f". What lies before can be read: give {setting('var')} one of {_listing(likely)}" if likely else ""
            )
            raise DataError(entry.refusal + intact)
    if not variables:
        if len(entries) == 1:
            return _readable(entries[0])
        raise DataError(f"it holds no numeric array, only {_listing(entries)}: save the CSI as one numeric array")
    matrices = [variable for variable in variables if sum(size > 1 for size in variable.shape) >= 2]
    candidates = likely or matrices or variables
    candidates = [variable for variable in candidates if not variable.secondary] or candidates
    if options.layout == "csinet":
        candidates = [variable for variable in variables if is_csinet(variable)] or candidates
    if len(candidates) == 1:
        return candidates[0]
    advice = f"choose one with {setting('var', 'NAME')}"
    if sum(not variable.is_complex for variable in candidates) > 1:
        advice += f", or a real and an imaginary part with {setting('var', 'REAL,IMAG')}"
    raise DataError(f"several variables could be the CSI: {_listing(candidates)}; {advice}")


def _may_be_csi(variable: Variable) -> bool:
    if 0 in variable.shape:
        return False
    if variable.is_complex:
        return len(variable.shape) - variable.stacked_axes >= 3 or sum(size > 1 for size in variable.shape) >= 2
    own = variable.shape[variable.stacked_axes :]
    return (len(variable.shape) >= 3 and 2 in own) or variable.shape[1:] == (CSINET_WIDTH,)


def _named(entries: Sequence[Entry], name: str) -> Variable:
    def path(text: str) -> str:
        return text.strip().replace("/", ".").strip(".")

    matches = [entry for entry in entries if entry.name == name]
    matches = matches or [entry for entry in entries if path(entry.name) == path(name)]
    if matches:
        return _readable(matches[0])
    if name.count(",") == 1:
        real, imaginary = (_named(entries, part) for part in name.split(","))
        return _joined(real, imaginary)
    if members := [entry for entry in entries if path(entry.name).startswith(path(name) + ".")]:
        raise DataError(
            f"{quoted(name)} is a struct or group, or an array of them: give {setting('var')} one of "
            f"{_listing(members)}"
        )
    broken = [entry for entry in entries if isinstance(entry, Unreadable) and entry.kind == _FAILED]
    for entry in broken:
        if entry.ends_file or path(name).startswith(path(entry.name) + "."):
            raise DataError(entry.refusal)
    also = f". {broken[0].refusal}" if broken else ""
    raise DataError(f"it has no variable {quoted(name)}: give {setting('var')} one of {_listing(entries)}{also}")


def _joined(real: Variable, imaginary: Variable) -> Variable:
    if real.is_complex or imaginary.is_complex or real.shape != imaginary.shape:
        raise DataError(f"{setting('var', 'REAL,IMAG')} needs two real arrays of one shape, not {real} and {imaginary}")
    return replace(
        real,
        name=f"{real.name},{imaginary.name}",
        number=np.result_type(real.number, imaginary.number),
        is_complex=True,
        stored_bytes=real.stored_bytes + imaginary.stored_bytes,
        load=lambda scratch: [*real.load(scratch), *imaginary.load(scratch)],
    )


def _readable(entry: Entry) -> Variable:
    if isinstance(entry, Unreadable):
        raise DataError(entry.refusal)
    return entry


def _listing(entries: Sequence[Entry]) -> str:
    more = f" and {len(entries) - _MOST_LISTED} more" if len(entries) > _MOST_LISTED else ""
    return ", ".join(map(str, entries[:_MOST_LISTED])) + more
