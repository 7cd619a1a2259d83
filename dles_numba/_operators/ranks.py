"""The rank filters: median, percentile and majority."""

import copy
import functools
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._engine.arrays import extreme
from .._engine.recipe import GRAY, MAJORITY, Recipe
from .._engine.regions import keys_of
from .._options import DEFAULT_ALPHA, DEFAULT_PROJECTED, Options
from .basics import Basics
from .calling import Footprint, apply, documented
from .images import Image, absent_pixels, deliver
from .parts import in_parts
from .request import Request
from .step import composes

__all__ = ["majority", "median", "percentile"]


def _with_statistic(basics: Basics, image: Image, statistic: float | str) -> Basics:
    """Return basics whose `filter` takes a statistic of each window in place of its extreme."""
    request, mask, mode = copy.copy(basics.request), basics.mask, basics.request.recipe.mode
    if (mode, statistic) in (("min", 100), ("max", 0)):  # as in a dilation and an erosion
        mode = "ignore"
    elif mode in ("min", "max"):
        outside = extreme(request.dtype, mode == "max")
        mode, request.fill = "constant", np.full(request.channels_per_pixel, outside, request.dtype)
    if mode == "ignore" and mask is None and not request.element.window.has_center:
        # With a mask, a pixel whose window holds no candidate keeps its value.
        mask = np.broadcast_to(False, image.shape)
    request.recipe = request.recipe._replace(mode=mode, statistic=statistic)
    return type(basics)(request, mask)


@composes("percentile", radii=1, copies=0)
def _percentile(basics: Basics, image: Image, out: Image | None, percent: float) -> Image:
    def compose(basics: Basics, image: Image, out: Image | None) -> Image:
        # Of colors that are equally near, an erosion takes the smaller.
        return _with_statistic(basics, image, percent).filter(image, out, erodes=percent < 50)

    if basics.request.is_projected:  # it holds the per-channel result
        return in_parts(compose, basics, image, out)
    return compose(basics, image, out)


composes("median", radii=1, copies=0)(functools.partial(_percentile, percent=50))


def _majority_of_values(basics: Basics, image: Image, out: Image | None) -> Image:
    image = image + 0 if image.dtype.kind == "f" else image  # this turns -0.0 into 0.0
    return _with_statistic(basics, image, MAJORITY).filter(image, out, erodes=False)


def _numbered(colors: Image) -> tuple[Image, Image]:
    """Number a list of colors in their order. Also return where each number first occurs."""
    numbers, count = np.zeros(len(colors), np.int64), 1
    for channel in keys_of(colors).T:
        values = 2 ** (8 * channel.itemsize)
        if channel.itemsize > 2 or count * values >= 2**63:
            distinct, channel = np.unique(channel, return_inverse=True)
            earlier, numbers = np.unique(numbers, return_inverse=True)
            count, values = len(earlier), len(distinct)
        numbers, count = numbers * values + channel, count * values
    _, firsts, numbers = np.unique(numbers, return_index=True, return_inverse=True)
    return numbers.astype(np.min_scalar_type(len(firsts))), firsts


def _majority_of_colors(basics: Basics, image: Image) -> Image:
    """Each color is a class. The color of the border, if there is one, is listed last."""
    basics = _with_statistic(basics, image, MAJORITY)
    request, fill = copy.copy(basics.request), basics.request.fill
    colors = image.reshape(-1, image.shape[-1])
    colors = np.concatenate([colors, colors[:1] if fill is None else fill[np.newaxis]])
    if request.alpha == "shape":  # all that is transparent is one class
        colors[colors[:, 3] == 0] = 0
    numbers, firsts = _numbered(colors)

    request.is_color, request.dtype = False, numbers.dtype
    request.recipe = Recipe(GRAY, request.recipe.mode, statistic=MAJORITY)
    request.fill = None if fill is None else numbers[-1:]
    absent = absent_pixels([image], basics.mask, request.colors)
    classes = Basics(request, absent).dilate(numbers[:-1].reshape(image.shape[:-1]))
    result: Image = colors[firsts][classes]
    if absent is not None:
        result[absent] = image[absent]
    return result


def _bytes_of_colors(request: Request) -> int:
    return 48 if request.is_color else 0


@composes("majority", radii=1, copies=1, pixel_bytes=_bytes_of_colors)
def _majority(basics: Basics, image: Image, out: Image | None) -> Image:
    if basics.request.is_color:
        return deliver(_majority_of_colors(basics, image), out)
    return _majority_of_values(basics, image, out)


@documented
def median(
    image: ArrayLike,
    footprint: Footprint = None,
    out: NDArray[Any] | None = None,
    *,
    mode: str = "nearest",
    cval: ArrayLike = 0.0,
    channel_axis: int | Literal["auto"] | None = "auto",
    method: str = DEFAULT_PROJECTED,
    alpha: str = DEFAULT_ALPHA,
) -> Any:
    """Remove noise and keep edges: give each pixel the middle value of its window.

    On a gray image this is `skimage.filters.median`. A color image gets no new colors.

    Examples
    --------
    >>> median([1, 1, 9, 1, 5, 5, 0, 5]).tolist()
    [1, 1, 1, 5, 5, 5, 5, 5]
    """
    options = Options(footprint, mode, cval, channel_axis, method=method, alpha=alpha)
    return apply("median", image, out, options)


@documented
def percentile(
    image: ArrayLike,
    footprint: Footprint = None,
    out: NDArray[Any] | None = None,
    *,
    percent: float,
    mode: str = "nearest",
    cval: ArrayLike = 0.0,
    channel_axis: int | Literal["auto"] | None = "auto",
    method: str = DEFAULT_PROJECTED,
    alpha: str = DEFAULT_ALPHA,
) -> Any:
    """Give each pixel a percentile of its window, as `scipy.ndimage.percentile_filter` does.

    Of `n` values in ascending order it takes number ``n * percent // 100``, counted from 0.

    Examples
    --------
    >>> percentile([3, 1, 4, 1, 5, 9, 2], [1, 1, 1, 1, 1], percent=70).tolist()
    [3, 3, 4, 5, 5, 5, 5]
    """
    options = Options(footprint, mode, cval, channel_axis, method=method, alpha=alpha)
    return apply("percentile", image, out, options, percent=percent)


@documented
def majority(
    image: ArrayLike,
    footprint: Footprint = None,
    out: NDArray[Any] | None = None,
    *,
    mode: str = "nearest",
    cval: ArrayLike = 0.0,
    channel_axis: int | Literal["auto"] | None = "auto",
    alpha: str = DEFAULT_ALPHA,
) -> Any:
    """Smooth a class map or labels: give each pixel the most frequent value of its window.

    In a tie the pixel's own value wins if it is among the tied, and otherwise the smallest.
    In a color image, each color is a class.

    Examples
    --------
    >>> majority([1, 1, 7, 1, 2, 3, 3]).tolist()
    [1, 1, 1, 1, 2, 3, 3]
    """
    return apply("majority", image, out, Options(footprint, mode, cval, channel_axis, alpha=alpha))
