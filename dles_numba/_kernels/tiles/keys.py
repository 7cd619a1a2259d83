"""Stored values as unsigned keys that sort as the values do.

A maximum of keys serves every dtype, and key 0 is neutral in all of them. For color, the
keys of a pixel are packed into words, which sort as rule 5 of the cascade demands and
from which the pixel is restored bit for bit.
"""

from typing import Any, TypeAlias

import numpy as np
from numba import types

from ..._jit.compiling import case, inline, inline_cases
from ..._jit.linking import kernel
from ..._jit.simd import (
    LANES,
    Lanes,
    convert,
    full,
    load,
    load_pixels,
    load_wide,
    maximum,
    reinterpret,
    store,
    store_pixels,
    where,
    wide_lanes,
)

Plane: TypeAlias = Any
"""An array in a kernel; while a pipeline is assembled, the `Buffer` that stands for it."""

Channels = tuple[Lanes, Lanes, Lanes, Lanes]

NAN_KEY = 1  # below every number, above what is absent


@inline
def sign_bit(like: Lanes) -> Lanes:
    return ~(full(-1, like) >> 1)


@inline
def _float_bits_to_key(raw: Lanes, infinity: Lanes) -> Lanes:
    sign = sign_bit(raw)
    return where(raw & ~sign > infinity, NAN_KEY, where(raw >= sign, ~raw, raw | sign))


@inline
def _key_to_float_bits(key: Lanes, infinity: Lanes) -> Lanes:
    sign = sign_bit(key)
    number = maximum(key, ~(sign | infinity))
    quiet_nan = (full(infinity, key) >> 1) | infinity
    return where(key == NAN_KEY, quiet_nan, where(number >= sign, number ^ sign, ~number))


@inline
def sample_key(samples: Lanes, flip: int, infinity: int) -> Lanes:
    return _float_bits_to_key(samples ^ flip, infinity) if infinity else samples ^ flip


@kernel
def encode(samples: Plane, size: int, flip: int, infinity: int, keys: Plane) -> None:
    """Turn raw samples into keys. `infinity` has the bits of that float, or is 0 for integers."""
    for index in range(0, size, wide_lanes(samples)):
        store(keys, index, sample_key(load_wide(samples, index), flip, infinity))


@kernel
def decode(samples: Plane, size: int, flip: int, infinity: int) -> None:
    """Undo `encode`."""
    for index in range(0, size, wide_lanes(samples)):
        key = load_wide(samples, index)
        store(samples, index, (_key_to_float_bits(key, infinity) if infinity else key) ^ flip)


@inline
def float_to_key(values: Lanes, like: Any) -> Lanes:
    infinity = reinterpret(full(np.inf, values), like)
    return _float_bits_to_key(reinterpret(values, like), infinity)


@inline
def key_to_float(key: Lanes, like: Any) -> Lanes:
    return reinterpret(_key_to_float_bits(key, reinterpret(full(np.inf, like), key)), like)


@inline
def shifted_key(key: Lanes, shift: Lanes) -> Lanes:
    """Add to the float that a key stands for."""
    return float_to_key(key_to_float(key, shift) + shift, key)


@inline_cases
def flipped(samples: Lanes, flip: Any) -> Lanes:
    """Invert for erosion and undo signedness: `flip` is a bit mask, or for floats 1 or -1."""
    return samples ^ flip


@case(flipped, types.Float)
def _flipped_floats(samples: Lanes, flip: Any) -> Lanes:
    return samples * flip


@inline
def all_flipped(pixel: Channels, flip: Any) -> Channels:
    red, green, blue, alpha = pixel
    return flipped(red, flip), flipped(green, flip), flipped(blue, flip), flipped(alpha, flip)


@inline
def has_nan(pixel: Channels) -> Lanes:
    red, green, blue, alpha = pixel
    return (red != red) | (green != green) | (blue != blue) | (alpha != alpha)


@inline_cases
def to_words(red: Lanes, green: Lanes, blue: Lanes, alpha: Lanes, like: Any) -> Channels:
    """Pack a pixel into words of the dtype of `like`. Small samples need only the first ones."""
    return convert(red, like), convert(green, like), convert(blue, like), convert(alpha, like)


@case(to_words, types.uint8)
def _bytes_to_word(red: Lanes, green: Lanes, blue: Lanes, alpha: Lanes, like: Any) -> Channels:
    word = convert(red, like) << 24 | convert(green, like) << 16 | convert(blue, like) << 8
    word |= convert(alpha, like)
    return word, word, word, word


@case(to_words, types.uint16)
def _shorts_to_words(red: Lanes, green: Lanes, blue: Lanes, alpha: Lanes, like: Any) -> Channels:
    second = convert(blue, like) << 16 | convert(alpha, like)
    return convert(red, like) << 16 | convert(green, like), second, second, second


@case(to_words, types.Float)
def _floats_to_words(red: Lanes, green: Lanes, blue: Lanes, alpha: Lanes, like: Any) -> Channels:
    words = (
        float_to_key(red, like),
        float_to_key(green, like),
        float_to_key(blue, like),
        float_to_key(alpha, like),
    )
    nan = full(NAN_KEY, like)
    missing: Channels = where(has_nan((red, green, blue, alpha)), (nan, nan, nan, nan), words)
    return missing


@inline_cases
def _from_words(like: Plane, words: Channels) -> Channels:
    red, green, blue, alpha = words
    return convert(red, like), convert(green, like), convert(blue, like), convert(alpha, like)


@case(_from_words, types.uint8)
def _bytes_from_word(like: Plane, words: Channels) -> Channels:
    red, green, blue, alpha = words[0] >> 24, words[0] >> 16, words[0] >> 8, words[0]
    return convert(red, like), convert(green, like), convert(blue, like), convert(alpha, like)


@case(_from_words, types.uint16)
def _shorts_from_words(like: Plane, words: Channels) -> Channels:
    red, green, blue, alpha = words[0] >> 16, words[0], words[1] >> 16, words[1]
    return convert(red, like), convert(green, like), convert(blue, like), convert(alpha, like)


@case(_from_words, types.Float)
def _floats_from_words(like: Plane, words: Channels) -> Channels:
    return (
        key_to_float(words[0], like),
        key_to_float(words[1], like),
        key_to_float(words[2], like),
        key_to_float(words[3], like),
    )


@inline
def store_words(words: Plane, index: int, values: Channels) -> None:
    store(words[0], index, values[0])
    if len(words) > 1:
        store(words[1], index, values[1])
    if len(words) > 2:
        store(words[2], index, values[2])
    if len(words) > 3:
        store(words[3], index, values[3])


@kernel
def pack(pixels: Plane, channels: int, size: int, flip: Any, words: Plane) -> None:
    """Turn interleaved pixels into planes of words."""
    for index in range(0, size, LANES):
        red, green, blue, alpha = all_flipped(load_pixels(pixels, index, channels), flip)
        store_words(words, index, to_words(red, green, blue, alpha, words))


@kernel
def unpack(
    words: Plane, start: int, size: int, green_first: int, flip: Any, channels: int, pixels: Plane
) -> None:
    """Undo `pack`, for the words from `start` on."""
    last = len(words) - 1
    for index in range(0, size, LANES):
        packed = (
            load(words[0], start + index),
            load(words[min(1, last)], start + index),
            load(words[min(2, last)], start + index),
            load(words[last], start + index),
        )
        red, green, blue, alpha = all_flipped(_from_words(pixels, packed), flip)
        if green_first:
            red, green = green, red
        store_pixels(pixels, index, channels, (red, green, blue, alpha))
