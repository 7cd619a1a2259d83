"""Distances in float32, with a bound on their error.

They rule out nearly every candidate. What they cannot tell apart is settled in float64.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types

from .._jit.compiling import case, inline, inline_cases
from .._jit.linking import kernel
from .._simd import (
    LANES,
    Lanes,
    convert,
    full,
    highest,
    load,
    lowest,
    maximum,
    minimum,
    multiply_add,
    rint,
    sqrt,
    store,
    where,
)
from .distance import ONE_H, POLAR, RADIANS_PER_HUE
from .eigen import INFINITE_LEVEL, TURN, Eigen, difference, power_of_two_below
from .keys import Plane

_TOP_EXPONENT = 48  # a tile's levels are scaled to about 2**48, so squares fit a float32
_LARGEST = 2.0**60  # stands for every special level
OUTSIDE_Z = -4.0 * _LARGEST

# A distance is off by less than 2**-21 of (distance + 2 reference chroma), plus 2**-23 of
# the luminance if levels are rounded. Two distances are compared, and the rest is reserve.
_RELATIVE_MARGIN = 2.0**-19
LEVEL_MARGIN = 2.0**-21
UNDERFLOW_MARGIN = 2.0**-60

_SINE_TERMS = tuple(
    (-1.0) ** n * RADIANS_PER_HUE ** (2 * n + 1) / math.factorial(2 * n + 1)
    for n in range(6, -1, -1)
)
_COSINE_TERMS = tuple(
    (-1.0) ** n * RADIANS_PER_HUE ** (2 * n) / math.factorial(2 * n) for n in range(6, -1, -1)
)


class Point(NamedTuple):
    """Colors in the bi-cone: Cartesian, or for "1h" with the chroma as x and the hue as y."""

    x: Lanes
    y: Lanes
    z: Lanes


class Gauge(NamedTuple):
    """How a tile's levels map to float32; `base` and `scale` are arrays of one number."""

    base: Plane
    scale: Plane
    level_margin: float  # 0 if float32 holds the levels exactly
    largest_lift: float  # of a non-flat structuring element


@inline_cases
def _finite_range(levels: Plane, other_levels: Plane, size: int) -> tuple[Any, float]:
    """Return a base for the levels, and how far from it they reach."""
    bottom, top = load(levels, 0), load(other_levels, 0)
    for index in range(0, size, LANES):
        bottom = minimum(bottom, load(levels, index))
        top = maximum(top, load(other_levels, index))
    return lowest(bottom), float(highest(top) - lowest(bottom))


@case(_finite_range, types.Float)
def _finite_float_range(levels: Plane, other_levels: Plane, size: int) -> tuple[Any, float]:
    top = full(0.0, levels)
    for index in range(0, size, LANES):
        reach = maximum(-load(levels, index), load(other_levels, index))
        top = maximum(where(reach < INFINITE_LEVEL, reach, 0.0), top)
    return 0.0, highest(top)


@kernel
def calibrate(colors: Eigen, size: int, gauge: Gauge) -> None:
    """Set the gauge of a tile whose levels may not suit a float32 as they are."""
    gauge.base[0], reach = _finite_range(colors.lo, colors.hi, size)
    farthest = full(max(reach + gauge.largest_lift, 2.0**-900), np.float64)
    gauge.scale[0] = highest(2.0**_TOP_EXPONENT / power_of_two_below(farthest))


@inline_cases
def scaled(levels: Lanes, base: Any, scale: float) -> Lanes:
    """Return `levels - base` in the units of the screen."""
    values = difference(levels, full(base, levels)) * scale
    return convert(minimum(maximum(values, -_LARGEST), _LARGEST), np.float32)


@case(scaled, types.int32)
def _small_integers_scaled(levels: Lanes, base: Any, scale: float) -> Lanes:
    return convert(levels, np.float32)


@inline
def _polynomial(square: Lanes, terms: tuple[float, ...]) -> Lanes:
    series = full(terms[0], square)
    for term in terms[1:]:
        series = multiply_add(series, square, term)
    return series


@inline
def to_point(color: Eigen, base: Any, scale: float, distance: int) -> Point:
    z = scaled(color.hi, base, scale) + scaled(color.lo, base, scale)
    chroma = scaled(color.hi - color.lo, 0, scale)
    # Turning all hues alike changes no distance, and halves the rounding error.
    hue = convert(color.hue - TURN / 2.0, np.float32)
    if distance == ONE_H:
        return Point(chroma, hue, z)
    half_turns = rint(hue * (2.0 / TURN))
    rest = multiply_add(half_turns, -TURN / 2.0, hue)
    radius = where(half_turns == 0.0, chroma, -chroma)
    cosine = _polynomial(rest * rest, _COSINE_TERMS)
    return Point(radius * cosine, radius * rest * _polynomial(rest * rest, _SINE_TERMS), z)


@kernel
def project(colors: Eigen, size: int, gauge: Gauge, distance: int, points: Point) -> None:
    base, scale = gauge.base[0], gauge.scale[0]
    for index in range(0, size, LANES):
        store(points, index, to_point(load(colors, index), base, scale, distance))


@inline
def rough_distance(reference: Point, point: Point, distance: int) -> Lanes:
    """Return the distance from the LES of a window to a point of that window."""
    dx, dy, dz = reference.x - point.x, reference.y - point.y, reference.z - point.z
    if distance == ONE_H:
        gap = minimum(abs(dy), TURN - abs(dy))
        return multiply_add(abs(dx), multiply_add(gap, RADIANS_PER_HUE / 2.0, 1.0), dz)
    radial_square = multiply_add(dx, dx, dy * dy)
    if distance == POLAR:
        return sqrt(multiply_add(dz, dz, radial_square))
    return sqrt(radial_square) + dz


@inline
def rough_limit(nearest: Lanes, reference: Point, chroma: Lanes, gauge: Gauge) -> Lanes:
    """Return a rough distance that no pixel reaches if it is truly as near as `nearest`."""
    size = abs(nearest) + 2.0 * chroma
    levels = abs(reference.z) + 4.0 * gauge.largest_lift * gauge.scale[0]
    margin = multiply_add(levels, gauge.level_margin, UNDERFLOW_MARGIN)
    return nearest + multiply_add(size, _RELATIVE_MARGIN, margin)
