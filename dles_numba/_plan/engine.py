"""One dilation or erosion of one array into another: plan it, then run the plan."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from .._jit import threads
from .._jit.linking import CACHE_LINE, Pipeline
from .._simd import BLOCK, LANES
from . import thresholds
from .assembly import Assembly, Task
from .color_assembly import ColorAssembly
from .dles_pipeline import dles_pipeline, prunes
from .fold_pipelines import les_pipeline, reference_pipeline
from .folding import count_runs
from .gray_pipeline import gray_pipeline
from .rule import GRAY, Rule
from .tiling import Layout, choose_extents
from .window import CACHED_CELLS, Window

_ONLY_READ = "only read"
_COLOR_PIPELINES: dict[str, Callable[[ColorAssembly], Pipeline]] = {
    "dles": dles_pipeline,
    "les": les_pipeline,
    "reference": reference_pipeline,
    _ONLY_READ: lambda tile: tile.pipeline,
}
INFINITE_COLOR = (
    "the image has an infinite color value; replace it with a finite one, "
    "or with NaN to mark the pixel as missing"
)
_ONE_PIXEL = Window(np.ones(1, bool), [0])


class _Memory(NamedTuple):
    """How an array is laid out."""

    dtype: np.dtype[Any]
    strides: tuple[int, ...]

    def bounds(self, shape: tuple[int, ...]) -> tuple[int, int]:
        """Return the offset of its lowest byte from its first item, and how many bytes it spans."""
        steps = [stride * (n - 1) for stride, n in zip(self.strides, shape, strict=True)]
        return sum(min(step, 0) for step in steps), sum(map(abs, steps)) + self.dtype.itemsize


class _Plan(NamedTuple):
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
        multiples[-2:] = BLOCK if method == "dles" and prunes(window) else 1, LANES
    most_tiles = 2 * numba.config.NUMBA_NUM_THREADS
    least_tiles = min(most_tiles, int(seconds / thresholds.THREADS_FROM_SECONDS))
    extents = choose_extents(shape, window.shape, multiples, budget, row_cost, least_tiles)
    is_long = extents[-1] * pixel_bytes >= 4 * CACHE_LINE
    row = CACHE_LINE // math.gcd(CACHE_LINE, pixel_bytes) if method == GRAY and is_long else 1
    return Layout.around(extents, window.shape, multiples, row)


def _assemble(task: Task) -> Pipeline:
    if task.rule.method == GRAY:
        return gray_pipeline(Assembly(task))
    return _COLOR_PIPELINES[task.rule.method](ColorAssembly(task))


def _make_plan(
    shape: tuple[int, ...],
    source: _Memory,
    target: _Memory,
    window: Window,
    rule: Rule,
    erodes: bool,
) -> _Plan:
    bounds = source.bounds(shape) + target.bounds(shape)
    is_gray = rule.method == GRAY
    order, channel_axis = _order_axes(shape, source.strides, window, is_gray)
    lengths = [shape[axis] for axis in order]
    window = window.arranged(len(shape) - (not is_gray), order).within(lengths, rule.mode)
    channels = 1 if channel_axis is None else shape[channel_axis]

    pixel_bytes = channels * source.dtype.itemsize
    pixel_seconds = _pixel_seconds(window, rule.method, pixel_bytes)
    seconds = pixel_seconds * math.prod(lengths)
    layout = _choose_layout(lengths, window, rule.method, pixel_bytes, seconds)
    task = Task(window, layout, rule, erodes, source.dtype, target.dtype, channels)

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
    return _Plan(_assemble(task), np.array(axes, np.int64), bounds, tiles, tile_seconds)


_cached_plan = functools.lru_cache(maxsize=128)(_make_plan)


def _run(
    source: NDArray[Any], target: NDArray[Any], window: Window, rule: Rule, erodes: bool
) -> bool:
    while source.ndim < 2 + (rule.method != GRAY):
        source, target = source[np.newaxis], target[np.newaxis]
    memories = _Memory(source.dtype, source.strides), _Memory(target.dtype, target.strides)
    make_plan = _cached_plan if window.mask.size <= CACHED_CELLS else _make_plan
    plan = make_plan(source.shape, *memories, window, rule, erodes)
    source_start, source_size, target_start, target_size = plan.bounds
    source_start += source.ctypes.data
    target_start += target.ctypes.data
    images = source_start, source_size, target_start, target_size
    return threads.run(plan.pipeline, plan.axes, images, plan.tiles, plan.tile_seconds)


def apply(
    source: NDArray[Any], target: NDArray[Any], window: Window, rule: Rule, erodes: bool
) -> None:
    """Dilate or erode `source` into `target`.

    The two are not empty, do not overlap, and agree in shape and, but for the byte order, in
    dtype. Color channels are last, and axes in front of the window's are a batch.
    """
    if _run(source, target, window, rule, erodes):
        return
    if rule.rejects_infinity:
        raise ValueError(INFINITE_COLOR)
    raise IndexError("a kernel failed its bounds check; this is a bug in dles_numba")


def reject_infinite_colors(image: NDArray[Any]) -> None:
    apply(
        image, image, _ONE_PIXEL, Rule(_ONLY_READ, "nearest", rejects_infinity=True), erodes=False
    )
