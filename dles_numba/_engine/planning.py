"""Choosing the axes, the tiles and the pipeline for one dilation or erosion."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from .._jit.linking import CACHE_LINE, Pipeline
from .._layout import thresholds
from .._layout.folding import count_runs
from .._layout.tiling import Layout, choose_extents
from .._layout.window import Window
from .._simd import LANES, PATCH
from .assembly import Assembly, Task
from .color_assembly import ColorAssembly
from .dles_pipeline import dles_pipeline, prunes
from .fold_pipelines import les_pipeline, reference_pipeline
from .gray_pipeline import gray_pipeline
from .recipe import GRAY, Recipe

ONLY_READ = "only read"

_COLOR_PIPELINES: dict[str, Callable[[ColorAssembly], Pipeline]] = {
    "dles": dles_pipeline,
    "les": les_pipeline,
    "reference": reference_pipeline,
    ONLY_READ: lambda assembly: assembly.pipeline,
}


class Memory(NamedTuple):
    """How an array is laid out."""

    dtype: np.dtype[Any]
    strides: tuple[int, ...]

    def bounds(self, shape: tuple[int, ...]) -> tuple[int, int]:
        """Return the offset of its lowest byte from its first item, and how many bytes it spans."""
        steps = [stride * (n - 1) for stride, n in zip(self.strides, shape, strict=True)]
        return sum(min(step, 0) for step in steps), sum(map(abs, steps)) + self.dtype.itemsize


class Plan(NamedTuple):
    pipeline: Pipeline
    axes: NDArray[np.int64]
    bounds: tuple[int, int, int, int]
    tiles: int
    tile_seconds: float


def _order_axes(
    shape: tuple[int, ...], strides: tuple[int, ...], window: Window, is_gray: bool
) -> tuple[list[int], int | None]:
    """Order the spatial axes so that rows are long and contiguous, and find the channel axis.

    In a gray image, a short contiguous axis that the window does not span passes as channels.
    """
    spatial = len(shape) - (not is_gray)
    order = sorted(
        range(spatial), key=lambda a: (shape[a] > 1 and strides[a] != 0, -abs(strides[a]))
    )
    channel_axis = None if is_gray else spatial
    if is_gray and spatial > 2 and shape[order[-1]] < thresholds.SHORT_AXIS:
        window_axis = order[-1] - (spatial - len(window.shape))
        if window_axis < 0 or window.shape[window_axis] == 1:
            channel_axis = order.pop()
    long_axes = [axis for axis in order if shape[axis] >= thresholds.SHORT_AXIS]
    if long_axes:
        order.remove(long_axes[-1])
        order.append(long_axes[-1])
    return order, channel_axis


def _pixel_seconds(window: Window, method: str, pixel_bytes: int) -> float:
    """Estimate the time for a pixel of the most awkward content."""
    if window.lifts is not None:
        return 1e-9 * (2 + window.taps * (0.2 if method == GRAY else 2))
    if method == GRAY:
        return 2e-11 * pixel_bytes * (4 + count_runs(window.mask))
    return 1e-9 * (5 + count_runs(window.mask) + (0.5 * window.taps if method == "dles" else 0))


def _choose_layout(
    shape: list[int], window: Window, method: str, pixel_bytes: int, seconds: float
) -> Layout:
    multiples = [1] * len(shape)
    if method == GRAY:
        budget = thresholds.GRAY_TILE_BYTES // pixel_bytes
        row_cost = thresholds.GRAY_ROW_BYTES // pixel_bytes
    else:
        budget, row_cost = thresholds.COLOR_TILE_PIXELS, LANES  # rows are padded to vectors
        multiples[-2:] = PATCH if method == "dles" and prunes(window) else 1, LANES
    most_tiles = 2 * numba.config.NUMBA_NUM_THREADS
    least_tiles = min(most_tiles, int(seconds / thresholds.THREADS_FROM_SECONDS))
    extents = choose_extents(shape, window.shape, multiples, budget, row_cost, least_tiles)
    is_long = extents[-1] * pixel_bytes >= 4 * CACHE_LINE
    row = CACHE_LINE // math.gcd(CACHE_LINE, pixel_bytes) if method == GRAY and is_long else 1
    return Layout.around(extents, window.shape, multiples, row)


def _assemble(task: Task) -> Pipeline:
    if task.recipe.method == GRAY:
        return gray_pipeline(Assembly(task))
    return _COLOR_PIPELINES[task.recipe.method](ColorAssembly(task))


def make_plan(
    shape: tuple[int, ...],
    source: Memory,
    target: Memory,
    window: Window,
    recipe: Recipe,
    erodes: bool,
) -> Plan:
    bounds = source.bounds(shape) + target.bounds(shape)
    is_gray = recipe.method == GRAY
    order, channel_axis = _order_axes(shape, source.strides, window, is_gray)
    lengths = [shape[axis] for axis in order]
    window = window.arranged(len(shape) - (not is_gray), order).within(lengths, recipe.mode)
    channels = 1 if channel_axis is None else shape[channel_axis]

    pixel_bytes = channels * source.dtype.itemsize
    pixel_seconds = _pixel_seconds(window, recipe.method, pixel_bytes)
    seconds = pixel_seconds * math.prod(lengths)
    layout = _choose_layout(lengths, window, recipe.method, pixel_bytes, seconds)
    task = Task(window, layout, recipe, erodes, source.dtype, target.dtype, channels)

    # One row of `transfer.AXIS` for each axis.
    strides = [[memory.strides[axis] for axis in order] for memory in (source, target)]
    axes = list(zip(lengths, *strides, *layout, window.reach, strict=True))
    steps = (
        m.dtype.itemsize if channel_axis is None else m.strides[channel_axis]
        for m in (source, target)
    )
    axes.append((channels, *steps, 0, 0, 0, 0))
    tiles = math.prod(-(-n // extent) for n, extent in zip(lengths, layout.extents, strict=True))
    tile_seconds = pixel_seconds * math.prod(layout.extents)
    return Plan(_assemble(task), np.array(axes, np.int64), bounds, tiles, tile_seconds)


cached_plan = functools.lru_cache(maxsize=128)(make_plan)
