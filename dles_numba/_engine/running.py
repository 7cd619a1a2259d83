"""One dilation or erosion of one array into another."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import RefusedValueError
from .._jit import threads
from .._layout.window import CACHED_CELLS, Window
from .planning import ONLY_READ, Memory, cached_plan, make_plan
from .recipe import GRAY, Recipe

INFINITE_COLOR = (
    "the image has an infinite color value; replace it with a finite one, "
    "or with NaN to mark the pixel as missing"
)
_ONE_PIXEL = Window(np.ones(1, bool), [0])


def _run(
    source: NDArray[Any], target: NDArray[Any], window: Window, recipe: Recipe, erodes: bool
) -> bool:
    while source.ndim < 2 + (recipe.method != GRAY):
        source, target = source[np.newaxis], target[np.newaxis]
    memories = Memory(source.dtype, source.strides), Memory(target.dtype, target.strides)
    planner = cached_plan if window.mask.size <= CACHED_CELLS else make_plan
    plan = planner(source.shape, *memories, window, recipe, erodes)
    source_start, source_size, target_start, target_size = plan.bounds
    source_start += source.ctypes.data
    target_start += target.ctypes.data
    images = source_start, source_size, target_start, target_size
    return threads.run(plan.pipeline, plan.axes, images, plan.tiles, plan.tile_seconds)


def apply(
    source: NDArray[Any], target: NDArray[Any], window: Window, recipe: Recipe, erodes: bool
) -> None:
    """Dilate or erode `source` into `target`.

    The two are not empty, do not overlap, and agree in shape and, but for the byte order, in
    dtype. Color channels are last, and axes in front of the window's are a batch.
    """
    if _run(source, target, window, recipe, erodes):
        return
    if recipe.rejects_infinity:
        raise RefusedValueError(INFINITE_COLOR)
    raise IndexError("a kernel failed its bounds check; this is a bug in dles_numba")


def reject_infinite_colors(image: NDArray[Any]) -> None:
    apply(
        image, image, _ONE_PIXEL, Recipe(ONLY_READ, "nearest", rejects_infinity=True), erodes=False
    )
