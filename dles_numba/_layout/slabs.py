"""Going through a whole array: in parts that stay in the cache, and along long rows."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._workers import current_stop
from . import thresholds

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
