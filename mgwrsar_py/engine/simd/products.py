"""Small matrix products in vector registers.

BLAS copies both matrices into its own layout first, which for a tile of weights and a few columns costs as
much as the product, and it cannot pass over terms. Each cell here adds its terms in their order, whatever
the width of the registers.
"""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.engine.simd.compiling import inlined
from mgwrsar_py.engine.simd.lanes import LANES, REGISTERS, VECTOR, repeated

_ROWS = REGISTERS // 4  # of a block of sums, which at two vectors wide leaves registers for its factors


def _address(builder: Any, array: Any, indices: tuple[Any, Any], kind: Any, in_rows: bool = True) -> Any:
    """Return the address of a cell of an array.

    If a row's cells are known to be adjacent, the inner loop is spared a load and a product.
    """
    down, across = cgutils.unpack_tuple(builder, array.strides)
    steps = (down, across.type(8) if in_rows else across)
    at = builder.gep(
        builder.bitcast(array.data, cgutils.voidptr_t), [builder.add(*map(builder.mul, indices, steps))]
    )
    return builder.bitcast(at, kind.as_pointer())


def _block_adder(vectors: int) -> Callable[..., None]:
    """Return a compiled function that adds one block of a product: `_ROWS` rows by that many vectors.

    The block starts at (`row`, `column`). Its sums stay in registers until all their terms have been added.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right, out = (
            context.make_array(signature.args[k])(context, builder, arguments[k]) for k in range(3)
        )
        listed = [] if signature.args[3] == types.none else cgutils.unpack_tuple(builder, arguments[3])
        terms = [context.make_array(types.int64[::1])(context, builder, one) for one in listed]
        row, column = arguments[4:]
        whole = row.type
        height, depth = cgutils.unpack_tuple(builder, left.shape)
        # Rows past the end repeat the last, and so write the same sums.
        last = builder.sub(height, whole(1))
        wanted = [builder.add(row, whole(step)) for step in range(_ROWS)]
        rows = [builder.select(builder.icmp_signed("<", i, last), i, last) for i in wanted]
        columns = [builder.add(column, whole(step * LANES)) for step in range(vectors)]
        cells = {(i, j): _address(builder, out, (i, j), VECTOR) for i in rows for j in columns}
        totals = {at: cgutils.alloca_once_value(builder, builder.load(cells[at], align=8)) for at in cells}
        count = terms[0].nitems if terms else depth
        with cgutils.for_range(builder, count) as loop:
            in_left = in_right = loop.index
            if terms:
                in_left = in_right = builder.load(builder.gep(terms[0].data, [loop.index]))
            if len(terms) > 1:
                in_right = builder.load(builder.gep(terms[1].data, [in_left]))
            values = [builder.load(_address(builder, right, (in_right, j), VECTOR), align=8) for j in columns]
            for i in rows:
                cell = _address(builder, left, (i, in_left), VECTOR.element, signature.args[0].layout == "C")
                factor = repeated(builder, builder.load(cell))
                for j, value in zip(columns, values, strict=True):
                    product = builder.fmul(factor, value, flags=["contract"])
                    total = builder.fadd(builder.load(totals[i, j]), product, flags=["contract"])
                    builder.store(total, totals[i, j])
        for at, cell in cells.items():
            builder.store(builder.load(totals[at]), cell, align=8)
        return context.get_dummy_value()

    def add_block(
        typing_context: Any, left: Any, right: Any, out: Any, terms: Any, row: Any, column: Any
    ) -> Any:
        return types.void(left, right, out, terms, types.intp, types.intp), generate

    return intrinsic(add_block)  # type: ignore[no-any-return]


_add_narrow, _add_wide = map(_block_adder, (1, 2))


@inlined
def add_product(left: Floats, right: Floats, out: Floats, terms: tuple[Ints, ...] | None) -> None:
    """Add left·right to `out`, in as many columns as `out` has. Its rows and those of `right` are padded.

    With `terms`, only the columns of `left` in its first list count. A second gives their rows of `right`.
    """
    for column in range(0, out.shape[1], 2 * LANES):
        for row in range(0, len(left), _ROWS):
            if out.shape[1] - column > LANES:
                _add_wide(left, right, out, terms, row, column)
            else:
                _add_narrow(left, right, out, terms, row, column)
