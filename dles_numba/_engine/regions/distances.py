"""The Euclidean distance transform."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._jit.threads import run_once, thread_count
from ..._kernels.regions.distances import Sites, spread_squares, square_along_first_axis
from ..._workers import map_on_threads
from ..arrays import place_dtype
from . import Image, flat

_PIXELS_AT_ONCE = 2**17
_NOTHING = np.empty(0, np.uint32)


def _shaped_like(carried: Image, squares: Image) -> Image:
    return carried.reshape(squares.shape if carried.size else (0,) * squares.ndim)


def _spread(squares: NDArray[np.float64], carried: Image, step: float) -> None:
    length, count = squares.shape[1], squares.size // squares.shape[1]
    lines, carried = max(_PIXELS_AT_ONCE // length, 1), _shaped_like(carried, squares)

    def work(first: int) -> None:
        scratch = Sites(*np.empty((2, length))), np.empty(length, carried.dtype)
        run_once(
            spread_squares, squares, carried, (first, min(first + lines, count)), step, *scratch
        )

    map_on_threads(work, range(0, count, lines), thread_count())


def squared_distances(
    is_near: NDArray[np.bool_], spacing: Sequence[float], carried: Image = _NOTHING
) -> NDArray[np.float64]:
    """Return each pixel's squared distance to the nearest set one, rounded as in SciPy.

    `carried` is in C order. Each of its values is replaced by that of the nearest set pixel.
    """
    squares, carried = np.empty(is_near.shape), flat(carried)
    columns = squares.reshape(len(squares), -1)
    flags, in_columns = flat(is_near).reshape(columns.shape), _shaped_like(carried, columns)
    width, threads = columns.shape[1], min(thread_count(), 1 + squares.size // _PIXELS_AT_ONCE)
    band = -(-width // threads)

    def count_steps(first: int) -> None:
        counts, step = np.empty(min(band, width - first)), float(spacing[0])
        run_once(square_along_first_axis, flags, step, columns, in_columns, first, counts)

    map_on_threads(count_steps, range(0, width, band), threads)
    for axis, step in list(enumerate(map(float, spacing)))[1:]:
        lines = squares.reshape(math.prod(squares.shape[:axis]), squares.shape[axis], -1)
        _spread(lines, carried, step)
    return squares


def _in_parts(work: Callable[[slice], object], size: int) -> None:
    parts = [slice(start, start + _PIXELS_AT_ONCE) for start in range(0, size, _PIXELS_AT_ONCE)]
    map_on_threads(work, parts, thread_count())


def nearest_indices(is_near: NDArray[np.bool_], spacing: Sequence[float]) -> tuple[Image, Image]:
    """Like `squared_distances`, and also return that pixel's index along each axis."""
    places = np.arange(is_near.size, dtype=place_dtype(is_near.size))
    squares = squared_distances(is_near, spacing, places)
    indices = np.empty((is_near.ndim, is_near.size), np.int32)

    def unravel(part: slice) -> None:
        rest = places[part]
        for axis in range(is_near.ndim - 1, 0, -1):
            whole = rest // is_near.shape[axis]  # `divmod` would take ten times as long
            indices[axis, part], rest = rest - whole * is_near.shape[axis], whole
        indices[0, part] = rest

    _in_parts(unravel, is_near.size)
    return squares, indices.reshape(is_near.ndim, *is_near.shape)


def expanded(labels: Image, is_object: Image, spacing: Sequence[float], distance: Any) -> Image:
    """Give each pixel the value of the nearest object, or 0 if that is beyond `distance`."""
    result = np.array(labels, order="C")
    squares, samples = squared_distances(is_object, spacing, result).reshape(-1), flat(result)

    def clear_beyond(part: slice) -> None:
        distances = np.sqrt(squares[part])
        samples[part] *= (distances <= distance) & (distances < np.inf)

    _in_parts(clear_beyond, result.size)
    return result


def take_roots(squares: NDArray[np.float64]) -> NDArray[np.float64]:
    """Turn a result of `squared_distances` into distances, in place and on all threads."""
    samples = squares.reshape(-1)
    _in_parts(lambda part: np.sqrt(samples[part], out=samples[part]), squares.size)
    return squares
