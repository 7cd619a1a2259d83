"""From the samples of a tile to planes of hi, lo and hue, or to their small whole codes."""

from typing import Any, NamedTuple

import numpy as np
from numba import types

from ..._jit.compiling import case, inline, inline_cases
from ..._jit.linking import kernel
from ..._jit.simd import (
    LANES,
    Lanes,
    any_lane,
    bits,
    convert,
    differs,
    full,
    load,
    load_pixels,
    maximum,
    minimum,
    reinterpret,
    rint,
    store,
    store_pixels,
    where,
)
from ..definition.eigen import Eigen, eigendecomposition, supremum
from ..definition.levels import INFINITE_LEVEL, NAN_LEVEL, level
from .fold import merge
from .keys import Channels, Plane, all_flipped, has_nan


@inline_cases
def with_special_levels(red: Lanes, pixel: Channels, color: Eigen) -> Eigen:
    """Turn each pixel with a NaN or an infinity into a gray that lies beyond all finite levels."""
    return color


@case(with_special_levels, types.Float)
def _with_special_float_levels(red: Lanes, pixel: Channels, color: Eigen) -> Eigen:
    is_missing = has_nan(pixel)
    is_special = is_missing | (abs(red) == np.inf)
    if bits(is_special) == 0:
        return color
    infinite = full(INFINITE_LEVEL, np.float64)
    gray = where(is_missing, NAN_LEVEL, where(red > 0.0, infinite, -infinite))
    special: Eigen = where(is_special, Eigen(gray, gray, full(0.0, gray)), color)
    return special


@inline
def pixel_eigendecomposition(pixel: Channels, like: Any, hue_dtype: Any) -> Eigen:
    red, green, blue, _ = pixel
    return eigendecomposition(level(red, like), level(green, like), level(blue, like), hue_dtype)


@kernel
def decompose(pixels: Plane, channels: int, size: int, flip: Any, colors: Eigen) -> None:
    """Turn interleaved pixels into planes of hi, lo and hue."""
    for index in range(0, size, LANES):
        pixel = all_flipped(load_pixels(pixels, index, channels), flip)
        color = pixel_eigendecomposition(pixel, colors.hi, colors.hue)
        store(colors, index, with_special_levels(pixel[0], pixel, color))


class ShortEigen(NamedTuple):
    """A 16-bit color with its hue's bits in four planes. Those of one width fold twice as fast."""

    hi: Lanes
    lo: Lanes
    first: Lanes
    second: Lanes
    third: Lanes
    fourth: Lanes


@case(merge, ShortEigen)
def _merge_shorts(left: ShortEigen, right: ShortEigen) -> ShortEigen:
    hues = left[2:], right[2:]
    hi, lo, (first, second, third, fourth) = supremum(
        Eigen(left.hi, left.lo, hues[0]), Eigen(right.hi, right.lo, hues[1]), ~differs(*hues)
    )
    return ShortEigen(hi, lo, first, second, third, fourth)


@kernel
def to_shorts(colors: Eigen, size: int, shorts: ShortEigen) -> None:
    """The plane of hues is given as one of uint16."""
    for index in range(0, size, LANES):
        store(shorts.hi, index, convert(load(colors.hi, index), np.uint16))
        store(shorts.lo, index, convert(load(colors.lo, index), np.uint16))
        store(shorts[2:], index, load_pixels(colors.hue, index, 4))


@kernel
def from_shorts(shorts: ShortEigen, size: int, colors: Eigen) -> None:
    """Undo `to_shorts`."""
    for index in range(0, size, LANES):
        store(colors.hi, index, convert(load(shorts.hi, index), colors.hi))
        store(colors.lo, index, convert(load(shorts.lo, index), colors.lo))
        store_pixels(colors.hue, index, 4, load(shorts[2:], index))


@kernel
def reject_infinity(pixels: Plane, channels: int, size: int) -> None:
    """Raise if a color has an infinity. Alpha may have one."""
    for index in range(0, size * channels, LANES):
        # A vector begins with red if there is alpha.
        if bits(abs(load(pixels, index)) == np.inf) & (0x7777 if channels == 4 else 0xFFFF):
            raise ValueError


class Coding(NamedTuple):
    """A sample is `code * multiplier / divisor`, rounded as in `like`, an array of floats."""

    multiplier: float
    divisor: float
    largest: float
    like: Plane


@inline
def _decoded(codes: Lanes, coding: Coding, samples: Plane) -> Lanes:
    values = codes * coding.multiplier
    return convert(values if coding.divisor == 1.0 else values / coding.divisor, samples)


@kernel
def to_codes(samples: Plane, size: int, coding: Coding, raw: Plane, codes: Plane) -> None:
    """Raise unless `from_codes` gives back every bit. `raw` is unsigned, as wide as a sample."""
    inverse = coding.divisor / coding.multiplier
    for index in range(0, size, LANES):
        values = load(samples, index)
        nearest = minimum(
            maximum(rint(convert(values, coding.like) * inverse), 0.0), coding.largest
        )
        if any_lane(
            reinterpret(_decoded(nearest, coding, samples), raw) != reinterpret(values, raw)
        ):
            raise ValueError
        store(codes, index, convert(convert(nearest, np.int32), codes))


@kernel
def from_codes(codes: Plane, size: int, coding: Coding, samples: Plane) -> None:
    for index in range(0, size, LANES):
        values = convert(convert(load(codes, index), np.int32), coding.like)
        store(samples, index, _decoded(values, coding, samples))
