"""The product of small complex matrices in single precision, for kernels that need thousands of them in a slot.

Numba keeps the running sums of a loop in memory, and a call of BLAS costs as much as such a product. Here the sums of a
tile of sixteen values stay in registers, as A = Re(left) right and B = Im(left) right. The product is then A + jB.
"""

from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from common.core.jit import inner
from common.core.types import Complex

_NARROW, _WIDE, _VALUES = 4, 8, 16


@inner
def whole_tiles(columns: int) -> int:
    """`columns`, rounded up to what `multiply` takes."""
    return columns + -columns % _NARROW


@inner
def multiply(left: Complex, right: Complex, product: Complex, mirrored: Complex | None) -> None:
    """Fill `product` with the first columns of left @ right, and `mirrored` with those of conj(left) @ right.

    All are complex64. But for `left`, they have `whole_tiles` of columns, which lie side by side in memory.
    """
    wide = product.shape[1] - product.shape[1] % _WIDE
    for row in range(0, len(left), _VALUES // _WIDE):
        for column in range(0, wide, _WIDE):
            _wide_tile(left, right, product, mirrored, row, column)
    if wide < product.shape[1]:
        for row in range(0, len(left), _VALUES // _NARROW):
            _narrow_tile(left, right, product, mirrored, row, wide)


def _tile(columns: int) -> Any:
    vector, places = ir.VectorType(ir.FloatType(), 2 * columns), ir.VectorType(ir.IntType(32), 2 * columns)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        first_row, column = arguments[4:]
        whole = first_row.type

        def address(matrix: int, row: Any, column: Any, kind: Any = vector) -> Any:
            array = context.make_array(signature.args[matrix])(context, builder, arguments[matrix])
            place = cgutils.get_item_pointer(context, builder, signature.args[matrix], array, [row, column])
            return builder.bitcast(place, kind.as_pointer())

        height, length = cgutils.unpack_tuple(
            builder, context.make_array(signature.args[0])(context, builder, arguments[0]).shape
        )
        last = builder.sub(height, whole(1))  # rows beyond it repeat it
        rows = [builder.add(first_row, whole(n)) for n in range(_VALUES // columns)]
        rows = [builder.select(builder.icmp_signed("<", row, last), row, last) for row in rows]
        sums = [[cgutils.alloca_once_value(builder, vector(None)) for _ in "AB"] for _ in rows]
        with cgutils.for_range(builder, length) as loop:
            factors = builder.load(address(1, loop.index, column), align=4)
            for row, totals in zip(rows, sums, strict=True):
                for part, total in enumerate(totals):
                    value = builder.load(cgutils.gep(builder, address(0, row, loop.index, vector.element), part))
                    single = builder.insert_element(vector(None), value, whole(0))
                    term = builder.fmul(
                        builder.shuffle_vector(single, single, places(None)), factors, flags=["contract"]
                    )
                    builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        for row, totals in zip(rows, sums, strict=True):
            a, b = map(builder.load, totals)
            swapped = builder.shuffle_vector(b, b, places([place ^ 1 for place in range(2 * columns)]))
            turned = builder.fmul(swapped, vector([-1.0, 1.0] * columns))
            builder.store(builder.fadd(a, turned), address(2, row, column), align=4)
            if isinstance(signature.args[3], types.Array):
                builder.store(builder.fsub(a, turned), address(3, row, column), align=4)

    def typed(_: Any, left: Any, right: Any, product: Any, mirrored: Any, row: Any, column: Any) -> Any:
        if all(each.dtype == types.complex64 and each.ndim == 2 for each in (left, right, product)):
            return types.void(left, right, product, mirrored, types.intp, types.intp), generate
        return None

    return intrinsic(typed)


_wide_tile, _narrow_tile = _tile(_WIDE), _tile(_NARROW)
