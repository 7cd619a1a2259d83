"""Whatever a caller passes as an image, as a plain array and its mask; and where a result goes."""

import mmap
import os
import sys
from typing import Any, cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._errors import RefusedValueError

Image = NDArray[Any]

_FEW_BYTES = 2**11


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
    if type(image) is np.ndarray:
        return image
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


_MODES_THAT_ARE_NO_RGB = ("P", "PA", "LA", "RGBa", "RGBX", "CMYK", "YCbCr", "LAB", "HSV")


def as_picture(image: Any, channel_axis: Any) -> Image:
    """Like `as_image`, but unless it is called gray, a Pillow image gives its shown colors."""
    is_pillow = isinstance(image, getattr(sys.modules.get("PIL.Image"), "Image", ()))
    if is_pillow and image.mode in _MODES_THAT_ARE_NO_RGB and channel_axis is not None:
        image = image.convert("RGBA" if image.has_transparency_data else "RGB")
    return as_image(image)


def with_plain_booleans(array: Image) -> Image:
    """Return the array, or a copy if it stores True as a byte other than 1.

    Pillow gives such arrays. Our kernels and scikit-image's read the bytes as numbers.
    """
    if array.dtype.kind != "b":
        return array
    if array.size < _FEW_BYTES:  # starting one of NumPy's reductions would take longer
        is_plain = not array.tobytes().translate(None, b"\0\1")
    else:
        is_plain = int(array.view(np.uint8).max()) <= 1
    return array if is_plain else np.asarray(array.view(np.uint8) != 0)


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


def empty_like(image: Image, dtype: DTypeLike | None = None) -> Image:
    """Allocate a result with the image's order of axes, or in C order for a broadcast image.

    NumPy would make a broadcast axis the fastest one.
    """
    return np.empty_like(image, dtype, "C" if 0 in image.strides else "K")


def empty_with_mask(image: Image, dtype: np.dtype[Any]) -> tuple[Image, Image]:
    """Allocate a result and its mask in one piece.

    As two arrays, glibc would return them to the system after each call, and the next call would
    pay for fresh memory.
    """
    if not image.flags.c_contiguous:
        return empty_like(image, dtype), empty_like(image, bool)
    size = image.size * dtype.itemsize
    memory = np.empty(size + image.size, bool)
    return memory[:size].view(dtype).reshape(image.shape), memory[size:].reshape(image.shape)


def _owner(array: Any) -> Any:
    """Return the array that allocated or mapped the memory, or else a foreign buffer."""
    while (base := getattr(array, "base", None)) is not None and not isinstance(base, mmap.mmap):
        array = base
    return array


def may_overlap(first: Image, second: Image) -> bool:
    """Like `np.may_share_memory`, but also for one file that is mapped at two addresses."""
    if np.may_share_memory(first, second):
        return True
    if second.flags.owndata:
        return False
    owners = _owner(first), _owner(second)
    if owners[0] is owners[1] or any(isinstance(o, np.ndarray) and o.flags.owndata for o in owners):
        return False
    try:
        return os.path.samefile(*(owner.filename for owner in owners))
    except (AttributeError, TypeError, OSError):
        return True


def can_write_directly(image: Image, out: Image | None) -> bool:
    """Return whether the kernels can fill `out` while they read `image`."""
    return (
        out is not None
        and (out.dtype.kind, out.itemsize) == (image.dtype.kind, image.itemsize)
        and not may_overlap(image, out)
    )


def deliver(result: Image, out: Image | None) -> Image:
    if out is None or out is result:
        return result
    with np.errstate(invalid="ignore", over="ignore"):
        np.copyto(out, result, casting="unsafe")
    return out


def writable(image: Image, out: Image | None) -> Image:
    """Return `out` if the kernels can fill it, or else a new array."""
    return out if out is not None and can_write_directly(image, out) else empty_like(image)


def with_mask(result: Image, mask: Image | None, original: Any) -> Image:
    """Give a result its mask. A new masked array takes its settings from the `original`."""
    if is_masked_array(result):  # the caller's `out`
        out: Any = result
        was_hard = out.hardmask
        out.soften_mask().mask = False if mask is None else mask
        if was_hard:
            out.harden_mask()
        return result
    if mask is None:
        return result
    masked: Any = np.ma.MaskedArray(np.asarray(result), mask, hard_mask=original.hardmask)
    has_own_fill = original.fill_value.item() != np.ma.default_fill_value(original)
    if has_own_fill and result.dtype == original.dtype:
        masked.fill_value = original.fill_value
    return cast(Image, masked)
