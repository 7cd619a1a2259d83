"""The functions on objects: labels and their growth, floods, holes and small objects."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._engine.regions.components import Components
from ..._engine.regions.distances import expanded
from ..._engine.regions.patches import sieved
from ..._errors import RefusedTypeError, RefusedValueError, warn_caller
from ..._operators.arguments import parse_spacing
from ..._operators.connected.objects import filled, reached, without_small
from ..._operators.images import Image, absent_pixels, as_booleans
from ..._options import Kind
from ..._parameters import CONNECTIVITY, MAX_SIZE
from . import Given, clipped_connectivity, refuse_float16, whole
from .extrema import neighbors

_MOST_INTEGER_AXES = 3


def components_of(given: Given, background: Any, connectivity: Any) -> Components | None:
    """Return the components that `label` numbers, or None for an empty image."""
    image, ndim = given.values, given.original.ndim
    if image.dtype.kind != "b" and not 0 < ndim <= _MOST_INTEGER_AXES:
        raise NotImplementedError(f"label takes integers of 1 to 3 axes, not of {ndim}")
    reach = ndim if connectivity is None else whole("connectivity", connectivity)
    if not 1 <= reach <= ndim:
        raise RefusedValueError(f"connectivity must be from 1 to {ndim}, not {connectivity}")
    value: int | None = 0
    if image.dtype.kind == "f" or image.dtype == np.uint64:
        image = image.astype(np.int64)
    if image.dtype.kind == "b":
        value = int(background is not None and background == 1)
    elif background is not None:
        limits = np.iinfo(image.dtype)
        value = int(background) if limits.min <= int(background) <= limits.max else None
    return Components(image, reach, value, given.mask) if image.size else None


def label_dtype(image: Image) -> type[np.signedinteger[Any]]:
    return np.int32 if image.dtype.kind == "b" and image.size < 2**31 - 1 else np.int64


def label(
    label_image: ArrayLike,
    background: int | None = None,
    return_num: bool = False,
    connectivity: int | None = None,
) -> Any:
    """Number the connected regions of equal value, in the order of their first pixels.

    Parameters
    ----------
    label_image : ndarray
        Booleans, or integers of up to three axes. Floats are cut to integers.
        A masked pixel belongs to no region.
    background : int, optional
        The value that belongs to no region; by default 0.
    return_num : bool, optional
        Also return how many regions there are.
    connectivity : int, optional
        Along how many axes at once two neighbors may differ; by default all.

    Returns
    -------
    labels : ndarray
        From 1 on, and 0 elsewhere: int32 for booleans, and otherwise int64.
    num : int
        Only with `return_num`.

    Examples
    --------
    >>> label([3, 3, 0, 3, 5]).tolist()
    [1, 1, 0, 2, 3]
    """
    given = Given(label_image, name="label_image")
    if given.values.dtype.kind != "b" and given.values.shape[2:] == (1,) and len(given.values) > 1:
        # scikit-image swaps an axis of length 1 to the front, and numbers in that order.
        turned, count = label(given.original.swapaxes(0, 2), background, True, connectivity)
        return (turned.swapaxes(0, 2), count) if return_num else turned.swapaxes(0, 2)
    found = components_of(given, background, connectivity)
    labels = (np.empty if found else np.zeros)(given.values.shape, label_dtype(given.values))
    if found:
        found.painted(found.numbers, labels)
    result = given.returned(labels)
    return (result, found.count if found else 0) if return_num else result


def expand_labels(label_image: ArrayLike, distance: float = 1, spacing: Any = 1) -> Any:
    """Grow each object into the background, as far as a Euclidean distance.

    Between two objects that are equally near, it chooses as `skimage.segmentation` does.
    ``dilation(method="labels")`` takes the smaller label, any footprint, and Dask arrays.

    Parameters
    ----------
    label_image : ndarray
        0 is the background. A masked pixel does not grow, and stays as it is.
    distance : float, optional
        In pixels, or in the unit of `spacing`.
    spacing : float or sequence of float, optional
        The distance between pixels along each axis.

    Returns
    -------
    ndarray
        With the dtype of `label_image`.

    Examples
    --------
    >>> expand_labels([4, 0, 0, 0, 0, 0, 2], 2).tolist()
    [4, 4, 4, 0, 2, 2, 2]
    """
    given = Given(label_image, name="label_image")
    labels = given.values
    steps = parse_spacing(spacing, labels.ndim, labels.ndim)
    if np.ndim(distance) or np.asarray(distance).dtype.kind not in "biuf":
        raise RefusedTypeError(f"distance must be a number, not {distance!r}")
    result = expanded(labels, given.objects(), steps, distance) if labels.size else labels.copy()
    if given.mask is not None:
        np.copyto(result, labels, where=given.mask)
    return given.returned(result.astype(given.original.dtype, copy=False))


def _checked_connectivity(connectivity: Any, image: Any) -> int:
    if CONNECTIVITY.checked(connectivity) > image.ndim:
        raise RefusedValueError(f"connectivity must be from 1 to {image.ndim}, not {connectivity}")
    return int(connectivity)


def fill_holes(image: ArrayLike, connectivity: int = 1) -> Any:
    """Fill the holes in the objects of a mask or a label image.

    A hole is a connected part of the background that has one label all around it, and takes that
    label. A gap between two objects is none, nor is what touches the border, a masked pixel or NaN.

    Parameters
    ----------
    image : array_like
        Of any dimension and dtype. 0 is the background, and each other value is an object.
    connectivity : int, optional
        Along how many axes at once two neighbors in the background may differ.

    Returns
    -------
    ndarray
        With the dtype of `image`, and its mask if it has one.

    Examples
    --------
    >>> fill_holes([0, 4, 0, 4, 0, 7, 0]).tolist()
    [0, 4, 4, 4, 0, 7, 0]
    """
    given = Given(image)
    result = filled(given.values, given.mask, _checked_connectivity(connectivity, given.values))
    return given.returned(result.astype(given.original.dtype, copy=False))


def _seed(seed_point: Any, shape: tuple[int, ...]) -> tuple[int, ...]:
    seed = np.atleast_1d(seed_point)
    if seed.dtype.kind not in "iu" or seed.shape != (len(shape),):
        raise RefusedTypeError(
            f"seed_point must have an integer for each of the {len(shape)} axes, not {seed_point!r}"
        )
    return tuple(seed.tolist())


def _is_alike(image: Image, value: Any, tolerance: Any) -> Image:
    """Flag the pixels within `tolerance` of a value. Limits are rounded as in scikit-image."""
    if tolerance is None:
        return np.asarray(image == value)
    if image.dtype.kind == "b":
        image = image.view(np.uint8)
    limits: Any = np.finfo(image.dtype) if image.dtype.kind == "f" else np.iinfo(image.dtype)
    number = float if image.dtype.kind == "f" else int
    reach = abs(int(tolerance) if isinstance(tolerance, np.integer) else tolerance)
    low = number(max(number(limits.min), number(value) - reach))
    high = number(min(number(limits.max), number(value) + reach))
    is_alike = image >= low
    is_alike &= image <= high
    return is_alike


def _flooded(
    given: Given, seed_point: Any, footprint: Any, connectivity: Any, tolerance: Any
) -> Image:
    image = given.values
    refuse_float16(image)
    if not image.size:
        return np.zeros(image.shape, bool)
    seed = _seed(seed_point, image.shape)
    is_open = _is_alike(image, image[seed], tolerance)
    is_open[seed] = True
    if given.mask is not None:
        if given.mask[seed]:
            return np.zeros(image.shape, bool)
        is_open &= ~given.mask
    if footprint is None:
        return reached(is_open, seed, clipped_connectivity(connectivity, image.ndim))
    return reached(is_open, seed, neighbors(footprint, image.ndim))


def flood(
    image: ArrayLike,
    seed_point: Any,
    *,
    footprint: Any = None,
    connectivity: int | None = None,
    tolerance: float | None = None,
) -> Any:
    """Find the pixels that are connected to one, and like it.

    Parameters
    ----------
    image : ndarray
        A gray image of any dimension. Nothing passes through a masked pixel.
    seed_point : tuple of int, or int
        The pixel to start from.
    footprint : ndarray, optional
        The neighbors of a pixel, in place of `connectivity`.
    connectivity : int, optional
        Along how many axes at once two neighbors may differ; by default all.
    tolerance : number, optional
        How far a value may be from the seed's. By default it must be equal.

    Returns
    -------
    ndarray of bool

    Examples
    --------
    >>> flood([4, 5, 9, 5], 0, tolerance=1).tolist()
    [True, True, False, False]
    """
    given = Given(image)
    return given.returned(_flooded(given, seed_point, footprint, connectivity, tolerance))


def flood_fill(
    image: ArrayLike,
    seed_point: Any,
    new_value: Any,
    *,
    footprint: Any = None,
    connectivity: int | None = None,
    tolerance: float | None = None,
    in_place: bool = False,
) -> Any:
    """Give a new value to the pixels that `flood` finds.

    Parameters
    ----------
    image, seed_point, footprint, connectivity, tolerance
        As for `flood`.
    new_value : number
        It must fit the dtype.
    in_place : bool, optional
        Change `image` itself, in place of a copy.

    Returns
    -------
    ndarray
        With the dtype of `image`.
    """
    if in_place and not isinstance(image, np.ndarray):
        raise RefusedTypeError(f"in_place needs a NumPy array, not a {type(image).__name__}")
    given = Given(image)
    is_filled = _flooded(given, seed_point, footprint, connectivity, tolerance)
    result = np.asarray(image) if in_place else np.array(given.original, order="C")
    result[is_filled.reshape(result.shape)] = new_value
    return image if in_place else given.returned(result)


class _Deprecated:
    """The default of a deprecated argument. It equals scikit-image's, which is private."""

    __name__ = "DEPRECATED"

    def __repr__(self) -> str:
        return f"<{self.__name__}>"

    def __eq__(self, other: object) -> bool:
        return is_left_out(other)

    def __hash__(self) -> int:
        return hash(self.__name__)


def is_left_out(value: object) -> bool:
    return getattr(value, "__name__", None) == "DEPRECATED"


DEPRECATED = _Deprecated()
_DEFAULT_SIZE = 64


def _largest_removed(old_name: str, old_value: Any, max_size: Any) -> int:
    """Return the largest size to remove. The deprecated argument gives the smallest to keep."""
    if is_left_out(old_value):
        return whole("max_size", max_size)
    warn_caller(
        f"Parameter `{old_name}` is deprecated in scikit-image; "
        f"for {old_name}=n pass max_size=n - 1",
        FutureWarning,
    )
    if max_size != _DEFAULT_SIZE:
        raise RefusedValueError(
            f"pass only max_size, not also {old_name}, to avoid conflicting values"
        )
    return whole(old_name, old_value, math.ceil) - 1


def _check_is_discrete(dtype: np.dtype[Any], name: str) -> None:
    if dtype.kind == "f":
        raise RefusedTypeError(f"{name} must hold booleans or integer labels, not {dtype}")


def _without_small(
    image: Image, mask: Image | None, value: bool, most: int, connectivity: Any
) -> Image:
    """As in scikit-image, the connectivity is looked at only where it counts."""
    counts = image.dtype.kind == "b" and image.size and most >= 1
    reach = clipped_connectivity(whole("connectivity", connectivity), image.ndim) if counts else 1
    return without_small(image, mask, value, most, reach)


def remove_small_objects(
    ar: ArrayLike,
    min_size: Any = DEPRECATED,
    connectivity: int = 1,
    *,
    max_size: int = _DEFAULT_SIZE,
    out: NDArray[Any] | None = None,
) -> Any:
    """Remove the objects that have at most `max_size` pixels.

    Parameters
    ----------
    ar : ndarray
        Booleans, whose connected components are the objects, or integer labels.
    min_size : int, optional
        Deprecated. The size of the smallest object to keep, in place of `max_size`.
    connectivity : int, optional
        Along how many axes at once two neighbors may differ.
    max_size : int, optional
        The size of the largest object to remove. In scikit-image 0.27 the default is 63.
    out : ndarray, optional
        Where to put the result. It may be `ar`.

    Returns
    -------
    ndarray
        The result, with the dtype of `ar`, or `out` if that was given.
    """
    most, given = _largest_removed("min_size", min_size, max_size), Given(ar, out, "ar")
    image = given.values
    _check_is_discrete(image.dtype, "ar")
    if out is not None:  # as in scikit-image, its dtype says whether the values are labels
        _check_is_discrete(out.dtype, "out")
        image = image.astype(out.dtype.newbyteorder("="), copy=False)
    result = _without_small(image, given.mask, True, most, connectivity)
    return given.returned(
        result if out is not None else result.astype(given.original.dtype, copy=False)
    )


def remove_small_holes(
    ar: ArrayLike,
    area_threshold: Any = DEPRECATED,
    connectivity: int = 1,
    *,
    max_size: int = _DEFAULT_SIZE,
    out: NDArray[Any] | None = None,
) -> Any:
    """Fill the holes that have at most `max_size` pixels.

    Parameters
    ----------
    ar : ndarray of bool
        The objects.
    area_threshold : int, optional
        Deprecated. The size of the smallest hole to keep, in place of `max_size`.
    connectivity : int, optional
        Along how many axes at once two neighbors in a hole may differ.
    max_size : int, optional
        The size of the largest hole to fill. In scikit-image 0.27 the default is 63.
    out : ndarray of bool, optional
        Where to put the result. It may be `ar`.

    Returns
    -------
    ndarray of bool
        The result, or `out` if that was given.
    """
    most, given = _largest_removed("area_threshold", area_threshold, max_size), Given(ar, out, "ar")
    _check_is_discrete(given.values.dtype, "ar")
    if out is not None and out.dtype != bool:
        raise RefusedTypeError(f"out must hold booleans, not {out.dtype}")
    if given.values.dtype != bool:
        warn_caller("labels are returned as a boolean array; did you mean to use a boolean array?")
    image = as_booleans(given.values)
    return given.returned(_without_small(image, given.mask, False, most, connectivity))


def sieve(image: ArrayLike, max_size: int, connectivity: int = 1) -> Any:
    """Merge the small patches of a class map into their largest neighbors, as GDAL's sieve does.

    A patch is a connected set of one value, which may be 0. A small one takes the value of its
    largest neighbor. If that is small too, the search goes on to its own largest neighbor.

    Parameters
    ----------
    image : array_like
        Of any dimension and dtype. Masked pixels and NaN belong to no patch, and stay.
    max_size : int
        The size of the largest patch that is merged.
    connectivity : int, optional
        Along how many axes at once two neighbors may differ.

    Returns
    -------
    ndarray
        With the shape and dtype of `image`, and its mask if it has one.

    Examples
    --------
    >>> sieve([1, 1, 1, 7, 2, 2, 2, 2, 0, 5], max_size=1).tolist()
    [1, 1, 1, 2, 2, 2, 2, 2, 2, 2]
    """
    given = Given(image)
    values, most = given.values, MAX_SIZE._replace(kind=Kind.COUNT).checked(max_size)
    absent, reach = absent_pixels([values], given.mask), _checked_connectivity(connectivity, values)
    result = sieved(values, absent, most, reach) if values.size else values.copy()
    return given.returned(result.astype(given.original.dtype, copy=False))
