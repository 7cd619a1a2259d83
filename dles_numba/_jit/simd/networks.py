"""A selection network: a fixed order of minima and maxima that finds one rank in each lane.

It is written out as a whole sorting network. LLVM then drops what the wanted rank does not need.
"""

import functools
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


def _ranked(first: list[Any], second: list[Any], rank: int, order: Order) -> Any:
    """Return a rank of two sorted lists: the least top of any `rank + 1` of their lowest."""
    counts = range(max(rank + 1 - len(second), 0), min(rank + 1, len(first)) + 1)
    tops = (first[:count][-1:] + second[: rank + 1 - count][-1:] for count in counts)
    highest = (order(*pair)[1] if pair[1:] else pair[0] for pair in tops)
    return functools.reduce(lambda *pair: order(*pair)[0], highest)


@primitive
def load_ranked(plane: Any, index: Any, groups: Any, lower: Any) -> Lowering:
    """For two windows of unsigned values, return the one of rank `len(lower)` in each.

    `groups` has three tuples of offsets: those in both windows, which are sorted only once, and
    those in each alone. Tuples serve since Numba knows their lengths when it compiles.
    """
    lanes = _register_lanes(plane)
    result = types.UniTuple(Vector(plane.dtype, lanes), 2)

    def emit(context: Any, builder: Any, array: Any, start: Any, offsets: Any, _: Any) -> Any:
        def order(*pair: Any) -> list[Any]:
            return [call_llvm(builder, name, pair[0].type, *pair) for name in ("umin", "umax")]

        def sorted_group(number: int) -> list[Any]:
            group, memory = (
                builder.extract_value(offsets, number),
                Memory(context, builder, plane, array),
            )
            places = cgutils.unpack_tuple(builder, group, len(groups[number]))
            return _sorted([memory.read(builder.add(start, each), lanes) for each in places], order)

        shared = sorted_group(0)
        found = [_ranked(shared, sorted_group(number), len(lower), order) for number in (1, 2)]
        return context.make_tuple(builder, result, found)

    return result, emit
