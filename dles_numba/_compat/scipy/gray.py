"""The gray dilation and erosion, and the filters by maximum, minimum and rank."""

import math
from typing import Any

import numpy as np
import scipy

from ..._engine import running
from ..._engine.arrays import extreme
from ..._engine.element import MOST_CELLS
from ..._engine.recipe import GRAY, Recipe
from ..._engine.window import CACHED_CELLS, Window
from ..._errors import require
from ..._operators.images import Image, deliver, may_overlap, with_plain_booleans
from . import (
    as_array,
    as_axes,
    as_footprint,
    as_output,
    as_window,
    is_number,
    require_smaller,
    require_total_order,
    whole_numbers,
)

_MODES = ("reflect", "constant", "nearest", "mirror", "wrap")
_EXACT_AS_FLOAT = 2**53


def _box(sizes: list[int], origins: list[int], axes: list[int], ndim: int) -> list[Window]:
    """Return windows to apply in turn. A large box has one for each axis."""
    sides = sorted(
        (axis, size, at) for axis, size, at in zip(axes, sizes, origins, strict=True) if size > 1
    )
    require(sides and max(sizes) <= CACHED_CELLS, "a size of one pixel, or a huge one")
    is_large = math.prod(size for _, size, _ in sides) > CACHED_CELLS
    windows = []
    for group in [[side] for side in sides] if is_large else [sides]:
        along, shape, shifts = zip(*group, strict=True)
        windows.append(as_window(np.ones(shape, bool), shifts, along, ndim))
    return windows


def _windows(
    shape: tuple[int, ...], size: Any, footprint: Any, origin: Any, axes: Any
) -> list[Window]:
    require((size is None) != (footprint is None), "both size and footprint, or neither")
    along = as_axes(axes, len(shape))
    origins = whole_numbers(origin, len(along), "origin")
    if footprint is None:
        return _box(whole_numbers(size, len(along), "size"), origins, along, len(shape))
    cells = as_footprint(footprint)
    if cells.ndim == len(along) and cells.all():
        return _box(list(cells.shape), origins, along, len(shape))
    if len(along) < len(shape) and (np.ndim(origin) or origin):
        require(not scipy.__version__.startswith("1.13."), "an origin with axes, in SciPy 1.13")
    window = as_window(cells, origins, along, len(shape))
    require_smaller(cells, along, shape)
    return [window]


def _as_fill(cval: Any, dtype: np.dtype[Any]) -> Image:
    require(is_number(cval), "an unusual cval")
    value = cval.item() if isinstance(cval, np.generic) else cval
    require(extreme(dtype, False) <= value <= extreme(dtype, True), "a cval beyond the dtype")
    with np.errstate(over="ignore"):
        fill = np.array([value], dtype)
    require(fill.item() == value, "a cval that the dtype rounds")
    return fill


def _converted(values: Image, dtype: np.dtype[Any]) -> Image:
    """SciPy converts through float64 to the output. If that keeps the order, it can be first."""
    require(with_plain_booleans(values) is values, "booleans that are not 0 or 1")
    is_wide = values.itemsize == 8 and values.dtype.kind != "f"
    if is_wide or not np.can_cast(values.dtype, dtype):
        most = np.finfo(dtype).max.item() if dtype.kind == "f" else extreme(dtype, True)
        least = -most if dtype.kind == "f" else extreme(dtype, False)
        low, high = values.min().item(), values.max().item()
        require(max(-low, high) <= _EXACT_AS_FLOAT or not is_wide, "integers beyond 2**53")
        is_cut_to_bool = values.dtype.kind == "f" and dtype.kind == "b"
        require(
            least <= low and high <= most and not is_cut_to_bool, "values beyond the output's dtype"
        )
    with np.errstate(under="ignore"):
        return values.astype(dtype, copy=False)


def _filter(
    image: Image,
    windows: list[Window],
    output: Any,
    mode: Any,
    cval: Any,
    erodes: bool = False,
    percent: float | None = None,
) -> Image:
    require(isinstance(mode, str) and mode in _MODES and is_number(cval), "an unusual mode or cval")
    out = as_output(output, image.shape, image.dtype.name)
    fill = [_as_fill(cval, image.dtype)] if mode == "constant" else []
    is_in_place = may_overlap(image, out)
    image, *fill = (_converted(each, out.dtype) for each in (image, *fill))
    require_total_order(image, *fill)
    recipe = Recipe(GRAY, mode, b"".join(each.tobytes() for each in fill), statistic=percent)
    for window in windows:
        result = out if window is windows[-1] and not is_in_place else np.empty_like(out)
        running.apply(running.Images(image, result), window, recipe, erodes)
        image = result
    return deliver(image, out)


def maximum_filter(
    input: Any,
    size: Any = None,
    footprint: Any = None,
    output: Any = None,
    mode: Any = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Any:
    """Give each pixel the largest value in its window."""
    image = as_array(input)
    return _filter(image, _windows(image.shape, size, footprint, origin, axes), output, mode, cval)


def minimum_filter(
    input: Any,
    size: Any = None,
    footprint: Any = None,
    output: Any = None,
    mode: Any = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Any:
    """Give each pixel the smallest value in its window."""
    image = as_array(input)
    windows = _windows(image.shape, size, footprint, origin, axes)
    return _filter(image, windows, output, mode, cval, erodes=True)


def grey_dilation(
    input: Any,
    size: Any = None,
    footprint: Any = None,
    structure: Any = None,
    output: Any = None,
    mode: Any = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Any:
    """Grow bright regions: the maximum filter, with the footprint mirrored."""
    require(structure is None, "a non-flat structure")
    image = as_array(input)
    windows = _windows(image.shape, size, footprint, origin, axes)
    return _filter(image, [each.mirrored for each in windows], output, mode, cval)


def grey_erosion(
    input: Any,
    size: Any = None,
    footprint: Any = None,
    structure: Any = None,
    output: Any = None,
    mode: Any = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Any:
    """Shrink bright regions: the minimum filter."""
    require(structure is None, "a non-flat structure")
    return minimum_filter(input, size, footprint, output, mode, cval, origin, axes=axes)


def _one_window(image: Image, size: Any, footprint: Any, origin: Any, axes: Any) -> Window:
    """Unlike the maximum, a rank cannot be taken axis by axis, and SciPy checks every side."""
    require(image.ndim > 1, "one axis, for which SciPy has a way of its own")
    require((size is None) != (footprint is None), "both size and footprint, or neither")
    along = as_axes(axes, image.ndim)
    origins = whole_numbers(origin, len(along), "origin")
    require(len(along) == image.ndim or not any(origins), "an origin with axes")
    if footprint is None:
        sizes = whole_numbers(size, len(along), "size")
        require(min(sizes) > 0 and math.prod(sizes) <= MOST_CELLS, "an empty size, or a huge one")
        footprint = np.ones(sizes, bool)
    cells = as_footprint(footprint)
    window = as_window(cells, origins, along, image.ndim)
    require_smaller(cells, along, image.shape)
    return window


def rank_filter(
    input: Any,
    rank: Any,
    size: Any = None,
    footprint: Any = None,
    output: Any = None,
    mode: Any = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Any:
    """Give each pixel the value of one rank in its window, counted from 0."""
    window = _one_window(image := as_array(input), size, footprint, origin, axes)
    is_signed = isinstance(rank, int | np.signedinteger)
    require(is_signed and -window.taps <= rank < window.taps, "an unusual rank")
    # The middle of the rank's share is safe from rounding.
    percent = 100 * (int(rank) % window.taps + 0.5) / window.taps
    return _filter(image, [window], output, mode, cval, percent=percent)


def percentile_filter(
    input: Any,
    percentile: Any,
    size: Any = None,
    footprint: Any = None,
    output: Any = None,
    mode: Any = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Any:
    """Give each pixel a percentile of its window. A negative one is counted from the top."""
    window = _one_window(image := as_array(input), size, footprint, origin, axes)
    is_plain = isinstance(percentile, int | float | np.int64)
    require(is_plain and -100 <= percentile <= 100, "an unusual percentile")
    percent = float(percentile + 100.0 if percentile < 0 else percentile)
    return _filter(image, [window], output, mode, cval, percent=percent)


def median_filter(
    input: Any,
    size: Any = None,
    footprint: Any = None,
    output: Any = None,
    mode: Any = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Any:
    """Give each pixel the middle value of its window."""
    return percentile_filter(input, 50, size, footprint, output, mode, cval, origin, axes=axes)
