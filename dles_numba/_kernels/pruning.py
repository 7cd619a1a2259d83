"""DLES for large footprints, where few pixels of a window can win.

Every distance is at least 2 (hi_S - hi) and at least 2 (lo_S - lo). So the distance of one
good guess, the window's champion, puts a floor under the winner's hi and lo. The tile is
cut into square cells; the windows of one cell share a shortlist of the pixels that reach
their lowest floor and do not merely repeat a neighbor. Whole cells are ruled out first.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._jit.compiling import inline
from .._jit.linking import kernel
from .._simd import (
    BLOCK,
    LANES,
    Lanes,
    bits,
    convert,
    count_bits,
    differs,
    highest,
    lane_numbers,
    load,
    load_block,
    load_each,
    lowest,
    mask_of,
    set_bits,
    sqrt,
    store,
    where,
)
from .distance import ONE_H, POLAR
from .keys import Plane, float_to_key
from .screen import HUE_PART_ERROR, Point, add_hue_part, level_part, rounding_margin
from .selection import Windows, select
from .taps import Shortlist
from .tile import Scratch, Tile


class Sides(NamedTuple):
    """Masks with a bit for each pixel of a cell, about each of its four neighbors."""

    left: NDArray[np.uint16]
    above: NDArray[np.uint16]
    right: NDArray[np.uint16]
    below: NDArray[np.uint16]


class Cells(NamedTuple):
    """A tile by cells. Upper is 2 hi and lower is 2 lo, in the units of the screen."""

    upper: NDArray[np.float32]  # a vector for each cell
    lower: NDArray[np.float32]
    top_upper: NDArray[np.float32]  # its largest lane
    top_lower: NDArray[np.float32]
    repeats: Sides  # a bit for each pixel that equals that neighbor


class Reach(NamedTuple):
    """The cells that the windows of one cell touch. Masks have a bit for each pixel."""

    cells: NDArray[np.int64]  # their offsets, in cells
    touched: NDArray[np.uint16]
    served: Sides  # that neighbor can stand in for the pixel, if the two are equal


class Floors(NamedTuple):
    """The least values over the windows of a cell: of any winner, and of the champions."""

    upper: Lanes
    lower: Lanes
    champion_upper: Lanes
    champion_lower: Lanes


class Group(NamedTuple):
    """Scratch for `LANES` cells side by side, the members."""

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
def _differs_from(tile: Tile, corner: int, neighbor: int, pitch: int) -> Lanes:
    words, others = load_block(tile.words, corner, pitch), load_block(tile.words, neighbor, pitch)
    # Words alone would not tell black from what lies outside the image.
    z, other_z = (
        load_block(tile.points.z, corner, pitch),
        load_block(tile.points.z, neighbor, pitch),
    )
    return differs(words, others) | (z != other_z)


@kernel
def summarize_cells(tile: Tile, size: int, pitch: int, cells: Cells) -> None:
    cell = np.uint64(0)
    for row in range(0, size, BLOCK * pitch):
        for corner in range(row, row + pitch, BLOCK):
            upper, lower = _bounds(load_block(tile.points, corner, pitch))
            store(cells.upper, np.int64(cell) * LANES, upper)
            store(cells.lower, np.int64(cell) * LANES, lower)
            cells.top_upper[cell], cells.top_lower[cell] = highest(upper), highest(lower)
            cells.repeats.left[cell] = (
                bits(~_differs_from(tile, corner, corner - 1, pitch)) if corner else 0
            )
            cells.repeats.above[cell] = (
                bits(~_differs_from(tile, corner, corner - pitch, pitch)) if row else 0
            )
            cell += np.uint64(1)

    left, above, right, below = cells.repeats
    for first in range(0, size // LANES, LANES):
        store(right, first, load(left, first) >> 1 & 0x7777 | load(left, first + 1) << 3 & 0x8888)
        store(below, first, load(above, first) >> 4 | load(above, first + pitch // BLOCK) << 12)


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
def _set_floors(tile: Tile, target: Point, champion: Point, group: Group, member: int) -> None:
    levels = level_part(target, champion, tile.distance)
    store(group.guesses, member * LANES, levels)
    gap = add_hue_part(levels, target, champion, tile.distance)
    if tile.distance == POLAR:
        gap = sqrt(2.0 * gap)  # here the bound is only sqrt(2) times the difference
    gap += 8.0 * rounding_margin(target, gap, 0.0) + HUE_PART_ERROR * target.chroma
    upper, lower = _bounds(target)
    # A champion with no hue part also beats all pixels that are lower and no higher. This
    # prunes where lo cannot: in areas with a channel clipped.
    own_upper, own_lower = _bounds(champion)
    is_gray = target.chroma == 0.0
    is_plain = (~is_gray & (own_upper == upper)) | (is_gray & mask_of(-(tile.distance != ONE_H)))
    own_upper = where(is_plain & mask_of(-tile.gauge.is_whole[0]), own_upper, -np.inf)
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
def _list_cells(cells: Cells, first_cell: int, members: int, reach: Reach, group: Group) -> int:
    floors, is_member = load(group.floors, 0), lane_numbers(np.int32) < members
    count = 0
    for place in range(np.uint64(len(reach.cells))):
        cell, entry = first_cell + reach.cells[place], np.int64(place) * LANES
        repeats, served = load(cells.repeats, cell), reach.served
        stale = repeats.left & served.left[place] | repeats.above & served.above[place]
        stale |= repeats.right & served.right[place] | repeats.below & served.below[place]
        fresh = ~stale & reach.touched[place]
        store(group.fresh, entry, fresh)
        passes = _can_win(load(cells.top_upper, cell), load(cells.top_lower, cell), floors)
        passes &= (fresh != 0) & is_member
        count = _append(group.entries, count, bits(passes), entry)
    return count


@inline
def _list_pixels(
    cells: Cells, first_cell: int, entries: int, reach: Reach, group: Group, listed: Plane
) -> None:
    for index in range(np.uint64(entries)):
        entry = group.entries[index]
        place, member = divmod(np.uint64(entry), np.uint64(LANES))
        pixels = (first_cell + np.int64(member) + reach.cells[place]) * LANES
        floors = load_each(group.floors, np.int64(member))
        passes = _can_win(load(cells.upper, pixels), load(cells.lower, pixels), floors)
        group.masks[index] = bits(passes) & group.fresh[entry]
    # In one loop, every load would wait for the addresses of these stores.
    for index in range(np.uint64(entries)):
        place, member = divmod(np.uint64(group.entries[index]), np.uint64(LANES))
        mask, first = np.int64(group.masks[index]), np.int64(place) * LANES
        group.ends[member] = _append(listed, group.ends[member], mask, first)


@kernel
def select_by_pruning(
    tile: Tile,
    rows: NDArray[np.int64],
    width: int,
    champions: Plane,
    cells: Cells,
    reach: Reach,
    group: Group,
    lists: Shortlist,
    scratch: Scratch,
    stop: Plane,
) -> None:
    """Try only the pixels that can win. `rows` has the first of every `BLOCK` rows.

    Each step runs for a group of cells before the next, so that the processor can overlap
    the cells: one alone is a long chain of dependent instructions.
    """
    listed, offsets, windows, pitch = lists
    room = len(listed) // LANES
    for row in rows:
        for column in range(0, width, LANES * BLOCK):
            members = min(LANES, (width - column) // BLOCK)
            for member in range(members):
                origin = row + column + member * BLOCK
                champion = load_each(tile.points, load_block(champions, origin, pitch))
                _set_floors(tile, load_block(tile.targets, origin, pitch), champion, group, member)
                group.ends[member] = member * room

            first_cell = row // LANES + column // BLOCK
            entries = _list_cells(cells, first_cell, members, reach, group)
            _list_pixels(cells, first_cell, entries, reach, group, listed)

            for member in range(members):
                origin, start = row + column + member * BLOCK, member * room
                target = load_block(tile.targets, origin, pitch)
                guess, count = load(group.guesses, member * LANES), group.ends[member] - start
                shortlist = Shortlist(listed[start:], offsets, windows, pitch)
                select(tile, Windows(origin, target, guess, count), shortlist, scratch)
            if stop[0]:
                return
