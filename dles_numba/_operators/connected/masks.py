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
from ..._errors import RefusedValueError
from ..._image.info import white
from ..basics import Basics
from ..images import Image, absent_pixels
from ..step import composes
from ..surveys import ObjectValue, Survey, otsu
from .extrema import h_extrema
from .objects import each_thinned, filled, skeleton, without_small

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


def _find_level(dtype: np.dtype[Any], has_absent: bool, above: Any) -> Survey | None:
    return otsu(dtype) if isinstance(above, str) else None


@composes("threshold", radii=0, copies=0, sample_bytes=2, survey=_find_level)
def _threshold(basics: Basics, image: Image, out: None, above: Any) -> Image:
    with np.errstate(over="ignore"):
        marks: Image = (image.view(np.uint8) if image.dtype == bool else image) > above
    if basics.request.is_color and (has_nan := absent_pixels([image], None, 3)) is not None:
        marks[has_nan] = False
    return marks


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


def _objects(image: Image, absent: Image | None) -> Image:
    return np.asarray(image != 0 if absent is None else (image != 0) & ~absent)


def _keeping(image: Image, absent: Image | None, stays: Image) -> Image:
    """Clear the other pixels."""
    stays = stays if absent is None else stays | absent
    return np.asarray(np.where(stays, image, 0) if image.dtype.kind == "f" else image * stays)


def _require_one_value(image: Image, objects: Image, ways_out: str) -> None:
    values = image[objects]
    if values.size and values.min() < values.max():
        raise RefusedValueError(
            f"it has several values beside the background, so it is no plain mask; {ways_out}"
        )


_NAME_A_METHOD = (
    "pass --method labels if each value is an object, or --method mask if they all count as one, "
    "or threshold it first"
)


def _as_integers(labels: Image) -> Image:
    """Only equality counts, so the bits serve. Adding 0 turns -0.0 into 0.0."""
    return (labels + 0 if labels.dtype.kind == "f" else labels).view(f"u{labels.itemsize}")


def _reach_of_small(max_size: int, method: str | None = None, **others: Any) -> int | None:
    """What leaves a halo this wide is too large to go. But a label can be in several places."""
    return None if method == "labels" else max_size


@_on_each("remove_small_objects", _reach_of_small, copies=1, sample_bytes=9)
def _remove_small_objects(
    image: Image, absent: Image | None, max_size: int, connectivity: int, method: str | None
) -> Image:
    objects = _objects(image, absent)
    if method is None:
        _require_one_value(image, objects, _NAME_A_METHOD)
    if method != "labels":
        return _keeping(image, absent, without_small(objects, None, True, max_size, connectivity))
    labels = _as_integers(image)[objects]
    names, sizes = np.unique(labels, return_counts=True)
    objects[objects] = np.isin(labels, names[sizes > max_size])
    return _keeping(image, absent, objects)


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
    is_hole = without_small(_objects(image, absent), absent, False, max_size, connectivity)
    is_hole &= image == 0
    # Neither an absent pixel nor -0.0 may count as a value around a hole.
    is_plain = absent is None and image.dtype.kind != "f"
    walls = image if is_plain else _keeping(image, None, _objects(image, absent))
    values, is_enclosed = values_around(is_hole, walls, connectivity)
    values[values == 0] = white(image.dtype) if object_value is None else object_value
    result = image.copy()
    result[is_hole] = np.where(is_enclosed, values, image[is_hole])
    return result


_on_each("fill_holes", copies=2, sample_bytes=7)(filled)


@_on_each("sieve", copies=2, sample_bytes=30)
def _sieve(image: Image, absent: Image | None, max_size: int, connectivity: int) -> Image:
    return sieved(image, absent, max_size, connectivity)


@_on_each("label", copies=0, sample_bytes=6)
def _label(
    image: Image, absent: Image | None, connectivity: int | None, background: int, method: Any
) -> Image:
    is_object = image != background if absent is None else (image != background) & ~absent
    reach = connectivity or image.ndim
    if method is None:
        _require_one_value(image, is_object, _NAME_A_METHOD)
    if method == "labels":
        found = Components(_as_integers(image), reach, None, ~is_object)
    else:
        found = Components(is_object, reach)
    if found.count > np.iinfo(np.uint32).max:
        raise RefusedValueError(f"its {found.count:,} objects are too many for uint32")
    return found.painted(found.numbers.astype(np.uint32))


@_on_each("skeletonize", copies=1, sample_bytes=8)
def _skeletonize(image: Image, absent: Image | None, method: str | None) -> Image:
    thin = functools.partial(skeleton, is_by_lee=method == "lee")
    return _keeping(image, absent, each_thinned(_as_integers(image), _objects(image, absent), thin))


@_on_each("thin", copies=1, sample_bytes=8)
def _thin(image: Image, absent: Image | None, max_num_iter: int) -> Image:
    rounds = min(max_num_iter or skeletons.ALL_ROUNDS, skeletons.ALL_ROUNDS)
    thin = functools.partial(skeletons.thinned, rule=skeletons.guo_hall(), rounds=rounds)
    return _keeping(image, absent, each_thinned(_as_integers(image), _objects(image, absent), thin))


@_on_each("convex_hull_object", copies=1, sample_bytes=15)
def _convex_hull_object(image: Image, absent: Image | None, connectivity: int) -> Image:
    objects, result = _objects(image, absent), image.copy()
    _require_one_value(image, objects, "put `threshold --above 0` before this step")
    is_new = hulls_of_each(Components(objects, connectivity)) & (image == 0)
    result[is_new if absent is None else is_new & ~absent] = image.flat[objects.argmax()]
    return result
