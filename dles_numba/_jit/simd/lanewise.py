"""Operators and functions that treat each lane on its own."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from ..internals import cgutils, has_feature
from .vector import (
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


def _lanewise(emit: Callable[..., Any], *, gives_mask: bool = False) -> Callable[..., Lowering]:
    """Make the lowering for `emit(builder, vector, *values)`, with scalars broadcast."""

    def lowering(*given: Any) -> Lowering:
        vectors = {each for each in given if isinstance(each, Vector)}
        if len(vectors) != 1:
            return None
        (vector,) = vectors

        def emit_broadcast(context: Any, builder: Any, *values: Any) -> Any:
            pairs = zip(values, given, strict=True)
            return emit(builder, vector, *(broadcast(context, builder, *p, vector) for p in pairs))

        return vector.mask if gives_mask else vector, emit_broadcast

    return lowering


def _instruction(for_integers: str, for_floats: str = "") -> Callable[..., Lowering]:
    def emit(builder: Any, vector: Vector, *values: Any) -> Any:
        return getattr(builder, for_floats if vector.is_float else for_integers)(*values)

    return _lanewise(emit)


def _intrinsic(name: str) -> Callable[..., Lowering]:
    """Make the lowering for an LLVM intrinsic; `{}` in its name stands for the signedness."""

    def emit(builder: Any, vector: Vector, *values: Any) -> Any:
        full_name = name.format("s" if vector.is_signed else "u")
        return call_llvm(builder, full_name, values[0].type, *values)

    return _lanewise(emit)


def _compare(builder: Any, vector: Vector, symbol: str, left: Any, right: Any) -> Any:
    if vector.is_float:
        compare = builder.fcmp_unordered if symbol == "!=" else builder.fcmp_ordered
    else:
        compare = builder.icmp_signed if vector.is_signed else builder.icmp_unsigned
    return compare(symbol, left, right)


def _comparison(symbol: str) -> Callable[..., Lowering]:
    return _lanewise(
        lambda builder, vector, *values: _compare(builder, vector, symbol, *values),
        gives_mask=True,
    )


def _extreme(symbol: str) -> Callable[..., Lowering]:
    def emit(builder: Any, vector: Vector, left: Any, right: Any) -> Any:
        return builder.select(_compare(builder, vector, symbol, left, right), left, right)

    return _lanewise(emit)


_BINARY = {
    (operator.add, operator.iadd): _instruction("add", "fadd"),
    (operator.sub, operator.isub): _instruction("sub", "fsub"),
    (operator.mul, operator.imul): _instruction("mul", "fmul"),
    (operator.truediv,): _instruction("", "fdiv"),
    (operator.and_, operator.iand): _instruction("and_"),
    (operator.or_, operator.ior): _instruction("or_"),
    (operator.xor,): _instruction("xor"),
    (operator.lshift,): _instruction("shl"),
    (operator.rshift,): _instruction("lshr"),
    (operator.lt,): _comparison("<"),
    (operator.le,): _comparison("<="),
    (operator.gt,): _comparison(">"),
    (operator.ge,): _comparison(">="),
    (operator.eq,): _comparison("=="),
    (operator.ne,): _comparison("!="),
}
for _operators, _lowering in _BINARY.items():
    for _operator in _operators:
        define(
            _operator, _lowering, [(Vector, Vector), (Vector, types.Number), (types.Number, Vector)]
        )
define(operator.neg, _instruction("neg", "fneg"), [(Vector,)])
define(operator.invert, _instruction("not_"), [(Vector,)])
define(abs, _intrinsic("fabs"), [(Vector,)])


def maximum(left: Lanes, right: Lanes) -> Lanes:
    """Return the larger value. In a kernel, a NaN on the left gives way to the right."""
    return np.maximum(left, right)


def minimum(left: Lanes, right: Lanes) -> Lanes:
    """Return the smaller value. In a kernel, a NaN on the left gives way to the right."""
    return np.minimum(left, right)


def sqrt(values: Lanes) -> Lanes:
    return np.sqrt(values)


def rint(values: Lanes) -> Lanes:
    return np.rint(values)


def multiply_add(left: Lanes, right: Lanes, addend: Lanes) -> Lanes:
    """Return `left * right + addend`; how it rounds depends on the processor."""
    return left * right + addend


def where(mask: Lanes, chosen: Lanes, other: Lanes) -> Lanes:
    """Pick lane by lane. In a kernel, two like tuples of vectors work as well."""
    return np.where(mask, chosen, other)


def convert(values: Lanes, like: Any) -> Lanes:
    """Cast as C does, to a dtype or to that of an array or a vector."""
    return np.asarray(values).astype(like)


def reinterpret(values: Lanes, like: Any) -> Lanes:
    """View the same bits as another dtype."""
    return np.asarray(values).view(like)


def _where(mask: Any, chosen: Any, other: Any) -> Lowering:
    if isinstance(chosen, types.BaseTuple) and chosen == other:

        def emit_each(context: Any, builder: Any, condition: Any, *values: Any) -> Any:
            picked = [
                builder.select(condition, *(builder.extract_value(v, index) for v in values))
                for index in range(len(chosen))
            ]
            return context.make_tuple(builder, chosen, picked)

        return chosen, emit_each

    found = _lanewise(lambda builder, vector, *values: values)(chosen, other)
    if found is None:
        return None
    vector, operands = found
    return vector, lambda context, builder, condition, *values: builder.select(
        condition, *operands(context, builder, *values)
    )


def _convert(source: Vector, like: Any) -> Lowering:
    target = Vector(element_type(like), source.lanes)
    widens = target.dtype.bitwidth > source.dtype.bitwidth
    if source.is_float and target.is_float:
        instruction = "fpext" if widens else "fptrunc"
    elif source.is_float:
        instruction = "fptosi" if target.is_signed else "fptoui"
    elif target.is_float:
        instruction = "sitofp" if source.is_signed else "uitofp"
    else:
        instruction = ("sext" if source.is_signed else "zext") if widens else "trunc"
    return target, lambda context, builder, value, _: getattr(builder, instruction)(
        value, context.get_value_type(target)
    )


def _reinterpret(source: Vector, like: Any) -> Lowering:
    dtype = element_type(like)
    target = Vector(dtype, source.lanes * source.dtype.bitwidth // dtype.bitwidth)
    return target, lambda context, builder, value, _: builder.bitcast(
        value, context.get_value_type(target)
    )


@primitive
def add_saturating(left: Any, right: Any) -> Lowering:
    return _intrinsic("{}add.sat")(left, right)


@primitive
def subtract_saturating(left: Any, right: Any) -> Lowering:
    return _intrinsic("{}sub.sat")(left, right)


define(maximum, _extreme(">"))
define(minimum, _extreme("<"))
define(sqrt, _intrinsic("sqrt"))
define(rint, _intrinsic("rint"))
define(multiply_add, _intrinsic("fmuladd"))
define(where, _where)
define(convert, _convert)
define(reinterpret, _reinterpret)


ESTIMATE_ERROR = 2.0**-14
"""The largest relative error of the two estimates below."""


def _times_estimate(builder: Any, factor: Any, instruction: str, values: Any) -> Any:
    arguments = [values, values, ir.IntType(values.type.count)(-1)]
    function = cgutils.get_or_insert_function(
        builder.module,
        ir.FunctionType(values.type, [each.type for each in arguments]),
        f"llvm.x86.avx512.{instruction}.ps.512",
    )
    return builder.fmul(factor, builder.call(function, arguments))


def _has_estimates(vector: Vector) -> bool:
    """AVX-512 estimates ten times faster than it divides. Elsewhere the results are exact."""
    return has_feature("avx512f") and vector == Vector(types.float32, 16)


@primitive
def estimate_quotient(dividend: Vector, divisor: Vector) -> Lowering:
    if not _has_estimates(divisor):
        return _instruction("", "fdiv")(dividend, divisor)
    return divisor, lambda context, builder, top, bottom: _times_estimate(
        builder, top, "rcp14", bottom
    )


@primitive
def estimate_root(vector: Vector) -> Lowering:
    """No lane may be 0."""
    if not _has_estimates(vector):
        return _intrinsic("sqrt")(vector)
    return vector, lambda context, builder, values: _times_estimate(
        builder, values, "rsqrt14", values
    )


@primitive
def differs(left: Any, right: Any) -> Lowering:
    """Return where two like tuples of vectors are not equal."""

    def emit(context: Any, builder: Any, *tuples: Any) -> Any:
        pairs = zip(left, *(cgutils.unpack_tuple(builder, each) for each in tuples), strict=True)
        unequal = [_compare(builder, vector, "!=", *pair) for vector, *pair in pairs]
        return functools.reduce(builder.or_, unequal)

    return left[0].mask, emit


@primitive
def comes_after(left: Any, right: Any) -> Lowering:
    """Compare two like tuples of vectors lexicographically."""

    def emit(context: Any, builder: Any, *tuples: Any) -> Any:
        after = None
        for index in reversed(range(len(left))):
            pair = [builder.extract_value(each, index) for each in tuples]
            larger = _compare(builder, left[index], ">", *pair)
            if after is not None:
                same = _compare(builder, left[index], "==", *pair)
                larger = builder.or_(larger, builder.and_(same, after))
            after = larger
        return after

    return left[0].mask, emit


@primitive
def squared_byte_distance(left: Any, right: Any) -> Lowering:
    """Sum the squared differences of the four bytes of each uint32, as int32.

    Written as products of neighboring 16-bit lanes, which x86 sums in one instruction.
    """
    result = Vector(types.int32, left.lanes)

    def emit(context: Any, builder: Any, *words: Any) -> Any:
        octets, shorts = (ir.VectorType(ir.IntType(n), left.lanes * 32 // n) for n in (8, 16))
        first, second = (builder.bitcast(each, octets) for each in words)
        larger, smaller = (
            call_llvm(builder, name, octets, first, second) for name in ("umax", "umin")
        )
        gaps = builder.bitcast(builder.sub(larger, smaller), shorts)
        sums = []
        for half in (
            builder.and_(gaps, shorts([255] * shorts.count)),
            builder.lshr(gaps, shorts([8] * shorts.count)),
        ):
            wide = builder.sext(half, ir.VectorType(ir.IntType(32), shorts.count))
            squares = builder.mul(wide, wide)
            sums.append(
                builder.add(
                    *(shuffle(builder, squares, squares, range(n, shorts.count, 2)) for n in (0, 1))
                )
            )
        return builder.add(*sums)

    return result, emit
