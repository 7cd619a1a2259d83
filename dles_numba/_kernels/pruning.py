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
    set_bits,
    sqrt,
    store,
)
from .distance import POLAR
from .keys import Plane, float_to_key
from .screen import HUE_PART_ERROR, Point, add_hue_part, level_part, rounding_margin
from .selection import Scratch, Tile, select
from .taps import Shortlist


class Cells(NamedTuple):
    """A tile by cells. Upper is 2 hi and lower is 2 lo, in the units of the screen."""

    upper: NDArray[np.float32]  # a vector for each cell
    lower: NDArray[np.float32]
    top_upper: NDArray[np.float32]  # its largest lane
    top_lower: NDArray[np.float32]
    like_left: NDArray[np.uint16]  # a bit for each pixel that equals its left neighbor
    like_above: NDArray[np.uint16]


class Reach(NamedTuple):
    """The cells that the windows of one cell touch, in strips of `LANES` cells.

    All but the first have an entry for each cell of each strip. Masks have a bit per pixel.
    """

    strips: NDArray[np.int64]  # the offset of the first cell, in cells
    cells: NDArray[np.uint32]
    corners: NDArray[np.uint32]  # the offset of the cell's first pixel
    touched: NDArray[np.uint16]
    left_serves: NDArray[np.uint16]  # every window with the pixel has its left neighbor too
    above_serves: NDArray[np.uint16]


class Listing(NamedTuple):
    """Scratch for the shortlists of a group of cells."""

    place_bits: int  # an entry is a member of the group, then this many bits of a place in `Reach`
    floors: NDArray[np.float32]  # for each member, the least upper and the least lower
    entries: NDArray[np.uint32]  # the cells that may hold a winner
    fresh: NDArray[np.uint16]  # by entry, the pixels that repeat no neighbor
    ends: NDArray[np.int64]  # for each member, where its shortlist ends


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
            cells.like_left[cell] = (
                bits(~_differs_from(tile, corner, corner - 1, pitch)) if corner else 0
            )
            cells.like_above[cell] = (
                bits(~_differs_from(tile, corner, corner - pitch, pitch)) if row else 0
            )
            cell += np.uint64(1)


@kernel
def nominate(tile: Tile, size: int, champions: Plane) -> None:
    """Give each pixel a key whose maximum over a window is a good guess, with its place."""
    weight = 0.4 if tile.distance == POLAR else 1.0 / 64.0
    for index in range(0, size, LANES):
        upper, lower = _bounds(load(tile.points, index))
        score = convert(float_to_key(lower + upper * weight, np.uint32), np.uint64)
        store(champions, index, score << 32 | lane_numbers(np.uint64) + index)


@inline
def _floors(tile: Tile, target: Point, champions: Lanes) -> tuple[float, float]:
    """Return the least upper and lower that a winner of one of these windows can have."""
    guess = load_each(tile.points, convert(champions, np.uint32))
    reach = add_hue_part(level_part(target, guess, tile.distance), target, guess, tile.distance)
    if tile.distance == POLAR:
        reach = sqrt(2.0 * reach)  # here the bound is only sqrt(2) times the gap
    reach += 8.0 * rounding_margin(target, reach, 0.0) + HUE_PART_ERROR * target.chroma
    upper, lower = _bounds(target)
    return lowest(upper - reach), lowest(lower - reach)


@inline
def _append(found: Plane, count: int, mask: int, first: Any, pitch: int) -> int:
    """Append the places of the set bits of `mask`, whose rows of `BLOCK` lie `pitch` apart."""
    for half in range(2):
        byte = mask >> 8 * half & 255
        lanes = set_bits(byte)
        store(found, count, (lanes >> 2) * pitch + (lanes & 3) + (first + 2 * half * pitch))
        count += count_bits(byte)
    return count


@inline
def _list_cells(cells: Cells, first_cell: int, members: int, reach: Reach, listing: Listing) -> int:
    count = 0
    for member in range(members):
        least_upper, least_lower = listing.floors[2 * member], listing.floors[2 * member + 1]
        for strip in range(np.uint64(len(reach.strips))):
            cell, place = first_cell + member + reach.strips[strip], np.int64(strip) * LANES
            repeats = load(cells.like_left, cell) & load(reach.left_serves, place)
            repeats |= load(cells.like_above, cell) & load(reach.above_serves, place)
            fresh = load(reach.touched, place) & ~repeats
            entry = (member << listing.place_bits) + place
            store(listing.fresh, entry, fresh)
            passes = (load(cells.top_upper, cell) >= least_upper) & (fresh != 0)
            passes &= load(cells.top_lower, cell) >= least_lower
            count = _append(listing.entries, count, bits(passes), entry, BLOCK)
    return count


@inline
def _list_pixels(
    cells: Cells, first_cell: int, entries: int, reach: Reach, listing: Listing, lists: Shortlist
) -> None:
    count = 0
    for index in range(np.uint64(entries)):
        entry = listing.entries[index]
        member = np.uint64(entry >> listing.place_bits)
        place = np.uint64(entry & (1 << listing.place_bits) - 1)
        pixels = (first_cell + np.int64(member + reach.cells[place])) * LANES
        passes = load(cells.upper, pixels) >= listing.floors[member + member]
        passes &= load(cells.lower, pixels) >= listing.floors[member + member + np.uint64(1)]
        listed = bits(passes) & listing.fresh[entry]
        count = _append(lists.offsets, count, listed, reach.corners[place], lists.pitch)
        listing.ends[member] = count


@kernel
def select_by_pruning(
    tile: Tile,
    rows: NDArray[np.int64],
    width: int,
    champions: Plane,
    cells: Cells,
    reach: Reach,
    listing: Listing,
    lists: Shortlist,
    scratch: Scratch,
    stop: Plane,
) -> None:
    """Try only the pixels that can win. `rows` has the first of every `BLOCK` rows.

    Each step runs for a group of cells before the next, so that the processor can overlap
    the cells: one alone is a long chain of dependent instructions.
    """
    pitch, group = lists.pitch, len(listing.ends)
    for row in rows:
        for column in range(0, width, group * BLOCK):
            members = min(group, (width - column) // BLOCK)
            for member in range(members):
                origin = row + column + member * BLOCK
                target = load_block(tile.targets, origin, pitch)
                floors = _floors(tile, target, load_block(champions, origin, pitch))
                listing.floors[2 * member], listing.floors[2 * member + 1] = floors
                listing.ends[member] = 0

            first_cell = row // LANES + column // BLOCK
            entries = _list_cells(cells, first_cell, members, reach, listing)
            _list_pixels(cells, first_cell, entries, reach, listing, lists)

            start = 0
            for member in range(members):
                origin, end = row + column + member * BLOCK, max(listing.ends[member], start)
                shortlist = Shortlist(lists.offsets[start:], lists.windows, pitch)
                target = load_block(tile.targets, origin, pitch)
                select(tile, origin, target, shortlist, end - start, scratch)
                start = end
            if stop[0]:
                return
