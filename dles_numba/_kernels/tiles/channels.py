"""Between interleaved pixels of any number of channels, and a plane for each channel."""

import numpy as np

from ..._jit.linking import kernel
from ..._jit.simd import (
    LANES,
    convert,
    lane_numbers,
    load,
    load_each,
    load_pixels,
    store,
    store_each,
    store_pixels,
)
from .keys import Plane, all_flipped


@kernel
def split_channels(
    samples: Plane, channels: int, rows: Plane, width: int, flip: int, planes: Plane
) -> None:
    """Fill as many planes as there are. The samples are unsigned, and are XORed with `flip`."""
    for row in rows:
        for index in range(row, row + width, LANES):
            if 3 <= channels == len(planes) <= 4:
                red, green, blue, alpha = all_flipped(load_pixels(samples, index, channels), flip)
                if channels == 4:
                    store(planes[3], index, convert(alpha, planes))
                store(planes[0], index, convert(red, planes))
                store(planes[1], index, convert(green, planes))
                store(planes[2], index, convert(blue, planes))
            else:
                places = (lane_numbers(np.int64) + index) * channels
                for channel in range(len(planes)):
                    found = load_each(samples[channel:], places) ^ flip
                    store(planes[channel], index, convert(found, planes))


@kernel
def join_channels(planes: Plane, rows: Plane, width: int, flip: int, samples: Plane) -> None:
    """Undo `split_channels`."""
    channels = len(planes)
    for row in rows:
        for index in range(row, row + width, LANES):
            if 3 <= channels <= 4:
                pixels = (
                    convert(load(planes[0], index), samples),
                    convert(load(planes[1], index), samples),
                    convert(load(planes[2], index), samples),
                    convert(load(planes[channels - 1], index), samples),
                )
                store_pixels(samples, index, channels, all_flipped(pixels, flip))
            else:
                for channel in range(channels):
                    found = convert(load(planes[channel], index), samples) ^ flip
                    store_each(samples[index * channels + channel :], channels, found)
