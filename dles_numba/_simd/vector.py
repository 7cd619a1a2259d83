"""The vector type, and the helpers that teach Numba an operation on it."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model

LANES = 16
BLOCK = 4  # a vector can also hold a square of BLOCK x BLOCK pixels
MAX_LANES = 256  # of a wide vector of bytes; planes are this much longer than their tile

Lanes: TypeAlias = Any
"""A `Vector` in a kernel, a NumPy array outside."""

Emitter: TypeAlias = Callable[..., Any]
"""Called as `emit(context, builder, *values)`; returns the LLVM value of the result."""

Rule: TypeAlias = tuple[Any, Emitter] | None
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
    rule: Callable[..., Rule],
    patterns: Sequence[tuple[Any, ...]] = ((types.VarArg(types.Any),),),
) -> None:
    """Make `function` callable in kernels, where `rule(*argument_types)` gives its code.

    Unlike `numba.extending.overload`, this compiles no function for each operation.
    """

    class Template(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, arguments: tuple[Any, ...], keywords: Any) -> Any:
            arguments = tuple(map(types.unliteral, arguments))
            found = rule(*arguments)
            return found and signature(found[0], *arguments)

    def lower(context: Any, builder: Any, call: Any, values: Sequence[Any]) -> Any:
        found = rule(*call.args)
        assert found is not None
        return found[1](context, builder, *values)

    infer_global(function, types.Function(Template))
    for pattern in patterns:
        lower_builtin(function, *pattern)(lower)


def primitive(rule: Callable[..., Rule]) -> Callable[..., Any]:
    """Turn a rule into a function that only kernels can call."""

    def function(*arguments: Any) -> Any:
        raise TypeError(f"{rule.__name__} exists only inside kernels")

    function.__name__ = function.__qualname__ = rule.__name__
    function.__doc__ = rule.__doc__
    define(function, rule)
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
