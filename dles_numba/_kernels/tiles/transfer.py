"""Between the image and a tile: the only kernels that know of strides, borders and masks.

A plane of flags marks the absent pixels: those under a mask, and those outside the image where that
is ignored. Their values are replaced by neutral ones before the fold, and put back after it,
so no value has to stand for "absent".
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._jit.compiling import inline
from ..._jit.linking import CACHE_LINE, kernel
from ..._jit.simd import (
    LANES,
    copy_bytes,
    highest,
    load,
    load_alongside,
    load_pixels,
    load_wide,
    minimum,
    prefetch,
    store,
    store_pixels,
    where,
    wide_lanes,
)
from .keys import Plane

Bytes = NDArray[np.uint8]

NEAREST, REFLECT, MIRROR, WRAP = range(4)

AXIS_FIELDS = (
    "length",  # of the image
    "stride",  # in bytes
    "extent",  # of a tile's output
    "span",  # of a tile's input: its extent and its halo
    "pitch",  # from one position to the next in a tile's planes, in pixels
    "reach",  # how much of the halo lies before the tile
)
AXIS = np.dtype([(name, np.int64) for name in AXIS_FIELDS])
"""An image has one for each spatial axis, and a last one for the channels."""

Axes = Any

_ROWS_AHEAD, _PREFETCHED_BYTES = 4, 2048


@kernel
def locate(tile_number: NDArray[np.int64], axes: Axes, corner: NDArray[np.int64]) -> None:
    """Find where in the image a tile's output begins."""
    rest = tile_number[0]
    for index in range(len(corner) - 1, -1, -1):
        axis = axes[index]
        rest, position = divmod(rest, (axis.length + axis.extent - 1) // axis.extent)
        corner[index] = position * axis.extent


@inline
def _run_from(position: int, length: int, border: int) -> tuple[int, int, int]:
    """Map a position of the endlessly extended axis into the image.

    Return its index, the step to the next one's, and for how many that step holds.
    """
    if 0 <= position < length:
        return position, 1, length - position
    if border == NEAREST or length == 1:
        return (0, 0, -position) if position < 0 else (length - 1, 0, 2**62)
    period = length if border == WRAP else 2 * length if border == REFLECT else 2 * length - 2
    phase = position % period
    if phase < length:
        return phase, 1, length - phase
    return period - phase - (1 if border == REFLECT else 0), -1, period - phase


Walk = tuple[int, int, int]
"""A way through pixels: the first one's offset, and the steps between pixels and channels."""


@inline
def _copy_samples(
    target: Bytes, to: Walk, source: Bytes, origin: Walk, count: int, channels: int, size: int
) -> None:
    for channel in range(channels):
        written, read = to[0] + channel * to[2], origin[0] + channel * origin[2]
        for pixel in range(count):
            copy_bytes(target, written + pixel * to[1], source, read + pixel * origin[1], size)


@inline
def _copy_pixels(
    target: Bytes, to: Walk, source: Bytes, origin: Walk, count: int, channels: int, size: int
) -> None:
    if to[1] == origin[1] == channels * size and to[2] == origin[2] == size:
        copy_bytes(target, to[0], source, origin[0], count * channels * size)
    # With a constant size, the copy of a sample is one instruction.
    elif size == 1:
        _copy_samples(target, to, source, origin, count, channels, 1)
    elif size == 2:
        _copy_samples(target, to, source, origin, count, channels, 2)
    elif size == 4:
        _copy_samples(target, to, source, origin, count, channels, 4)
    else:
        _copy_samples(target, to, source, origin, count, channels, 8)


@inline
def _first_byte(axes: Axes) -> int:
    """Return where an image's first sample lies in its memory; strides can be negative."""
    first = 0
    for axis in axes:
        if axis.stride < 0:
            first -= axis.stride * (axis.length - 1)
    return first


@inline
def _prefetch_later_row(image: Bytes, start: int, axes: Axes, pixels: int) -> None:
    """The rows of a tile are too short for the processor to notice in time where they lead."""
    rows, columns = axes[len(axes) - 3], axes[len(axes) - 2]
    for byte in range(0, min(pixels * columns.stride + CACHE_LINE, _PREFETCHED_BYTES), CACHE_LINE):
        prefetch(image, start + _ROWS_AHEAD * rows.stride + byte)


@kernel
def gather(
    source: Bytes, axes: Axes, corner: NDArray[np.int64], border: int, size: int, tile: Bytes
) -> None:
    """Copy a tile and its halo from the image, as interleaved samples of `size` bytes."""
    last = len(corner) - 1
    columns, channels = axes[last], axes[last + 1]
    pixel_size = channels.length * size
    first = _first_byte(axes)
    rows = 1
    for index in range(last):
        rows *= axes[index].span
    for row in range(rows):
        row_start, pixel, rest = first, 0, row
        for index in range(last - 1, -1, -1):
            axis = axes[index]
            rest, step = divmod(rest, axis.span)
            position = corner[index] - axis.reach + step
            row_start += _run_from(position, axis.length, border)[0] * axis.stride
            pixel += step * axis.pitch
        leftmost = row_start + (corner[last] - columns.reach) * columns.stride
        _prefetch_later_row(source, leftmost, axes, columns.span)
        column = 0
        while column < columns.span:
            position = corner[last] - columns.reach + column
            start, step, count = _run_from(position, columns.length, border)
            count = min(count, columns.span - column)
            stride = columns.stride
            origin = (row_start + start * stride, step * stride, channels.stride)
            to = ((pixel + column) * pixel_size, pixel_size, size)
            _copy_pixels(tile, to, source, origin, count, channels.length, size)
            column += count


@kernel
def scatter(target: Bytes, axes: Axes, corner: NDArray[np.int64], size: int, tile: Bytes) -> None:
    """Copy a tile's output, as far as it lies inside the image."""
    last = len(corner) - 1
    columns, channels = axes[last], axes[last + 1]
    pixel_size = channels.length * size
    count = min(columns.extent, columns.length - corner[last])
    first = _first_byte(axes) + corner[last] * columns.stride
    rows = 1
    for index in range(last):
        rows *= min(axes[index].extent, axes[index].length - corner[index])
    for row in range(rows):
        row_start, pixel, rest = first, 0, row
        for index in range(last - 1, -1, -1):
            axis = axes[index]
            rest, step = divmod(rest, min(axis.extent, axis.length - corner[index]))
            row_start += (corner[index] + step) * axis.stride
            pixel += step * axis.pitch
        _prefetch_later_row(target, row_start, axes, count)
        to = (row_start, columns.stride, channels.stride)
        origin = (pixel * pixel_size, pixel_size, size)
        _copy_pixels(target, to, tile, origin, count, channels.length, size)


@kernel
def paint_outside(axes: Axes, corner: NDArray[np.int64], value: Bytes, plane: Bytes) -> None:
    """Set the pixels of a plane that lie outside the image to `value`."""
    last = len(corner) - 1
    columns = axes[last]
    first_column = corner[last] - columns.reach
    begin = min(max(-first_column, 0), columns.span)
    end = min(max(columns.length - first_column, 0), columns.span)
    row_pitch = axes[last - 1].pitch
    for row in range(axes[0].span * axes[0].pitch // row_pitch):
        is_inside, rest = True, row
        for index in range(last - 1, -1, -1):
            axis = axes[index]
            rest, step = divmod(rest, axis.span)
            is_inside &= 0 <= corner[index] - axis.reach + step < axis.length
        for left, right in ((0, begin if is_inside else end), (end, columns.span)):
            start, size = (row * row_pitch + left) * len(value), (right - left) * len(value)
            if size > 0:
                copy_bytes(plane, start, value, 0, len(value))
            painted = len(value)
            while painted < size:
                copy_bytes(plane, start + painted, plane, start, min(painted, size - painted))
                painted *= 2


@kernel
def swap_bytes(tile: Bytes, size: int) -> None:
    """Reverse the byte order of samples of `size` bytes."""
    for low in range(size // 2):
        high = size - 1 - low
        for start in range(0, len(tile), size):
            tile[start + low], tile[start + high] = tile[start + high], tile[start + low]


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
        # Numbers, not a mask: with AVX2, a wide mask crosses a branch only lane by lane.
        is_copied = minimum(load_alongside(flags, index, source), 1) ^ (1 - where_set)
        if highest(is_copied):
            copied = where(is_copied != 0, load_wide(source, index), load_wide(target, index))
            store(target, index, copied)


@kernel
def fill_plane(value: int, plane: Plane) -> None:
    for index in range(np.uint64(len(plane))):
        plane[index] = value
