"""Numba's compiler without the steps that are wasted on a kernel, which shortens the wait of a first run."""

import gc
import operator
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering

REVISION = 3
"""Raise it with any change here that alters machine code, so that cached kernels are compiled again."""


class _PlainProducts(Lower):  # type: ignore[misc]
    """(a + jb)(c + jd) is four products. From Python 3.14 on, Numba's own also recovers infinities from NaN.

    That branch keeps loops from being vectorised, and doubles the scheduler's time.
    """

    def lower_binop(self, result_type: Any, expression: Any, operation: Any) -> Any:
        kind, context, builder = self.fndesc.calltypes[expression].return_type, self.context, self.builder
        if operation is not operator.mul or not isinstance(kind, types.Complex):
            return super().lower_binop(result_type, expression, operation)
        names = expression.lhs.name, expression.rhs.name
        factors = [context.cast(builder, self.loadvar(name), self.typeof(name), kind) for name in names]
        x, y, product = (context.make_complex(builder, kind, value) for value in (*factors, None))
        product.real = builder.fsub(builder.fmul(x.real, y.real), builder.fmul(x.imag, y.imag))
        product.imag = builder.fadd(builder.fmul(x.real, y.imag), builder.fmul(x.imag, y.real))
        return context.cast(builder, product._getvalue(), kind, result_type)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):  # type: ignore[misc]
    _name = "mlcf_lowering"
    lowering_class = _PlainProducts


class PartCompiler(Compiler):  # type: ignore[misc]
    """For the functions that kernels call. Only code that asks for this compiler gets `_PlainProducts`."""

    def define_pipelines(self) -> Any:
        [pipeline] = super().define_pipelines()
        pipeline.passes = [(_Lowering if step is NativeLowering else step, text) for step, text in pipeline.passes]
        pipeline.finalize()
        return [pipeline]


class KernelCompiler(PartCompiler):
    """It optimises a function that a kernel calls, and makes its machine code, only as a part of that kernel.

    Numba does both for the function alone too. Its global lock is held while this changes the code generator.
    """

    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = (JITCodeLibrary if self.state.flags.nrt else _Uncounted)(codegen, function.__qualname__)
        self.state.library.enable_object_caching()
        was_collecting = gc.isenabled()
        gc.disable()  # compiling makes millions of objects, and the collector would walk all others again and again
        try:
            with libraries_of(codegen, _OnlyLinked):
                return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


@contextmanager
def libraries_of(codegen: Any, kind: type = JITCodeLibrary) -> Iterator[None]:
    """Meanwhile, code goes into libraries of this `kind`. Python can call into those of Numba's own kind."""
    usual, codegen._library_class = codegen._library_class, kind
    try:
        yield
    finally:
        codegen._library_class = usual


class _Uncounted(JITCodeLibrary):  # type: ignore[misc]
    """A kernel without reference counts. Numba's first two rounds of optimising only serve to remove those."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        found = self._codegen._module_pass_manager()
        passes, *builder = found if isinstance(found, tuple) else (found,)  # Numba 0.61 has no builder
        passes.run(self._final_module, *builder)


class _OnlyLinked(_Uncounted):
    """A function that is called from kernels alone."""

    @property
    def codegen(self) -> Any:
        """Numba would store the function's Python environment in its machine code, of which there is none."""
        return SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
