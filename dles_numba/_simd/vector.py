"""The vector type, and the helpers that teach Numba an operation on it."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model

from .._numba_internals import cgutils, declare_type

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
