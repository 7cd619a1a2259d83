"""From scalars to vectors and back: broadcasts, masks as integers, reductions."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from .vector import (
    LANES,
    Lanes,
    Lowering,
    Vector,
    broadcast,
    call_llvm,
    define,
    element_type,
    primitive,
    shuffle,
)


@primitive
def full(value: Any, like: Any) -> Lowering:
    """Repeat `value` in a vector like `like`: a vector, an array, a scalar or a dtype."""
    vector = like if isinstance(like, Vector) else Vector(element_type(like))
    return vector, lambda context, builder, scalar, _: broadcast(
        context, builder, scalar, value, vector
    )


@primitive
def lane_numbers(like: Any) -> Lowering:
    """Return 0, 1, 2, ... in the dtype of `like`."""
    vector = Vector(element_type(like))
    return vector, lambda context, builder, _: ir.Constant(
        context.get_value_type(vector), list(range(LANES))
    )


@primitive
def bits(mask: Vector) -> Lowering:
    """Return a mask as an integer, with lane 0 in the lowest bit."""
    return types.int64, lambda context, builder, value: builder.zext(
        builder.bitcast(value, ir.IntType(mask.lanes)), ir.IntType(64)
    )


def any_lane(mask: Lanes) -> bool:
    return bool(np.any(mask))


def _any_lane(mask: Vector) -> Lowering:
    return types.boolean, lambda context, builder, value: call_llvm(
        builder, "vector.reduce.or", ir.IntType(1), value
    )


define(any_lane, _any_lane)


@primitive
def mask_of(integer: Any) -> Lowering:
    """Undo `bits`."""
    mask = Vector(types.boolean)
    return mask, lambda context, builder, value: builder.bitcast(
        builder.trunc(value, ir.IntType(LANES)), context.get_value_type(mask)
    )


# For each byte, the numbers of its set bits, one in each byte of a word.
_SET_BITS = [
    int.from_bytes(bytes(bit for bit in range(8) if byte >> bit & 1), "little")
    for byte in range(256)
]


@primitive
def set_bits(byte: Any) -> Lowering:
    """Return the numbers of the set bits of a byte, in the first lanes of a uint32 vector."""
    vector = Vector(types.uint32, 8)

    def emit(context: Any, builder: Any, value: Any) -> Any:
        words = ir.Constant(ir.ArrayType(ir.IntType(64), len(_SET_BITS)), _SET_BITS)
        table = context.insert_unique_const(builder.module, "set_bits", words)
        word = builder.load(builder.gep(table, [value.type(0), value]))
        numbers = builder.bitcast(word, ir.VectorType(ir.IntType(8), 8))
        return builder.zext(numbers, context.get_value_type(vector))

    return vector, emit


@primitive
def count_bits(integer: Any) -> Lowering:
    return integer, lambda context, builder, value: builder.ctpop(value)


def _reduction(vector: Vector, name: str) -> Lowering:
    kind = "f" if vector.is_float else "s" if vector.is_signed else "u"

    def emit(context: Any, builder: Any, value: Any) -> Any:
        result = call_llvm(builder, f"vector.reduce.{kind}{name}", value.type.element, value)
        if vector.is_float:
            result.fastmath.add("nnan")
        return result

    return vector.dtype, emit


@primitive
def highest(vector: Vector) -> Lowering:
    """Return the largest lane. None may be NaN."""
    return _reduction(vector, "max")


@primitive
def lowest(vector: Vector) -> Lowering:
    """Return the smallest lane. None may be NaN."""
    return _reduction(vector, "min")


@primitive
def highest_bytes(vector: Vector) -> Lowering:
    """Return a uint32 that has in each of its bytes the largest of all lanes."""

    def emit(context: Any, builder: Any, value: Any) -> Any:
        octets = builder.bitcast(value, ir.VectorType(ir.IntType(8), 4 * vector.lanes))
        while (half := octets.type.count // 2) >= 4:
            halves = [shuffle(builder, octets, octets, range(n, n + half)) for n in (0, half)]
            octets = call_llvm(builder, "umax", halves[0].type, *halves)
        return builder.bitcast(octets, ir.IntType(32))

    return types.uint32, emit


@primitive
def lowest_bit(integer: Any) -> Lowering:
    """Return the number of the lowest set bit. There must be one."""
    return integer, lambda context, builder, value: builder.cttz(value, ir.IntType(1)(1))
