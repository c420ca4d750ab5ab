"""Many arrays of one shape as one variable: the elements of a cell or struct array, or the files of a folder."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from common.core.errors import DataError
from common.files.csi.limits import MAX_MEMBER_BYTES, check_declared, size_text
from common.files.csi.options import ReadOptions
from common.files.csi.storage import RawArray, Scratch
from common.files.csi.variables import EMPTY, Entry, Unreadable, Variable, quoted, read_box

Members = Callable[[Scratch], Iterable[tuple[str, Entry | None]]]
"""Gives each member, with what messages call it. None stands for an empty one."""

_MOST_EMPTY = 200
"""How many elements are searched for one in which a field is not empty."""
_CELL_REMEDY = "it holds no arrays of numbers. If its single numbers are the CSI, join them with cat, and save that"


def stacked(first: Variable, counts: tuple[int, ...], stored_bytes: int, members: Members) -> Variable:
    """The variable [*counts, *first.shape], whose members come with the first of `counts` running fastest.

    Only `first` is looked at until the values are needed. An empty member becomes zeros, and so keeps its place.
    """
    shape, dtype = (*counts, *first.shape), _dtype(first)

    def load(scratch: Scratch) -> list[RawArray]:
        file = scratch.unpack(_pieces(first, members(scratch)), math.prod(shape) * dtype.itemsize)
        return [RawArray(file, 0, shape, dtype, (*reversed(range(len(counts))), *range(len(counts), len(shape))))]

    def complex_if_any() -> Variable:
        with Scratch() as scratch:
            alike = (each for _, each in members(scratch) if isinstance(each, Variable) and each.shape == first.shape)
            found = (member for member in alike if member.is_complex)
            return stacked(next(found, first), counts, stored_bytes, members)

    return replace(
        first,
        shape=shape,
        stored_bytes=stored_bytes,
        load=load,
        stacked_axes=len(counts) + first.stacked_axes,
        complex_if_any=None if first.is_complex else complex_if_any,
    )


def joined(first: Variable, axis: int, length: int, stored_bytes: int, members: Members) -> Variable:
    """The members one after the other along `axis`, in which alone they may differ, and have this `length` in all."""
    shape, dtype = (*first.shape[:axis], length, *first.shape[axis + 1 :]), _dtype(first)

    def load(scratch: Scratch) -> list[RawArray]:
        file = scratch.unpack(_pieces(first, members(scratch), axis), math.prod(shape) * dtype.itemsize)
        return [RawArray(file, 0, shape, dtype, (axis, *(other for other in range(len(shape)) if other != axis)))]

    return replace(first, shape=shape, stored_bytes=stored_bytes, load=load, joined_axis=axis, complex_if_any=None)


def as_complex_if_any(variable: Variable, options: ReadOptions) -> Variable:
    """MATLAB saves an array of zeros as real, so a first user without paths must not make all the others real."""
    is_meant_real = "reim" in (options.axes or "") or options.layout == "csinet"
    search = None if variable.is_complex or is_meant_real else variable.complex_if_any
    return search() if search else variable


def _dtype(first: Variable) -> np.dtype[Any]:
    return np.result_type(first.number, np.complex64 if first.is_complex else np.float32)


def _pieces(first: Variable, members: Iterable[tuple[str, Entry | None]], axis: int | None = None) -> Iterator[bytes]:
    """The values of each member, in the type of `first`. They may differ along `axis`, which then runs slowest."""

    def fixed(shape: tuple[int, ...]) -> list[int]:
        return [-1 if each == axis else size for each, size in enumerate(shape)]

    dtype, model = _dtype(first), None
    for place, member in members:
        if (largest := member if isinstance(member, Variable) else first).declared_bytes > MAX_MEMBER_BYTES:
            raise DataError(
                f"{largest} is one of many, which may take {size_text(MAX_MEMBER_BYTES)} each: read it alone"
            )
        if member is None:
            yield bytes(math.prod(first.shape) * dtype.itemsize)
            continue
        model = model or place
        if (
            isinstance(member, Unreadable)
            or fixed(member.shape) != fixed(first.shape)
            or member.is_complex > first.is_complex
        ):
            raise DataError(
                f"{place} holds {member}, but {model} holds {first}: all must be alike, so take the odd one out"
            )
        check_declared(place, member.declared_bytes, member.stored_bytes)
        try:
            with Scratch() as own, np.errstate(over="ignore"):
                values = read_box(member.load(own), tuple(slice(0, size) for size in member.shape))
                values = values.astype(dtype, copy=False)
        except DataError as error:
            raise DataError(f"{place}: {error}") from error
        yield (values if axis is None else np.moveaxis(values, axis, 0)).tobytes()


def across_elements(
    name: str,
    shape: tuple[int, ...],
    stored_bytes: int,
    elements: Callable[[Scratch | None, str | None], Iterable[list[Entry]]],
) -> Iterator[Entry]:
    """What a MATLAB cell or struct array offers: each field of its first element, stacked over all its elements.

    `elements(scratch, wanted)` gives the entries of each element in MATLAB's order. It may leave out any but `wanted`.
    """

    def members(wanted: str, scratch: Scratch) -> Iterator[tuple[str, Entry | None]]:
        for number, entries in enumerate(elements(scratch, wanted), 1):
            found = next((entry for entry in entries if entry.name == wanted), Unreadable(wanted, "missing"))
            empty = _is_empty(found) or (bool(entries) and all(map(_is_empty, entries)))
            yield f"element {number} of {quoted(name)}", None if empty else found

    fields: dict[str, Entry] = {}
    for number, entries in enumerate(elements(None, None)):
        fields |= {entry.name: entry for entry in entries if entry.name not in fields or _is_empty(fields[entry.name])}
        if len(fields) > 1 and name in fields and _is_empty(fields[name]):
            del fields[name]
        if not any(map(_is_empty, fields.values())) or number >= _MOST_EMPTY:
            break
    if not fields:
        yield Unreadable(name, EMPTY)
    counts = tuple(size for size in shape if size > 1) or (1,)
    for field in fields.values():
        if field.name == name and (isinstance(field, Unreadable) or math.prod(field.shape) <= 1):
            yield Unreadable(name, "a cell array", _CELL_REMEDY)
        elif isinstance(field, Variable):
            yield replace(stacked(field, counts, stored_bytes, partial(members, field.name)), secondary=True)
        else:
            yield field


def _is_empty(entry: Entry) -> bool:
    return entry.kind == EMPTY if isinstance(entry, Unreadable) else 0 in entry.shape
