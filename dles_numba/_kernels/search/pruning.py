"""DLES for large footprints, where few pixels of a window can win.

Every distance is at least 2 (hi_S - hi) and at least 2 (lo_S - lo). So the distance of one
good guess, the window's champion, puts a floor under the winner's hi and lo. The tile is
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
    count_bits,
    differs,
    highest,
    lane_numbers,
    load,
    load_each,
    load_patch,
    lowest,
    mask_of,
    set_bits,
    sqrt,
    store,
    where,
)
from ..definition.distance import ONE_H, POLAR
from ..tiles.keys import Plane, float_to_key
from .planes import Planes, Scratch
from .screen import HUE_PART_ERROR, Point, add_hue_part, level_part, rounding_margin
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
    top_upper: NDArray[np.float32]  # its largest lane
    top_lower: NDArray[np.float32]
    repeats: Sides  # a bit for each pixel that equals that neighbor


class Reach(NamedTuple):
    """The patches that the windows of one patch touch. Masks have a bit for each pixel."""

    patches: NDArray[np.int64]  # their offsets, in patches
    touched: NDArray[np.uint16]
    served: Sides  # that neighbor can stand in for the pixel, if the two are equal


class Floors(NamedTuple):
    """The least values over the windows of a patch: of any winner, and of the champions."""

    upper: Lanes
    lower: Lanes
    champion_upper: Lanes
    champion_lower: Lanes


class Group(NamedTuple):
    """Scratch for `LANES` patches side by side, the members."""

    guesses: NDArray[np.float32]  # a vector of level parts for each member
    floors: Floors  # a number for each member
    entries: NDArray[np.uint32]  # `LANES` times a place in `Reach`, plus a member
    fresh: NDArray[np.uint16]  # by entry, the pixels that repeat no neighbor
    masks: NDArray[np.uint16]  # for each listed entry, the pixels that pass
    ends: NDArray[np.int64]  # of each member's shortlist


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
def nominate(points: Point, size: int, distance: int, place_mask: int, keys: Plane) -> None:
    """Give each pixel a key: how good a guess it is, then the last bits of its place."""
    weight = 0.4 if distance == POLAR else 1.0 / 64.0
    for index in range(0, size, LANES):
        upper, lower = _bounds(load(points, index))
        merit = convert(float_to_key(lower + upper * weight, np.uint32), keys)
        merit = merit << 8 * keys.itemsize - 32 & ~place_mask
        store(keys, index, merit | (lane_numbers(keys) + index) & place_mask)


@kernel
def find_champions(keys: Plane, size: int, place_mask: int, champions: Plane) -> None:
    """Turn each window's largest key into a place; `place_mask` covers a window's offsets."""
    for index in range(0, size, LANES):
        origins = lane_numbers(champions) + index
        offsets = (convert(load(keys, index), champions) - origins) & place_mask
        store(champions, index, origins + offsets)


@inline
def _set_floors(
    planes: Planes, reference: Point, champion: Point, group: Group, member: int
) -> None:
    levels = level_part(reference, champion, planes.distance)
    store(group.guesses, member * LANES, levels)
    gap = add_hue_part(levels, reference, champion, planes.distance)
    if planes.distance == POLAR:
        gap = sqrt(2.0 * gap)  # here the bound is only sqrt(2) times the difference
    gap += 8.0 * rounding_margin(reference, gap, 0.0) + HUE_PART_ERROR * reference.chroma
    upper, lower = _bounds(reference)
    # A champion with no hue part also beats all pixels that are lower and no higher. This
    # prunes where lo cannot: in areas with a channel clipped.
    own_upper, own_lower = _bounds(champion)
    is_gray = reference.chroma == 0.0
    is_plain = (~is_gray & (own_upper == upper)) | (is_gray & mask_of(-(planes.distance != ONE_H)))
    own_upper = where(is_plain & mask_of(-planes.gauge.is_whole[0]), own_upper, -np.inf)
    floors, at = group.floors, np.uint64(member)
    floors.upper[at], floors.lower[at] = lowest(upper - gap), lowest(lower - gap)
    floors.champion_upper[at], floors.champion_lower[at] = lowest(own_upper), lowest(own_lower)


@inline
def _can_win(upper: Lanes, lower: Lanes, floors: Floors) -> Lanes:
    rivals_champion = (upper >= floors.champion_upper) | (lower > floors.champion_lower)
    return (upper >= floors.upper) & (lower >= floors.lower) & rivals_champion


@inline
def _append(found: Plane, count: int, mask: Any, first: Any) -> int:
    """Append `first` plus the number of each set bit of `mask`."""
    store(found, count, set_bits(mask & 255) + first)
    store(found, count + count_bits(mask & 255), set_bits(mask >> 8) + (first + 8))
    return count + count_bits(mask)  # type: ignore[no-any-return]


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
        passes &= (fresh != 0) & is_member
        count = _append(group.entries, count, bits(passes), entry)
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
        group.masks[index] = bits(passes) & group.fresh[entry]
    # In one loop, every load would wait for the addresses of these stores.
    for index in range(np.uint64(entries)):
        place, member = divmod(np.uint64(group.entries[index]), np.uint64(LANES))
        mask, first = np.int64(group.masks[index]), np.int64(place) * LANES
        group.ends[member] = _append(listed, group.ends[member], mask, first)


@kernel
def select_by_pruning(
    planes: Planes,
    rows: NDArray[np.int64],
    width: int,
    champions: Plane,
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
                champion = load_each(planes.points, load_patch(champions, origin, pitch))
                _set_floors(
                    planes, load_patch(planes.references, origin, pitch), champion, group, member
                )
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
