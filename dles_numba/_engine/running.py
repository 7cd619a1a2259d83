"""One dilation or erosion of one array into another."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._errors import RefusedValueError
from .._jit import threads
from .._jit.threads import thread_count
from .._kernels.definition.distances import BY_NAME
from .planning import ONLY_READ, RECODE, Memory, cached_plan, is_cached, make_plan
from .recipe import Code, Recipe, guess_codes, looks_patchy
from .window import Window

INFINITE_COLOR = (
    "the image has an infinite color value; replace it with a finite one, "
    "or with NaN to mark the pixel as missing"
)
_ONE_PIXEL = Window(np.ones(1, bool), [0])


class Images(NamedTuple):
    """Arrays of one shape, not empty. Channels are last; axes before the window's are a batch."""

    source: NDArray[Any]
    target: NDArray[Any]
    """It overlaps no other, and has the dtype of `source` but for the byte order."""
    mask: NDArray[Any] | None = None
    """Masked pixels cannot be chosen. They keep their value, as do pixels with nothing to choose.
    """
    marginal: NDArray[Any] | None = None
    """For "projected": the color to come nearest to."""
    own: NDArray[Any] | None = None
    """For "projected": a further candidate, which wins any tie."""

    def each(self, view: Callable[[NDArray[Any]], NDArray[Any]]) -> "Images":
        return Images._make([None if image is None else view(image) for image in self])


def _may_have_champions(window: Window, recipe: Recipe) -> bool:
    if recipe.method != "dles" or window.weights is not None:
        return False
    # A window with no pixel gives the dtype's extreme, for which there may be no code.
    can_be_empty = recipe.mode in ("ignore", "min", "max") and not window.has_center
    return bool(BY_NAME[recipe.distance].traits.has_champions) and not can_be_empty


def _run(images: Images, window: Window, recipe: Recipe, erodes: bool) -> bool:
    """Return whether every tile was done."""
    while images.source.ndim < 2 + recipe.has_channels:
        images = images.each(lambda image: image[np.newaxis])
    if _may_have_champions(window, recipe):
        codes = guess_codes(images.source, images.mask)
        is_patchy = bool(codes) and codes[0].bits > 8 and looks_patchy(images.source)
        recipe = recipe._replace(codes=codes, is_patchy=is_patchy)
    memories = tuple(
        [None if each is None else Memory(each.dtype, each.strides) for each in images]
    )
    planner = cached_plan if is_cached(window) else make_plan
    plan = planner(images.source.shape, memories, window, recipe, erodes, thread_count())
    memory = [plan.axes.buffer_info()[0], 0]
    for image, (start, size) in zip(
        [each for each in images if each is not None], plan.bounds, strict=True
    ):
        memory += image.ctypes.data + start, size
    return threads.run(plan.pipelines, memory, plan.tiles, plan.tile_seconds)


def apply(images: Images, window: Window, recipe: Recipe, erodes: bool) -> None:
    """Dilate or erode the source into the target."""
    if _run(images, window, recipe, erodes):
        return
    if recipe.rejects_infinity:
        raise RefusedValueError(INFINITE_COLOR)
    raise IndexError(threads.KERNEL_BUG)


def reject_infinite_colors(image: NDArray[Any], mask: NDArray[np.bool_] | None) -> None:
    recipe = Recipe(ONLY_READ, "nearest", rejects_infinity=True)
    apply(Images(image, image, mask), _ONE_PIXEL, recipe, erodes=False)


def recode(source: NDArray[Any], target: NDArray[Any], code: Code) -> bool:
    """Turn samples into uint8 codes, or back. Return whether all have one."""
    return _run(Images(source, target), _ONE_PIXEL, Recipe(RECODE, "nearest", codes=(code,)), False)
