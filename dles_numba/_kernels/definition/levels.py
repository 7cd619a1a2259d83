"""Levels: the numbers that samples are ordered by, the same for one picture in any dtype."""

from typing import Any

import numpy as np
from numba import types
from numpy.typing import NDArray

from ..._jit.compiling import case, inline, inline_cases
from ..._jit.simd import Lanes, convert, maximum, minimum, reinterpret, rint, where

GRID_STEP = 2.0**-20
"""The level of the float 1/65535. So small a step keeps sums of any floats finite."""

# Levels beyond those of all finite floats. Infinities arise between the two halves of an
# opening or closing. A NaN is darker than any number, so it wins only if nothing else can.
INFINITE_LEVEL = 2e307
NAN_LEVEL = -3e307
ABSENT_LEVEL = -4e307


@inline_cases
def difference(left: Lanes, right: Lanes) -> Lanes:
    """Return `left - right` for two levels, as float64."""
    return convert(left - right, np.float64)


@case(difference, types.uint64)
def _unsigned_difference(left: Lanes, right: Lanes) -> Lanes:
    size = convert(maximum(left, right) - minimum(left, right), np.float64)
    return where(left < right, -size, size)


@inline
def power_of_two_below(values: Lanes) -> Lanes:
    """Round the size of float64 values down to a power of two."""
    return reinterpret(reinterpret(values, np.uint64) & 0x7FF0_0000_0000_0000, np.float64)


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


@case(level, types.float32)
def _float32_level(samples: Lanes, like: Any) -> Lanes:
    """Like `snap`, but here the product with 65535 is exact."""
    values = convert(samples, np.float64)
    steps = values * 65535.0
    is_near = abs(steps - rint(steps)) <= power_of_two_below(values) * (2.0**-22 * 65535.0)
    return where(is_near, rint(steps), steps) * GRID_STEP


@case(level, types.float64)
def _float_level(samples: Lanes, like: Any) -> Lanes:
    return snap(samples, power_of_two_below(samples) * 2.0**-52)
