"""Turning whatever a caller passes as an image into a plain array and its mask."""

import sys
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from .._errors import RefusedValueError

Image = NDArray[Any]


def is_masked_array(value: Any) -> bool:
    """Tell whether it is a masked array, without the slow import of `numpy.ma`."""
    return isinstance(value, getattr(sys.modules.get("numpy.ma"), "MaskedArray", ()))


def is_dask_array(image: Any) -> bool:
    """Tell whether it is a Dask array. If Dask has not been imported, it cannot be one."""
    return isinstance(image, getattr(sys.modules.get("dask.array"), "Array", ()))


def _holds_masked_arrays(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and not np.isscalar(value[0]) and any(map(_holds_masked_arrays, value))
    return is_masked_array(value)


def as_image(image: Any) -> Image:
    """Return a plain array, or a masked one. A Dask array is computed."""
    if is_dask_array(image):
        image = image.compute()  # np.asarray would drop its mask
    try:
        if is_masked_array(image):
            return cast(Image, image)
        if isinstance(image, list | tuple) and _holds_masked_arrays(image):
            return np.ma.stack([as_image(each) for each in image])
        return np.asarray(image)
    except ValueError:
        raise RefusedValueError(
            "image must be a rectangular array; its rows differ in length"
        ) from None


def with_plain_booleans(array: Image) -> Image:
    """Return the array, or a copy if it stores True as a byte other than 1.

    Pillow gives such arrays. Our kernels and scikit-image's read the bytes as numbers.
    """
    if array.dtype.kind == "b" and array.view(np.uint8).max(initial=0) > 1:
        return np.asarray(array.view(np.uint8) != 0)
    return array


def as_booleans(array: Image) -> NDArray[np.bool_]:
    """Flag the nonzero values. The result may be the array itself."""
    return with_plain_booleans(array) if array.dtype.kind == "b" else np.asarray(array != 0)


def values_and_mask(image: Image) -> tuple[Image, Image | None]:
    """Split a result of `as_image`. Only a masked array has a mask, which has its shape."""
    values = with_plain_booleans(np.asarray(image))
    if not is_masked_array(image):
        return values, None
    return values, with_plain_booleans(np.ma.getmaskarray(image))


def absent_pixels(images: list[Image], mask: Image | None, colors: int = 0) -> Image | None:
    """Flag what is masked or NaN in any image, which is a wall to connected pixels.

    With a number of `colors`, the last axis holds the channels, and the result lacks it. A NaN
    counts in any channel, and a mask only in the colors. Return None if there is no such pixel.
    """
    flags = [] if mask is None else [mask[..., :colors] if colors else mask]
    floats = [each for each in images if each.dtype.kind == "f"]
    flags += [np.isnan(each) for each in floats if np.isnan(each.min(initial=0))]
    absent = None
    for each in flags:
        by_pixel = np.asarray(each.any(-1)) if colors else each
        absent = by_pixel if absent is None else absent | by_pixel
    return absent
