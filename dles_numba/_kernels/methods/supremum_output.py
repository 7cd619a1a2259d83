"""The "les" method: the supremum itself as the output color."""

from typing import Any, NamedTuple

import numpy as np
from numba import types

from ..._jit.compiling import case, inline, inline_cases
from ..._jit.linking import kernel
from ..._simd import (
    LANES,
    Lanes,
    convert,
    full,
    load,
    load_pixels,
    maximum,
    minimum,
    rint,
    store,
    store_pixels,
    where,
)
from ..definition.eigen import Eigen, recomposition
from ..definition.levels import INFINITE_LEVEL, NAN_LEVEL, difference
from ..definition.supremum import supremum
from ..tiles.colors import pixel_eigendecomposition, with_special_levels
from ..tiles.fold import merge
from ..tiles.keys import Plane, all_flipped, flipped

STORED_LEVEL = 1.0 / 16.0
"""The level of the float 1.0 here; it leaves room for the special levels."""

# A supremum that was stored as float64 has its hue rounded. It must still count as that
# hue, or repeated dilations would not associate. 16-bit hues are at least 2e-10 apart.
_SAME_HUE = 1e-11

HALF_UP = 1e-7
"""Added before rounding: above the error of a middle channel, below 1/(2 * 65535)."""


class StoredEigen(NamedTuple):
    """Like `Eigen`, for floats, with hi and lo as stored so that they come back unchanged."""

    hi: Lanes
    lo: Lanes
    hue: Lanes


@case(merge, StoredEigen)
def _merge_stored(left: StoredEigen, right: StoredEigen) -> StoredEigen:
    has_same_hue = abs(left.hue - right.hue) <= _SAME_HUE
    return StoredEigen(*supremum(Eigen(*left), Eigen(*right), has_same_hue))


@kernel
def decompose_stored(
    pixels: Plane, channels: int, size: int, flip: float, colors: StoredEigen
) -> None:
    for index in range(0, size, LANES):
        pixel = all_flipped(load_pixels(pixels, index, channels), flip)
        red, green, blue, _ = pixel
        hi = convert(maximum(maximum(red, green), blue), np.float64) * STORED_LEVEL
        lo = convert(minimum(minimum(red, green), blue), np.float64) * STORED_LEVEL
        color = Eigen(hi, lo, pixel_eigendecomposition(pixel, hi, np.float64).hue)
        store(colors, index, with_special_levels(red, pixel, color))


@inline_cases
def _to_samples(like: Plane, color: Any) -> tuple[Lanes, Lanes, Lanes]:
    chroma = difference(color.hi, color.lo)
    red, green, blue = recomposition(Eigen(chroma, full(0.0, chroma), color.hue))
    return (
        convert(_raised(color, red, chroma), like),
        convert(_raised(color, green, chroma), like),
        convert(_raised(color, blue, chroma), like),
    )


@inline
def _raised(color: Eigen, above_lo: Lanes, chroma: Lanes) -> Lanes:
    bias = minimum(HALF_UP + chroma * 2.0**-49, 0.125)  # wide integers have larger errors
    between = color.lo + convert(rint(above_lo + bias), color.lo)
    return where(above_lo >= chroma, color.hi, between)


@case(_to_samples, types.Float)
def _to_floats(like: Plane, color: Any) -> tuple[Lanes, Lanes, Lanes]:
    red, green, blue = recomposition(color)
    return _to_float(red, like), _to_float(green, like), _to_float(blue, like)


@inline
def _to_float(levels: Lanes, like: Plane) -> Lanes:
    values = where(abs(levels) < INFINITE_LEVEL, levels / STORED_LEVEL, levels * np.inf)
    return convert(where(levels == NAN_LEVEL, np.nan, values), like)


@kernel
def compose(suprema: Any, size: int, center: int, flip: Any, channels: int, pixels: Plane) -> None:
    """Write the suprema over the pixels. Each keeps the alpha of its window's center."""
    for index in range(0, size, LANES):
        red, green, blue = _to_samples(pixels, load(suprema, index))
        alpha = load_pixels(pixels, index + center, channels)[3]
        pixel = flipped(red, flip), flipped(green, flip), flipped(blue, flip), alpha
        store_pixels(pixels, index, channels, pixel)
