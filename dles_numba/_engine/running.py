"""One dilation or erosion of one array into another."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import RefusedValueError
from .._jit import threads
from .._layout.window import Window
from .planning import ONLY_READ, Memory, cached_plan, is_cached, make_plan
from .recipe import GRAY, Recipe

INFINITE_COLOR = (
    "the image has an infinite color value; replace it with a finite one, "
    "or with NaN to mark the pixel as missing"
)
_ONE_PIXEL = Window(np.ones(1, bool), [0])


def apply(
    source: NDArray[Any],
    target: NDArray[Any],
    window: Window,
    recipe: Recipe,
    erodes: bool,
    mask: NDArray[np.bool_] | None = None,
    fallback: NDArray[Any] | None = None,
) -> None:
    """Dilate or erode `source` into `target`.

    All arrays have one shape and are not empty. `target` overlaps no other, and has the dtype of
    `source` but for the byte order. Color channels are last, and axes in front of the window's
    are a batch.

    Pixels under `mask` are no candidates. They keep their value, as do those whose window has no
    candidate. With a `fallback`, they are filtered too, and such a window gives its pixel.
    """
    images = [source, target] if mask is None else [source, target, mask]
    if fallback is not None:
        images.append(fallback)
    while images[0].ndim < 2 + (recipe.method != GRAY):
        images = [each[np.newaxis] for each in images]
    memories = tuple([Memory(each.dtype, each.strides) for each in images])
    planner = cached_plan if is_cached(window) else make_plan
    plan = planner(images[0].shape, memories, window, recipe, erodes)
    memory = [plan.axes.buffer_info()[0], 0]
    for image, (start, size) in zip(images, plan.bounds, strict=True):
        memory += image.ctypes.data + start, size
    if threads.run(plan.pipeline, memory, plan.tiles, plan.tile_seconds):
        return
    if recipe.rejects_infinity:
        raise RefusedValueError(INFINITE_COLOR)
    raise IndexError("a kernel failed its bounds check; this is a bug in dles_numba")


def reject_infinite_colors(image: NDArray[Any], mask: NDArray[np.bool_] | None) -> None:
    apply(
        image, image, _ONE_PIXEL, Recipe(ONLY_READ, "nearest", rejects_infinity=True), False, mask
    )
