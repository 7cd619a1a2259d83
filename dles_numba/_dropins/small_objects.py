"""Removing small objects and holes."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arguments.images import Image, as_booleans
from .._engine.regions.components import without_small_components, without_small_labels
from .._errors import RefusedTypeError, RefusedValueError, warn_caller
from .given import Given, whole

try:  # so that the signatures are equal
    from skimage._shared.utils import DEPRECATED
except ImportError:
    DEPRECATED = object()  # type: ignore[assignment,misc]

_DEFAULT_SIZE = 64


def _largest_removed(old_name: str, old_value: Any, max_size: Any) -> int:
    """Return the largest size to remove. The deprecated argument gives the smallest to keep."""
    if old_value is DEPRECATED:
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
    """Remove the components of `value`, or the labels. A masked pixel belongs to none."""
    if not image.size or most < 1:
        return image.copy()
    present = image if mask is None else np.where(mask, image.dtype.type(not value), image)
    if image.dtype.kind == "b":
        reach = min(max(whole("connectivity", connectivity), 1), image.ndim)
        result = without_small_components(present, value, most, reach)
    else:
        result = without_small_labels(present, most)
    if mask is not None:
        np.copyto(result, image, where=mask)
    return result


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
        The size of the largest object to remove.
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
        The size of the largest hole to fill.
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
