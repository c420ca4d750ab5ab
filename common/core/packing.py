"""msgpack with explicit limits, and arrays inside it."""

import math
from collections.abc import Callable
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from common.core.types import Json

MAX_ITEMS = 65536
MAX_VALUES = 2**20
MAX_DEPTH = 16
_DTYPES = {np.dtype(code).newbyteorder("<").str for code in "bBhHiIqQefdFD"}


def pack(document: Any, *, default: Callable[[Any], Any] | None = None) -> bytes:
    """`document` as msgpack. `default` converts values that msgpack does not know."""
    packed: bytes = msgpack.packb(document, default=default)
    return packed


def unpack(data: bytes, *, max_items: int = MAX_ITEMS) -> Any:
    """One msgpack value. Any fault raises ValueError."""
    left = MAX_VALUES

    def count(container: Any) -> Any:
        # An empty list is one byte on the wire and fifty in memory, so the size of the input is no bound.
        nonlocal left
        left -= 1 + len(container)
        if left < 0:
            raise ValueError(f"more than {MAX_VALUES} values")
        return container

    hooks = {"list_hook": count, "object_hook": count} if len(data) > MAX_VALUES else {}
    try:
        limits = {"max_array_len": max_items, "max_map_len": max_items, "max_str_len": 65536, "max_ext_len": 0}
        return msgpack.unpackb(data, **limits, **hooks)
    except Exception as error:  # msgpack does not keep to its own exception tree
        raise ValueError(f"not valid msgpack ({str(error) or type(error).__name__})") from error


def require_plain(value: Any, *, binary: bool = False, depth: int = MAX_DEPTH) -> None:
    """Raise ValueError unless `value` is JSON of bounded depth; `binary` lets bytes through."""
    if isinstance(value, dict | list):
        if depth == 0:
            raise ValueError(f"nested more than {MAX_DEPTH} deep")
        if isinstance(value, dict) and not all(isinstance(key, str) for key in value):
            raise ValueError("a key is not text")
        for item in [*value, *value.values()] if isinstance(value, dict) else value:
            require_plain(item, binary=binary, depth=depth - 1)
    elif isinstance(value, float):
        if not math.isfinite(value):
            raise ValueError("a number is NaN or infinite")
    elif isinstance(value, str):
        value.encode()  # refuses lone surrogates, which JSON can spell
    elif not (value is None or isinstance(value, int) or (binary and isinstance(value, bytes))):
        raise ValueError(f"a value of type {type(value).__name__} is not allowed")


def array_to_map(array: NDArray[Any]) -> Json:
    """{dtype, shape, data}: little-endian, in C order."""
    dtype = array.dtype.newbyteorder("<")
    if dtype.str not in _DTYPES:
        raise ValueError(f"arrays of {array.dtype} cannot be stored: use integers, floats or complex numbers")
    return {"dtype": dtype.str, "shape": list(array.shape), "data": array.astype(dtype, copy=False).tobytes()}


def array_from_map(entry: Any) -> NDArray[Any]:
    """The inverse of `array_to_map`, read-only. It allocates nothing. Any fault raises ValueError."""
    match entry:
        case {"dtype": str(dtype), "shape": list(shape), "data": bytes(data)} if dtype in _DTYPES:
            if len(shape) > 8 or not all(type(length) is int and 0 <= length < 2**31 for length in shape):
                raise ValueError("an array's shape must be at most 8 whole numbers")
            if math.prod(shape) * np.dtype(dtype).itemsize != len(data):
                raise ValueError(f"an array of {dtype} {shape} does not have {len(data)} bytes")
            return np.frombuffer(data, dtype).reshape(shape)
    raise ValueError("an array must be a map of dtype (such as '<c8'), shape and data")
