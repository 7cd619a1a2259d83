"""Removing the small components of a boolean or a labeled image."""

import functools
import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._errors import RefusedValueError, warn_caller
from ..._jit.linking import STOP
from ..._jit.threads import run_once
from ..._kernels.regions import components
from ..._layout.slabs import long_rows_last
from ..dtypes import unsigned

_SMALL_TABLE = 2**22  # counts of labels
_WORST_SECONDS = 5e-9  # for each pixel and neighboring row


@functools.cache
def _earlier_rows(ndim: int, connectivity: int) -> NDArray[np.int64]:
    """Return the steps to each earlier row that can touch one, and whether corners count there."""
    steps = [
        each for each in itertools.product((-1, 0, 1), repeat=ndim - 1) if each < (0,) * (ndim - 1)
    ]
    rows = [
        (*each, sum(map(abs, each)) < connectivity)
        for each in steps
        if sum(map(abs, each)) <= connectivity
    ]
    return np.array(rows, np.int64).reshape(-1, ndim)


def without_small_components(
    original: NDArray[np.bool_], value: bool, most: int, connectivity: int
) -> NDArray[np.bool_]:
    """Return a copy in which those of `value` that have at most `most` pixels are inverted."""
    order = long_rows_last(original.shape)
    image = np.array(original.transpose(order), order="C")
    first_runs = np.zeros(math.prod(image.shape[:-1]) + 1, np.int64)
    rows = components.Rows(image.reshape(-1).view(np.uint8), image.shape[-1], value, first_runs)
    run_once(components.count_runs_by_row, rows)
    dtype = np.int32 if image.size < 2**31 else np.int64
    runs = components.Runs(np.empty(2 * first_runs[-1], dtype), np.empty(first_runs[-1], dtype))
    neighbors, shape = _earlier_rows(image.ndim, connectivity), np.array(image.shape[:-1], np.int64)
    seconds = _WORST_SECONDS * image.size * len(neighbors)
    run_once(components.find_components, rows, runs, shape, neighbors, STOP, seconds=seconds)
    run_once(components.clear_small_components, rows, runs, most)
    return np.ascontiguousarray(image.transpose(np.argsort(order)))


def without_small_labels(labels: NDArray[Any], most: int) -> NDArray[Any]:
    """Return a copy in which the labels that have at most `most` pixels are 0."""
    result = np.array(labels, order="C")
    flat = result.reshape(-1).view(unsigned(labels.dtype))
    largest = int(flat.max())
    if largest > np.iinfo(labels.dtype).max:
        raise RefusedValueError("labels must not be negative; number the objects anew with label")
    if largest == 1:
        warn_caller("there is only one label; did you mean to use a boolean array?")
    if largest < max(flat.size, _SMALL_TABLE):
        run_once(components.clear_small_labels, flat, np.zeros(largest + 1, np.int64), most)
    else:  # a table of all numbers up to the largest would outgrow the image
        _, places, sizes = np.unique(flat, return_inverse=True, return_counts=True)
        flat[(sizes <= most)[places]] = 0
    return result
