"""The compositions that make masks and work on them.

In a mask all that is not 0 counts, and the result keeps the mask's own values.
The memory that each declares is about what it takes for noise, which has many runs.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._engine.regions import skeletons
from ..._engine.regions.components import Components, hulls_of_each, values_around
from ..._engine.regions.patches import sieved
from ..._image.info import white
from ..arguments import parse_spacing
from ..basics import Basics
from ..images import Image, absent_pixels
from ..step import composes
from ..surveys import ObjectValue, Survey, otsu
from .cleaning import ClearBorder, FillHoles, RemoveSmallObjects
from .extrema import h_extrema
from .numbering import Label, LabelIfMask, check_count
from .objects import each_thinned, skeleton, without_small
from .rules import Rule, Tile, as_integers, require_one_value
from .splitting import BYTES_AROUND, BYTES_WITHIN, Split

Compute = Callable[..., Image]


def _compose_each(
    compute: Compute, basics: Basics, image: Image, out: Image | None, **own: Any
) -> Image:
    """The axes before those of the footprint are a batch of planes, or of volumes."""
    request, mask = basics.request, basics.mask
    for index in np.ndindex(image.shape[: -request.element.ndim]):
        values = image[index].astype(request.dtype, copy=False)
        absent = absent_pixels([values], None if mask is None else mask[index])
        result = compute(values, absent, **own)
        if result.size == image.size:
            return result.reshape(image.shape)
        out = np.empty(image.shape, result.dtype) if out is None else out
        out[index] = result
    assert out is not None
    return out


def _on_each(name: str, radii: Any = None, **details: Any) -> Callable[[Compute], Compute]:
    """Compose an operator from a function of one gray image and of its absent pixels."""

    def register(compute: Compute) -> Compute:
        composes(name, radii, **details)(functools.partial(_compose_each, compute))
        return compute

    return register


def _follow(rule: Callable[..., Rule], image: Image, absent: Image | None, **own: Any) -> Image:
    return rule(**own).on_whole(image, absent)


def _by_rule(name: str, rule: Callable[..., Rule], radii: Any = None, **details: Any) -> None:
    _on_each(name, radii, rule=rule, **details)(functools.partial(_follow, rule))


def _for_measuring(method: str | None, **paths: Any) -> Rule:
    return LabelIfMask(method=method)


def _find_level(dtype: np.dtype[Any], has_absent: bool, above: Any, below: Any) -> Survey | None:
    return otsu(dtype) if "otsu" in (above, below) else None


@composes("threshold", radii=0, copies=0, sample_bytes=2, survey=_find_level)
def _threshold(
    basics: Basics, image: Image, out: None, above: Any, below: Any, otsu_level: Any = None
) -> Image:
    """Otsu's level is the largest value of the lower class, so it belongs to what is below."""
    values, request = image.view(np.uint8) if image.dtype == bool else image, basics.request
    if request.channel_axis is not None:  # a NaN in any channel spreads, and is never marked
        values = functools.reduce(np.maximum, np.moveaxis(values, -1 if request.is_color else 0, 0))
    marks = []
    with np.errstate(over="ignore"):
        if above is not None:
            marks.append(values > (otsu_level if above == "otsu" else above))
        if below is not None:
            marks.append(values <= otsu_level if below == "otsu" else values < below)
    return np.asarray(functools.reduce(np.logical_and, marks))


def _extrema(image: Image, absent: Image | None, h: float, cells: Image, is_minima: bool) -> Image:
    if image.dtype.kind != "f" and h < math.inf:  # between integers, every height is whole
        image, h = image.view(np.uint8) if image.dtype == bool else image, math.ceil(h)
    return h_extrema(image, absent, h, cells, is_minima)


@composes("h_maxima", radii=None, copies=4, sample_bytes=4)
def _h_maxima(basics: Basics, image: Image, out: None, h: float) -> Image:
    cells = basics.request.element.window.centered_cells()
    return _compose_each(_extrema, basics, image, out, h=h, cells=cells, is_minima=False)


@composes("h_minima", radii=None, copies=4, sample_bytes=4)
def _h_minima(basics: Basics, image: Image, out: None, h: float) -> Image:
    cells = basics.request.element.window.centered_cells()
    return _compose_each(_extrema, basics, image, out, h=h, cells=cells, is_minima=True)


def _reach_of_small(max_size: int, method: str | None = None, **others: Any) -> int | None:
    """What leaves a halo this wide is too large to go. But a label can be in several places."""
    return None if method == "labels" else max_size


_by_rule("remove_small_objects", RemoveSmallObjects, _reach_of_small, copies=1, sample_bytes=12)


def _find_object_value(dtype: np.dtype[Any], has_absent: bool, **own: Any) -> Survey | None:
    """A hole with only absent pixels around it gets the value of objects that may lie far away."""
    return ObjectValue() if has_absent else None


@_on_each(
    "remove_small_holes", _reach_of_small, copies=3, sample_bytes=7, survey=_find_object_value
)
def _remove_small_holes(
    image: Image, absent: Image | None, max_size: int, connectivity: int, object_value: Any = None
) -> Image:
    """A hole takes the value around it. A gap between two values is no hole."""
    objects = Tile.of_all(image, absent).objects()
    is_hole = without_small(objects, absent, False, max_size, connectivity)
    is_hole &= image == 0
    # Neither an absent pixel nor -0.0 may count as a value around a hole.
    is_plain = absent is None and image.dtype.kind != "f"
    walls = image if is_plain else Tile.of_all(image, None).keeping(objects)
    values, is_enclosed = values_around(is_hole, walls, connectivity)
    values[values == 0] = white(image.dtype) if object_value is None else object_value
    result = image.copy()
    result[is_hole] = np.where(is_enclosed, values, image[is_hole])
    return result


_by_rule("fill_holes", FillHoles, copies=3, sample_bytes=16)
_by_rule("clear_border", ClearBorder, copies=1, sample_bytes=6)
_by_rule("label", Label, copies=0, sample_bytes=12)
_by_rule("measure", _for_measuring, copies=0, sample_bytes=12)


@_on_each("sieve", copies=2, sample_bytes=30)
def _sieve(image: Image, absent: Image | None, max_size: int, connectivity: int) -> Image:
    return sieved(image, absent, max_size, connectivity)


@_on_each("split", copies=0, sample_bytes=BYTES_AROUND + BYTES_WITHIN, rule=Split.of)
def _split(image: Image, absent: Image | None, h: Any, spacing: Any) -> Image:
    parts = Split.of(h, parse_spacing(spacing, image.ndim, 3)).on_whole(image, absent)
    check_count(int(parts.max()))
    return parts.astype(np.uint32)


def _thinned(tile: Tile, thin: Callable[[Image], Image]) -> Image:
    return tile.keeping(each_thinned(as_integers(tile.pixels), tile.objects(), thin))


@_on_each("skeletonize", copies=1, sample_bytes=8)
def _skeletonize(image: Image, absent: Image | None, method: str | None) -> Image:
    thin = functools.partial(skeleton, is_by_lee=method == "lee")
    return _thinned(Tile.of_all(image, absent), thin)


@_on_each("thin", copies=1, sample_bytes=8)
def _thin(image: Image, absent: Image | None, max_num_iter: int) -> Image:
    rounds = min(max_num_iter or skeletons.ALL_ROUNDS, skeletons.ALL_ROUNDS)
    thin = functools.partial(skeletons.thinned, rule=skeletons.guo_hall(), rounds=rounds)
    return _thinned(Tile.of_all(image, absent), thin)


@_on_each("convex_hull_object", copies=1, sample_bytes=15)
def _convex_hull_object(image: Image, absent: Image | None, connectivity: int) -> Image:
    objects, result = Tile.of_all(image, absent).objects(), image.copy()
    require_one_value(image[objects], "put `threshold --above 0` before this step")
    is_new = hulls_of_each(Components(objects, connectivity)) & (image == 0)
    result[is_new if absent is None else is_new & ~absent] = image.flat[objects.argmax()]
    return result
