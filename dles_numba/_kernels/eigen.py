"""The eigendecomposition of a color.

The paper's matrix has the eigenvalues (2 hi - 1) / sqrt(2) and (2 lo - 1) / sqrt(2), where
hi and lo are the largest and the smallest channel, and its eigenvectors depend on the hue
alone. So (hi, lo, hue) is the decomposition, and no matrix is ever formed.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from .._jit.compiling import case, inline, inline_cases
from .._jit.linking import kernel
from .._simd import (
    LANES,
    Lanes,
    bits,
    convert,
    full,
    load_pixels,
    maximum,
    minimum,
    reinterpret,
    rint,
    store,
    where,
)
from .keys import Channels, Plane, all_flipped, has_nan

TURN = 6.0
"""Hues are in sixths of a turn: 0 is red, 2 green and 4 blue."""

GRID_STEP = 2.0**-20
"""The level of the float 1/65535. So small a step keeps sums of any floats finite."""

# Levels beyond those of all finite floats. Infinities arise between the two halves of an
# opening or closing. A NaN is darker than any number, so it wins only if nothing else can.
INFINITE_LEVEL = 2e307
NAN_LEVEL = -3e307
OUTSIDE_LEVEL = -4e307


class Eigen(NamedTuple):
    """Colors, or planes of them. Levels are int32, uint64 or float64.

    Hues are float64. For 8-bit colors they may be float32, which tells all of those apart.
    """

    hi: Lanes
    lo: Lanes
    hue: Lanes


@inline_cases
def difference(left: Lanes, right: Lanes) -> Lanes:
    """Return `left - right` for two levels, as float64."""
    return convert(left - right, np.float64)


@case(difference, types.uint64)
def _unsigned_difference(left: Lanes, right: Lanes) -> Lanes:
    size = convert(maximum(left, right) - minimum(left, right), np.float64)
    return where(left < right, -size, size)


@inline
def eigendecomposition(red: Lanes, green: Lanes, blue: Lanes, hue_dtype: Any) -> Eigen:
    hi = maximum(maximum(red, green), blue)
    lo = minimum(minimum(red, green), blue)
    chroma = convert(difference(hi, lo), hue_dtype)
    is_red, is_green = hi == red, hi == green
    rising = where(is_red, green, where(is_green, blue, red))
    falling = where(is_red, blue, where(is_green, red, green))
    arc = where(is_red, 0.0, where(is_green, 2.0 * chroma, 4.0 * chroma))
    arc = arc + convert(difference(rising, falling), hue_dtype)
    arc = where(arc < 0.0, arc + TURN * chroma, arc)
    # One division, so that equal ratios give equal floats.
    return Eigen(hi, lo, arc / where(hi == lo, 1.0, chroma))


@inline
def _channel(color: Eigen, primary_hue: float) -> Lanes:
    away = abs(color.hue - primary_hue)
    share = 2.0 - minimum(away, TURN - away)
    between = color.lo + maximum(share, 0.0) * (color.hi - color.lo)
    return where(share >= 1.0, color.hi, between)


@inline
def recomposition(color: Eigen) -> tuple[Lanes, Lanes, Lanes]:
    """Undo `eigendecomposition`, for float levels."""
    return _channel(color, 0.0), _channel(color, 2.0), _channel(color, 4.0)


@inline
def power_of_two_below(values: Lanes) -> Lanes:
    """Round the size of float64 values down to a power of two."""
    return reinterpret(reinterpret(values, np.uint64) & 0x7FF0_0000_0000_0000, np.float64)


@inline_cases
def _ulp(values: Lanes) -> Lanes:
    return power_of_two_below(values) * 2.0**-52


@case(_ulp, types.float32)
def _float32_ulp(values: Lanes) -> Lanes:
    return power_of_two_below(convert(values, np.float64)) * 2.0**-23


@inline
def snap(samples: Lanes, ulp: Lanes) -> Lanes:
    """Return the level of a float; within 2 ulps of k/65535 it counts as exactly that."""
    values = convert(samples, np.float64)
    # 65535 x is 65536 x - x, whose terms are exact.
    large, small = values * (65536.0 * GRID_STEP), values * GRID_STEP
    on_grid = rint(values * 65535.0) * GRID_STEP
    is_near = abs((large - on_grid) - small) <= ulp * (2.0 * 65535.0 * GRID_STEP)
    return where(is_near, on_grid, large - small)


def float_levels(samples: NDArray[Any]) -> NDArray[np.float64]:
    """Like `level`, outside kernels."""
    samples = samples.astype(np.float32 if samples.itemsize <= 4 else np.float64)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(snap(samples, np.spacing(np.abs(samples)).astype(np.float64)))


@inline_cases
def level(samples: Lanes, like: Any) -> Lanes:
    """Return samples as the numbers that they are ordered by."""
    return convert(samples, like)


@case(level, types.Float)
def _float_level(samples: Lanes, like: Any) -> Lanes:
    return snap(samples, _ulp(samples))


@inline_cases
def with_special_levels(red: Lanes, pixel: Channels, color: Eigen) -> Eigen:
    """Make the pixels that have a NaN or an infinity grays beyond all finite levels."""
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


@kernel
def reject_infinity(pixels: Plane, channels: int, size: int) -> None:
    for index in range(0, size, LANES):
        red, green, blue, _ = load_pixels(pixels, index, channels)
        if bits((abs(red) == np.inf) | (abs(green) == np.inf) | (abs(blue) == np.inf)):
            raise ValueError
