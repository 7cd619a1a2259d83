"""The bounds by which DLES makes its shortlists.

A distance bounds how far hi and lo can lie below the supremum's. So the distance of a window's
nominee puts a floor under the winner's hi and lo.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._jit.compiling import case, inline
from ..._jit.linking import kernel
from ..._jit.simd import (
    LANES,
    PATCH,
    Lanes,
    any_lane,
    bits,
    convert,
    differs,
    full,
    highest,
    lane_numbers,
    load,
    load_each,
    load_patch,
    lowest,
    mask_of,
    maximum,
    store,
    store_patch,
    where,
)
from ..definition.bounds import (
    HUE_PART_ERROR,
    Point,
    add_hue_part,
    as_distance,
    gray_merit,
    level_part,
    level_reach,
)
from ..tiles.keys import Plane, float_to_key
from .screen import Planes, Scratch, rounding_margin
from .selection import Search, select
from .shortlists import (
    Listing,
    Sides,
    fetch,
    make_shortlists,
    patches_can_win,
    pixels_can_win,
    set_opacity_floor,
    shortlist_of,
)

_ALL_WINDOWS = 2**LANES - 1


class Patches(NamedTuple):
    """A tile by patches. Upper is 2 hi and lower is 2 lo, in the units of the screen."""

    upper: NDArray[np.float32]  # a vector for each patch
    lower: NDArray[np.float32]
    merit: NDArray[np.float32]  # from a gray; only if the distance has one
    top_upper: NDArray[np.float32]  # its largest lane
    top_lower: NDArray[np.float32]
    top_merit: NDArray[np.float32]


class Floors(NamedTuple):
    """The least values over the windows of a patch: of any winner, and of the nominees."""

    upper: Lanes
    lower: Lanes
    nominee_upper: Lanes
    nominee_lower: Lanes
    merit: Lanes  # for the windows with a gray supremum, which the other fields leave out


class Bounds(NamedTuple):
    patches: Patches
    floors: Floors  # a number for each member
    loaded: Floors  # the same as vectors


@inline
def _bounds(point: Point) -> tuple[Lanes, Lanes]:
    return point.z + point.chroma, point.z - point.chroma


@inline
def _differs_from(planes: Planes, corner: int, neighbor: int, pitch: int) -> Lanes:
    words = load_patch(planes.words, corner, pitch)
    others = load_patch(planes.words, neighbor, pitch)
    # Words alone would not tell black from an absent pixel.
    z = load_patch(planes.points.z, corner, pitch)
    other_z = load_patch(planes.points.z, neighbor, pitch)
    return differs(words, others) | (z != other_z)


@kernel
def summarize_patches(
    planes: Planes, size: int, pitch: int, patches: Patches, repeats: Sides
) -> None:
    patch = np.uint64(0)
    for row in range(0, size, PATCH * pitch):
        for corner in range(row, row + pitch, PATCH):
            upper, lower = _bounds(load_patch(planes.points, corner, pitch))
            store(patches.upper, np.int64(patch) * LANES, upper)
            store(patches.lower, np.int64(patch) * LANES, lower)
            patches.top_upper[patch], patches.top_lower[patch] = highest(upper), highest(lower)
            if len(patches.merit):
                merit = gray_merit(planes.distance, load_patch(planes.points, corner, pitch))
                store(patches.merit, np.int64(patch) * LANES, merit)
                patches.top_merit[patch] = highest(merit)
            repeats.left[patch] = (
                bits(~_differs_from(planes, corner, corner - 1, pitch)) if corner else 0
            )
            repeats.above[patch] = (
                bits(~_differs_from(planes, corner, corner - pitch, pitch)) if row else 0
            )
            patch += np.uint64(1)


@kernel
def nominate(
    points: Point, size: int, weight: float, top: float, place_mask: int, keys: Plane
) -> None:
    """Give each pixel a key: how good a guess it is, then the last bits of its place.

    `top` lies above all levels, or is 0 if that is not known. With it, no bits go to an exponent.
    """
    for index in range(0, size, LANES):
        upper, lower = _bounds(load(points, index))
        guess = lower + upper * weight
        if top:
            share = maximum(guess + 2.0, 0.0) * (2.0**30 / ((top + 2.0) * (1.0 + weight)))
            merit = convert(convert(convert(share, np.int32), np.uint32) << 1, keys)
        else:
            merit = convert(float_to_key(guess, np.uint32), keys)
        merit = merit << 8 * keys.itemsize - 32 & ~place_mask
        store(keys, index, merit | (lane_numbers(keys) + index) & place_mask)


@kernel
def rate_from_gray(points: Point, size: int, distance: Any, merits: Plane) -> None:
    for index in range(0, size, LANES):
        store(merits, index, gray_merit(distance, load(points, index)))


@inline
def _set_floors(
    planes: Planes,
    reference: Point,
    nominee: Point,
    best_merit: Lanes,
    uses_merit: int,
    is_bounded: Lanes,
    floors: Floors,
    member: int,
) -> Lanes:
    """Set the floors from the nominees' distances, and return the level part of those.

    Only the windows with `is_bounded` count toward the floors.
    """
    distance, traits = planes.distance, planes.distance.traits
    levels = level_part(distance, reference, nominee)
    gap = level_reach(
        distance, as_distance(distance, add_hue_part(distance, levels, reference, nominee))
    )
    margin = 8.0 * rounding_margin(reference, gap, 0.0)
    gap += margin + HUE_PART_ERROR * reference.chroma
    upper, lower = _bounds(reference)
    upper, lower = upper - gap, lower - gap
    # A nominee with no hue part also beats all pixels that are lower and no higher. This
    # prunes where lo cannot: in areas with a channel clipped.
    own_upper, own_lower = _bounds(nominee)
    is_gray, is_whole = reference.chroma == 0.0, mask_of(-planes.gauge.is_whole[0])
    is_plain = where(
        is_gray, mask_of(-traits.is_exact_from_gray), own_upper == _bounds(reference)[0]
    )
    own_upper = where(is_plain & is_whole, own_upper, -np.inf)
    at, none = np.uint64(member), full(np.inf, gap)
    if uses_merit:
        by_merit = is_bounded & is_gray & is_whole
        floors.merit[at] = lowest(where(by_merit, best_merit - margin, np.inf))
        is_bounded = is_bounded & ~by_merit
    own = upper, lower, own_upper, own_lower
    upper, lower, own_upper, own_lower = where(is_bounded, own, (none, none, none, none))
    floors.upper[at], floors.lower[at] = lowest(upper), lowest(lower)
    floors.nominee_upper[at], floors.nominee_lower[at] = lowest(own_upper), lowest(own_lower)
    return levels


@inline
def _can_win(upper: Lanes, lower: Lanes, floors: Floors) -> Lanes:
    rivals_nominee = (upper >= floors.nominee_upper) | (lower > floors.nominee_lower)
    return (upper >= floors.upper) & (lower >= floors.lower) & rivals_nominee


@case(patches_can_win, Bounds)
def _patches_can_win(bounds: Bounds, patch: int) -> Lanes:
    patches, floors = bounds.patches, bounds.loaded
    passes = _can_win(load(patches.top_upper, patch), load(patches.top_lower, patch), floors)
    if len(patches.merit):
        passes |= load(patches.top_merit, patch) >= floors.merit
    return passes


@case(pixels_can_win, Bounds)
def _pixels_can_win(bounds: Bounds, patch: int, corner: int, member: int) -> Lanes:
    patches, floors, pixels = bounds.patches, load_each(bounds.floors, member), patch * LANES
    passes = _can_win(load(patches.upper, pixels), load(patches.lower, pixels), floors)
    if len(patches.merit):
        passes |= load(patches.merit, pixels) >= floors.merit
    return passes


@kernel
def select_by_pruning(
    planes: Planes,
    rows: NDArray[np.int64],
    width: int,
    nominees: Plane,
    best_merits: Plane,
    patches: Patches,
    floors: Floors,
    listing: Listing,
    guesses: Plane,
    scratch: Scratch,
    stop: Plane,
) -> None:
    """Try only the pixels that can win. `rows` has the first of every `PATCH` rows."""
    pitch = listing.lists.pitch
    for row in rows:
        for column in range(0, width, LANES * PATCH):
            members = min(LANES, (width - column) // PATCH)
            for member in range(members):
                origin = row + column + member * PATCH
                places, first = load_patch(nominees, origin, pitch), np.int64(nominees[origin])
                # Large windows mostly share their nominee, which spares loading lane by lane.
                is_shared = not any_lane(places != first)
                nominee = (
                    load_each(planes.points, first)
                    if is_shared
                    else load_each(planes.points, places)
                )
                reference = load_patch(planes.references, origin, pitch)
                best_merit = (
                    load_patch(best_merits, origin, pitch) if len(best_merits) else reference.z
                )
                is_bounded = set_opacity_floor(listing, origin, member)
                guess = _set_floors(
                    planes,
                    reference,
                    nominee,
                    best_merit,
                    len(best_merits),
                    is_bounded,
                    floors,
                    member,
                )
                store(guesses, member * LANES, guess)

            make_shortlists(Bounds(patches, floors, load(floors, 0)), row, column, members, listing)

            for member in range(members):
                origin = row + column + member * PATCH
                shortlist, count = shortlist_of(listing, member)
                # In about half of all patches, one pixel is the only one left for all windows.
                if count == 1 and shortlist.windows[shortlist.listed[0]] == _ALL_WINDOWS:
                    store_patch(
                        planes.winners, origin, pitch, fetch(shortlist, planes.words, origin, 0)
                    )
                    continue
                reference = load_patch(planes.references, origin, pitch)
                search = Search(origin, reference, load(guesses, member * LANES), count)
                select(planes, search, shortlist, scratch)
            if stop[0]:
                return
