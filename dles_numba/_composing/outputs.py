"""Where a result may be written."""

import mmap
import os
from typing import Any, cast

import numpy as np
from numpy.typing import DTypeLike

from .._arguments.images import Image, is_masked_array


def empty_like(image: Image, dtype: DTypeLike | None = None) -> Image:
    """Allocate a result with the image's order of axes, or in C order for a broadcast image.

    NumPy would make a broadcast axis the fastest one.
    """
    return np.empty_like(image, dtype, "C" if 0 in image.strides else "K")


def empty_with_mask(image: Image) -> tuple[Image, Image]:
    """Allocate a result and its mask in one piece.

    As two arrays, glibc would return them to the system after each call, and the next call would
    pay for fresh memory.
    """
    if not image.flags.c_contiguous:
        return empty_like(image), empty_like(image, bool)
    memory = np.empty(image.nbytes + image.size, bool)
    values, mask = memory[: image.nbytes].view(image.dtype), memory[image.nbytes :]
    return values.reshape(image.shape), mask.reshape(image.shape)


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
