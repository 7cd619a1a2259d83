"""How the levels of a tile become the float32 numbers of the screen."""

from typing import Any, NamedTuple

import numpy as np
from numba import types

from ..._jit.compiling import case, inline, inline_cases
from ..._jit.linking import kernel
from ..._simd import (
    LANES,
    Lanes,
    any_lane,
    convert,
    full,
    highest,
    load,
    lowest,
    maximum,
    minimum,
    rint,
    where,
)
from ..definition.distances.bounds import LARGEST
from ..definition.eigen import Eigen
from ..definition.levels import INFINITE_LEVEL, difference, power_of_two_below
from ..tiles.keys import Plane

_MOST_WHOLE = 2.0**21  # sums of a few such whole numbers are exact in float32
_TOP = 2.0**48  # other levels are scaled to about this, so that their squares fit


class Gauge(NamedTuple):
    """A level becomes `(level - base) * scale`. Each field is an array of one number."""

    base: Plane
    scale: Plane
    is_whole: Plane  # the results are small whole numbers, so nothing was rounded


@inline_cases
def _finite_range(lo: Plane, hi: Plane, size: int) -> tuple[Any, Any, float]:
    """Return an origin for the levels, the least of it and them, and their largest distance from
    it.
    """
    bottom, top = load(lo, 0), load(hi, 0)
    for index in range(0, size, LANES):
        bottom, top = minimum(bottom, load(lo, index)), maximum(top, load(hi, index))
    return lowest(bottom), lowest(bottom), float(highest(top) - lowest(bottom))


@case(_finite_range, types.Float)
def _finite_float_range(lo: Plane, hi: Plane, size: int) -> tuple[Any, Any, float]:
    bottom = top = full(0.0, lo)
    for index in range(0, size, LANES):
        is_finite = abs(load(lo, index)) < INFINITE_LEVEL
        bottom = where(is_finite, minimum(bottom, load(lo, index)), bottom)
        top = where(is_finite, maximum(top, load(hi, index)), top)
    return 0.0, lowest(bottom), highest(top) - lowest(bottom)


@inline
def _are_multiples(levels: Plane, size: int, base: Any, step: float) -> bool:
    for index in range(0, size, LANES):
        values = difference(load(levels, index), full(base, levels))
        if any_lane(
            (rint(values * (1.0 / step)) * step != values) & (abs(values) < INFINITE_LEVEL)
        ):
            return False
    return True


@kernel
def calibrate(colors: Eigen, size: int, steps: Plane, largest_weight: float, gauge: Gauge) -> None:
    """Choose the gauge. If all levels are small multiples of one of `steps`, it is exact."""
    origin, bottom, reach = _finite_range(colors.lo, colors.hi, size)
    for step in steps:
        is_whole = reach < step * _MOST_WHOLE and _are_multiples(colors.lo, size, origin, step)
        if is_whole and _are_multiples(colors.hi, size, origin, step):
            gauge.base[0], gauge.scale[0], gauge.is_whole[0] = bottom, 1.0 / step, 1
            return
    gauge.base[0] = origin  # floats near zero keep their precision
    farthest = full(max(reach + largest_weight, 2.0**-900), np.float64)
    gauge.scale[0], gauge.is_whole[0] = highest(_TOP / power_of_two_below(farthest)), 0


@inline_cases
def gauged(levels: Lanes, base: Any, scale: float) -> Lanes:
    return convert(convert(maximum(levels, base) - base, np.float64) * scale, np.float32)


@case(gauged, types.Float)
def _floats_gauged(levels: Lanes, base: Any, scale: float) -> Lanes:
    values = convert((levels - base) * scale, np.float32)
    least = where(levels < -INFINITE_LEVEL, full(-1.5 * LARGEST, values), -LARGEST)  # NaN is lower
    return maximum(minimum(values, LARGEST), least)


@case(gauged, types.int32)
def _small_integers_gauged(levels: Lanes, base: Any, scale: float) -> Lanes:
    return rint(convert(levels - base, np.float32) * scale)
