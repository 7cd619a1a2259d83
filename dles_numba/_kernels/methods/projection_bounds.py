"""The bounds by which "projected" makes its shortlists.

The marginal results of a patch of windows span a box of colors. A pixel can win only if it is as
near to that box as the farthest nominee is to its own marginal result. A patch of pixels can hold a
winner only if its box of colors is that near. Rounding cannot break this: each step of a distance
to a box gives at most what it gives for a color in the box.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types

from ..._jit.compiling import case, inline_cases
from ..._jit.linking import kernel
from ..._jit.simd import (
    LANES,
    PATCH,
    Lanes,
    bits,
    convert,
    full,
    highest,
    highest_bytes,
    lane_numbers,
    load,
    load_each,
    load_patch,
    lowest,
    mask_of,
    maximum,
    minimum,
    reinterpret,
    store,
    subtract_saturating,
    where,
    zeros,
)
from ..definition.levels import difference
from ..dles.shortlists import (
    Listing,
    Sides,
    make_shortlists,
    patches_can_win,
    pixels_can_win,
    set_opacity_floor,
    shortlist_of,
)
from ..tiles.keys import Plane, float_to_key
from .projection import Projection, color_planes, own_is_candidate, score_limit, select, squared

PACKED_PLACE_BITS = 21
"""The bits of a 32-bit key that are left for a pixel's place, beside the sum of its four bytes."""


class Boxes(NamedTuple):
    """For each plane of levels, the least and the largest value of each patch."""

    low: Plane
    high: Plane


class Bounds(NamedTuple):
    levels: Plane
    known_colors: tuple[int, ...]
    pitch: int
    patches: Boxes
    marginals: Boxes  # of each member
    limits: Plane  # of each member, the largest distance at which a pixel can win


@inline_cases
def _extremes(levels: Lanes) -> tuple[Lanes, Lanes]:
    return lowest(levels), highest(levels)


@case(_extremes, types.Float)
def _extremes_but_nan(levels: Lanes) -> tuple[Lanes, Lanes]:
    return lowest(minimum(levels, np.inf)), highest(maximum(levels, -np.inf))


@case(_extremes, types.uint32)
def _extreme_bytes(levels: Lanes) -> tuple[Lanes, Lanes]:
    return ~highest_bytes(~levels), highest_bytes(levels)


@inline_cases
def _squared_gap(low: Lanes, high: Lanes, other_low: Lanes, other_high: Lanes) -> Lanes:
    """Return one plane's part of the distance between two boxes."""
    start = maximum(low, other_low)
    return squared(start, minimum(start, minimum(high, other_high)))


@case(_squared_gap, types.uint32)
def _squared_byte_gaps(low: Lanes, high: Lanes, other_low: Lanes, other_high: Lanes) -> Lanes:
    above = subtract_saturating(reinterpret(low, np.uint8), reinterpret(other_high, np.uint8))
    below = subtract_saturating(reinterpret(other_low, np.uint8), reinterpret(high, np.uint8))
    return squared(reinterpret(above | below, low), full(0, low))


@case(patches_can_win, Bounds)
def _patches_can_win(bounds: Bounds, patch: int) -> Lanes:
    patches, marginals, total = bounds.patches, bounds.marginals, full(-0.0, bounds.limits)
    for channel in range(color_planes(bounds.known_colors, bounds.levels)):
        low, high = load(patches.low[channel], patch), load(patches.high[channel], patch)
        total += _squared_gap(
            low, high, load(marginals.low[channel], 0), load(marginals.high[channel], 0)
        )
    return total <= load(bounds.limits, 0)


@case(pixels_can_win, Bounds)
def _pixels_can_win(bounds: Bounds, patch: int, corner: int, member: int) -> Lanes:
    marginals, total = bounds.marginals, full(-0.0, bounds.limits)
    for channel in range(color_planes(bounds.known_colors, bounds.levels)):
        pixels = load_patch(bounds.levels[channel], corner, bounds.pitch)
        low = load_each(marginals.low[channel], member)
        high = load_each(marginals.high[channel], member)
        total += _squared_gap(pixels, pixels, low, high)
    return total <= load_each(bounds.limits, member)


@kernel
def summarize_patches(
    tile: Projection, size: int, pitch: int, boxes: Boxes, repeats: Sides
) -> None:
    (keys, levels), patch = tile.candidates, np.uint64(0)
    for row in range(0, size, PATCH * pitch):
        for corner in range(row, row + pitch, PATCH):
            for channel in range(color_planes(tile.known_colors, levels)):
                low, high = _extremes(load_patch(levels[channel], corner, pitch))
                boxes.low[channel, patch], boxes.high[channel, patch] = low, high
            # At the tile's edge a neighbor would lie before the plane.
            for step, side in ((1, repeats.left), (pitch, repeats.above)):
                same, other = mask_of(-(corner >= step)), max(corner - step, 0)
                for channel in range(len(tile.words)):
                    plane = keys[channel]
                    same = same & (
                        load_patch(plane, corner, pitch) == load_patch(plane, other, pitch)
                    )
                if len(tile.is_present):
                    flags = load_patch(tile.is_present, corner, pitch)
                    same = same & (flags == load_patch(tile.is_present, other, pitch))
                side[patch] = bits(same)
            patch += np.uint64(1)


@inline_cases
def _brightness(levels: Plane, index: int, keys: Plane) -> Lanes:
    """Return the sum of the channels in the top bits of a key, which is 0 only for a NaN."""
    total = full(0.0, np.float64)
    for channel in range(len(levels)):
        # Levels of 64 bits are too large for floats to tell them apart.
        first = load_each(levels[channel], 0)
        total += difference(load(levels[channel], index), where(first == first, first, 0))
    raw = reinterpret(total, np.uint64)
    merit = where(total == total, where(total < 0.0, ~raw, raw | 1 << 63), 0)
    return convert(merit >> 64 - 8 * keys.itemsize, keys)


@case(_brightness, types.float32)
def _rough_brightness(levels: Plane, index: int, keys: Plane) -> Lanes:
    total = zeros(levels)
    for channel in range(len(levels)):
        first = load_each(levels[channel], 0)
        total += load(levels[channel], index) - where(first == first, first, 0)
    return convert(float_to_key(total, np.uint32), keys) << 8 * keys.itemsize - 32


@case(_brightness, types.uint32)
def _packed_brightness(levels: Plane, index: int, keys: Plane) -> Lanes:
    words = load(levels[0], index)
    pairs = (words & 0x00FF00FF) + (words >> 8 & 0x00FF00FF)
    return convert((pairs & 0xFFFF) + (pairs >> 16) + 1, keys) << 8 * keys.itemsize - 11


@kernel
def nominate(tile: Projection, size: int, place_mask: int, keys: Plane) -> None:
    """Give each pixel a key: its brightness, then the last bits of its place.

    The brightest pixel of a window is a good first guess, being mostly near the marginal result.
    """
    for index in range(0, size, LANES):
        merit = _brightness(tile.candidates.levels, index, keys) & ~place_mask
        if len(tile.is_present):
            merit = where(load(tile.is_present, index) != 0, merit, 0)
        store(keys, index, merit | (lane_numbers(keys) + index) & place_mask)


@kernel
def project_by_pruning(
    tile: Projection,
    rows: Plane,
    width: int,
    nominees: Plane,
    bounds: Bounds,
    listing: Listing,
    scratch: Any,
    stop: Plane,
) -> None:
    """Try only the pixels that can win. `rows` has the first of every `PATCH` rows."""
    levels, pitch, marginals = tile.candidates.levels, bounds.pitch, bounds.marginals
    for row in rows:
        for column in range(0, width, LANES * PATCH):
            members = min(LANES, (width - column) // PATCH)
            for member in range(members):
                origin = row + column + member * PATCH
                places = load_patch(nominees, origin, pitch)
                guess = own = full(-0.0, bounds.limits)
                for channel in range(color_planes(tile.known_colors, levels)):
                    marginal = load_patch(tile.marginal.levels[channel], origin, pitch)
                    low, high = _extremes(marginal)
                    marginals.low[channel, member], marginals.high[channel, member] = low, high
                    guess += squared(load_each(levels[channel], places), marginal)
                    if len(tile.own.keys):
                        own += squared(
                            load_patch(tile.own.levels[channel], origin, pitch), marginal
                        )
                has_own = own_is_candidate(tile, listing.lists, origin)
                guess = where(has_own, minimum(own, guess), guess)
                limit = score_limit(scratch, tile, listing.lists, origin, guess)
                is_bounded = set_opacity_floor(listing, origin, member)
                bounds.limits[member] = highest(where(is_bounded, maximum(limit, 0.0), 0.0))

            make_shortlists(bounds, row, column, members, listing)

            for member in range(members):
                shortlist, count = shortlist_of(listing, member)
                select(scratch, tile, shortlist, row + column + member * PATCH, count)
            if stop[0]:
                return
