"""The extrema of a gray image: those of a given height, and all plateaus that stand out."""

import functools
import math
from typing import Any

import numpy as np

from ..._engine import running, thresholds
from ..._engine.arrays import bit_flip, extreme, unsigned
from ..._engine.recipe import GRAY, Recipe
from ..._engine.regions import connectivity_of, flat, keys_of, touching
from ..._engine.regions.components import Components
from ..._engine.regions.reconstruction import reconstruct_gray
from ..._engine.window import Window
from ..._errors import warn_caller
from ..._jit.threads import run_once
from ..._kernels.regions.flooding import keep_summits
from ..images import Image, absent_pixels
from .filters import reconstruct_to_floats

_LEAST_ROWS = 8  # the least height of a band, which also reads four rows of halo


def _integer_extrema(
    image: Image, height: int, cells: Image, is_minima: bool, absent: Image | None
) -> Image:
    # The keys are unsigned, and turned so that the extrema are their maxima.
    dtype = unsigned(image.dtype)
    keys = image.view(dtype) ^ dtype.type(bit_flip(image.dtype, is_minima))
    lowered = np.maximum(keys, height) - height
    reconstruct_gray(lowered, keys, cells, False, dtype, lowered, absent)
    return np.asarray(keys - lowered >= height)


def _float_extrema(
    image: Image, height: Any, cells: Image, is_minima: bool, absent: Image | None
) -> Image:
    margin = 2 * np.finfo(image.dtype).resolution * np.abs(image)  # against rounding
    seed = image + height + margin if is_minima else image - height - margin
    np.copyto(seed, image, where=np.isinf(image))
    rebuilt = reconstruct_to_floats(seed, image, cells, is_minima, absent)
    is_extreme = (rebuilt - image if is_minima else image - rebuilt) >= height
    # An infinity cannot be lowered, but it stands out by more than any height.
    return np.asarray(is_extreme | (image == extreme(image.dtype, not is_minima)))


def _value_range(image: Image, absent: Image | None) -> Any:
    """Return the highest value minus the lowest. For integers it cannot overflow."""
    valid = image if absent is None else image[~absent]
    if not valid.size or (lowest := valid.min()) == (highest := valid.max()):
        return 0
    return highest - lowest if image.dtype.kind == "f" else int(highest) - int(lowest)


def h_extrema(
    image: Image, mask: Image | None, height: Any, cells: Image, is_minima: bool
) -> Image:
    """Flag the extrema that stand out by at least `height`, which is above 0."""
    absent = absent_pixels([image], mask)
    with np.errstate(all="ignore"):
        if height > _value_range(image, absent):
            marks = np.zeros(image.shape, bool)
        elif image.dtype.kind == "f":
            marks = _float_extrema(image, height, cells, is_minima, absent)
        elif height % 1:
            warn_caller("h is no whole number: possible precision loss converting image to float64")
            marks = _float_extrema(image.astype(float), height, cells, is_minima, absent)
        else:
            marks = _integer_extrema(image, int(height), cells, is_minima, absent)
    if absent is not None:
        marks[absent] = False
    return marks


@functools.lru_cache(16)
def _window(ndim: int, connectivity: int) -> Window:
    return Window.centered(touching(ndim, connectivity))


def _flag_border(flags: Image, value: bool) -> None:
    for axis in range(flags.ndim):
        across = flags.swapaxes(0, axis)
        across[0] = across[-1] = value


class _Heights:
    """An image as unsigned keys, inverted for minima, so that only maxima need to be found.

    A plateau at the lowest level is never a maximum, so masked pixels and NaN get that level.
    """

    def __init__(self, values: Image, absent: Image | None, is_minima: bool) -> None:
        self.shape = values.shape
        self._values = values
        self._absent = absent
        self._is_minima = is_minima
        valid = values if absent is None else values[~absent]
        self._wall = valid.max() if is_minima else valid.min()
        self.lowest = keys_of(np.array([self._wall]), is_minima)[0]

    def __getitem__(self, rows: slice) -> Image:
        values = self._values[rows]
        if self._absent is not None:
            values = np.where(self._absent[rows], self._wall, values)
        return keys_of(values, self._is_minima)


@functools.lru_cache(256)
def _offsets(pitches: tuple[int, ...], connectivity: int) -> Image:
    offsets = (np.argwhere(touching(len(pitches), connectivity)) - 1) @ pitches
    return np.asarray(offsets[offsets != 0])


def _pixel_by_pixel(heights: _Heights, connectivity: int, allows_borders: bool) -> Image:
    """A small image is done before the several passes of `_by_components` could start."""
    own, inner = heights[:], (slice(1, -1),) * len(heights.shape)
    keys = np.zeros([length + 2 for length in own.shape], own.dtype)
    keys[inner] = own
    marks = keys > heights.lowest
    if not allows_borders:
        _flag_border(marks[inner], False)
    offsets, stack = _offsets(marks.strides, connectivity), np.empty(own.size, np.int64)
    run_once(keep_summits, keys.ravel(), offsets, flat(marks), stack)
    return np.array(marks[inner])


def _by_components(heights: _Heights, connectivity: int, allows_borders: bool) -> Image:
    """Pixels with no higher neighbor are maxima, unless they adjoin an equal one that has one."""
    if math.prod(length + 2 for length in heights.shape) <= thresholds.SMALL_IMAGE_SAMPLES:
        return _pixel_by_pixel(heights, connectivity, allows_borders)
    marks, spoiled = np.empty(heights.shape, bool), []
    window = _window(marks.ndim, connectivity)
    recipe = Recipe(GRAY, "nearest")
    row_size = marks[0].size
    step = max(thresholds.COMPONENT_BAND_PIXELS // row_size, _LEAST_ROWS)
    for top in range(0, len(marks), step):
        above = min(top, 2)
        keys, own = heights[top - above : top + step + 2], slice(above, above + step)
        running.apply(running.Images(keys, around := np.empty_like(keys)), window, recipe, False)
        is_candidate = (around == keys) & (keys > heights.lowest)
        if not allows_borders:
            _flag_border(is_candidate, False)
        running.apply(running.Images(keys * ~is_candidate, around), window, recipe, False)
        marks[top : top + step] = is_candidate[own]
        spoiled.append(np.flatnonzero(is_candidate[own] & (around == keys)[own]) + top * row_size)
    found = Components(marks, connectivity)
    is_maximum = np.ones(found.count + 1, bool)
    for places in spoiled:
        is_maximum[found.numbers_at(places)] = False
    return found.painted(is_maximum[found.numbers], marks)


def _by_reconstruction(heights: _Heights, cells: Image, allows_borders: bool) -> Image:
    """For any footprint: a maximum is what its neighbors cannot lift back from one level below."""
    keys = heights[:]
    is_lowered = keys > heights.lowest
    if not allows_borders:
        _flag_border(is_lowered, False)
    lowered = keys - is_lowered
    reconstruct_gray(lowered, keys, np.flip(cells), False, keys.dtype, lowered)
    return np.asarray(lowered < keys)


def local_extrema(
    image: Image, mask: Image | None, neighbors: Image | int, allows_borders: bool, is_minima: bool
) -> Image:
    """Flag the plateaus above or below all their `neighbors`: some cells, or a connectivity."""
    absent = absent_pixels([image], mask)
    if absent is not None and absent.all():
        return ~absent
    heights = _Heights(image, absent, is_minima)
    if isinstance(neighbors, int):
        return _by_components(heights, neighbors, allows_borders)
    if connectivity := connectivity_of(neighbors):
        return _by_components(heights, connectivity, allows_borders)
    if (neighbors > touching(image.ndim, 0)).any():
        return _by_reconstruction(heights, neighbors, allows_borders)
    marks = np.ones(image.shape, bool) if absent is None else ~absent  # none has a neighbor
    if not allows_borders:
        _flag_border(marks, False)
    return marks
