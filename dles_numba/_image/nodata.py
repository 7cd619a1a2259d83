"""Which pixels a nodata value makes invalid."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .info import Channels, ImageInfo
from .lazy import Block, Flags, Pixels

_NEARNESS = 2 * np.finfo(np.float32).eps


def is_nodata(pixels: Pixels, nodata: Sequence[Any]) -> Flags:
    """Flag the samples that have the value. With one value for each sample, those must be last."""
    values = np.array(nodata)
    value = values[0] if values.tobytes() == values[:1].tobytes() * len(values) else values
    flags: Flags = pixels == value
    if pixels.dtype.kind != "f":
        return flags
    if np.isnan(values).any():
        flags |= np.isnan(pixels) & np.isnan(value)
    if pixels.itemsize > 2 and values[np.isfinite(values)].any():
        # GDAL takes a float for nodata if it is this near. Where the sum overflows, any is near,
        # so that -3.4e38 also stands for the lowest float32.
        with np.errstate(all="ignore"):
            flags |= np.abs(pixels - value) < _NEARNESS * np.abs(pixels + value)
    return flags


def by_pixel(flags: Flags, channels: Channels) -> Flags:
    """As in GDAL, a color is nodata only if all of its bands are, and its alpha follows it."""
    axis = channels.axis
    if axis is None or not flags.strides[axis]:
        return flags
    color = channels.color or ((0,) if flags.shape[axis] == 2 else ())
    pixel = [*color] if channels.alpha is None else [*color, channels.alpha]
    if len(pixel) < 2:
        return flags
    samples = np.moveaxis(flags, axis, 0)
    joined = functools.reduce(np.logical_and, (samples[n] for n in color))
    if len(pixel) == len(samples):
        return np.broadcast_to(np.expand_dims(joined, axis), flags.shape)
    samples = samples.copy("K")
    samples[pixel] = joined
    return np.moveaxis(samples, 0, axis)


def collisions(info: ImageInfo, block: Block) -> Flags | None:
    """Flag the valid pixels that a reader would take for invalid, since they equal nodata."""
    if not info.nodata or block.invalid is None:
        return None
    axis = info.channels.axis or 0
    flags = np.moveaxis(is_nodata(np.moveaxis(block.pixels, axis, -1), info.nodata), -1, axis)
    return by_pixel(flags, info.channels) > block.invalid
