"""Eight numbers as one value, for kernels that solve eight small problems side by side.

Numba vectorises only an innermost loop, whose running sums then live in memory. A value of this type stays in a
register. On a processor with narrower registers, LLVM splits it over several.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from common.core.types import Integers, Real

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _Lanes()
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def zeros(rows: int, columns: int) -> Real:
    """float64 [rows, columns, lane], with each set of lanes in one cache line."""
    size = rows * columns * LANES
    memory = np.zeros(size + LANES)
    start = -memory.ctypes.data // 8 % LANES
    return memory[start : start + size].reshape(rows, columns, LANES)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    place = builder.add(builder.mul(arguments[1], builder.extract_value(array.shape, 1)), arguments[2])
    return cgutils.gep(builder, builder.bitcast(array.data, _VECTOR.as_pointer()), place)


def _load(_: Any, array: Any, row: Any, column: Any) -> Any:
    """`array[row, column]` of an array from `zeros`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _LANES(array, types.intp, types.intp), generate


def _store(_: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    """`array[row, column] = value`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.intp, types.intp, _LANES), generate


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
        return result

    return _LANES(values, starts, index, types.intp), generate


gather: Callable[[Real, tuple[int, ...], Integers, int], Any] = intrinsic(_gather)
load: Callable[[Real, int, int], Any] = intrinsic(_load)
store: Callable[[Real, int, int, Any], None] = intrinsic(_store)


def _define(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    def typed(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=("contract",))

        return _LANES(_LANES, _LANES), generate

    apply = intrinsic(typed)
    overload(symbol)(lambda left, right: (lambda left, right: apply(left, right)) if left == right == _LANES else None)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
