"""The compositions that make masks and work on them, for the command and napari.

In a mask all that is not 0 counts, and the result keeps the mask's own values.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..._engine.regions import skeletons
from ..._engine.regions.components import Components, hulls_of_each, values_around
from ..._errors import RefusedValueError
from ..arguments import white
from ..basics import Basics
from ..images import Image, absent_pixels
from ..step import composes
from .extrema import h_extrema
from .objects import each_thinned, filled, skeleton, without_small

OTSU_CHOSE = "Otsu's threshold is "
_MOST_TOLD_LEVELS = 4
_MARK = np.uint8(255)
_MOST_OTSU_LEVELS = 2**24  # for integers, scikit-image counts every level in their range
_OTSU_BINS = 2**16  # for any other values

Compute = Callable[..., Image]


def _each(basics: Basics, image: Image) -> Iterator[tuple[Any, Image, Image | None]]:
    """Yield the index, the values and the absent pixels of each plane, or of each volume."""
    request, mask = basics.request, basics.mask
    colors = request.colors if request.is_color else 0
    for index in np.ndindex(image.shape[: -request.element.ndim - request.is_color]):
        values = image[index].astype(request.dtype, copy=False)
        yield index, values, absent_pixels([values], None if mask is None else mask[index], colors)


def _compose_each(compute: Compute, basics: Basics, image: Image, out: Image, **own: Any) -> Image:
    for index, values, absent in _each(basics, image):
        out[index] = compute(values, absent, **own)
    return out


def _on_each(name: str, radii: Any = None, **memory: int) -> Callable[[Compute], Compute]:
    """Compose an operator from a function of one image and of its absent pixels."""

    def register(compute: Compute) -> Compute:
        composes(name, radii, **memory)(functools.partial(_compose_each, compute))
        return compute

    return register


def _otsu(values: Image) -> Any:
    """Return the largest value of the lower of the two classes."""
    from skimage.filters import threshold_otsu

    values = values[np.isfinite(values)] if values.dtype.kind == "f" else values
    if not values.size:
        return 0
    lowest, highest = values.min().item(), values.max().item()
    if values.dtype == np.uint8 or lowest == highest:
        return threshold_otsu(values) if lowest < highest else lowest
    if values.dtype.kind != "f":  # scikit-image would count the levels from 0 on
        levels = np.subtract(values, values.min(), dtype=np.uint64, casting="unsafe")
        if highest - lowest <= _MOST_OTSU_LEVELS:
            return lowest + int(threshold_otsu(levels.view(np.int64)))
        shares = levels / float(highest - lowest)
    else:  # halves, so that no difference overflows
        shares = (np.multiply(values, 0.5, dtype=float) - lowest / 2) / (highest / 2 - lowest / 2)
    bins = np.rint(shares * (_OTSU_BINS - 1)).astype(np.uint16)
    return values[bins <= threshold_otsu(bins)].max()


def with_levels_joined(notices: Sequence[str]) -> list[str]:
    """Tell the thresholds of all planes and channels of an input in one notice."""
    levels = [each.removeprefix(OTSU_CHOSE) for each in notices if each.startswith(OTSU_CHOSE)]
    others = [each for each in notices if not each.startswith(OTSU_CHOSE)]
    if len(levels) > _MOST_TOLD_LEVELS:
        lowest, highest = min(levels, key=float), max(levels, key=float)
        return [*others, f"Otsu's thresholds of its planes range from {lowest} to {highest}"]
    return [*others, OTSU_CHOSE + ", ".join(levels)] if levels else others


@composes("threshold", lambda above: None if above == "otsu" else 0, copies=3, sample_bytes=26)
def _threshold(basics: Basics, image: Image, out: Image, above: Any) -> Image:
    request = basics.request
    for index, values, absent in _each(basics, image):
        if request.alpha == "shape":
            absent = values[..., 3] == 0 if absent is None else absent | (values[..., 3] == 0)
        if request.is_color:
            values = functools.reduce(np.fmax, np.moveaxis(values, -1, 0)[: request.colors])
        values = values.view(np.uint8) if values.dtype == bool else values
        level = above
        if above == "otsu":
            level = _otsu(values.ravel() if absent is None else values[~absent])
            basics.notices.append(f"{OTSU_CHOSE}{level!s}")
        with np.errstate(over="ignore"):
            marks = values > level
        marks = (marks if absent is None else marks > absent) * _MARK
        out[index] = marks[..., np.newaxis] if request.is_color else marks
    return out


def _extrema(basics: Basics, image: Image, out: Image, h: float, is_minima: bool) -> Image:
    cells = basics.request.element.window.centered_cells()
    for index, values, absent in _each(basics, image):
        if values.dtype.kind == "b" or (values.dtype.kind != "f" and h % 1):
            values = values.astype(float)
        out[index] = h_extrema(values, absent, h, cells, is_minima) * _MARK
    return out


composes("h_maxima", None, copies=6, sample_bytes=40)(functools.partial(_extrema, is_minima=False))
composes("h_minima", None, copies=6, sample_bytes=40)(functools.partial(_extrema, is_minima=True))


def _objects(image: Image, absent: Image | None) -> Image:
    return np.asarray(image != 0 if absent is None else (image != 0) > absent)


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


def _own_true(image: Image, objects: Image) -> Any:
    """Return the value that marks an object in this mask."""
    return image[objects].max() if objects.any() else white(image.dtype)


def _as_integers(labels: Image) -> Image:
    """Only equality counts, so the bits serve. Adding 0 turns -0.0 into 0.0."""
    return (labels + 0 if labels.dtype.kind == "f" else labels).view(f"u{labels.itemsize}")


def _reach_of_small(max_size: int, method: str | None = None, **others: Any) -> int | None:
    """What leaves a halo this wide is too large to go. But a label can be in several places."""
    return None if method == "labels" else max_size


@_on_each("remove_small_objects", _reach_of_small, sample_bytes=9)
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


@_on_each("remove_small_holes", _reach_of_small, sample_bytes=9)
def _remove_small_holes(
    image: Image, absent: Image | None, max_size: int, connectivity: int
) -> Image:
    """A hole takes the value around it. A gap between two values is no hole."""
    objects = _objects(image, absent)
    is_hole = without_small(objects, absent, False, max_size, connectivity) > objects
    values, is_enclosed = values_around(is_hole, _keeping(image, None, objects), connectivity)
    if not values.all():  # absent pixels alone surround it
        values[values == 0] = _own_true(image, objects)
    result = image.copy()
    result[is_hole] = np.where(is_enclosed, values, image[is_hole])
    return result


_on_each("fill_holes", copies=4, sample_bytes=16)(filled)


@_on_each("label", copies=3, sample_bytes=16)
def _label(
    image: Image, absent: Image | None, connectivity: int | None, background: int, method: Any
) -> Image:
    is_object = image != background if absent is None else (image != background) > absent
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


@_on_each("skeletonize", copies=3, sample_bytes=24)
def _skeletonize(image: Image, absent: Image | None, method: str | None) -> Image:
    thin = functools.partial(skeleton, is_by_lee=method == "lee")
    return _keeping(image, absent, each_thinned(_as_integers(image), _objects(image, absent), thin))


@_on_each("thin", copies=3, sample_bytes=24)
def _thin(image: Image, absent: Image | None, max_num_iter: int) -> Image:
    rounds = min(max_num_iter or skeletons.ALL_ROUNDS, skeletons.ALL_ROUNDS)
    thin = functools.partial(skeletons.thinned, rule=skeletons.guo_hall(), rounds=rounds)
    return _keeping(image, absent, each_thinned(_as_integers(image), _objects(image, absent), thin))


@_on_each("convex_hull_object", copies=3, sample_bytes=24)
def _convex_hull_object(image: Image, absent: Image | None, connectivity: int) -> Image:
    objects, result = _objects(image, absent), image.copy()
    _require_one_value(image, objects, "put `threshold --above 0` before this step")
    is_new = hulls_of_each(Components(objects, connectivity)) & (image == 0)
    result[is_new if absent is None else is_new > absent] = _own_true(image, objects)
    return result
