"""Sliding maxima with a non-flat structuring element, which adds a weight at each cell."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._jit.compiling import case, inline_cases
from ..._jit.linking import kernel
from ..._jit.simd import (
    LANES,
    Lanes,
    add_saturating,
    convert,
    full,
    load,
    load_pixels,
    maximum,
    minimum,
    rint,
    store,
    subtract_saturating,
    where,
    zeros,
)
from ..definition.eigen import Eigen
from ..tiles.fold import merge
from ..tiles.keys import Plane, all_flipped, shifted_key, to_words
from ..tiles.opacity import ByOpacity
from .folded import HALF_UP, Reference, StoredEigen, weighted_float_scores


class WeightedIntegers(NamedTuple):
    keys: Plane
    is_present: Plane  # the keys for absent pixels and NaN get no weight added
    rises: Plane
    falls: Plane


class WeightedFloats(NamedTuple):
    keys: Plane
    shifts: Plane


class WeightedColors(NamedTuple):
    colors: Eigen | StoredEigen
    weights: Plane


class WeightedRanks(NamedTuple):
    pixels: Plane
    is_present: Plane
    channels: int
    flip: float
    reference: Reference
    weights: Plane
    shifts: Plane
    ranks: tuple[Plane, ...]  # for their dtypes


@inline_cases
def _weighted(source: Any, index: int, tap: int) -> Lanes:
    keys = load(source.keys, index)
    moved = subtract_saturating(add_saturating(keys, source.rises[tap]), source.falls[tap])
    return where(load(source.is_present, index) != 0, moved, keys)


@case(_weighted, WeightedFloats)
def _weighted_floats(source: WeightedFloats, index: int, tap: int) -> Lanes:
    keys = load(source.keys, index)
    moved = shifted_key(keys, full(source.shifts[tap], source.shifts))
    return where(keys == 0, keys, moved)


@case(_weighted, WeightedColors)
def _weighted_colors(source: WeightedColors, index: int, tap: int) -> Lanes:
    color = load(source.colors, index)
    return type(color)(color.hi + source.weights[tap], color.lo + source.weights[tap], color.hue)


@case(_weighted, WeightedRanks)
def _weighted_ranks(source: WeightedRanks, index: int, tap: int) -> Lanes:
    pixel = all_flipped(load_pixels(source.pixels, index, source.channels), source.flip)
    red, green, blue, alpha = pixel
    shift = source.shifts[tap]
    words = to_words(green + shift, red + shift, blue + shift, alpha, source.ranks[3])
    rank = weighted_float_scores(pixel, source.weights[tap], source.reference)[:3] + words
    return where(load(source.is_present, index) != 0, rank, zeros(source.ranks))


@case(_weighted, ByOpacity)
def _weighted_by_opacity(source: ByOpacity, index: int, tap: int) -> Lanes:
    return ByOpacity(load(source.opacity, index), _weighted(source.value, index, tap))


@kernel
def fold_weighted(
    source: Any, offsets: NDArray[np.int64], size: int, target: Any, stop: Plane
) -> None:
    """The paper's max-plus sum, with `merge` as the max."""
    for index in range(0, size, LANES):
        merged = _weighted(source, index + offsets[0], 0)
        for tap in range(1, len(offsets)):
            merged = merge(merged, _weighted(source, index + offsets[tap], tap))
        store(target, index, merged)
        if stop[0]:
            return


@kernel
def widen(integers: Plane, size: int, floats: Plane) -> None:
    """Convert integers to floats, since colors are compared after adding but before saturating."""
    for index in range(0, size, LANES):
        store(floats, index, convert(load(integers, index), floats))


@kernel
def narrow(floats: Plane, size: int, flip: float, limits: Plane, integers: Plane) -> None:
    """Round and saturate at `limits`."""
    for index in range(0, size, LANES):
        values = load(floats, index)
        bias = HALF_UP + minimum(abs(values), 2.0**40) * 2.0**-50
        values = maximum(rint(values + flip * bias), limits[0])
        store(integers, index, where(values >= limits[1], limits[1], convert(values, integers)))
