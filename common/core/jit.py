"""Numba compilation with a cache that cannot go stale, and that also works from a read-only install.

A kernel's machine code holds every function that it calls and every constant that it reads, from whichever file.
Numba's own cache watches the date of the kernel's file alone. Ours is named by a digest of what the kernel really
reaches, so an edit recompiles the kernels that it affects and no others.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import EnumMeta
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps
from numba.core.typing.templates import builtin_registry
from numba.cpython.unsafe.numbers import leading_zeros
from numba.extending import overload, register_jitable
from numpy.typing import DTypeLike, NDArray

from common.core.atomic import write_atomically
from common.core.jit_pipeline import REVISION, KernelCompiler, PartCompiler, libraries_of
from common.core.notices import log
from common.core.types import ceil_div

Function = TypeVar("Function", bound=Callable[..., Any])

ARITHMETIC = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
"""Sums may be reordered so that they vectorise; NaN and infinity keep their meaning."""

_CHECK_BYTES = 32
_LIBRARIES = {"numba", "numpy", *sys.stdlib_module_names}


def kernel(function: Function, **options: bool) -> Function:
    """Compile on first call, releasing the GIL. Kernels check no bounds: validate shapes before calling one."""
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, pipeline_class=KernelCompiler, **ARITHMETIC, **options)(
        function
    )
    with suppress(RuntimeError):  # no writable folder for the cache
        compiled._cache = _KernelCache(function, compiled)
    return cast(Function, compiled)


def in_place(function: Function) -> Function:
    """A `kernel` that only fills the arrays that it is given. Without reference counting it compiles far sooner."""
    return kernel(function, _nrt=False)


def inlined(function: Function) -> Function:
    """A part of kernels that sums floats.

    As a kernel of its own it would be optimised again inside each caller, and which of the two versions ran would
    depend on whether the caller came from the cache. The first run after installing would then round differently.
    """
    return cast(Function, numba.njit(inline="always", **ARITHMETIC)(function))


def inner(function: Function, **more: bool) -> Function:
    """Compile `function` into the kernels that call it. It must not allocate. Python callers get plain Python."""
    # Without reference counting a call that passes arrays costs nothing, and it compiles far sooner than a kernel.
    options = {**ARITHMETIC, "_nrt": False, "no_cfunc_wrapper": True, "pipeline_class": PartCompiler, **more}
    return cast(Function, register_jitable(**options)(function))


def inner_sum(function: Function) -> Function:
    """An `inner` function whose float sums reach a result. It rounds alike in every run: see `inlined`."""
    return inner(function, forceinline=True)


def for_kernel(array: NDArray[Any], dtype: DTypeLike = np.complex128) -> NDArray[Any]:
    """In C order and writable, and copied only if it must be. A kernel is compiled anew for any other kind."""
    ready = np.asarray(array, dtype, order="C")
    return ready if ready.flags.writeable else ready.copy()


inner(ceil_div)  # here, so that `types` need not import Numba


def bit_length(value: int) -> int:
    """`int.bit_length` of a number that is not negative, which kernels can call too."""
    return int(value).bit_length()


@overload(bit_length, strict=False)  # type: ignore[untyped-decorator]
def _compiled_bit_length(value: Any) -> Any:
    return lambda value: 64 - leading_zeros(np.int64(value))


class _KernelCache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], compiled: object) -> None:
        super().__init__(function)
        del self._cache_file  # made on first use, when the names that the kernel reads are all defined
        self._kernel = compiled
        name = f"{function.__module__}.{function.__qualname__}".replace("<", "").replace(">", "")
        self._prefix = f"{name}-{sys.implementation.cache_tag}-"

    @cached_property
    def _digest(self) -> str:
        return hashlib.sha256(
            repr([np.__version__, REVISION, *_ingredients(self._kernel, set())]).encode()
        ).hexdigest()[:20]

    @cached_property
    def _cache_file(self) -> Any:
        return _CodeFiles(Path(self.cache_path, self._prefix + self._digest))

    def load_overload(self, signature: object, context: Any) -> Any:
        with libraries_of(context.codegen()):  # this may be while a kernel that calls this one is compiled
            found = super().load_overload(signature, context)
        if found is None:
            _announce()
        return found

    def save_overload(self, signature: object, result: object) -> None:
        with suppress(OSError):  # a full disk costs only the next start its time
            super().save_overload(signature, result)
            for path in Path(self.cache_path).glob(f"{self._prefix}*.nb[ic]"):
                if self._digest not in path.name:
                    path.unlink()


class _CodeFiles:
    """A file for each signature of a kernel: a checksum, then the code. A damaged one is compiled and written again.

    Numba's own files share an index, in which two processes can leave a signature that names the other's code.
    """

    def __init__(self, stem: Path) -> None:
        self._stem = stem

    def load(self, key: object) -> Any:
        with suppress(OSError):
            stored = self._path(key).read_bytes()
            if hashlib.sha256(stored[_CHECK_BYTES:]).digest() == stored[:_CHECK_BYTES]:
                stored_key, code = pickle.loads(stored[_CHECK_BYTES:])
                return code if stored_key == key else None
        return None

    def save(self, key: object, code: object) -> None:
        packed = dumps((key, code))
        with write_atomically(self._path(key)) as file:
            file.write(hashlib.sha256(packed).digest() + packed)

    def flush(self) -> None:
        """Numba calls this before it compiles a kernel again."""
        for path in self._stem.parent.glob(f"{self._stem.name}-*"):
            path.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        signature_and_machine = repr((numba.__version__, key[:2]))
        return Path(f"{self._stem}-{hashlib.sha256(signature_and_machine.encode()).hexdigest()[:12]}.nbc")


@cache
def _announce() -> None:
    log.info("Compiling the numerical kernels that this needs. Later runs will find them ready.")


def _ingredients(value: Any, seen: set[object]) -> Iterator[object]:
    """What compiled code takes from `value`, in terms that are the same in every process.

    It is read from memory and not from the files, which may have been edited since they were imported.
    """
    parts: list[Any] = []
    if isinstance(value, np.ndarray):
        yield value.dtype.descr, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, set | frozenset):
        yield sorted(map(repr, value))
    elif isinstance(value, tuple | list | dict):
        yield len(value), getattr(value, "_fields", None)
        parts = list(value.items() if isinstance(value, dict) else value)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_exceptiontable, value.co_names, value.co_varnames, value.co_argcount
        parts = list(value.co_consts)
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif hasattr(value, "py_func"):  # another kernel
        parts = [value.py_func, value.targetoptions, value.locals]
    elif hasattr(value, "_defn"):  # an intrinsic
        parts = [value._defn]
    elif isinstance(value, FunctionType):
        yield value.__module__, value.__qualname__
        if value not in seen and not _is_library(value.__module__):
            seen.add(value)
            closure = [cell.cell_contents for cell in value.__closure__ or ()]
            read = list(_globals_read(value.__globals__, _names(value.__code__), set()))
            parts = [value.__code__, value.__defaults__, closure, read, _overloads(value)]
    elif isinstance(value, EnumMeta):
        yield repr(value.__members__)
    elif isinstance(value, type):
        yield value.__module__, value.__qualname__
        parts = [getattr(value, "_fields", None), getattr(value, "_field_defaults", None)]
    else:
        text = repr(value)
        yield _pickled(value) if " at 0x" in text else text
    for part in parts:
        yield from _ingredients(part, seen)


def _pickled(value: object) -> object:
    try:
        return pickle.dumps(value)
    except Exception:  # Numba cannot compile it in either: an attribute merely shares its name
        return type(value).__qualname__


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _names(code: CodeType) -> list[str]:
    nested = (name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names(constant))
    return [*code.co_names, *nested]


def _globals_read(namespace: dict[str, Any], names: list[str], modules: set[ModuleType]) -> Iterator[object]:
    """The values of `names`, also where they are written `module.name`."""
    for value in (namespace[name] for name in names if name in namespace):
        yield value
        if isinstance(value, ModuleType) and value not in modules and not _is_library(value.__name__):
            modules.add(value)
            yield from _globals_read(vars(value), names, modules)


def _overloads(function: FunctionType) -> list[object]:
    """The bodies and options that `register_jitable` or `overload` gave to a plain function."""
    templates = [each for value, kind in builtin_registry.globals if value is function for each in kind.templates]
    return [(getattr(each, "_overload_func", None), getattr(each, "_jit_options", None)) for each in templates]
