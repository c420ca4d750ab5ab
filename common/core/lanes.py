"""Eight real or complex numbers as one value, for kernels that solve eight small problems side by side.

Numba vectorises only an innermost loop, whose running sums then live in memory. A value of this type stays in a
register. On a processor with narrower registers, LLVM splits it over several.

Lanes take + - * and / with each other and with plain numbers. The kernel cache cannot see those four change: after an
edit to one, raise `jit_pipeline.REVISION`.
"""

import operator
from collections.abc import Callable
from itertools import zip_longest
from typing import Any

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from common.core.types import Integers, Real

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FUSED = ("contract",)
Parts = list[Any]
"""LLVM's vector of the real parts, and for complex lanes that of the imaginary parts."""


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, parts: int) -> None:
        self.parts = parts
        super().__init__(name=f"Lanes{parts}")


register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, ir.ArrayType(_VECTOR, kind.parts)))


def zeros(rows: int, columns: int) -> Real:
    """float64 [rows, columns, lane], with each set of lanes in one cache line. Complex lanes take two columns."""
    size = rows * columns * LANES
    memory = np.zeros(size + LANES)
    start = -memory.ctypes.data // 8 % LANES
    return memory[start : start + size].reshape(rows, columns, LANES)


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any, parts: int) -> Parts:
    array, (_, row, column, *_) = context.make_array(signature.args[0])(context, builder, arguments[0]), arguments
    place = builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), builder.mul(column, row.type(parts)))
    first = cgutils.gep(builder, builder.bitcast(array.data, _VECTOR.as_pointer()), place)
    return [cgutils.gep(builder, first, part) for part in range(parts)]


def _loader(parts: int) -> Any:
    def load(_: Any, array: Any, row: Any, column: Any) -> Any:
        """`array[row, column]` of an array from `zeros`."""

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            addresses = _addresses(context, builder, signature, arguments, parts)
            return cgutils.pack_array(builder, [builder.load(address, align=8) for address in addresses])

        return _Lanes(parts)(array, types.intp, types.intp), generate

    return intrinsic(load)


def _store(_: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    """`array[row, column] = value`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        parts = _parts(context, builder, value, arguments[3])
        for part, address in zip(parts, _addresses(context, builder, signature, arguments, len(parts)), strict=True):
            builder.store(part, address, align=8)

    return types.void(array, types.intp, types.intp, value), generate


def _gather(_: Any, values: Any, starts: Any, index: Any, row: Any) -> Any:
    """`values[starts[lane] + index[row, lane]]` for a tuple of `starts`. Single loads beat the processor's gather."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, places = (context.make_array(signature.args[n])(context, builder, arguments[n]).data for n in (0, 2))
        whole, result = arguments[3].type, _VECTOR(None)
        for lane in range(LANES):
            place = builder.load(
                cgutils.gep(builder, places, builder.add(builder.mul(arguments[3], whole(LANES)), whole(lane)))
            )
            start = cgutils.gep(builder, source, builder.extract_value(arguments[1], lane))
            result = builder.insert_element(result, builder.load(cgutils.gep(builder, start, place)), whole(lane))
        return cgutils.pack_array(builder, [result])

    return _Lanes(1)(values, starts, index, types.intp), generate


def _largest(_: Any, value: Any) -> Any:
    """The largest of real lanes, as a plain number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "vector.reduce.fmax", _parts(context, builder, value, arguments[0]), ir.DoubleType())[0]

    return types.float64(value), generate


largest: Callable[[Any], float] = intrinsic(_largest)
gather: Callable[[Real, tuple[int, ...], Integers, int], Any] = intrinsic(_gather)
load: Callable[[Real, int, int], Any] = _loader(1)
load_complex: Callable[[Real, int, int], Any] = _loader(2)
store: Callable[[Real, int, int, Any], None] = intrinsic(_store)


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> Parts:
    """A plain number goes into every lane."""
    if isinstance(kind, _Lanes):
        return list(cgutils.unpack_tuple(builder, value, kind.parts))
    is_complex = isinstance(kind, types.Complex)
    number = context.cast(builder, value, kind, types.complex128 if is_complex else types.float64)
    places = ir.VectorType(ir.IntType(32), LANES)(None)
    return [
        builder.shuffle_vector(builder.insert_element(_VECTOR(None), part, ir.IntType(32)(0)), _VECTOR(None), places)
        for part in (cgutils.unpack_tuple(builder, number, 2) if is_complex else [number])
    ]


def _operation(*symbols: Any, is_real: bool = False) -> Callable[[Callable[..., Parts]], Callable[..., Any]]:
    """Kernels can call the rule, less its `builder`, on lanes: as these operators, or else by its own name."""

    def define(rule: Callable[..., Parts]) -> Callable[..., Any]:
        def typed(_: Any, kinds: Any, keywords: Any) -> Any:
            if symbols and not any(isinstance(kind, _Lanes) for kind in kinds):
                return None
            parts = max(getattr(kind, "parts", 1 + isinstance(kind, types.Complex)) for kind in kinds)
            return _Lanes(1 if is_real else parts)(*kinds)

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            operands = [_parts(context, builder, *each) for each in zip(signature.args, arguments, strict=True)]
            return cgutils.pack_array(builder, rule(builder, *operands))

        for symbol in symbols or [rule]:
            template = type(rule.__name__, (AbstractTemplate,), {"key": symbol, "generic": typed})
            infer_global(symbol, types.Function(template))
            pairs = [(_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)]
            for kinds in pairs if symbols else [(types.VarArg(types.Any),)]:
                lower_builtin(symbol, *kinds)(generate)
        return rule

    return define


@_operation(operator.add, operator.iadd)
def _sum(builder: Any, x: Parts, y: Parts) -> Parts:
    return [builder.fadd(a, b, flags=_FUSED) for a, b in zip_longest(x, y, fillvalue=_VECTOR(None))]


@_operation(operator.sub, operator.isub)
def _difference(builder: Any, x: Parts, y: Parts) -> Parts:
    return [builder.fsub(a, b, flags=_FUSED) for a, b in zip_longest(x, y, fillvalue=_VECTOR(None))]


@_operation(operator.mul, operator.imul)
def _product(builder: Any, x: Parts, y: Parts) -> Parts:
    terms = [builder.fmul(a, b, flags=_FUSED) for a in x for b in y]
    if len(terms) < 4:
        return terms
    return [builder.fsub(terms[0], terms[3], flags=_FUSED), builder.fadd(terms[1], terms[2], flags=_FUSED)]


@_operation(operator.truediv)
def _quotient(builder: Any, x: Parts, y: Parts) -> Parts:
    [divisor] = y
    return [builder.fdiv(part, divisor) for part in x]


@_operation()
def in_each_lane(builder: Any, x: Parts) -> Parts:
    """A plain number as lanes, for a variable that will hold lanes."""
    return x


@_operation()
def conjugate(builder: Any, x: Parts) -> Parts:
    return [x[0], builder.fneg(x[1])]


@_operation(is_real=True)
def real(builder: Any, x: Parts) -> Parts:
    return x[:1]


@_operation(is_real=True)
def magnitude(builder: Any, x: Parts) -> Parts:
    """|x| of real lanes."""
    return _call(builder, "fabs", x)


@_operation(is_real=True)
def root(builder: Any, x: Parts) -> Parts:
    """√x of real lanes."""
    return _call(builder, "sqrt", x)


@_operation(is_real=True)
def logarithm(builder: Any, x: Parts) -> Parts:
    """ln x of real lanes."""
    return _call(builder, "log", x)


@_operation(is_real=True)
def truncated(builder: Any, x: Parts, digits: Parts) -> Parts:
    """Real lanes, cut off after so many binary digits."""
    whole = ir.VectorType(ir.IntType(64), LANES)
    dropped = builder.sub(whole([53] * LANES), builder.fptoui(digits[0], whole))
    mask = builder.shl(whole([-1] * LANES), dropped)
    return [builder.bitcast(builder.and_(builder.bitcast(x[0], whole), mask), _VECTOR)]


@_operation()
def if_less(builder: Any, left: Parts, right: Parts, then: Parts, otherwise: Parts) -> Parts:
    """`then if left < right else otherwise`, in each lane."""
    is_less = builder.fcmp_ordered("<", *left, *right)
    return [builder.select(is_less, a, b) for a, b in zip_longest(then, otherwise, fillvalue=_VECTOR(None))]


def _call(builder: Any, name: str, x: Parts, result: Any = _VECTOR) -> Parts:
    kind = ir.FunctionType(result, [_VECTOR])
    return [builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64"), x)]
