"""Numba compilation that also works from a read-only install."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

ARITHMETIC = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
"""Sums may be reordered so that they vectorise; NaN and infinity keep their meaning."""


def kernel(function: Function) -> Function:
    """Compile on first call, releasing the GIL. Kernels check no bounds: validate shapes before calling one.

    The cache notices edits to a kernel's own file only: after editing one that others call, delete `__pycache__`.
    """
    options = {"nogil": True, **ARITHMETIC}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable folder for the cache
        return cast(Function, numba.njit(**options)(function))
