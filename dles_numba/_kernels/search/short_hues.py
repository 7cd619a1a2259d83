"""The hues of 8-bit colors in short forms, which fold faster, and the way back to float64."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from ..._jit.compiling import case, inline, inline_cases
from ..._simd import Lanes, convert, differs, load_each, maximum, minimum, rint
from ..definition.eigen import TURN, Eigen
from ..definition.levels import difference
from ..definition.supremum import supremum
from ..tiles.fold import merge
from ..tiles.keys import Plane

_BINS = 2**16  # in a sixth of a turn; no two 8-bit hues share one
_STEPS = 2**21  # in a sixth of a turn, so that a whole turn fits into three bytes


class ByteEigen(NamedTuple):
    """A color with its hue in three bytes. Planes of one width fold twice as fast as mixed ones.

    The hue is rounded down to a step. So it stays in its bin, and apart from all other hues.
    """

    hi: Lanes
    lo: Lanes
    coarse: Lanes
    middle: Lanes
    fine: Lanes


@case(merge, ByteEigen)
def _merge_bytes(left: ByteEigen, right: ByteEigen) -> ByteEigen:
    hues = left[2:], right[2:]
    hi, lo, (coarse, middle, fine) = supremum(
        Eigen(left.hi, left.lo, hues[0]), Eigen(right.hi, right.lo, hues[1]), ~differs(*hues)
    )
    return ByteEigen(hi, lo, coarse, middle, fine)


@inline
def as_bytes(color: Eigen) -> ByteEigen:
    steps = convert(color.hue * _STEPS, np.int32)
    coarse, middle = convert(steps >> 16, np.uint8), convert(steps >> 8, np.uint8)
    return ByteEigen(color.hi, color.lo, coarse, middle, convert(steps, np.uint8))


@inline_cases
def as_eigen(color: Any) -> Eigen:
    return color  # type: ignore[no-any-return]


@case(as_eigen, ByteEigen)
def _bytes_as_eigen(color: Any) -> Eigen:
    steps = convert(color.coarse, np.int32) << 16 | convert(color.middle, np.int32) << 8
    steps |= convert(color.fine, np.int32)
    return Eigen(color.hi, color.lo, convert(steps, np.float32) * (1 / _STEPS))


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
