"""DLES for large footprints, where few pixels of a window can win.

A distance bounds how far hi and lo can lie below the supremum's. So the distance of one
good guess, the window's nominee, puts a floor under the winner's hi and lo. The tile is
cut into square patches; the windows of one patch share a shortlist of the pixels that reach
their lowest floor and do not merely repeat a neighbor. Whole patches are ruled out first.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._jit.compiling import inline
from ..._jit.linking import kernel
from ..._simd import (
    LANES,
    PATCH,
    Lanes,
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
    store,
    where,
)
from ..definition.distances.bounds import (
    HUE_PART_ERROR,
    Point,
    add_hue_part,
    as_distance,
    gray_merit,
    level_part,
    level_reach,
)
from ..tiles.keys import Plane, float_to_key
from .listing import append_lanes
from .planes import Planes, Scratch
from .screen import rounding_margin
from .selection import Search, select
from .taps import Shortlist


class Sides(NamedTuple):
    """Masks with a bit for each pixel of a patch, about each of its four neighbors."""

    left: NDArray[np.uint16]
    above: NDArray[np.uint16]
    right: NDArray[np.uint16]
    below: NDArray[np.uint16]


class Patches(NamedTuple):
    """A tile by patches. Upper is 2 hi and lower is 2 lo, in the units of the screen."""

    upper: NDArray[np.float32]  # a vector for each patch
    lower: NDArray[np.float32]
    merit: NDArray[np.float32]  # from a gray; only if the distance has one
    top_upper: NDArray[np.float32]  # its largest lane
    top_lower: NDArray[np.float32]
    top_merit: NDArray[np.float32]
    repeats: Sides  # a bit for each pixel that equals that neighbor


class Reach(NamedTuple):
    """The patches that the windows of one patch touch. Masks have a bit for each pixel."""

    patches: NDArray[np.int64]  # their offsets, in patches
    touched: NDArray[np.uint16]
    served: Sides  # that neighbor can stand in for the pixel, if the two are equal


class Floors(NamedTuple):
    """The least values over the windows of a patch: of any winner, and of the nominees."""

    upper: Lanes
    lower: Lanes
    nominee_upper: Lanes
    nominee_lower: Lanes
    merit: Lanes  # of the windows with a gray supremum, which then have no part in the others


class Group(NamedTuple):
    """Scratch for `LANES` patches side by side, the members."""

    guesses: NDArray[np.float32]  # a vector of level parts for each member
    floors: Floors  # a number for each member
    entries: NDArray[np.uint32]  # `LANES` times a place in `Reach`, plus a member
    fresh: NDArray[np.uint16]  # by entry, the pixels that repeat no neighbor
    masks: NDArray[np.uint16]  # for each listed entry, the pixels that pass
    ends: NDArray[np.int64]  # of each member's shortlist
    uses_merit: int


@inline
def _bounds(point: Point) -> tuple[Lanes, Lanes]:
    return point.z + point.chroma, point.z - point.chroma


@inline
def _differs_from(planes: Planes, corner: int, neighbor: int, pitch: int) -> Lanes:
    words, others = (
        load_patch(planes.words, corner, pitch),
        load_patch(planes.words, neighbor, pitch),
    )
    # Words alone would not tell black from an absent pixel.
    z, other_z = (
        load_patch(planes.points.z, corner, pitch),
        load_patch(planes.points.z, neighbor, pitch),
    )
    return differs(words, others) | (z != other_z)


@kernel
def summarize_patches(planes: Planes, size: int, pitch: int, patches: Patches) -> None:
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
            patches.repeats.left[patch] = (
                bits(~_differs_from(planes, corner, corner - 1, pitch)) if corner else 0
            )
            patches.repeats.above[patch] = (
                bits(~_differs_from(planes, corner, corner - pitch, pitch)) if row else 0
            )
            patch += np.uint64(1)

    left, above, right, below = patches.repeats
    for first in range(0, size // LANES, LANES):
        store(right, first, load(left, first) >> 1 & 0x7777 | load(left, first + 1) << 3 & 0x8888)
        store(below, first, load(above, first) >> 4 | load(above, first + pitch // PATCH) << 12)


@kernel
def nominate(points: Point, size: int, weight: float, place_mask: int, keys: Plane) -> None:
    """Give each pixel a key: how good a guess it is, then the last bits of its place."""
    for index in range(0, size, LANES):
        upper, lower = _bounds(load(points, index))
        merit = convert(float_to_key(lower + upper * weight, np.uint32), keys)
        merit = merit << 8 * keys.itemsize - 32 & ~place_mask
        store(keys, index, merit | (lane_numbers(keys) + index) & place_mask)


@kernel
def rate_from_gray(points: Point, size: int, distance: Any, merits: Plane) -> None:
    for index in range(0, size, LANES):
        store(merits, index, gray_merit(distance, load(points, index)))


@kernel
def find_nominees(keys: Plane, size: int, place_mask: int, nominees: Plane) -> None:
    """Turn each window's largest key into a place; `place_mask` covers a window's offsets."""
    for index in range(0, size, LANES):
        origins = lane_numbers(nominees) + index
        offsets = (convert(load(keys, index), nominees) - origins) & place_mask
        store(nominees, index, origins + offsets)


@inline
def _set_floors(
    planes: Planes, reference: Point, nominee: Point, best_merit: Lanes, group: Group, member: int
) -> None:
    distance, traits = planes.distance, planes.distance.traits
    levels = level_part(distance, reference, nominee)
    store(group.guesses, member * LANES, levels)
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
    floors, at = group.floors, np.uint64(member)
    if group.uses_merit:
        floors.merit[at] = lowest(where(is_gray & is_whole, best_merit - margin, np.inf))
        none = full(np.inf, gap)
        own = upper, lower, own_upper, own_lower
        upper, lower, own_upper, own_lower = where(
            is_gray & is_whole, (none, none, none, none), own
        )
    floors.upper[at], floors.lower[at] = lowest(upper), lowest(lower)
    floors.nominee_upper[at], floors.nominee_lower[at] = lowest(own_upper), lowest(own_lower)


@inline
def _can_win(upper: Lanes, lower: Lanes, floors: Floors) -> Lanes:
    rivals_nominee = (upper >= floors.nominee_upper) | (lower > floors.nominee_lower)
    return (upper >= floors.upper) & (lower >= floors.lower) & rivals_nominee


@inline
def _list_patches(
    patches: Patches, first_patch: int, members: int, reach: Reach, group: Group
) -> int:
    floors, is_member = load(group.floors, 0), lane_numbers(np.int32) < members
    count = 0
    for place in range(np.uint64(len(reach.patches))):
        patch, entry = first_patch + reach.patches[place], np.int64(place) * LANES
        repeats, served = load(patches.repeats, patch), reach.served
        stale = repeats.left & served.left[place] | repeats.above & served.above[place]
        stale |= repeats.right & served.right[place] | repeats.below & served.below[place]
        fresh = ~stale & reach.touched[place]
        store(group.fresh, entry, fresh)
        passes = _can_win(load(patches.top_upper, patch), load(patches.top_lower, patch), floors)
        if len(patches.merit):
            passes |= load(patches.top_merit, patch) >= floors.merit
        passes &= (fresh != 0) & is_member
        count = append_lanes(group.entries, count, bits(passes), entry)
    return count


@inline
def _list_pixels(
    patches: Patches, first_patch: int, entries: int, reach: Reach, group: Group, listed: Plane
) -> None:
    for index in range(np.uint64(entries)):
        entry = group.entries[index]
        place, member = divmod(np.uint64(entry), np.uint64(LANES))
        pixels = (first_patch + np.int64(member) + reach.patches[place]) * LANES
        floors = load_each(group.floors, np.int64(member))
        passes = _can_win(load(patches.upper, pixels), load(patches.lower, pixels), floors)
        if len(patches.merit):
            passes |= load(patches.merit, pixels) >= floors.merit
        group.masks[index] = bits(passes) & group.fresh[entry]
    # In one loop, every load would wait for the addresses of these stores.
    for index in range(np.uint64(entries)):
        place, member = divmod(np.uint64(group.entries[index]), np.uint64(LANES))
        mask, first = np.int64(group.masks[index]), np.int64(place) * LANES
        group.ends[member] = append_lanes(listed, group.ends[member], mask, first)


@kernel
def select_by_pruning(
    planes: Planes,
    rows: NDArray[np.int64],
    width: int,
    nominees: Plane,
    best_merits: Plane,
    patches: Patches,
    reach: Reach,
    group: Group,
    lists: Shortlist,
    scratch: Scratch,
    stop: Plane,
) -> None:
    """Try only the pixels that can win. `rows` has the first of every `PATCH` rows.

    Each step runs for a group of patches before the next, so that the processor can overlap
    the patches: one alone is a long chain of dependent instructions.
    """
    listed, offsets, windows, pitch = lists
    room = len(listed) // LANES
    for row in rows:
        for column in range(0, width, LANES * PATCH):
            members = min(LANES, (width - column) // PATCH)
            for member in range(members):
                origin = row + column + member * PATCH
                nominee = load_each(planes.points, load_patch(nominees, origin, pitch))
                reference = load_patch(planes.references, origin, pitch)
                best_merit = (
                    load_patch(best_merits, origin, pitch) if len(best_merits) else reference.z
                )
                _set_floors(planes, reference, nominee, best_merit, group, member)
                group.ends[member] = member * room

            first_patch = row // LANES + column // PATCH
            entries = _list_patches(patches, first_patch, members, reach, group)
            _list_pixels(patches, first_patch, entries, reach, group, listed)

            for member in range(members):
                origin, start = row + column + member * PATCH, member * room
                reference = load_patch(planes.references, origin, pitch)
                guess, count = load(group.guesses, member * LANES), group.ends[member] - start
                shortlist = Shortlist(listed[start:], offsets, windows, pitch)
                select(planes, Search(origin, reference, guess, count), shortlist, scratch)
            if stop[0]:
                return
