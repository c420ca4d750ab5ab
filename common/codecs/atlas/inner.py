"""Helpers that only kernels call."""

from typing import cast

from numba.extending import register_jitable

from common.jit import ARITHMETIC, Function


def inner(function: Function) -> Function:
    """Compile `function` into the kernels that call it. It must not allocate. Python callers get plain Python."""
    # Without reference counting a call that passes arrays costs nothing, and it compiles far sooner than a kernel.
    options = {**ARITHMETIC, "_nrt": False}
    return cast(Function, register_jitable(**options)(function))
