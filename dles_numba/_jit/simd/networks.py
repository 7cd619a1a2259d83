"""A selection network: a fixed order of minima and maxima that finds one rank in each lane.

It is written out as a whole sorting network. LLVM then drops what the wanted rank does not need.
"""

from collections.abc import Callable
from typing import Any

from numba import types

from ..internals import cgutils, has_feature
from .memory import Memory
from .vector import Lowering, Vector, call_llvm, primitive

Order = Callable[[Any, Any], list[Any]]
"""Returns the smaller and the larger of two values."""


def _merged(first: list[Any], second: list[Any], order: Order) -> list[Any]:
    """Batcher's odd-even merge of two sorted lists of any lengths."""
    if not (first and second):
        return first + second
    if len(first) == len(second) == 1:
        return order(first[0], second[0])
    evens, odds = (_merged(first[start::2], second[start::2], order) for start in (0, 1))
    pairs = [value for pair in zip(odds, evens[1:], strict=False) for value in order(*pair)]
    return [evens[0], *pairs, *odds[len(evens) - 1 :], *evens[len(odds) + 1 :]]


def _sorted(values: list[Any], order: Order) -> list[Any]:
    if (half := len(values) // 2) == 0:
        return values
    return _merged(_sorted(values[:half], order), _sorted(values[half:], order), order)


def _register_lanes(plane: Any) -> int:
    return int((512 if has_feature("avx512f") else 256) // plane.dtype.bitwidth)


@primitive
def register_lanes(plane: Any) -> Lowering:
    """Return how many lanes `load_ranked` gives."""
    return types.intp, lambda context, builder, _: cgutils.intp_t(_register_lanes(plane))


@primitive
def load_ranked(plane: Any, index: Any, some_offsets: Any, other_offsets: Any) -> Lowering:
    """Of the unsigned values at all these offsets, return the one of rank `len(some_offsets)`.

    The offsets come as two tuples, since Numba knows their lengths when it compiles.
    """
    lanes = _register_lanes(plane)

    def emit(context: Any, builder: Any, array: Any, start: Any, *offsets: Any) -> Any:
        def order(*pair: Any) -> list[Any]:
            return [call_llvm(builder, name, pair[0].type, *pair) for name in ("umin", "umax")]

        memory = Memory(context, builder, plane, array)
        values = [
            memory.read(builder.add(start, offset), lanes)
            for group, kind in zip(offsets, (some_offsets, other_offsets), strict=True)
            for offset in cgutils.unpack_tuple(builder, group, len(kind))
        ]
        return _sorted(values, order)[len(some_offsets)]

    return Vector(plane.dtype, lanes), emit
