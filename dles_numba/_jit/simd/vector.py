"""The vector type, how Numba learns an operation on it, and the ways from scalars and back."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model

from ..internals import cgutils, declare_type, has_feature

LANES = 16
PATCH = 4  # a vector can also hold a patch of PATCH x PATCH pixels
MAX_LANES = 256  # of a wide vector of bytes; planes are this much longer than their tile

Lanes: TypeAlias = Any
"""A `Vector` in a kernel, a NumPy array outside."""

Emitter: TypeAlias = Callable[..., Any]
"""Called as `emit(context, builder, *values)`; returns the LLVM value of the result."""

Lowering: TypeAlias = tuple[Any, Emitter] | None
"""A result type and the code for it, or None if the argument types do not fit."""


class Vector(types.Type):  # type: ignore[misc]
    """The Numba type of `lanes` numbers, or of a mask if `dtype` is boolean."""

    def __init__(self, dtype: Any, lanes: int = LANES) -> None:
        self.dtype = dtype
        self.lanes = lanes
        super().__init__(f"Vector({dtype}, {lanes})")

    @property
    def is_float(self) -> bool:
        return isinstance(self.dtype, types.Float)

    @property
    def is_signed(self) -> bool:
        return bool(getattr(self.dtype, "signed", False))

    @property
    def mask(self) -> "Vector":
        return Vector(types.boolean, self.lanes)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def define(
    function: Callable[..., Any],
    lowering: Callable[..., Lowering],
    patterns: Sequence[tuple[Any, ...]] = ((types.VarArg(types.Any),),),
) -> None:
    """Make `function` callable in kernels, where `lowering(*argument_types)` gives its code."""

    def result_type(*arguments: Any) -> Any:
        found = lowering(*arguments)
        return found and found[0]

    def lower(context: Any, builder: Any, call: Any, values: Sequence[Any]) -> Any:
        found = lowering(*call.args)
        assert found is not None
        return found[1](context, builder, *values)

    declare_type(function, result_type)
    for pattern in patterns:
        lower_builtin(function, *pattern)(lower)


def primitive(lowering: Callable[..., Lowering]) -> Callable[..., Any]:
    """Turn a lowering into a function that only kernels can call."""

    def function(*arguments: Any) -> Any:
        raise TypeError(f"{lowering.__name__} exists only inside kernels")

    function.__name__ = function.__qualname__ = lowering.__name__
    function.__doc__ = lowering.__doc__
    define(function, lowering)
    return function


def element_type(like: Any) -> Any:
    """Return the number type of a scalar, a scalar class, a dtype, an array or a vector."""
    return getattr(like, "instance_type", getattr(like, "dtype", like))


def shuffle(builder: Any, first: Any, second: Any, picks: Sequence[int]) -> Any:
    indices = ir.Constant(ir.VectorType(cgutils.int32_t, len(picks)), list(picks))
    return builder.shuffle_vector(first, second, indices)


def broadcast(context: Any, builder: Any, value: Any, given: Any, vector: Vector) -> Any:
    """Return `value` as a `vector`. A scalar takes on its dtype, and never widens it."""
    if isinstance(given, Vector):
        return value
    undefined = ir.Constant(context.get_value_type(vector), ir.Undefined)
    scalar = context.cast(builder, value, given, vector.dtype)
    first = builder.insert_element(undefined, scalar, cgutils.int32_t(0))
    return shuffle(builder, first, undefined, [0] * vector.lanes)


def call_llvm(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Call the LLVM intrinsic `name`, for the type of the first vector among `values`."""
    vector = next(value.type for value in values if isinstance(value.type, ir.VectorType))
    suffix = f"v{vector.count}{vector.element.intrinsic_name}"
    function_type = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(
        builder.module, function_type, f"llvm.{name}.{suffix}"
    )
    return builder.call(function, values)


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
    mask, words = Vector(types.boolean), Vector(types.uint32)

    def emit(context: Any, builder: Any, value: Any) -> Any:
        if has_feature("avx512f"):
            return builder.bitcast(
                builder.trunc(value, ir.IntType(LANES)), context.get_value_type(mask)
            )
        # Left to itself, LLVM would often move the bits one by one.
        copies = broadcast(context, builder, value, integer, words)
        own_bits = copies.type([1 << lane for lane in range(LANES)])
        return builder.icmp_unsigned("==", builder.and_(copies, own_bits), own_bits)

    return mask, emit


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
