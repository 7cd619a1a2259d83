"""Choosing the axes, the tiles and the pipeline for one dilation or erosion."""

import array
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._jit.linking import CACHE_LINE, Pipeline
from .._jit.simd import LANES, PATCH
from . import rank_pipeline, thresholds
from .arrays import is_small_integer
from .builder import MASK, SOURCE, WITH_HALO, Builder, ColorBuilder, Pixel, Task
from .dles_pipeline import champion_pipeline, fits_strips, suits_champions
from .fold_pipelines import coding_pipeline, gray_pipeline, les_pipeline, reference_pipeline
from .label_pipeline import label_pipeline
from .projected_pipeline import packs, projected_pipeline, prunes_projected
from .recipe import EVEN, GRAY, LABELS, SHAPE, WITHOUT_COLOR, Recipe
from .shortlisting import prunes
from .tiling import Layout, choose_extents, count_runs, round_up
from .window import CACHED_CELLS, Window

ONLY_READ, RECODE = "only read", "recode"


def _search_pipeline(builder: ColorBuilder) -> Pipeline:
    from .dles_pipeline import dles_pipeline  # slow to import, and most images need only champions

    return dles_pipeline(builder)


_COLOR_PIPELINES: dict[str, Callable[[ColorBuilder], Pipeline]] = {
    "dles": _search_pipeline,
    "les": les_pipeline,
    "reference": reference_pipeline,
    ONLY_READ: lambda builder: builder.pipeline,
}


class Memory(NamedTuple):
    """How an array is laid out."""

    dtype: np.dtype[Any]
    strides: tuple[int, ...]

    def bounds(self, shape: tuple[int, ...]) -> tuple[int, int]:
        """Return the offset of its lowest byte from its first item, and how many bytes it spans."""
        lowest, size = 0, self.dtype.itemsize
        for stride, length in zip(self.strides, shape, strict=True):
            step = stride * (length - 1)
            lowest, size = (lowest + step, size - step) if step < 0 else (lowest, size + step)
        return lowest, size


def _recipes_to_try(recipe: Recipe, window: Window, channels: int) -> list[Recipe]:
    """List ways to the same result, from the quickest to one that takes any tile."""
    recipes = [recipe]
    if recipe.method == "dles":
        recipes += [recipe._replace(codes=recipe.codes[n + 1 :]) for n in range(len(recipe.codes))]
    elif recipe.method == "projected":
        recipes.append(recipe._replace(may_screen=False))
    elif recipe.statistic is not None:
        recipes.insert(0, recipe._replace(has_gaps=False))
    # The gray fold would add the weights to an even alpha too.
    is_flat_gray = recipe.method == GRAY and window.weights is None
    if recipe.alpha == SHAPE and (is_flat_gray or recipe.method in ("dles", "projected")):
        recipes = [each._replace(alpha=alpha) for each in recipes for alpha in (EVEN, SHAPE)]
        recipes = [each for each in recipes if each.has_gaps or each.alpha == EVEN]
    if recipe.method == "dles":
        return [
            each for each in recipes if not each.codes or suits_champions(window, each, channels)
        ]
    return recipes


class _Pipelines:
    """The pipelines to try in turn. A later one is built and compiled only if a tile needs it."""

    def __init__(self, assemble: Callable[[Task], Pipeline], tasks: list[Task]) -> None:
        self._assemble, self._tasks, self._built = assemble, tasks, dict[int, Pipeline]()

    def __iter__(self) -> Iterator[Pipeline]:
        for number, task in enumerate(self._tasks):
            yield self._built.get(number) or self._built.setdefault(number, self._assemble(task))


class Plan(NamedTuple):
    pipelines: "_Pipelines"
    axes: "array.array[int]"  # for each image, a `transfer.AXIS` for each axis
    bounds: list[tuple[int, int]]  # of each image
    tiles: int
    tile_seconds: float


def _order_axes(
    shape: tuple[int, ...], strides: tuple[int, ...], window: Window, is_gray: bool
) -> tuple[list[int], int | None]:
    """Order the spatial axes so that rows are long and contiguous, and find the channel axis.

    In a gray image, a short contiguous axis that the window does not span passes as channels.
    """
    spatial = len(shape) - (not is_gray)
    channel_axis = None if is_gray else spatial
    is_by_rows = spatial == 2 and strides[0] > strides[1] > 0
    if (
        is_by_rows and shape[0] ** 2 <= thresholds.SMALL_IMAGE_SAMPLES
    ):  # the image has too few pixels for reordering to pay
        return [0, 1], channel_axis
    order = sorted(
        range(spatial), key=lambda a: (shape[a] > 1 and strides[a] != 0, -abs(strides[a]))
    )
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
    if window.weights is not None:
        return 1e-9 * (2 + window.taps * (0.2 if method in WITHOUT_COLOR else 2))
    if method == "projected":
        return 1e-10 * pixel_bytes * (10 + 2 * window.taps)
    if method in WITHOUT_COLOR:
        return 2e-11 * pixel_bytes * (4 + count_runs(window.cells))
    return 1e-9 * (5 + count_runs(window.cells) + (0.5 * window.taps if method == "dles" else 0))


def _shared_shape(lengths: list[int], is_gray: bool) -> tuple[int, ...]:
    """Round a small shape up, so that similar images share a plan. Planning would outlast them."""
    if math.prod(lengths) > thresholds.SMALL_IMAGE_SAMPLES:
        return tuple(lengths)
    # On gray images, the surplus pixels cost next to nothing.
    kept_bits = 0 if is_gray and len(lengths) == 2 else 3
    return tuple([round_up(n, 1 << max((n - 1).bit_length() - kept_bits, 0)) for n in lengths])


def _has_patches(window: Window, recipe: Recipe, pixel: Pixel) -> bool:
    if recipe.method == "projected":
        return prunes_projected(window, recipe, pixel.channels, pixel.dtype)
    if recipe.codes and not fits_strips(window):
        return True
    return recipe.method == "dles" and prunes(window, thresholds.PRUNE_FROM_TAPS)


def _choose_layout(
    shape: tuple[int, ...], window: Window, recipe: Recipe, pixel: Pixel, threads: int
) -> tuple[Layout, float]:
    """Return the layout of a tile, and the longest time that one can take."""
    method, is_coded = recipe.method, bool(recipe.codes)
    pixel_bytes = pixel.channels * pixel.dtype.itemsize
    pixel_seconds = _pixel_seconds(window, method, pixel_bytes)
    if is_ranked := method == GRAY and recipe.statistic is not None:
        way, sample_seconds = rank_pipeline.quickest_way(window, recipe, pixel.dtype)
        pixel_seconds = pixel.channels * sample_seconds
    seconds = pixel_seconds * math.prod(shape)
    multiples = [1] * len(shape)
    if method in WITHOUT_COLOR:
        budget = thresholds.GRAY_TILE_BYTES // pixel_bytes
        row_cost = thresholds.GRAY_ROW_BYTES // pixel_bytes
        multiples[-1] = LANES if recipe.alpha else 1
        if is_ranked:
            budget, row_cost = (
                n // pixel.channels for n in rank_pipeline.tile_samples(way, pixel.dtype)
            )
    else:
        is_light = is_coded or (method == "projected" and packs(pixel.channels, pixel.dtype))
        is_light |= method == "dles" and is_small_integer(pixel.dtype)
        budget = thresholds.LIGHT_TILE_PIXELS if is_light else thresholds.COLOR_TILE_PIXELS
        row_cost = (
            LANES + (is_light or method == "projected") * thresholds.COLOR_ROW_BYTES // pixel_bytes
        )  # rows are padded to vectors
        budget = budget * 4 // max(pixel.channels, 4)
        multiples[-2:] = PATCH if _has_patches(window, recipe, pixel) else 1, LANES
    # Each further tile adds a halo, which only pays if it keeps another thread busy.
    most_tiles = 2 * threads if threads > 1 else 1
    least_tiles = min(most_tiles, int(seconds / thresholds.THREADS_FROM_SECONDS))
    extents = choose_extents(shape, window.shape, multiples, budget, row_cost, least_tiles)
    is_long = extents[-1] * pixel_bytes >= 4 * CACHE_LINE
    # A statistic looks at all of a tile, so its rows must have no gaps between them.
    is_aligned = method in WITHOUT_COLOR and is_long and not is_ranked
    row = CACHE_LINE // math.gcd(CACHE_LINE, pixel_bytes) if is_aligned else 1
    return Layout.around(extents, window.shape, multiples, row), pixel_seconds * math.prod(extents)


def _assemble(task: Task) -> Pipeline:
    if task.recipe.method == GRAY and task.recipe.statistic is not None:
        return rank_pipeline.rank_pipeline(task)
    if task.recipe.method == GRAY:
        return gray_pipeline(Builder(task))
    if task.recipe.method == LABELS:
        return label_pipeline(Builder(task))
    if task.recipe.method == RECODE:
        return coding_pipeline(Builder(task))
    if task.recipe.codes:
        return champion_pipeline(Builder(task))
    if task.recipe.method == "projected":
        return projected_pipeline(Builder(task))
    return _COLOR_PIPELINES[task.recipe.method](ColorBuilder(task))


def _tiling(
    shape: tuple[int, ...],
    pixels: tuple[Pixel | None, ...],
    window: Window,
    recipe: Recipe,
    erodes: bool,
    threads: int,
) -> tuple[Layout, float, _Pipelines]:
    """Return all of a plan that images of similar shapes can share."""
    pixel = pixels[SOURCE]
    assert pixel is not None
    recipes = _recipes_to_try(recipe, window, pixel.channels)
    layout, tile_seconds = _choose_layout(shape, window, recipes[0], pixel, threads)
    tasks = [Task(window, layout, each, erodes, pixels) for each in recipes]
    return (
        layout,
        tile_seconds,
        _Pipelines(_cached_assemble if is_cached(window) else _assemble, tasks),
    )


def make_plan(
    shape: tuple[int, ...],
    images: tuple[Memory | None, ...],
    window: Window,
    recipe: Recipe,
    erodes: bool,
    threads: int,
) -> Plan:
    is_gray, source = not recipe.has_channels, images[SOURCE]
    assert source is not None
    order, channel_axis = _order_axes(shape, source.strides, window, is_gray)
    lengths = [shape[axis] for axis in order]
    window = window.arranged(len(shape) - (not is_gray), order)
    if recipe.statistic is None:  # to a statistic it matters how often a pixel is in the window
        window = window.within(lengths, recipe.mode)
    channels = 1 if channel_axis is None else shape[channel_axis]
    given = [(number, *image) for number, image in enumerate(images) if image]
    pixels: list[Pixel | None] = [None] * len(images)
    for number, dtype, strides in given:
        is_one_flag = number == MASK and recipe.method in _COLOR_PIPELINES and not strides[-1]
        pixels[number] = Pixel(dtype, 1 if is_one_flag else channels)
    layout, tile_seconds, pipelines = (_cached_tiling if is_cached(window) else _tiling)(
        _shared_shape(lengths, is_gray), tuple(pixels), window, recipe, erodes, threads
    )

    table: list[int] = []
    for (number, dtype, strides), pixel in zip(given, filter(None, pixels), strict=True):
        for axis, extent, span, pitch, reach in zip(order, *layout, window.reach, strict=True):
            box = (span, pitch, reach) if number in WITH_HALO else (extent, pitch, 0)
            table += shape[axis], strides[axis], extent, *box
        step = strides[channel_axis or 0] if pixel.channels > 1 else dtype.itemsize
        table += pixel.channels, step, 0, 0, 0, 0
    tiles = math.prod([-(-n // extent) for n, extent in zip(lengths, layout.extents, strict=True)])
    bounds = [image.bounds(shape) for image in images if image]
    return Plan(pipelines, array.array("q", table), bounds, tiles, tile_seconds)


def is_cached(window: Window) -> bool:
    return window.cells.size <= CACHED_CELLS


_cached_tiling = functools.lru_cache(256)(_tiling)
_cached_assemble = functools.lru_cache(256)(_assemble)
cached_plan = functools.lru_cache(128)(make_plan)
_CACHES = _cached_tiling, _cached_assemble, cached_plan


def forget_plans() -> None:
    """For tests and benchmarks that change a threshold."""
    for cache in _CACHES:
        cache.cache_clear()
