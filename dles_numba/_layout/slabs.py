"""Parts of an array that are small enough for NumPy's temporaries to stay in the cache."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._workers import current_stop

_SLAB_SAMPLES = 2**16


def slabs(shape: tuple[int, ...]) -> Iterator[tuple[Any, ...]]:
    axis = next(a for a in range(len(shape)) if math.prod(shape[a + 1 :]) <= _SLAB_SAMPLES)
    step = _SLAB_SAMPLES // math.prod(shape[axis + 1 :])
    for leading in np.ndindex(shape[:axis]):
        for start in range(0, shape[axis], step):
            current_stop().check()
            yield (*leading, slice(start, start + step))
