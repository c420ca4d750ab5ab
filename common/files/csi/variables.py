"""What a file holds, known from its headers alone, and the choice of the variable with the CSI."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from common.errors import DataError
from common.files.csi.limits import MAX_AXES, damaged
from common.files.csi.options import ReadOptions
from common.files.csi.storage import Scratch, StoredArray

CSINET_VARIABLE = "HT"
CSINET_WIDTH = 2048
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
        return f"{quoted(self.name) if self.name else 'the array'} ({self.type_name} {list(self.shape)})"


@dataclass(frozen=True)
class Unreadable:
    """Anything else in a file, kept so that messages can name it."""

    name: str
    kind: str
    remedy: str = "save the CSI as one numeric array"

    def __str__(self) -> str:
        return f"{quoted(self.name) if self.name else 'the array'} ({self.kind})"


Entry = Variable | Unreadable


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


def entry_for(
    name: str,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    stored_bytes: int,
    load: Callable[[Scratch], Sequence[StoredArray]],
) -> Entry:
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
    return variable.name == CSINET_VARIABLE and not variable.is_complex and variable.shape[1:] == (CSINET_WIDTH,)


def choose_variable(entries: Sequence[Entry], options: ReadOptions) -> Variable:
    if not entries:
        raise DataError("it holds no variables: save the CSI in it as one numeric array")
    if len(entries) == 1 and not entries[0].name:
        if options.var:
            raise DataError("a .npy file holds one array, which has no name: leave out --var")
        return _readable(entries[0])
    if options.var:
        return _named(entries, options.var)
    variables = [entry for entry in entries if isinstance(entry, Variable)]
    if not variables:
        if len(entries) == 1:
            return _readable(entries[0])
        raise DataError(f"it holds no numeric array, only {_listing(entries)}: save the CSI as one numeric array")
    candidates = [variable for variable in variables if _may_be_csi(variable)] or variables
    if options.layout == "csinet":
        candidates = [variable for variable in variables if is_csinet(variable)] or candidates
    if len(candidates) == 1:
        return candidates[0]
    advice = "choose one with --var NAME"
    if sum(not variable.is_complex for variable in candidates) > 1:
        advice += ", or a real and an imaginary part with --var REAL,IMAG"
    raise DataError(f"several variables could be the CSI: {_listing(candidates)}; {advice}")


def _may_be_csi(variable: Variable) -> bool:
    if 0 in variable.shape:
        return False
    if variable.is_complex:
        return len(variable.shape) >= 3 or sum(size > 1 for size in variable.shape) == 2
    return (len(variable.shape) >= 3 and 2 in variable.shape) or variable.shape[1:] == (CSINET_WIDTH,)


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
        raise DataError(f"{quoted(name)} is a struct or group: give --var one of {_listing(members)}")
    raise DataError(f"it has no variable {quoted(name)}: give --var one of {_listing(entries)}")


def _joined(real: Variable, imaginary: Variable) -> Variable:
    if real.is_complex or imaginary.is_complex or real.shape != imaginary.shape:
        raise DataError(f"--var REAL,IMAG needs two real arrays of one shape, not {real} and {imaginary}")
    return Variable(
        f"{real.name},{imaginary.name}",
        real.shape,
        np.result_type(real.number, imaginary.number),
        True,
        real.stored_bytes + imaginary.stored_bytes,
        lambda scratch: [*real.load(scratch), *imaginary.load(scratch)],
    )


def _readable(entry: Entry) -> Variable:
    if isinstance(entry, Unreadable):
        raise DataError(f"{entry} cannot be read as CSI: {entry.remedy}")
    return entry


def _listing(entries: Sequence[Entry]) -> str:
    more = f" and {len(entries) - _MOST_LISTED} more" if len(entries) > _MOST_LISTED else ""
    return ", ".join(map(str, entries[:_MOST_LISTED])) + more
