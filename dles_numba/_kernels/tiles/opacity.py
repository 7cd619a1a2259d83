"""Alpha as the first rank of a pixel, for `alpha="shape"`.

A pixel's opacity is the key of its alpha, inverted for an erosion. The candidates of a window are
its pixels of the top opacity. In most tiles alpha is even, so that all pixels are candidates.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._jit.compiling import case
from ..._jit.linking import kernel
from ..._jit.simd import (
    LANES,
    Lanes,
    any_lane,
    convert,
    full,
    lane_numbers,
    load,
    load_each,
    load_pixels,
    maximum,
    minimum,
    store,
    store_pixels,
    where,
    zeros,
)
from .fold import merge
from .keys import NAN_KEY, Plane, sample_key

RGBA = 4


class ByOpacity(NamedTuple):
    """Values of which only those with the top opacity are merged."""

    opacity: Lanes
    value: Any


@case(merge, ByOpacity)
def _merge_most_opaque(left: ByOpacity, right: ByOpacity) -> ByOpacity:
    # Merging is idempotent, so a fainter value can be replaced by the other one.
    first = where(left.opacity < right.opacity, right.value, left.value)
    second = where(right.opacity < left.opacity, left.value, right.value)
    return ByOpacity(maximum(left.opacity, right.opacity), merge(first, second))


@kernel
def require_even_alpha(samples: Plane, rows: Plane, width: int, example: Plane) -> None:
    """Give the tile up, by raising, unless each pixel has the alpha of the first in `example`."""
    is_alpha = lane_numbers(np.int32) & RGBA - 1 == RGBA - 1
    alpha, odd_bits = load_each(example, RGBA - 1), zeros(samples)
    for row in rows:
        for index in range(row * RGBA, (row + width) * RGBA, LANES):
            odd_bits |= load(samples, index) ^ alpha
    if any_lane(is_alpha & (odd_bits != 0)):
        raise ValueError


@kernel
def find_opacity(
    samples: Plane, size: int, flip: int, infinity: int, channels: int, opacity: Plane
) -> None:
    """Give an opacity to each pixel, or with four `channels` to each sample.

    What has a NaN ranks below all else. `flip` and `infinity` are as in `keys.encode`.
    """
    for index in range(0, size, LANES):
        pixel = load_pixels(samples, index, RGBA)
        alpha = convert(sample_key(pixel[3], flip, infinity), opacity)
        red = green = blue = alpha
        if infinity:
            missing = full(NAN_KEY, alpha)
            red = where(sample_key(pixel[0], flip, infinity) == NAN_KEY, missing, alpha)
            green = where(sample_key(pixel[1], flip, infinity) == NAN_KEY, missing, alpha)
            blue = where(sample_key(pixel[2], flip, infinity) == NAN_KEY, missing, alpha)
        if channels == RGBA:
            store_pixels(opacity, index, RGBA, (red, green, blue, alpha))
        else:
            store(opacity, index, minimum(minimum(red, green), blue))


@kernel
def replace_alpha(alphas: Plane, size: int, channels: int, samples: Plane) -> None:
    """`alphas` has a value for each pixel, or with four `channels` for each sample."""
    for index in range(0, size, LANES):
        red, green, blue, _ = load_pixels(samples, index, RGBA)
        alpha = load_pixels(alphas, index, RGBA)[3] if channels == RGBA else load(alphas, index)
        store_pixels(samples, index, RGBA, (red, green, blue, alpha))
