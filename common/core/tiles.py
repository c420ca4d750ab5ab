"""The product of small real matrices in single precision, for kernels that need thousands of them in a slot.

Numba keeps the running sums of a loop in memory, and a call of BLAS costs as much as such a product. Here the sums of
four rows and sixteen columns stay in registers.
"""

from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from common.core.jit import inner
from common.core.types import Real

TILE_COLUMNS = 16
_TILE_ROWS = 4


def whole_tiles(columns: int) -> int:
    """`columns`, rounded up to what `multiply` takes."""
    return columns + -columns % TILE_COLUMNS


@inner
def multiply(left: Real, right: Real, product: Real, first: int) -> None:
    """Write left @ right into `product`, from its column `first` on. `right` must have `whole_tiles` of columns.

    All three are float32 matrices in C order.
    """
    for row in range(0, len(left), _TILE_ROWS):
        for column in range(0, right.shape[1], TILE_COLUMNS):
            _tile(left, right, product, row, column, first + column)


def _tile_code(_: Any, left: Any, right: Any, product: Any, row: Any, column: Any, target: Any) -> Any:
    if not all(
        each.dtype == types.float32 and each.ndim == 2 and each.layout == "C" for each in (left, right, product)
    ):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, c = (context.make_array(signature.args[n])(context, builder, arguments[n]) for n in range(3))
        first_row, column, target = arguments[3:]
        vector, whole = ir.VectorType(ir.FloatType(), TILE_COLUMNS), first_row.type

        def address(matrix: Any, row: Any, column: Any) -> Any:
            place = builder.add(builder.mul(row, builder.extract_value(matrix.shape, 1)), column)
            return cgutils.gep(builder, matrix.data, place)

        # Rows beyond the last repeat it.
        last = builder.sub(builder.extract_value(a.shape, 0), whole(1))
        rows = [builder.add(first_row, whole(n)) for n in range(_TILE_ROWS)]
        rows = [builder.select(builder.icmp_signed("<", row, last), row, last) for row in rows]
        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in rows]
        with cgutils.for_range(builder, builder.extract_value(a.shape, 1)) as loop:
            factors = builder.load(builder.bitcast(address(b, loop.index, column), vector.as_pointer()), align=4)
            for row, total in zip(rows, sums, strict=True):
                single = builder.insert_element(vector(None), builder.load(address(a, row, loop.index)), whole(0))
                spread = builder.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), TILE_COLUMNS)(None))
                term = builder.fmul(spread, factors, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        for row, total in zip(rows, sums, strict=True):
            builder.store(builder.load(total), builder.bitcast(address(c, row, target), vector.as_pointer()), align=4)

    return types.void(left, right, product, types.intp, types.intp, types.intp), generate


_tile = intrinsic(_tile_code)
