"""Getting float64 hues back from the float32 ones of 8-bit colors, which fold faster."""

import functools

import numpy as np
from numba import types
from numpy.typing import NDArray

from ..._jit.compiling import case, inline, inline_cases
from ..._simd import Lanes, convert, load_each, maximum, minimum, rint
from ..definition.eigen import TURN, Eigen
from ..definition.levels import difference
from ..tiles.keys import Plane

_BINS = 2**16  # in a sixth of a turn; no two 8-bit hues share one


@functools.cache
def hue_denominators() -> NDArray[np.uint8]:
    """Return, by bin, a denominator of the one ratio that can be there."""
    table = np.ones(int(TURN) * _BINS, np.uint8)
    for chroma in range(128, 256):  # every smaller denominator divides one of these
        hues = np.arange(TURN * chroma, dtype=np.float32) / np.float32(chroma)
        table[(hues * _BINS).astype(int)] = chroma
    return table


@inline_cases
def _as_ratio(hue: Lanes, denominator: Lanes) -> Lanes:
    return hue


@case(_as_ratio, types.float32)
def _short_hue_as_ratio(hue: Lanes, denominator: Lanes) -> Lanes:
    return rint(convert(hue, np.float64) * denominator) / denominator


@inline
def exact_pixel(color: Eigen) -> Eigen:
    return Eigen(
        color.hi, color.lo, _as_ratio(color.hue, maximum(difference(color.hi, color.lo), 1.0))
    )


@inline
def exact_supremum(color: Eigen, denominators: Plane) -> Eigen:
    """Return the supremum with a float64 hue. Its chroma is not that of the pixel whose hue it has,
    so the hue's denominator is looked up.
    """
    bins = convert(convert(color.hue * _BINS, np.int32), np.uint32)
    denominator = convert(load_each(denominators, minimum(bins, len(denominators) - 1)), np.float64)
    return Eigen(color.hi, color.lo, _as_ratio(color.hue, denominator))
