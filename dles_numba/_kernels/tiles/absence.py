"""Absent pixels: those under a mask, and those outside the image where that is ignored.

A plane of flags says which they are. Their values are replaced by neutral ones before the fold,
and put back after it, so no value has to stand for "absent".
"""

from ..._jit.linking import kernel
from ..._simd import (
    LANES,
    any_lane,
    load,
    load_alongside,
    load_pixels,
    load_wide,
    store,
    store_pixels,
    where,
    wide_lanes,
)
from .keys import Plane


@kernel
def spread_flags(
    mask: Plane, mask_channels: int, size: int, channels: int, by_pixel: Plane, by_sample: Plane
) -> None:
    """A color is absent if its red, green or blue is masked. A mask of one channel covers all."""
    for index in range(0, size, LANES):
        if mask_channels == 1:
            flags = load(mask, index)
        else:
            red, green, blue, _ = load_pixels(mask, index, mask_channels)
            flags = red | green | blue
        store(by_pixel, index, flags)
        store_pixels(by_sample, index, channels, (flags, flags, flags, flags))


@kernel
def replace_flagged(source: Plane, flags: Plane, size: int, value: int, target: Plane) -> None:
    """Copy unsigned integers, with `value` in place of the flagged ones."""
    for index in range(0, size, wide_lanes(source)):
        is_flagged = load_alongside(flags, index, source) != 0
        store(target, index, where(is_flagged, value, load_wide(source, index)))


@kernel
def put_back(source: Plane, flags: Plane, where_set: int, size: int, target: Plane) -> None:
    """Copy unsigned integers only where the flags are set, or only where they are not."""
    for index in range(0, size, wide_lanes(source)):
        is_set = load_alongside(flags, index, source) != 0
        is_copied = is_set if where_set else ~is_set
        if any_lane(is_copied):
            copied = where(is_copied, load_wide(source, index), load_wide(target, index))
            store(target, index, copied)


@kernel
def fill_ones(plane: Plane) -> None:
    for index in range(len(plane)):
        plane[index] = 1
