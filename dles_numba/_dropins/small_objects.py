"""Removing small objects and holes."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._composing.outputs import deliver
from .._engine.dtypes import unsigned
from .._engine.regions.components import clear_components, clear_labels
from .._errors import RefusedValueError, warn_caller
from .passing import as_booleans, can_receive, is_plain, theirs

try:  # so that the signatures are equal
    from skimage._shared.utils import DEPRECATED
except ImportError:
    DEPRECATED = object()  # type: ignore[assignment,misc]

_DEFAULT_SIZE = 64


def _size_limit(old_name: str, old_value: Any, max_size: Any) -> Any:
    """scikit-image 0.26 takes the old argument for `max_size`, so that size is removed too."""
    if old_value is DEPRECATED:
        return max_size
    warn_caller(
        f"Parameter `{old_name}` is deprecated in scikit-image; it is taken for `max_size`, "
        "which also removes what has exactly that size",
        FutureWarning,
    )
    if max_size != _DEFAULT_SIZE:
        raise RefusedValueError(
            f"pass only max_size, not also {old_name}, to avoid conflicting values"
        )
    return old_value


def _is_usual(image: Any, kinds: str, connectivity: Any, most: Any, out: Any) -> bool:
    is_size = isinstance(most, Real) and abs(float(most)) < 2**62
    is_usual = (
        is_plain(image, kinds)
        and image.dtype.isnative
        and is_size
        and isinstance(connectivity, Integral)
    )
    return is_usual and can_receive(out, image) and (out is None or out.dtype == image.dtype)


def _contiguous_copy(image: NDArray[Any], out: NDArray[Any] | None) -> NDArray[Any]:
    if out is None or not out.flags.c_contiguous:
        return np.array(image, order="C")
    return deliver(image, out)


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
        The deprecated name of `max_size`.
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
    image: Any = ar
    most = _size_limit("min_size", min_size, max_size)
    is_usual = _is_usual(image, "biu", connectivity, most, out)
    if is_usual and image.dtype.kind == "b":
        clear_components(
            result := _contiguous_copy(image, out), True, math.floor(most), max(connectivity, 1)
        )
    elif (
        is_usual
        and image.dtype != np.uint64
        and 1
        < (largest := int(image.view(unsigned(image.dtype)).max()))
        <= np.iinfo(image.dtype).max
    ):
        clear_labels(result := _contiguous_copy(image, out), largest, math.floor(most))
    else:
        return theirs("remove_small_objects")(
            image, connectivity=connectivity, max_size=most, out=out
        )
    return deliver(result, out)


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
        The deprecated name of `max_size`.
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
    image: Any = ar
    most = _size_limit("area_threshold", area_threshold, max_size)
    if is_plain(image, "iu"):
        warn_caller("labels are returned as a boolean array; did you mean to use a boolean array?")
        image = as_booleans(image)
    if not _is_usual(image, "b", connectivity, most, out):
        return theirs("remove_small_holes")(
            image, connectivity=connectivity, max_size=most, out=out
        )
    clear_components(
        result := _contiguous_copy(image, out), False, math.floor(most), max(connectivity, 1)
    )
    return deliver(result, out)
