"""Whole arrays as the kernels see them: their dtypes, and their parts that stay in the cache."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._kernels.definition.levels import float_levels
from .._kernels.methods.folded import Reference
from .._workers import current_stop
from . import thresholds


def extreme(dtype: np.dtype[Any], largest: bool) -> Any:
    """Return the largest or the smallest value of a dtype."""
    if dtype.kind == "f":
        return np.inf if largest else -np.inf
    if dtype.kind == "b":
        return largest
    return np.iinfo(dtype).max if largest else np.iinfo(dtype).min


@functools.cache
def unsigned(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype(f"u{dtype.itemsize}")


def opacity_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The searches hold opacities in at least 32 bits, so that most dtypes share their code."""
    return np.dtype(np.uint64 if dtype.itemsize == 8 else np.uint32)


def place_dtype(size: int) -> type[np.signedinteger[Any]]:
    """Return the dtype for flat places in an array, and for counts of its items."""
    return np.int32 if size < 2**31 - 1 else np.int64


def bit_flip(dtype: np.dtype[Any], erodes: bool) -> int:
    """What to XOR with a sample's bits: it inverts for erosion, and makes integers unsigned."""
    sign = 1 << 8 * dtype.itemsize - 1
    if dtype.kind == "b":  # so that a window with no pixel gives the byte 1, not 255
        return int(erodes)
    if dtype.kind == "f":
        return sign if erodes else 0
    flip = sign if dtype.kind == "i" else 0
    return flip ^ (2 * sign - 1) if erodes else flip


def infinity_bits(dtype: np.dtype[Any]) -> int:
    """Return the bits of a float dtype's infinity, or 0 for integers."""
    return int(np.array(np.inf, dtype).view(unsigned(dtype))) if dtype.kind == "f" else 0


def is_small_integer(dtype: np.dtype[Any]) -> bool:
    return dtype.kind != "f" and dtype.itemsize <= 2


def word_planes(dtype: np.dtype[Any], channels: int) -> tuple[DTypeLike, int]:
    """Return the dtype and the number of the words that a color is packed into."""
    if is_small_integer(dtype):
        return np.uint32, dtype.itemsize
    return np.uint32 if dtype.kind == "f" and dtype.itemsize == 4 else np.uint64, channels


def score_planes(dtype: np.dtype[Any]) -> tuple[DTypeLike, int]:
    """Like `word_planes`, for a color's squared distance to a reference."""
    if is_small_integer(dtype):
        return np.uint32, 2
    return np.uint32 if dtype.kind == "f" else np.uint64, 3


def reference_for(color: Sequence[Any], dtype: np.dtype[Any], erodes: bool) -> Reference:
    if dtype.kind == "f":
        return Reference(float_levels(np.asarray(color, dtype)) * (-1.0 if erodes else 1.0), erodes)
    limits = np.iinfo(dtype)
    keys = [limits.max - value if erodes else value - limits.min for value in color]
    return Reference(np.array(keys, np.float64 if is_small_integer(dtype) else np.uint64), erodes)


_SLAB_SAMPLES = 2**16


def slabs(shape: tuple[int, ...]) -> Iterator[tuple[Any, ...]]:
    axis = next(a for a in range(len(shape)) if math.prod(shape[a + 1 :]) <= _SLAB_SAMPLES)
    step = _SLAB_SAMPLES // math.prod(shape[axis + 1 :])
    for leading in np.ndindex(shape[:axis]):
        for start in range(0, shape[axis], step):
            current_stop().check()
            yield (*leading, slice(start, start + step))


def long_rows_last(shape: tuple[int, ...]) -> list[int]:
    """Order the axes for a kernel that works row by row, and so is slow on very short rows."""
    order = list(range(len(shape)))
    if shape[-1] < thresholds.SHORT_AXIS:
        order.sort(key=lambda axis: shape[axis] >= thresholds.SHORT_AXIS)
    return order


def part_starts(count: int, most: int) -> NDArray[np.int64]:
    """Cut items into equal parts of about `most`. Return where each begins, and the last ends."""
    parts = count // max(most, 1)
    return np.arange(parts + 1) * count // parts if parts > 1 else np.array([0, count])
