"""Pixels of any number of channels as planes, and the squared distances between them."""

from typing import NamedTuple

import numpy as np
from numba import types

from ..._jit.compiling import case, inline_cases
from ..._jit.linking import kernel
from ..._simd import (
    LANES,
    Lanes,
    any_lane,
    convert,
    full,
    lane_numbers,
    load,
    load_each,
    load_pixels,
    reinterpret,
    squared_byte_distance,
    store,
    where,
)
from ..definition.levels import INFINITE_LEVEL, difference, level
from ..tiles.keys import Plane, float_to_key


class ChannelPlanes(NamedTuple):
    """A tile with a plane for each channel.

    Three or four 8-bit channels are packed into a single plane of uint32. No other levels have that
    dtype, so the kernels recognize packed planes by it.
    """

    keys: Plane  # all channels, which break ties
    levels: Plane  # the channels that count in the distance


@inline_cases
def squared(left: Lanes, right: Lanes) -> Lanes:
    """Return one plane's part of a distance. No step is fused, so all processors agree."""
    gap = difference(left, right)
    return gap * gap


@case(squared, types.uint32)
def _squared_bytes(left: Lanes, right: Lanes) -> Lanes:
    return convert(squared_byte_distance(left, right), np.float32)


@kernel
def without_alpha(words: Plane, size: int, colors: Plane) -> None:
    for index in range(0, size, LANES):
        store(colors[0], index, load(words[0], index) >> 8)


@inline_cases
def _key_and_level(like: Plane, raw: Lanes, levels: Plane) -> tuple[Lanes, Lanes]:
    return raw, convert(raw, levels)


@case(_key_and_level, types.Float)
def _float_key_and_level(like: Plane, raw: Lanes, levels: Plane) -> tuple[Lanes, Lanes]:
    values = reinterpret(raw, like)
    is_infinite, result = abs(values) == np.inf, level(values, levels)
    if any_lane(is_infinite):
        signs = convert(where(values > 0.0, full(1.0, like), -1.0), levels)
        result = where(is_infinite, signs * INFINITE_LEVEL, result)
    return float_to_key(values, raw), result


@kernel
def split_channels(samples: Plane, channels: int, size: int, planes: Plane) -> None:
    """Fill as many planes as there are, from interleaved pixels."""
    for index in range(0, size, LANES):
        if 3 <= channels <= 4:
            pixels = load_pixels(samples, index, channels)
            for channel in range(4):
                if channel < len(planes):
                    store(planes[channel], index, pixels[channel])
        else:
            places = (lane_numbers(np.int64) + index) * channels
            for channel in range(len(planes)):
                store(planes[channel], index, load_each(samples[channel:], places))


@kernel
def join_channels(planes: Plane, size: int, interleaved: Plane) -> None:
    for channel in range(len(planes)):
        for index in range(size):
            interleaved[index, channel] = planes[channel, index]


@kernel
def find_keys_and_levels(
    pixels: ChannelPlanes, start: int, end: int, flip: int, like: Plane
) -> None:
    """Compute keys and levels from the samples' bits, which `keys` holds on entry.

    `like` is an array with the dtype of the samples.
    """
    for channel in range(len(pixels.keys)):
        keys = pixels.keys[channel]
        for index in range(start, end, LANES):
            key, found = _key_and_level(like, load(keys, index) ^ flip, pixels.levels)
            store(keys, index, key)
            if channel < len(pixels.levels):
                store(pixels.levels[channel], index, found)
