"""A vector register as a value in compiled code, with the arithmetic of a float.

A register holds 2, 4 or 8 numbers, each in its own *lane*, and one instruction works on them all. The
compiler vectorises plain loops too, but at a price for each loop that short runs of pairs cannot repay. Where
a formula mixes floats and `Lanes`, the float stands in every lane.

The functions marked `_compiled_only` are numba intrinsics. Each returns its signature and a function that
writes its LLVM instructions, but its docstring describes what a call of it does.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils, codegen
from numba.extending import intrinsic, lower_builtin, models, register_jitable, register_model, type_callable

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.engine.simd.compiling import inlined

Lanes: TypeAlias = Any  # they exist only in compiled code


def _registers() -> tuple[int, int]:
    """Return how many doubles a vector register holds, and how many registers the processor has."""
    named = config.CPU_FEATURES  # type: ignore[attr-defined]
    features = (codegen.get_host_cpu_features() if named is None else named).split(",")
    if "+avx512f" in features:
        return 8, 32
    if "+avx" in features:
        return 4, 16
    return 2, 32 if "+neon" in features else 16


LANES, REGISTERS = _registers()
VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_LINE = 8  # doubles in a line of the cache


class _Vector(types.Type):
    """numba's name for lanes of numbers, or of truth values."""

    def __init__(self, of_flags: bool) -> None:
        self.of_flags = of_flags
        super().__init__("mgwrsar_py.LaneFlags" if of_flags else "mgwrsar_py.Lanes")


@register_model(_Vector)
class _InRegister(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.IntType(1), LANES) if kind.of_flags else VECTOR)


_NUMBERS = _Vector(of_flags=False)
_FLAGS = _Vector(of_flags=True)


def repeated(builder: Any, value: Any) -> Any:
    """Write the instructions that put a number in every lane, and return their result."""
    first = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))


def _as_lanes(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """Return the values as vectors. A plain number is repeated in every lane."""
    return [
        value
        if isinstance(kind, _Vector)
        else repeated(builder, context.cast(builder, value, kind, types.float64))
        for kind, value in zip(kinds, values, strict=True)
    ]


def _define(function: Any, arity: int, emit: Callable[..., Any], outcome: _Vector = _NUMBERS) -> None:
    """Teach one of Python's functions or operators to take lanes."""

    def kind_of(*kinds: Any) -> _Vector | None:
        numeric = all(kind == _NUMBERS or isinstance(kind, types.Number) for kind in kinds)
        return outcome if numeric and _NUMBERS in kinds else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *_as_lanes(context, builder, signature.args, arguments))

    type_callable(function)(lambda _: (lambda a: kind_of(a)) if arity == 1 else (lambda a, b: kind_of(a, b)))
    pairs = [(_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)]
    for kinds in [(_Vector,)] if arity == 1 else pairs:
        lower_builtin(function, *kinds)(generate)


def _instruction(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


def _choice(sign: str) -> Callable[..., Any]:
    """Return the writer of instructions that pick the smaller (`<`) or the larger (`>`) of two lanes."""
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)


def _of_llvm(name: str) -> Callable[..., Any]:
    """Return the writer of a call to LLVM's vector function of that name."""

    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(VECTOR, [VECTOR] * len(values))
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64"), values
        )

    return emit


def _arcsine(builder: Any, values: Any) -> Any:
    """Write a call to `asin` for each lane in turn, since LLVM has no vector form of it."""
    kind = ir.FunctionType(VECTOR.element, [VECTOR.element])
    function = cgutils.get_or_insert_function(builder.module, kind, "asin")
    for lane in map(ir.IntType(32), range(LANES)):
        angle = builder.call(function, [builder.extract_element(values, lane)])
        values = builder.insert_element(values, angle, lane)
    return values


for _name, _code in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define(getattr(operator, _name), 2, _instruction(_code))
    _define(getattr(operator, f"i{_name}"), 2, _instruction(_code))
for _name, _code in (("lt", "<"), ("gt", ">"), ("eq", "==")):
    _define(getattr(operator, _name), 2, _comparison(_code), _FLAGS)
_define(min, 2, _choice("<"))
_define(max, 2, _choice(">"))
_define(abs, 1, _of_llvm("fabs"))
_define(math.sqrt, 1, _of_llvm("sqrt"))
_define(math.sin, 1, _of_llvm("sin"))
_define(math.asin, 1, _arcsine)


def _compiled_only(typer: Callable[..., Any]) -> Callable[..., Lanes]:
    return intrinsic(typer)  # type: ignore[no-any-return]


@_compiled_only
def in_every_lane(typing_context: Any, value: Any) -> Any:
    """Return a vector that holds the value in each of its lanes."""
    return _NUMBERS(types.float64), lambda context, builder, _, arguments: repeated(builder, arguments[0])


@_compiled_only
def where(typing_context: Any, flags: Any, chosen: Any, other: Any) -> Any:
    """Return `chosen if flags else other`, lane by lane. It also takes plain floats."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if flags != _FLAGS:
            return builder.select(*arguments)
        return builder.select(arguments[0], *_as_lanes(context, builder, signature.args[1:], arguments[1:]))

    if flags != _FLAGS:
        return types.float64(types.boolean, types.float64, types.float64), generate
    return _NUMBERS(flags, chosen, other), generate


@_compiled_only
def how_many(typing_context: Any, flags: Any) -> Any:
    """Return the number of lanes that are true."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(builder.zext(builder.bitcast(arguments[0], ir.IntType(LANES)), cgutils.intp_t))

    return types.intp(_FLAGS), generate


@_compiled_only
def list_lanes(typing_context: Any, flags: Any, first: Any, out: Any, at: Any) -> Any:
    """Write the numbers of the true lanes, counted from `first`, to out[at:]. That needs room for LANES."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flags, first, out, at = arguments
        wholes = ir.VectorType(first.type, LANES)
        octets = ir.VectorType(ir.IntType(8), LANES)
        # For each pattern of flags, its true lanes come first.
        orders = [octets(sorted(range(LANES), key=lambda k: not bits >> k & 1)) for bits in range(2**LANES)]
        table = context.insert_unique_const(builder.module, "lane_orders", ir.Constant.literal_array(orders))
        bits = builder.zext(builder.bitcast(flags, ir.IntType(LANES)), first.type)
        numbers = builder.zext(builder.load(builder.gep(table, [first.type(0), bits])), wholes)
        place = builder.gep(context.make_array(signature.args[2])(context, builder, out).data, [at])
        builder.store(
            builder.add(numbers, repeated(builder, first)),
            builder.bitcast(place, wholes.as_pointer()),
            align=8,
        )
        return context.get_dummy_value()

    return types.void(_FLAGS, types.int64, types.int64[::1], types.intp), generate


@_compiled_only
def lane(typing_context: Any, values: Any, number: Any) -> Any:
    """Return the value in the lane of that number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float64(_NUMBERS, types.intp), generate


@_compiled_only
def lane_numbers(typing_context: Any) -> Any:
    """Return a vector whose lanes hold 0, 1, 2 and so on."""
    return _NUMBERS(), lambda *_: VECTOR(list(map(float, range(LANES))))


@inlined
def sum_of_lanes(values: Lanes) -> float:
    """Return the sum of a vector's lanes."""
    total = 0.0
    for number in range(LANES):
        total += lane(values, number)
    return total


@_compiled_only
def low_bits_as_exponent(typing_context: Any, value: Any) -> Any:
    """Return the power of 2 whose biased exponent stands in the last bits of a float, or of each lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = ir.VectorType(ir.IntType(64), LANES) if value == _NUMBERS else ir.IntType(64)
        shifted = builder.shl(builder.bitcast(arguments[0], whole), ir.Constant(whole, 52))
        return builder.bitcast(shifted, arguments[0].type)

    return value(value), generate


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), VECTOR.as_pointer())


def _is_row(kind: Any) -> bool:
    return bool(kind.ndim == 1 and kind.layout == "C" and kind.dtype == types.float64)


@_compiled_only
def load(typing_context: Any, row: Any, start: Any) -> Any:
    """Return row[start : start + LANES] as a vector. Nothing checks that the row is long enough."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (_NUMBERS(row, types.intp), generate) if _is_row(row) else None


@_compiled_only
def store(typing_context: Any, row: Any, start: Any, values: Any) -> Any:
    """Write a vector to row[start : start + LANES]. Nothing checks that the row is long enough."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return (types.void(row, types.intp, _NUMBERS), generate) if _is_row(row) else None


@register_jitable
def padded_zeros(rows: int, width: int) -> Floats:
    """Return a matrix of zeros whose rows have at least that width, in whole vectors.

    It is aligned, so that no vector straddles two lines of the processor's cache.
    """
    width = -(-width // LANES) * LANES
    room = np.zeros(rows * width + _LINE)
    start = -(np.int64(room.ctypes.data) // room.itemsize) % _LINE
    return room[start : start + rows * width].reshape((rows, width))


def padded(columns: Floats, positions: Ints | None = None) -> Floats:
    """Return a copy of the matrix with rows of whole vectors.

    With `positions`, each row is moved to its position.
    """
    out = padded_zeros(*columns.shape)
    out[slice(None) if positions is None else positions, : columns.shape[1]] = columns
    return out
