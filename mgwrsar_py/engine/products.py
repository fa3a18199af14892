"""Small matrix products in vector registers.

BLAS copies both matrices into its own layout first, which for a tile of weights and a few columns costs as
much as the product. Each cell here adds its terms in their order, whatever the width of the registers.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mgwrsar_py.arrays import Floats
from mgwrsar_py.compiling import helper
from mgwrsar_py.lanes import LANES, REGISTERS, VECTOR, repeated

_ROWS = REGISTERS // 4  # of a block of sums, which at three vectors wide leaves registers for its factors


def _block_adder(vectors: int) -> Any:
    """Add to `out` the product's _ROWS × `vectors` block that starts at (`row`, `column`)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right, out = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:3], arguments, strict=False)
        )
        row, column = arguments[3:]
        rows, depth = cgutils.unpack_tuple(builder, left.shape)

        def address(array: Any, i: Any, j: Any, kind: Any) -> Any:
            down, across = cgutils.unpack_tuple(builder, array.strides)
            offset = builder.add(builder.mul(i, down), builder.mul(j, across))
            bytes_at = builder.gep(builder.bitcast(array.data, cgutils.voidptr_t), [offset])
            return builder.bitcast(bytes_at, kind.as_pointer())

        def row_at(step: int) -> Any:  # rows past the end repeat the last, and so write the same sums
            wanted = builder.add(row, row.type(step))
            last = builder.sub(rows, row.type(1))
            return builder.select(builder.icmp_signed("<", wanted, last), wanted, last)

        own_rows = [row_at(step) for step in range(_ROWS)]
        columns = [builder.add(column, column.type(step * LANES)) for step in range(vectors)]
        cells = [[address(out, i, j, VECTOR) for j in columns] for i in own_rows]
        totals = [
            [cgutils.alloca_once_value(builder, builder.load(at, align=8)) for at in line] for line in cells
        ]
        with cgutils.for_range(builder, depth) as loop:
            terms = [builder.load(address(right, loop.index, j, VECTOR), align=8) for j in columns]
            for i, line in zip(own_rows, totals, strict=True):
                factor = repeated(builder, builder.load(address(left, i, loop.index, ir.DoubleType())))
                for term, total in zip(terms, line, strict=True):
                    product = builder.fmul(factor, term, flags=["contract"])
                    builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        for line, places in zip(totals, cells, strict=True):
            for total, at in zip(line, places, strict=True):
                builder.store(builder.load(total), at, align=8)
        return context.get_dummy_value()

    @intrinsic
    def add_block(typing_context: Any, left: Any, right: Any, out: Any, row: Any, column: Any) -> Any:
        return types.void(left, right, out, types.intp, types.intp), generate

    return add_block


_add_narrow, _add_middling, _add_wide = map(_block_adder, (1, 2, 3))


@helper
def add_product(left: Floats, right: Floats, out: Floats) -> None:
    """Add left·right to `out`, in as many columns as `out` has. Its rows and those of `right` are padded."""
    for column in range(0, out.shape[1], 3 * LANES):
        rest = out.shape[1] - column
        for row in range(0, len(left), _ROWS):
            if rest > 2 * LANES:
                _add_wide(left, right, out, row, column)
            elif rest > LANES:
                _add_middling(left, right, out, row, column)
            else:
                _add_narrow(left, right, out, row, column)
